import tracemalloc
import types

import jax
import numpy as np
import pytest

from jaxeeg.data.recordings.recording import open_recording
from jaxeeg.errors import InputError
from jaxeeg.inference import Pipeline, Stream
from jaxeeg.inference.live import sources
from tests.inference.runs import CHANNELS, assert_same_answers, noise, statuses


@pytest.fixture(scope="module")
def pipeline(live_run):
    return Pipeline.load(live_run.path)


@pytest.fixture
def clock(monkeypatch):
    """Time that passes only when slept through."""
    clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(sources, "time", clock)
    return clock


@pytest.mark.parametrize("sfreq", [128, 250])
@pytest.mark.parametrize("size", [1, 7, 128, 10_000, "random"])
def test_chunks_of_any_size_equal_offline_prediction(pipeline, sfreq, size):
    x = noise(8, sfreq) + 4000
    x[3, 4 * sfreq : 4 * sfreq + 9] = np.nan
    options = {"sfreq": sfreq, "hop": 0.5, "baseline": 2.0}
    random = np.sort(np.random.default_rng(0).integers(0, x.shape[1], 60))
    chunks = np.split(x, random if size == "random" else range(size, x.shape[1], size), axis=1)
    stream = Stream(pipeline, **options)
    found = pipeline.table([p for chunk in chunks for p in stream.push(chunk)] + stream.flush())
    expected = pipeline.predict(x, **options)
    assert statuses(found) == statuses(expected) == ["ok"] * 3 + ["gap"] * 2 + ["ok"] * 6
    assert_same_answers(found, expected, atol=1e-5)


def test_a_recorded_baseline_and_another_channel_order(pipeline):
    x, rest = noise(3), noise(3, seed=1)
    stream = Stream(pipeline, sfreq=128, ch_names=CHANNELS[::-1], baseline=rest[::-1])
    found = stream.push(x[::-1])
    expected = pipeline.predict(x, sfreq=128, baseline=rest)
    assert_same_answers(pipeline.table(found), expected)
    assert found[0].y_pred == dict(expected[["target", "y_pred"]][:2].to_numpy())
    assert found[0].scores["arousal"]["high"] == pytest.approx(expected["score_high"][1], abs=1e-5)


def test_nothing_is_compiled_after_the_stream_is_made(live_run, caplog):
    jax.clear_caches()
    with jax.log_compiles():
        stream = Stream(Pipeline.load(live_run.path), sfreq=128, hop=0.25, baseline=5)
        assert "Compiling" in caplog.text
        caplog.clear()
        assert len(stream.push(noise(6)) + stream.push(noise(2))) == 9
    assert "Compiling" not in caplog.text


def test_a_spoilt_baseline_is_taken_again(pipeline):
    x, stream = noise(6), Stream(pipeline, sfreq=128, baseline=2)
    x[0, :128] = 0
    (spoilt,) = stream.push(x[:, :300])
    assert (spoilt.status, spoilt.channels, spoilt.y_pred) == ("no_baseline", ("AF3",), {})
    assert stream.resting
    assert [(p.start, p.status) for p in stream.push(x[:, 300:])] == [(4, "ok"), (5, "ok")]
    assert not stream.resting


def test_only_a_non_causal_model_gets_the_warning(pipeline, subject_run, caplog):
    Stream(pipeline, sfreq=128)
    assert "non-causal" not in caplog.text
    Stream(Pipeline.load(subject_run.path), sfreq=128)
    assert "non-causal" in caplog.text


def test_statistics_are_gathered_before_the_first_answer(subject_run):
    pipeline, x = Pipeline.load(subject_run.path), noise(7)
    found = pipeline.table(Stream(pipeline, sfreq=128, calibration=4).push(x))
    assert statuses(found) == ["calibrating"] * 4 + ["ok"] * 3
    expected = pipeline.table(Stream(pipeline, sfreq=128, calibration=x[:, :512]).push(x))
    assert_same_answers(found[8:], expected[8:])


def test_a_stream_keeps_no_more_as_it_runs(pipeline):
    stream, chunk = Stream(pipeline, sfreq=128, hop=10), noise(10)
    tracemalloc.start()
    for _ in range(60):
        stream.push(chunk)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 10 * chunk.nbytes


def replay(seconds, **options):
    return sources.Replay(open_recording(noise(seconds), sfreq=128, ch_names=CHANNELS), **options)


def test_a_replay_keeps_the_recordings_pace(pipeline, clock):
    stream = Stream(pipeline, sfreq=128, baseline=1)
    batches = sources.follow(stream, replay(60, speed=2), duration=4)
    times = [(p.stop, clock.now) for batch in batches for p in batch]
    np.testing.assert_allclose(times, [(2, 1), (3, 1.5), (4, 2)], atol=0.03)


def test_a_slow_consumer_gets_the_newest_window_and_no_backlog(pipeline, clock):
    answered = []
    for batch in sources.follow(Stream(pipeline, sfreq=128, baseline=1), replay(30)):
        assert all(p.status == "skipped" for p in batch[:-1])
        if batch:
            answered.append(clock.now - batch[-1].stop)
            clock.sleep(4)
    assert len(answered) == 8
    assert max(answered) < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sfreq": 0}, "sfreq cannot be 0"),
        ({"ch_names": CHANNELS[:4]}, "lacks T8"),
        ({"baseline": (0, 3)}, "cannot look ahead"),
        ({"baseline": -1}, "baseline cannot be -1"),
        ({}, r"shape \(128, 5\)"),
    ],
)
def test_mistakes_are_named(pipeline, options, message):
    with pytest.raises(InputError, match=message):
        Stream(pipeline, **{"sfreq": 128} | options).push(noise(1).T)
