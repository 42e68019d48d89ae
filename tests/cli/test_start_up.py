import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from jaxeeg.experiment import run_experiment
from jaxeeg.inference.mismatch import _median_density
from tests.experiment.small import CHANNELS, small_config

HEAVY = (
    "flax optax orbax grain sklearn scipy.signal scipy.stats matplotlib tensorflow_datasets torch"
)
PROGRAM = """
import json, sys
from jaxeeg.cli import allocator, main
calls = []
allocator.keep_freed_memory = lambda: calls.append(1)
import jaxeeg.experiment
status = main()
print(json.dumps([status, len(calls), list(sys.modules)]))
"""


def run(*words):
    output = subprocess.check_output([sys.executable, "-c", PROGRAM, *map(str, words)], text=True)
    return json.loads(output.splitlines()[-1])


def test_predicting_by_a_linear_model_imports_no_library_for_training(tmp_path):
    workdir = run_experiment(small_config(), tmp_path / "run").path
    np.save(tmp_path / "new.npy", np.random.default_rng(0).normal(0, 20, (len(CHANNELS), 1024)))
    recording = [tmp_path / "new.npy", "--sfreq", 128, "--ch-names", ",".join(CHANNELS)]
    status, tunings, modules = run("predict", workdir, *recording, "--out", tmp_path / "out.csv")
    assert (status, tunings) == (0, 0)
    assert set(HEAVY.split()) & set(modules) == set()


def test_only_a_command_that_trains_tunes_the_allocator(tmp_path):
    assert run("train", "--config", "none such", "--workdir", tmp_path)[:2] == [2, 1]


@pytest.mark.parametrize(("n_times", "length"), [(128, 128), (512, 128), (700, 125)])
def test_the_spectrum_behind_the_mismatch_warning_is_scipys(n_times, length):
    x = np.random.default_rng(0).normal(3, 20, (2, n_times))
    expected = signal.welch(x, 125.0, nperseg=length, detrend=False, average="median")[1]
    np.testing.assert_allclose(_median_density(x, 125.0, length), expected, rtol=1e-9)
