import functools

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

from jaxeeg.errors import InputError, MissingFileError
from jaxeeg.models import Forest, Knn, LinearModel
from jaxeeg.models.classical import estimator
from jaxeeg.models.classical.svm import Svm
from tests.models.test_svm import N_TRAIN, examples

FITS = {
    "knn": functools.partial(Knn.fit, neighbours=4),
    "forest": functools.partial(Forest.fit, trees=9, seed=3),
    "linear": functools.partial(LinearModel.fit, l2=4.0),
    "svm": Svm.fit,
}
FOREST = {"n_estimators": 9, "max_features": "sqrt", "random_state": 3}
PEERS = {
    "knn": (KNeighborsRegressor(4, p=1), KNeighborsClassifier(4, p=1)),
    "forest": (RandomForestRegressor(**FOREST), RandomForestClassifier(**FOREST)),
    "linear": (Ridge(4.0), LogisticRegression(C=0.25)),
}


@pytest.mark.parametrize("n_classes", [0, 2, 4])
@pytest.mark.parametrize("name", PEERS)
def test_equals_scikit_learn(name, n_classes):
    x, y = examples(n_classes)
    train, test = x[:N_TRAIN].astype(float), x[N_TRAIN:].astype(float)
    ours = FITS[name](train, y[:N_TRAIN], n_classes=n_classes)
    peer = PEERS[name][n_classes > 0].fit(train, y[:N_TRAIN])
    np.testing.assert_allclose(ours.predict(test), peer.predict(test), atol=1e-9)
    if n_classes:
        np.testing.assert_allclose(ours.outputs(test), peer.predict_proba(test), atol=1e-9)


@pytest.mark.parametrize("n_classes", [0, 3])
@pytest.mark.parametrize("name", FITS)
def test_predicts_the_same_after_loading(name, n_classes, tmp_path):
    x, y = examples(n_classes)
    model = FITS[name](x[:N_TRAIN], y[:N_TRAIN], n_classes=n_classes)
    model.save(tmp_path / "model.safetensors")
    loaded = type(model).load(tmp_path / "model.safetensors")
    np.testing.assert_array_equal(loaded.outputs(x[N_TRAIN:]), model.outputs(x[N_TRAIN:]))
    assert loaded.outputs(x[:0]).shape == (0, max(1, n_classes))


def test_large_arrays_are_mapped_rather_than_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(estimator, "MEMORY_BYTES", 100)
    x, y = examples(3)
    model = Svm.fit(x, y, n_classes=3)
    model.save(tmp_path / "model.safetensors")
    loaded = Svm.load(tmp_path / "model.safetensors")
    assert isinstance(loaded.support, np.memmap)
    np.testing.assert_array_equal(loaded.outputs(x), model.outputs(x))


@pytest.mark.parametrize("seen", [[1, 3], [2]])
@pytest.mark.parametrize("name", FITS)
def test_a_class_missing_from_training_is_never_predicted(name, seen):
    x, y = examples(2)
    scores = FITS[name](x, np.resize(seen, 2)[y], n_classes=4).outputs(x)
    assert set(scores.argmax(axis=1)) == set(seen)
    np.testing.assert_allclose(scores[:, seen].sum(axis=1), 1)


@pytest.mark.parametrize("name", FITS)
def test_bad_input_is_explained(name):
    x, y = examples(2)
    fit, broken = FITS[name], x.copy()
    broken[100, 0] = np.nan
    with pytest.raises(InputError, match="features hold NaN"):
        fit(broken, y, n_classes=2)
    with pytest.raises(InputError, match="do not fit"):
        fit(x, y[1:], n_classes=2)
    with pytest.raises(InputError, match="class indices from 0 to 1"):
        fit(x, y + 1, n_classes=2)
    model = fit(x, y, n_classes=2)
    with pytest.raises(InputError, match="features hold NaN"):
        model.predict(broken)
    with pytest.raises(InputError, match=r"takes \(examples, 8\)"):
        model.predict(x[:, :5])


def test_unusable_files_are_explained(tmp_path, monkeypatch):
    path = tmp_path / "model.safetensors"
    with pytest.raises(MissingFileError):
        LinearModel.load(path)
    LinearModel.fit(*examples(2), n_classes=2).save(path)
    with pytest.raises(InputError, match=r"Open it with LinearModel\.load"):
        Svm.load(path)
    monkeypatch.setattr(estimator, "_FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="newer jaxeeg"):
        LinearModel.load(path)
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(InputError, match="damaged"):
        LinearModel.load(path)
