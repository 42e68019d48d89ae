import collections
import logging
import shutil

import numpy as np
import pandas as pd
import pytest

from jaxeeg.errors import InputError, MissingFileError
from jaxeeg.experiment import load_config, run_experiment
from jaxeeg.experiment.fields import to_settings
from jaxeeg.experiment.learners import make_learner, svm_storage
from jaxeeg.experiment.run.disk import disk_bytes
from jaxeeg.experiment.study import Study
from jaxeeg.inference import Pipeline
from tests.experiment.small import CHANNELS, small_config

Disk = collections.namedtuple("Disk", "total free")
IMAGES = {"learner": "svm", "features__name": "rgb", "features__size": (12, 12)}
IMAGES |= {"features__normalise": "none", "data__channels": "F3,F4"}


def size(folder, pattern="*"):
    return sum(file.stat().st_size for file in folder.rglob(pattern) if file.is_file())


def estimate(config):
    study = Study(to_settings(config))
    return disk_bytes(study, make_learner(study.problem), study.folds())


@pytest.mark.parametrize("fits_memory", [True, False])
def test_large_support_vectors_are_kept_once_as_examples(tmp_path, monkeypatch, fits_memory):
    whole = run_experiment(small_config(**IMAGES), tmp_path / "whole")
    monkeypatch.setattr(svm_storage, "LARGE_BYTES", 0)
    monkeypatch.setattr(svm_storage, "MEMORY_BYTES", 2**30 * fits_memory)
    shared = run_experiment(small_config(**IMAGES), tmp_path / "shared")
    pd.testing.assert_frame_equal(shared.predictions(), whole.predictions())
    assert size(shared.path, "*model-*") < size(whole.path, "*model-*") / 20

    moved = shutil.move(shared.path, tmp_path / "moved")
    signal = np.random.default_rng(0).normal(0, 20, (len(CHANNELS), 512))
    tables = (Pipeline.load(path).predict(signal, sfreq=128) for path in (moved, whole.path))
    pd.testing.assert_frame_equal(*tables)
    (moved / "examples.npy").unlink()
    with pytest.raises(MissingFileError, match="whole work directory"):
        Pipeline.load(moved).predict(signal, sfreq=128)


@pytest.mark.parametrize("learner", ["svm", "knn"])
def test_the_estimate_is_near_what_is_written(tmp_path, learner):
    config = small_config(**IMAGES | {"learner": learner})
    assert 1 < estimate(config) / size(run_experiment(config, tmp_path).path) < 2.5


def test_the_wavelet_cnn_needs_under_20_gb_for_the_models_of_deap():
    study = Study(to_settings(load_config("wcnn_svm:smoke", {"features.size": (224, 224)})))
    use = make_learner(study.problem).disk_use(31 * 40 * len(study.problem.ch_names))
    assert 32 * use.kept + 1280 * len(study.problem.ch_names) * 3 * 224**2 < 20e9
    assert use.once > 9e9  # the scratch file of one fold's activations


def test_too_little_room_is_said_before_anything_is_computed(tmp_path, monkeypatch, caplog):
    config = small_config(data__dir=str(tmp_path / "data"))
    Study(to_settings(config))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: Disk(10**9, 100))
    with caplog.at_level(logging.WARNING), pytest.raises(InputError, match="features need"):
        run_experiment(config, tmp_path / "run")
    assert "The work directory may need" in caplog.text
    assert not (tmp_path / "run").exists()
