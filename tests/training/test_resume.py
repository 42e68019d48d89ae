import errno
import json
import os
import shutil
import signal
import types

import numpy as np
import pytest

from jaxeeg.errors import InputError
from jaxeeg.training import Interrupted, fit_together, graceful_interrupts, loop
from jaxeeg.training.checkpoints import Checkpoint, Checkpoints
from jaxeeg.training.engines.jax_engine import JaxEngine
from tests.training import toy

pytestmark = pytest.mark.optimised


def saved(directory):
    return sorted(path.name for path in (directory / "checkpoints").iterdir())


def interrupt(directory, method="train_step", call=5, signum=signal.SIGTERM, **changes):
    with pytest.raises(Interrupted, match="same command") as caught:
        toy.train(directory, engine=toy.signalling(JaxEngine, method, call, signum), **changes)
    return caught.value


def assert_resumes_exactly(directory, unbroken, n_steps):
    source = toy.Examples(toy.N_TRAIN)
    weights, result = toy.train(directory, source=source)
    assert len(source.reads) == n_steps
    toy.assert_same(weights, unbroken[0])
    assert toy.curves(result) == toy.curves(unbroken[1])
    lines = (directory / "metrics.jsonl").read_text().splitlines()
    assert [json.loads(line)["epoch"] for line in lines] == [1, 2, 3]


@pytest.fixture(scope="module")
def _two_checkpoints(tmp_path_factory):
    directory = tmp_path_factory.mktemp("stopped")
    interrupt(directory, checkpoint_seconds=0.0)
    return directory


@pytest.fixture
def stopped(_two_checkpoints, tmp_path):
    """A training stopped at step 5 of 9, with checkpoints of steps 4 and 5."""
    return shutil.copytree(_two_checkpoints, tmp_path / "moved here")


@pytest.mark.parametrize(
    ("method", "call", "signum", "steps_left"),
    [
        ("train_step", 2, signal.SIGTERM, 7),
        ("train_step", 7, signal.SIGINT, 2),
        ("predict", 3, signal.SIGTERM, 3),
        ("predict", 6, signal.SIGINT, 0),
    ],
)
def test_a_signal_saves_at_once_and_the_resume_is_exact(
    tmp_path, unbroken, method, call, signum, steps_left
):
    before = signal.getsignal(signum)
    assert interrupt(tmp_path, method, call, signum).exit_status == 128 + signum
    assert signal.getsignal(signum) is before
    assert_resumes_exactly(tmp_path, unbroken, steps_left)


def test_outside_training_a_signal_raises_at_once():
    with pytest.raises(Interrupted, match="SIGTERM"), graceful_interrupts():
        signal.raise_signal(signal.SIGTERM)


def test_models_trained_together_resume_exactly(tmp_path, monkeypatch):
    def together(name):
        models = [toy.Net(seed) for seed in range(3)]
        fit_together(
            models,
            [toy.Examples(size) for size in (21, 34, 8)],
            [toy.Examples(13, seed=1)] * 3,
            toy.OBJECTIVE,
            toy.OPTIONS,
            directories=[tmp_path / name / str(seed) for seed in range(3)],
            seeds=range(3),
        )
        return [toy.weights(model) for model in models]

    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(loop, "Stack", toy.signalling(loop.Stack, "train_steps", 5, signal.SIGTERM))
        together("broken")
    for resumed, expected in zip(together("broken"), together("whole"), strict=True):
        toy.assert_same(resumed, expected)


def test_old_checkpoints_are_pruned_and_a_finished_fold_is_not_trained_again(stopped, unbroken):
    assert saved(stopped) == ["000004", "000005"]
    (stopped / "checkpoints/unfinished").mkdir()  # As a kill leaves it.
    assert_resumes_exactly(stopped, unbroken, 4)
    assert_resumes_exactly(stopped, unbroken, 0)
    assert saved(stopped) == ["000005", "000006"]


def cut_short(checkpoint):
    for path in checkpoint.rglob("d/*"):
        os.truncate(path, path.stat().st_size // 2)


def lose_files(checkpoint):
    shutil.rmtree(checkpoint)
    checkpoint.mkdir()


def alter_history(checkpoint):
    path = checkpoint / "manifest.json"
    path.write_text(path.read_text().replace('"step": 5', '"step": 6'))


@pytest.mark.parametrize("damage", [cut_short, lose_files, alter_history])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(stopped, unbroken, caplog, damage):
    damage(stopped / "checkpoints/000005")
    assert_resumes_exactly(stopped, unbroken, 5)
    (warning,) = [record.getMessage() for record in caplog.records if record.levelname != "INFO"]
    assert "000005 is damaged" in warning
    assert "000005.damaged" in saved(stopped)


@pytest.mark.parametrize("method", ["open", "iterdir"])
def test_a_stale_file_handle_is_no_damage(stopped, unbroken, monkeypatch, method):
    original = getattr(type(stopped), method)

    def stale(path, *arguments, **options):
        if "checkpoints" in path.parts:
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE), str(path))
        return original(path, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"Stale.*left as they"):
        patch.setattr(type(stopped), method, stale)
        toy.train(stopped)
    assert saved(stopped) == ["000004", "000005"]
    assert_resumes_exactly(stopped, unbroken, 4)


def test_one_flipped_bit_in_an_array_is_noticed(tmp_path, caplog):
    checkpoints = Checkpoints(tmp_path, keep=2)
    noise = np.random.default_rng(0).integers(256, size=50_000, dtype=np.uint8)
    checkpoints.save(Checkpoint({"weights": {"w": noise}}, {}))
    assert (checkpoints.load_newest().arrays["weights"]["w"] == noise).all()
    largest = max(tmp_path.rglob("d/*"), key=lambda path: path.stat().st_size)
    content = bytearray(largest.read_bytes())
    content[25_000] ^= 1
    largest.write_bytes(content)
    assert checkpoints.load_newest() is None
    assert "from the start" in caplog.text


def test_checkpoints_of_other_settings_or_a_newer_format_are_refused(stopped):
    with pytest.raises(InputError, match=r"learning_rate was 0\.02, now 0\.5; seed was 0, now 1"):
        toy.train(stopped, learning_rate=0.5, seed=1)
    path = stopped / "checkpoints/000005/manifest.json"
    path.write_text(path.read_text().replace('"format_version": 2', '"format_version": 3'))
    with pytest.raises(InputError, match="newer jaxeeg"):
        toy.train(stopped)
    assert saved(stopped) == ["000004", "000005"]


def test_a_full_disk_is_a_clear_error_that_loses_nothing(stopped, unbroken, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"no space.*Free some"):
        patch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(total=10**9, free=10))
        toy.train(stopped)
    assert_resumes_exactly(stopped, unbroken, 4)


def test_a_write_that_fails_halfway_keeps_the_earlier_checkpoint(tmp_path):
    resource = pytest.importorskip("resource")
    checkpoints = Checkpoints(tmp_path, keep=1)
    arrays = {"weights": {"w": np.random.default_rng(0).normal(size=300_000)}}
    checkpoints.save(Checkpoint(arrays, {"step": 1}))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, limits[1]))
    try:
        with pytest.raises(InputError, match=r"file too large.*intact"):
            checkpoints.save(Checkpoint(arrays, {"step": 2}))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in tmp_path.iterdir()] == ["000001"]
    assert checkpoints.load_newest().notes == {"step": 1}


def test_a_read_only_folder_fails_before_any_training(stopped, monkeypatch):
    def refuse(path, content):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))

    # File modes do not stop root, who runs many test containers.
    monkeypatch.setattr(type(stopped), "write_bytes", refuse)
    source = toy.Examples(toy.N_TRAIN)
    with pytest.raises(InputError, match=r"read-only.*Make the folder writable"):
        toy.train(stopped, source=source)
    assert source.reads == []
