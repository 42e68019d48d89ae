"""Covariances against SciPy and scikit-learn, and their geometry against pyRiemann."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from sklearn.covariance import shrunk_covariance

from jaxeeg.errors import InputError
from jaxeeg.signal import band_covariances, riemannian_mean, tangent_space

BANDS = {"low": (0, 8), "alpha": (8, 13), "high": (30, 64)}


def mixed(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(*shape[:-1], shape[-2])) @ rng.normal(0, 10, shape)


def covariances(seed, n=12, n_chans=5):
    return np.asarray(band_covariances(mixed(seed, n, n_chans, 256), 128, BANDS, shrinkage=0.01))


def test_a_band_is_what_a_two_way_butterworth_filter_passes():
    x = mixed(0, 4, 60_000)
    found = band_covariances(x + 4000 + np.linspace(0, 500, 60_000), 128, BANDS, shrinkage=0.1)
    filters = [(8, "lowpass"), ((8, 13), "bandpass"), (30, "highpass")]
    for matrix, (edges, kind) in zip(found, filters, strict=True):
        filtered = scipy.signal.sosfiltfilt(
            scipy.signal.butter(4, edges, kind, fs=128, output="sos"), x
        )
        expected = shrunk_covariance(np.cov(filtered), 0.1)
        np.testing.assert_allclose(matrix, expected, atol=0.025 * expected.max())


@pytest.mark.parametrize("seed", range(3))
def test_the_mean_is_where_the_logarithms_balance_and_lengths_are_distances(seed):
    matrices = covariances(seed)
    mean = np.asarray(riemannian_mean(matrices), float)
    vectors = np.asarray(tangent_space(matrices, mean))
    assert np.linalg.norm(vectors.mean(axis=0), axis=-1).max() < 3e-3
    distance = np.linalg.norm(np.log(scipy.linalg.eigvalsh(matrices[3, 1].astype(float), mean[1])))
    assert np.linalg.norm(vectors[3, 1]) == pytest.approx(distance, rel=1e-4)
    weights = np.arange(12) < 2
    a, b = matrices[:2, 0].astype(float)
    midway = a @ scipy.linalg.sqrtm(np.linalg.solve(a, b))
    np.testing.assert_allclose(
        riemannian_mean(matrices, weights)[0], midway, atol=1e-3 * midway.max()
    )


@pytest.mark.parametrize("fault", ["average reference", "flat channel", "all flat", "few samples"])
def test_singular_signals_give_finite_vectors(fault):
    x = mixed(1, 12, 5, 256)
    x -= x.mean(axis=1, keepdims=True) * (fault == "average reference")
    x[:, 2] *= fault != "flat channel"
    x[0] *= fault != "all flat"
    matrices = band_covariances(
        x[..., :8] if fault == "few samples" else x, 128, {"high": (30, 64)}
    )
    assert np.linalg.eigvalsh(matrices).min() > 0
    vectors = tangent_space(matrices, riemannian_mean(matrices))
    assert np.abs(vectors.mean(axis=0)).max() < 0.01 < vectors.std()


def test_a_band_between_two_frequencies_is_refused():
    with pytest.raises(InputError, match="longer windows"):
        band_covariances(np.ones((2, 8)), 128, {"delta": (1, 4)})


@pytest.mark.parametrize("n_chans", [3, 32])
def test_the_oracle_has_the_same_mean_and_vectors(n_chans):
    pytest.importorskip("pyriemann", reason="run by `make test-oracles`")
    from pyriemann.tangentspace import TangentSpace

    matrices = covariances(0, 40, n_chans)[:, 1]
    theirs = TangentSpace().fit(matrices.astype(float))
    mean = riemannian_mean(matrices)
    np.testing.assert_allclose(mean, theirs.reference_, atol=1e-3 * theirs.reference_.max())
    np.testing.assert_allclose(
        tangent_space(matrices, mean), theirs.transform(matrices.astype(float)), atol=2e-3
    )
