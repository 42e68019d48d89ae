"""What every transform promises: JAX's transformations, types, batches and accelerators."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxeeg import signal
from jaxeeg.signal import _arrays
from tests.signal.references import noise

N_TIMES = 64


def scaling(x):
    weight, bias = (jnp.asarray(noise(1, n), jnp.float32) for n in (5, 3))
    return signal.scaling_layer(x[..., None, :], weight, bias)


TRANSFORMS = {
    "cwt": lambda x: signal.cwt(x, 128, voices=2)[0].imag,
    "scalogram": lambda x: signal.scalogram(x, 128, (4, 4), voices=1),
    "scalogram_odd": lambda x: signal.scalogram(x[..., 1:], 128, (4, 4), voices=1),
    "scalogram_log": lambda x: signal.scalogram(x, 128, (4, 4), scale="log", voices=1),
    "scalogram_rgb": lambda x: signal.scalogram_rgb(x, 128, (4, 4), voices=1),
    "scaling_layer": scaling,
    "wavedec": lambda x: signal.wavedec(x, "db2", 2)[1],
    "dwt_features": signal.dwt_features,
    "differential_entropy": lambda x: signal.differential_entropy(x, 128),
    "log_band_power": lambda x: signal.log_band_power(x, 128),
    "band_descriptors": lambda x: signal.band_descriptors(x, 128),
}

every_transform = pytest.mark.parametrize("transform", TRANSFORMS.values(), ids=TRANSFORMS)


@every_transform
def test_gradients_under_jit_and_vmap_are_right_and_finite_at_zero(transform):
    x, direction, step = noise(N_TIMES), noise(N_TIMES, seed=1), 1e-7
    batch = np.stack([x, x + step * direction, x - step * direction, 0 * x])
    with jax.enable_x64(True):
        total = jax.jit(jax.vmap(jax.value_and_grad(lambda x: jnp.sum(transform(x) ** 2))))
        values, gradients = map(np.asarray, total(batch))
    assert np.isfinite(values).all()
    assert np.isfinite(gradients).all()
    slope = (values[1] - values[2]) / (2 * step)
    assert gradients[0] @ direction == pytest.approx(slope, rel=1e-5, abs=1e-6)


@every_transform
def test_types_and_batch_axes(transform):
    def result(shape, dtype):
        return jax.eval_shape(transform, jax.ShapeDtypeStruct((*shape, N_TIMES), dtype))

    single = result((), np.int16)
    assert single.dtype == result((), jnp.bfloat16).dtype == np.float32
    assert result((2, 0), np.float32).shape == (2, 0, *single.shape)
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        assert result((2, 3), np.float32).dtype == np.float32
        assert result((2, 3), np.float64).dtype == np.float64


@every_transform
def test_lowers_for_accelerators_without_rounding_products(transform):
    traced = jax.jit(transform).trace(jax.ShapeDtypeStruct((2, N_TIMES), np.float32))
    for platform in ("tpu", "cuda"):
        lines = traced.lower(lowering_platforms=(platform,)).as_text().splitlines()
        assert all("HIGHEST" in line for line in lines if "dot_general" in line)


@pytest.mark.parametrize(("n_signals", "largest"), [(6, 1), (6, 4), (7, 3), (7, 9)])
def test_a_batch_taken_in_steps_keeps_its_order(n_signals, largest):
    x = jnp.arange(n_signals * 2.0).reshape(1, n_signals, 2)
    floats = _arrays._step_bytes() // 4 // largest

    def transform(signals):
        assert len(signals) <= largest
        return signals[:, :, None] * 2

    result = _arrays.map_signals(transform, x, floats_per_signal=floats)
    np.testing.assert_array_equal(result, x[..., None] * 2)
