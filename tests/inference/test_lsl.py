"""Real LSL outlets and inlets, which never look beyond this machine."""

import itertools
import json
import sys
import threading
import time
import uuid

import numpy as np
import pytest

from jaxeeg.cli import main
from jaxeeg.errors import InputError
from jaxeeg.inference import Pipeline, Stream
from jaxeeg.inference.live.lsl import GapFinder, LslOutlet, LslSource
from jaxeeg.inference.live.sources import follow
from tests.inference.runs import CHANNELS, assert_same_answers, noise

CONFINED = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
[log]
level = -2
"""


@pytest.fixture(scope="session")
def lsl(tmp_path_factory):
    assert "pylsl" not in sys.modules, "liblsl may already have read another configuration"
    config, session = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg", uuid.uuid4().hex
    config.write_text(CONFINED.format(session=session))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LSLAPICFG", str(config))
        yield pytest.importorskip("pylsl")


def headset(lsl, name, labels=CHANNELS, unit="microvolts", kind="EEG"):
    info = lsl.StreamInfo(name, kind, len(labels), 128, "float32", name)
    info.set_channel_labels(list(labels))
    info.set_channel_units(unit)
    return lsl.StreamOutlet(info)


def play(outlet, x, stamps=None):
    """Sends (channels, samples) from another thread, once someone listens."""
    stamps = 1000 + np.arange(x.shape[1]) / 128 if stamps is None else stamps

    def send():
        if outlet.wait_for_consumers(30):
            outlet.push_chunk(x.T.tolist(), stamps.tolist())

    thread = threading.Thread(target=send)
    thread.start()
    return thread


def test_a_stream_in_and_a_stream_out_equal_offline_prediction(lsl, plain_run):
    pipeline, x = Pipeline.load(plain_run.path), noise(6)
    sent = np.delete(np.arange(x.shape[1]), np.arange(300, 330))
    outlet = headset(lsl, "it's a headset", ["Counter", *CHANNELS[::-1]], unit="millivolts")
    sender = play(outlet, np.vstack([sent, x[::-1, sent] / 1000]), 1000 + sent / 128)
    publish = LslOutlet("emotions", pipeline)
    (info,) = lsl.resolve_byprop("name", "emotions", timeout=30)
    inlet = lsl.StreamInlet(info)
    inlet.open_stream(30)

    source = LslSource("it's a headset")
    stream = Stream(pipeline, sfreq=source.sfreq, ch_names=source.ch_names)
    found = [p for batch in follow(stream, source, duration=6) for p in batch]
    sender.join()
    x[:, 300:330] = np.nan
    assert [p.status for p in found] == ["ok", "ok", "gap", "ok", "ok", "ok"]
    assert_same_answers(pipeline.table(found), pipeline.predict(x, sfreq=128))

    for prediction in found:
        publish(prediction)
    received, _ = inlet.pull_chunk(timeout=30, max_samples=6)
    np.testing.assert_array_equal(received, [p.outputs for p in found])
    described = inlet.info(30)
    assert described.get_channel_labels()[:2] == ["valence:low", "valence:high"]
    assert "SYNTHETIC" in described.as_xml()


def test_a_lost_stream_is_reported_and_picked_up_again(lsl, plain_run, caplog):
    outlet = headset(lsl, "flaky")
    sender, source = play(outlet, noise(1)), LslSource("flaky")
    batches = follow(Stream(Pipeline.load(plain_run.path), sfreq=128), source, duration=60)
    seen = (p.status for batch in batches for p in batch)
    assert next(seen) == "ok"
    sender.join()
    del outlet
    assert next(seen) == "gap"
    assert "'flaky' is lost" in caplog.text
    outlet = headset(lsl, "flaky")
    sender = play(outlet, noise(3))
    assert "ok" in seen
    sender.join()


def test_an_unread_inlet_keeps_only_its_newest_samples(lsl):
    outlet, x = headset(lsl, "fast"), noise(100)
    sender, chunks = play(outlet, x[:, :1]), LslSource("fast").chunks()
    next(chunks)
    sender.join()
    play(outlet, x[:, 1:], 1000 + np.arange(1, x.shape[1]) / 128).join()
    time.sleep(1)
    received = np.hstack(list(itertools.takewhile(lambda c: np.isfinite(c).any(), chunks)))
    np.testing.assert_array_equal(received[:, -128:], x[:, -128:])
    assert np.isnan(received).any()
    assert np.isfinite(received[0]).sum() < 65 * 128  # a buffer at either end


def test_the_command_takes_the_only_eeg_stream(lsl, plain_run, capsys):
    other, outlet = headset(lsl, "motion", kind="Accelerometer"), headset(lsl, "only")
    sender = play(outlet, noise(2))
    assert main(["stream", str(plain_run.path), "--json", "--duration", "2"]) == 0
    sender.join()
    lines = map(json.loads, capsys.readouterr().out.splitlines())
    assert [(line["stop"], line["status"]) for line in lines] == [(1, "ok"), (2, "ok")]
    assert not other.have_consumers()


def test_a_stream_that_is_not_there_is_named_with_those_that_are(lsl):
    outlet = headset(lsl, "present")
    with pytest.raises(InputError, match=r"no LSL streams named 'absent'.*'present'"):
        LslSource("absent", timeout=0)
    assert not outlet.have_consumers()


def test_jitter_between_packets_is_no_gap_but_a_dropout_is():
    delays = np.random.default_rng(0).uniform(0, 0.06, 200).repeat(12)
    delays[:12] = 0.06
    stamps = np.arange(2400) / 256 + delays
    stamps[1800:] += 0.5
    finder = GapFinder(256.0)
    lost = np.concatenate([finder(packet) for packet in np.split(stamps, 200)])
    assert np.flatnonzero(lost).tolist() == [1800]
    assert lost[1800] == pytest.approx(128, abs=16)
