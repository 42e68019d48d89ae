"""What a user waits for: a whole cross-validated run, and one prediction. Each is a new process."""

from __future__ import annotations

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.harness import OURS, Call, Errors, Race, Unavailable
from jaxeeg.experiment import Run

_SCORE_NOISE = 0.06  # The two differ in their folds' random streams, as two seeds would.


def whole_run_race(tiny: bool) -> Race:
    """EEGNet on eegmat, from the files to a score, with nothing prepared or compiled before."""
    source, epochs = _eegmat(), 1 if tiny else 15

    def ours() -> float:
        workdir = _train("eegnet", source, f"--config.train.epochs={epochs}")
        return Run(workdir).results["targets"]["task"]["window"]["scores"]["balanced_accuracy"]

    def theirs() -> float:
        return float(_python("-m", "benchmarks.plain_eegnet", source, epochs))

    def compare(ours: float, theirs: float) -> Errors:
        return {"balanced accuracy": (abs(ours - theirs), 1.0 if tiny else _SCORE_NOISE)}

    contenders = {OURS: lambda: ours, "Braindecode and scikit-learn": lambda: theirs}
    return Race(
        "EEGNet on eegmat, 5 folds, files to scores",
        contenders,
        compare,
        tuple(contenders),
        in_process=False,
    )


def start_up_race(tiny: bool) -> Race:
    """A linear model on one minute, against importing what any such program would."""
    source = _eegmat()

    def ours() -> Call:
        run = _train("band_power", source)
        words = ("predict", run, source / "Subject00_1.edf", "--out", run.with_name("new.csv"))
        return lambda: _python("-m", "jaxeeg", *words)

    imports = "import jax.numpy, pandas, mne.io.edf"
    contenders = {OURS: ours, f"`{imports}`": lambda: lambda: _python("-c", imports)}
    return Race(
        "`jaxeeg predict`, one minute, linear model", contenders, lambda *_: {}, in_process=False
    )


def _eegmat() -> Path:
    if not (folder := Path(os.environ.get("JAXEEG_TEST_DATA", ""), "eegmat")).is_dir():
        raise Unavailable("it needs eegmat in the folder that JAXEEG_TEST_DATA names")
    return folder


def _train(config: str, source: Path, *flags: str) -> Path:
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    fields = {
        "data.name": "eegmat",
        "data.source": source,
        "data.dir": folder,
        "task.target": "task",
    }
    words = [f"--config.{name}={value}" for name, value in fields.items()]
    _python(
        "-m", "jaxeeg", "train", "--config", config, "--workdir", folder / "run", *words, *flags
    )
    return folder / "run"


def _python(*words: Any) -> str:
    # As for a user, compiled programs are kept from one fold, or one call, to the next.
    unset = ("JAX_ENABLE_COMPILATION_CACHE", "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    command = [sys.executable, *map(str, words)]
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout
