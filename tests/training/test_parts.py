import numpy as np
from flax import nnx

from jaxeeg.models import ScalingNet
from jaxeeg.models.layers import cpu
from jaxeeg.training import Objective, TrainOptions
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.engines.jax_engine import JaxEngine, jit_step


def test_parts_are_equal_and_long_enough_and_as_many_as_can_be():
    for n_signals, n_times in np.random.default_rng(0).integers(1, (65, 9000), (300, 2)).tolist():
        divisors = [k for k in range(1, n_signals + 1) if n_signals % k == 0]
        allowed = [k for k in divisors if n_signals // k * n_times >= cpu.PART_SAMPLES]
        assert cpu.count_parts(n_signals, n_times) == max(allowed, default=1)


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
