"""What can be checked about accelerators without one, and without libtpu."""

import functools
import os

import jax
import numpy as np
import pytest
from flax import nnx

from jaxeeg.errors import InputError, MissingExtraError
from jaxeeg.models.layers.basic import Linear
from jaxeeg.signal.scalograms import scalogram
from jaxeeg.training import Objective, TrainOptions, plan_step
from jaxeeg.training.devices import targets
from jaxeeg.training.engines.blueprint import take_apart
from jaxeeg.training.engines.plan import step_arguments
from jaxeeg.training.engines.step import Step
from tests.training.networks import PAPER_NETWORKS

PLATFORMS = ("cuda", "tpu")
OBJECTIVE = Objective((2,))


class Dense(nnx.Module):
    def __init__(self):
        self.fc = Linear(500, 100, rngs=nnx.Rngs(0))

    def __call__(self, x, context):
        return self.fc(x)


# The deep ResNet only repeats the blocks of the shallow one, and torchvision's is the same class.
@pytest.mark.parametrize("name", sorted(set(PAPER_NETWORKS) - {"wavelet_resnet66", "resnet18"}))
def test_each_networks_training_step_lowers_for_cuda_and_tpu(name):
    setting = PAPER_NETWORKS[name]
    network = nnx.eval_shape(setting.build)
    step = Step.of(take_apart(network)[0], OBJECTIVE, TrainOptions())
    # Large convolutions also trace a form meant for CPUs, which is slow for Inception's 94.
    shape = (1, 3, 75, 75) if name == "inception_v3" else (2, *setting.example_shape)
    arguments = step_arguments(network, shape, OBJECTIVE, TrainOptions())
    exported = jax.export.export(jax.jit(step), platforms=PLATFORMS)(*arguments)
    assert exported.platforms == PLATFORMS
    state = [leaf.shape for leaf in jax.tree.leaves(arguments[0])]
    assert [output.shape for output in exported.out_avals] == [*state, ()]


@pytest.mark.parametrize("exact", [False, True])
def test_scalogram_lowers_for_cuda_and_tpu(exact):
    transform = jax.jit(functools.partial(scalogram, sfreq=128.0, exact=exact))
    signal = jax.ShapeDtypeStruct((32, 7680), np.float32)
    exported = jax.export.export(transform, platforms=PLATFORMS)(signal)
    assert exported.out_avals[0].shape == (32, 224, 224)


@pytest.mark.parametrize("accumulate", [1, 4])
def test_the_plan_of_a_dense_layer_matches_a_count_by_hand(accumulate):
    options = TrainOptions(batch_size=1023, accumulate=accumulate)
    plan = plan_step(Dense, (500,), Objective((100,)), options, "local")
    assert (plan.n_parameters, plan.rows_per_device) == (50_100, 1023 + (accumulate == 4))
    # One product forward and one for the gradient, at two operations a multiplication.
    assert plan.flops == pytest.approx(2 * 2 * 1023 * 500 * 100, rel=0.05)
    arguments = 4 * (3 * 50_100 + 1023 * 500)
    assert arguments < plan.memory_bytes < 3 * arguments
    assert (plan.fits, plan.collectives) == (None, {})


@pytest.mark.parametrize("target", ["v5e", "v9:2x2", "v5e:0x2", "gpu"])
def test_an_unknown_target_is_refused(target):
    with pytest.raises(InputError, match="such as 'v5e:2x2'"):
        targets.target_devices(target)


def test_the_metadata_server_is_ruled_out_before_libtpu_loads(monkeypatch):
    def missing(module, extra):
        raise MissingExtraError(f"{module} is not installed")

    monkeypatch.setattr(targets, "import_extra", missing)
    monkeypatch.setattr(os, "environ", {})
    with pytest.raises(MissingExtraError, match="libtpu"):
        targets.target_devices("v5e:2x2")
    assert os.environ == {
        "JAX_PLATFORMS": "cpu",
        "TPU_SKIP_MDS_QUERY": "1",
        "TPU_ACCELERATOR_TYPE": "v5litepod-4",
        "TPU_WORKER_HOSTNAMES": "localhost",
    }
