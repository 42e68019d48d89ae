"""The layers of the networks for raw EEG, against SciPy and against their plain forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal, stats

from jaxeeg.errors import InputError
from jaxeeg.models import Context
from jaxeeg.models.layers import cpu_temporal
from jaxeeg.models.layers.basic import hashed_dropout
from jaxeeg.models.layers.moments import filtered_moments
from jaxeeg.models.layers.temporal import mean_pool
from tests.models.quick import quick_jit


def noise(*shapes):
    rng = np.random.default_rng(0)
    return [rng.standard_normal(shape, np.float32) for shape in shapes]


def assert_close(found, expected, tolerance=1e-5):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def value_and_gradients(function, *arrays):
    def run(*arrays):
        y, pull_back = jax.vjp(function, *arrays)
        return y, *pull_back(jnp.cos(jnp.arange(y.size, dtype=y.dtype)).reshape(y.shape))

    return quick_jit(run)(*arrays)


@pytest.mark.parametrize(("n_times", "n_taps"), [(9, 1), (7, 7), (50, 2), (131, 10), (200, 25)])
def test_overlap_save_is_a_correlation(n_times, n_taps):
    x, kernel = noise((2, n_times, 3), (n_taps, 3, 4))
    found = value_and_gradients(cpu_temporal.correlate, x, kernel)
    expected = [signal.correlate(x, taps[None], "valid") for taps in kernel.transpose(2, 0, 1)]
    assert_close(found[0], np.concatenate(expected, 2))
    jax.tree.map(assert_close, found, value_and_gradients(cpu_temporal.plain_correlate, x, kernel))


@pytest.mark.parametrize(("n_times", "n_taps"), [(8, 1), (61, 16), (90, 31)])
def test_the_bank_by_channel_equals_the_plain_one(n_times, n_taps):
    arrays = noise((3, 2, n_times), (4, n_taps), (4,))
    found, expected = (
        value_and_gradients(lambda *arrays, bank=bank: bank(*arrays, 0.01, 8), *arrays)
        for bank in (cpu_temporal.rectified_bank, cpu_temporal.plain_rectified_bank)
    )
    jax.tree.map(assert_close, found, expected)


@pytest.mark.parametrize(
    ("n_times", "size", "stride"), [(75, 75, 15), (103, 38, 8), (38, 38, 8), (20, 3, 7), (9, 4, 1)]
)
def test_mean_pool(n_times, size, stride):
    (x,) = noise((2, n_times, 3))
    found = quick_jit(mean_pool, static_argnums=(1, 2))(x, size, stride)
    assert_close(found, sliding_window_view(x, size, 1)[:, ::stride].mean(-1))


@pytest.mark.parametrize(("n_times", "n_taps"), [(20, 1), (33, 30), (100, 16), (131, 25)])
def test_filtered_moments_are_those_of_the_real_examples_maps(n_times, n_taps):
    x, filters = noise((4, 3, n_times), (5, n_taps))
    context = Context(train=True, mask=np.array([True, False, True, True]))
    for offset in (0, 1e4):
        shifted = np.where(context.mask[:, None, None], x + np.float32(offset), np.nan)
        found = quick_jit(filtered_moments)(shifted, filters, context)
        maps = sliding_window_view(shifted[context.mask].astype(float), n_taps, 2) @ filters.T
        assert_close(found.mean, maps.mean((0, 1, 2)))
        np.testing.assert_allclose(found.var, maps.var((0, 1, 2)), rtol=1e-4)
        assert found.n_values == maps[..., 0].size


def test_hashed_dropout_draws_independent_masks_from_each_examples_key():
    keys, ones = jax.random.split(jax.random.key(0), 8), np.ones((8, 100, 200), np.float32)
    drop = quick_jit(hashed_dropout, static_argnames=("rate", "site"))
    first, second = (drop(ones, 0.3, Context(True, keys=keys), site=site) for site in (0, 1))
    np.testing.assert_allclose(np.unique(first), [0, 1 / 0.7])
    np.testing.assert_array_equal(drop(ones[5:], 0.3, Context(True, keys=keys[5:])), first[5:])

    kept = np.concatenate([first, second]).reshape(16, -1) > 0
    assert stats.binomtest(kept.sum(), kept.size, 0.7).pvalue > 1e-3
    rows = [*kept, *(np.roll(kept[0], lag) for lag in (1, 2, 3, 16, 200, 256))]
    correlations = np.corrcoef(rows)[np.triu_indices(len(rows), 1)]
    assert stats.kstest(correlations * kept.shape[1] ** 0.5, "norm").pvalue > 1e-3
    with pytest.raises(InputError, match="one random key for each example"):
        hashed_dropout(ones, 0.3, Context(train=True))
