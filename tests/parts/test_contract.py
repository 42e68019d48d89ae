"""What every part is promised: ours, and a stranger's made of stock layers."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxeeg.experiment import Run
from jaxeeg.experiment.features.shipped import FRONT_ENDS
from jaxeeg.experiment.learners import LEARNERS
from jaxeeg.inference import Pipeline
from tests.parts import contract

SMALL = tuple(case for case in contract.CASES if case not in contract.LARGE)


@pytest.fixture(scope="module")
def on_two_devices(tmp_path_factory):
    """Returns a case's folder, with a run that was killed and resumed and one that was not."""
    folder, done = tmp_path_factory.mktemp("contract"), set()
    settings = {
        "JAX_NUM_CPU_DEVICES": "2",
        "JAX_DISABLE_MOST_OPTIMIZATIONS": "true",  # Compiling is most of the time here.
        "JAX_COMPILATION_CACHE_DIR": str(folder / "compiled"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def stage(name, cases):
        command = [sys.executable, "-m", "tests.parts.contract", name, folder, *cases]
        options = {"cwd": Path(__file__).parents[2], "capture_output": True, "text": True}
        return subprocess.run(command, env=os.environ | settings, timeout=1800, **options)

    def prepared(case):
        if case not in done:
            done.update(cases := SMALL if case in SMALL else [case])
            killed = stage("start", cases)
            assert killed.returncode == -signal.SIGKILL, killed.stderr
            for each in cases:
                second = folder / "killed" / each / "folds" / "01"
                assert not (second / "fold.json").exists()
                assert any(second.rglob("manifest.json")) == (
                    "train.epochs" in contract.CASES[each]
                )
            resumed = stage("resume", cases)
            assert resumed.returncode == 0, resumed.stderr
        return folder

    return prepared


@pytest.mark.parametrize(
    "case", [*SMALL, *(pytest.param(c, marks=pytest.mark.slow) for c in contract.LARGE)]
)
def test_a_part_resumes_spreads_over_devices_and_predicts_any_batch(case, on_two_devices):
    folder = on_two_devices(case)
    resumed, unbroken = (Run(folder / name / case) for name in ("killed", "unbroken"))
    assert unbroken.info["devices"]["count"] == 2
    assert unbroken.predictions()["score_high"].nunique() > 1
    pd.testing.assert_frame_equal(resumed.predictions(), unbroken.predictions(), check_exact=True)

    on_one = contract.run(case, folder / "one device")
    np.testing.assert_allclose(
        on_one.predictions()["score_high"], unbroken.predictions()["score_high"], atol=5e-4
    )

    pipeline = Pipeline.load(resumed.path, fold=1, trust_code=True)
    x = np.random.default_rng(0).normal(0, 10, (len(contract.CHANNELS), 33 * 256))
    together = pipeline.predict(x, sfreq=128)["score_high"]
    alone = [
        pipeline.predict(x[:, 256 * k : 256 * (k + 1)], sfreq=128)["score_high"].item()
        for k in (0, 32)
    ]
    assert len(together) == 33 and together.notna().all()
    np.testing.assert_allclose(alone, together[[0, 32]], atol=1e-4)


@pytest.mark.parametrize(
    ("field", "shipped"), [("features.name", FRONT_ENDS), ("learner", LEARNERS)]
)
def test_no_shipped_part_is_left_out(field, shipped):
    assert set(shipped) <= {contract.CASES[case][field] for case in SMALL}
