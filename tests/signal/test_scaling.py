import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxeeg.errors import InputError
from jaxeeg.signal import scaling_kernels, scaling_layer, scaling_levels
from tests.signal.references import noise


def torch_layer(x, weight, bias):
    from torch import stack
    from torch.nn.functional import avg_pool1d, conv1d

    kernel, maps = weight[:, None], []
    for level in range(bias.shape[1]):
        if level:
            kernel = avg_pool1d(kernel, 2, padding=int(kernel.shape[-1] // 2 % 2 == 0))
        maps.append(conv1d(x, kernel, bias[:, level], padding="same", groups=len(weight)).relu())
    assert kernel.shape[-1] == 1
    return stack(maps, dim=2)


def test_kernels_shrink_by_averaging_pairs():
    expected = [
        [1, 2, 3, 4, 5, 6, 7, 8, 9],
        [0, 0, 0.5, 2.5, 4.5, 6.5, 8.5, 0, 0],
        [0, 0, 0, 0.25, 3.5, 7.5, 0, 0, 0],
        [0, 0, 0, 0, 1.875, 0, 0, 0, 0],
    ]
    np.testing.assert_array_equal(scaling_kernels(np.arange(1, 10)[None])[0], expected)


def test_levels():
    assert [scaling_levels(k) for k in (1, 3, 17, 33, 63, 65, 129)] == [1, 2, 5, 6, 6, 7, 8]


@pytest.mark.parametrize(("length", "n_times"), [(1, 32), (15, 1), (33, 100), (129, 45)])
def test_outputs_and_gradients_match_pytorch(length, n_times):
    torch = pytest.importorskip("torch")
    arrays = (
        noise(2, 3, n_times),
        noise(3, length, seed=1),
        noise(3, scaling_levels(length), seed=2),
    )
    tensors = [torch.tensor(array, requires_grad=True) for array in arrays]
    expected = torch_layer(*tensors)
    expected.square().sum().backward()

    np.testing.assert_allclose(scaling_layer(*arrays), expected.detach(), atol=2e-5)
    gradients = jax.jit(jax.grad(lambda args: jnp.sum(scaling_layer(*args) ** 2)))(arrays)
    for gradient, tensor in zip(gradients, tensors, strict=True):
        np.testing.assert_allclose(gradient, tensor.grad, atol=1e-5 * tensor.grad.abs().max())


def test_bfloat16_stays_bfloat16():
    arrays = [jnp.ones(shape, jnp.bfloat16) for shape in ((2, 40), (2, 5), (2, 3))]
    assert jax.eval_shape(scaling_layer, *arrays).dtype == jnp.bfloat16


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        (((3, 50), (3, 32), (3, 6)), "Use 31 or 33"),
        (((3, 50), (33,), (3, 6)), "weight must be"),
        (((50, 3), (3, 33), (3, 6)), r"x must be \(..., 3, samples\)"),
        (((3, 50), (3, 33), (3, 5)), r"bias must be \(3, 6\)"),
    ],
)
def test_wrong_shapes_are_explained(shapes, message):
    with pytest.raises(InputError, match=message):
        scaling_layer(*map(np.ones, shapes))
