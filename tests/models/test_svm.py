import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC, SVR

from jaxeeg.errors import InputError
from jaxeeg.models.classical import kernels, rows, smo, svm_dual
from jaxeeg.models.classical.kernels import ComputedDistances, StoredDistances, squared_distances
from jaxeeg.models.classical.rows import empty_matrix
from jaxeeg.models.classical.smo import ComputedKernel, HeldKernel, solve_dual
from jaxeeg.models.classical.svm import Svm, outputs_from
from jaxeeg.models.classical.svm_dual import SvmProblem

N_TRAIN = 200


def examples(n_classes, n=260, seed=0):
    """Overlapping classes of unequal size, or a noisy curve."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 8)).astype(np.float32)
    signal = x[:, 0] + np.sin(2 * x[:, 1]) + 0.5 * rng.normal(size=n)
    if not n_classes:
        return x, signal
    return x, np.digitize(
        signal, np.quantile(signal, np.linspace(0, 1, n_classes + 1)[1:-1] ** 1.5)
    )


def libsvm_decisions(model, x):
    if isinstance(model, SVR):
        return model.predict(x)[:, None]
    values = model.set_params(decision_function_shape="ovo").decision_function(x)
    return values[:, None] if values.ndim == 1 else -values


class Lazy:
    """Gives rows only for an index array, and notes the largest request."""

    def __init__(self, x):
        self._x, self.shape, self.most = x, x.shape, 0

    def __getitem__(self, indices):
        self.most = max(self.most, len(indices))
        return self._x[indices]


def test_distances_match_scipy_despite_an_offset():
    x = examples(2)[0] + np.float32(1000)
    x[7] = x[3]
    distances = squared_distances(x)
    np.testing.assert_allclose(distances, cdist(x, x, "sqeuclidean"), rtol=1e-5, atol=1e-5)
    assert distances[3, 7] == 0


def test_wide_features_are_read_in_blocks_and_spill_to_disk(monkeypatch, tmp_path):
    monkeypatch.setattr(kernels, "_BLOCK_VALUES", 64 * 8)
    monkeypatch.setattr(kernels, "_PANEL_VALUES", 128 * 8)
    monkeypatch.setattr(rows, "_READ_VALUES", 64 * 8)
    monkeypatch.setattr(rows, "MEMORY_BYTES", 1000)
    x, y = examples(2, n=320)
    lazy = Lazy(x)
    distances = squared_distances(lazy, scratch=tmp_path)
    np.testing.assert_allclose(distances, cdist(x, x, "sqeuclidean"), rtol=1e-5, atol=1e-5)
    model = Svm.fit(lazy, y, n_classes=2, tolerance=1e-6)
    expected = libsvm_decisions(SVC(tol=1e-6).fit(x, y), x)
    np.testing.assert_allclose(model.decisions(lazy), expected, atol=1e-4)
    assert isinstance(distances, np.memmap) and isinstance(model.support, np.memmap)
    assert lazy.most == 64
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("fits_memory", [True, False])
@pytest.mark.parametrize(("n_classes", "balanced"), [(0, False), (2, False), (4, False), (3, True)])
def test_equals_scikit_learn(n_classes, balanced, fits_memory, monkeypatch):
    if not fits_memory:
        monkeypatch.setattr(svm_dual, "MEMORY_BYTES", 0)
        monkeypatch.setattr(kernels, "MEMORY_BYTES", 0)
    x, y = examples(n_classes)
    train, test = x[:N_TRAIN], x[N_TRAIN:]
    ours = Svm.fit(train, y[:N_TRAIN], n_classes=n_classes, c=5, balanced=balanced, tolerance=1e-5)
    peer = SVC(class_weight="balanced" if balanced else None) if n_classes else SVR()
    peer.set_params(C=5, tol=1e-5).fit(train, y[:N_TRAIN])
    np.testing.assert_allclose(ours.decisions(test), libsvm_decisions(peer, test), atol=2e-4)
    np.testing.assert_allclose(ours.predict(test), peer.predict(test), atol=2e-4)
    assert len(ours.support) == len(peer.support_)


def kernel_of(kind, x, gamma, monkeypatch):
    if kind is not HeldKernel:
        return ComputedKernel(kind(x), np.arange(len(x)), gamma, smo.Sets(64, 32, 10, 64))
    monkeypatch.setattr(HeldKernel, "sets", smo.Sets(64, 16, 5, 21))
    return HeldKernel(ComputedDistances(x).kernel(np.arange(len(x)), gamma))


@pytest.mark.parametrize("kind", [StoredDistances, ComputedDistances, HeldKernel])
@pytest.mark.parametrize(
    ("epsilon", "c", "gamma"),
    [
        (None, 0.01, 0.1),
        (None, 200.0, 0.1),
        (None, 50.0, 100.0),
        (None, 300.0, 1e-3),
        (0.1, 3.0, 0.1),
    ],
)
def test_small_working_sets_reach_libsvms_optimum(kind, epsilon, c, gamma, monkeypatch):
    x, y = examples(2 if epsilon is None else 0, n=250)
    x[1] = x[0]  # a pair without curvature
    y = 2.0 * y - 1 if epsilon is None else y
    peer = (SVC() if epsilon is None else SVR()).set_params(C=c, gamma=gamma, tol=1e-6).fit(x, y)
    expected = np.zeros(len(y))
    expected[peer.support_] = peer.dual_coef_[0]
    coef, intercept = solve_dual(
        kernel_of(kind, x, gamma, monkeypatch),
        y,
        np.full(len(y), c),
        epsilon=epsilon,
        tolerance=1e-3,
    )
    kernel = rbf_kernel(x.astype(float), gamma=gamma)

    def objective(b):
        return b @ kernel @ b / 2 - y @ b + (epsilon or 0) * np.abs(b).sum()

    assert objective(coef) == pytest.approx(objective(expected), rel=1e-5)
    assert np.abs(coef).max() <= c and abs(coef.sum()) < 1e-5 * c
    np.testing.assert_allclose(
        kernel @ coef + intercept, libsvm_decisions(peer, x)[:, 0], atol=5e-3
    )


@pytest.mark.parametrize("fits_memory", [True, False])
@pytest.mark.parametrize("n_classes", [0, 3])
def test_a_grid_on_a_subset_equals_separate_fits(n_classes, fits_memory, monkeypatch):
    if not fits_memory:
        monkeypatch.setattr(svm_dual, "MEMORY_BYTES", 0)
    x, y = examples(n_classes, n=160)
    train, test = np.arange(159, 39, -1), np.arange(40)
    problem = SvmProblem(distances=StoredDistances(x), y=y, n_classes=n_classes, tolerance=1e-5)
    grid = problem.solve(train, [300, 1, 50], [1e-3, 1, 500, 1000])
    assert len(grid) == 12
    for (c, gamma), ours in problem.decisions(grid, test).items():
        peer = (SVC if n_classes else SVR)(C=c, gamma=gamma, tol=1e-5).fit(x[train], y[train])
        np.testing.assert_allclose(ours, libsvm_decisions(peer, x[test]), atol=3e-3)


def test_a_grid_solves_nothing_twice(monkeypatch):
    fitted = []
    monkeypatch.setattr(
        svm_dual, "solve_dual", lambda *a, **k: fitted.append(1) or solve_dual(*a, **k)
    )
    x, y = examples(2)
    problem = SvmProblem(distances=StoredDistances(x), y=y, n_classes=2)
    problem.solve(np.arange(len(y)), [1, 50, 100, 200, 300], [1e3, 1e4, 1e5])
    assert len(fitted) == 2  # one kernel, the identity; and C = 50 holds no multiplier back


@pytest.mark.parametrize("n_classes", [2, 3, 5])
def test_scores_sum_to_one_and_pick_libsvms_class_even_in_ties(n_classes):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(1200, 8)).astype(np.float32)
    peer = SVC(C=100).fit(x[:200], rng.integers(n_classes, size=200))
    scores = outputs_from(libsvm_decisions(peer, x), n_classes)
    np.testing.assert_allclose(scores.sum(axis=1), 1)
    np.testing.assert_array_equal(scores.round(6).argmax(axis=1), peer.predict(x))


def test_predicting_window_after_window_compiles_once(caplog):
    x, y = examples(2)
    model = Svm.fit(x, y, n_classes=2)
    model.predict(x[:1])
    with jax.log_compiles():
        singly = [model.outputs(window[None])[0] for window in x[:20]]
    assert not caplog.records
    np.testing.assert_allclose(singly, model.outputs(x[:20]), atol=1e-5)


def test_a_regression_inside_its_tube_has_no_support_vectors():
    x, _ = examples(0)
    model = Svm.fit(x, np.full(len(x), 0.4), n_classes=0)
    assert len(model.support) == 0
    np.testing.assert_allclose(model.predict(x[:3]), 0.4)


@pytest.mark.parametrize("setting", [{"c": 0}, {"gamma": -1}, {"epsilon": -1}, {"c": np.nan}])
def test_bad_settings_are_named(setting):
    with pytest.raises(InputError, match=f"{next(iter(setting))} cannot be"):
        Svm.fit(*examples(2), n_classes=2, **setting)


def test_a_matrix_on_disk_claims_its_room_before_it_is_filled(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxeeg.models.classical.rows.MEMORY_BYTES", 0)
    with (tmp_path / "scratch").open("w+b") as file:
        monkeypatch.setattr("tempfile.TemporaryFile", lambda dir: file)
        assert empty_matrix((512, 512), tmp_path).shape == (512, 512)
    assert 512 * (tmp_path / "scratch").stat().st_blocks >= 2**20
