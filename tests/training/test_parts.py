import numpy as np
import pytest
from flax import nnx

from jaxeeg.models import ScalingNet
from jaxeeg.models.layers import cpu
from jaxeeg.training import Objective, TrainOptions
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.engines.jax_engine import JaxEngine, jit_step


@pytest.mark.parametrize(
    ("n_signals", "n_times", "count"), [(16, 7680, 16), (32, 512, 4), (7, 2048, 1), (8, 128, 1)]
)
def test_parts_are_equal_and_long_enough(n_signals, n_times, count):
    assert cpu.count_parts(n_signals, n_times) == count


def test_a_gradient_in_parts_equals_the_whole(monkeypatch):
    x = np.random.default_rng(0).standard_normal((4, 2, 32), np.float32)
    batch = Batch(x, np.float32([[0], [1], [1], [0]]), np.int32([0, 1, 2, -1]))
    moments = []
    for samples in (4096, 32):
        monkeypatch.setattr(cpu, "PART_SAMPLES", samples)
        jit_step.cache_clear()
        net = ScalingNet(n_chans=2, n_outputs=2, kernel_length=5, filters=(3,), rngs=nnx.Rngs(0))
        engine = JaxEngine(net, Objective((2,)), TrainOptions(batch_size=4), seed=0)
        engine.train_step(batch, 1e-3, 0)
        moments.append(
            np.concatenate(
                [mu.ravel() for name, mu in engine.optimizer_state().items() if ".mu." in name]
            )
        )
    jit_step.cache_clear()
    assert np.abs(moments[0]).max() > 1e-3
    np.testing.assert_allclose(*moments, atol=1e-7)
