"""Runs the real TPU compiler, which needs the `tpu` extra but no TPU. `-s` prints its figures."""

import functools
import importlib.util
import math
import re

import jax
import numpy as np
import pytest
from flax import nnx

from jaxeeg.experiment import load_config
from jaxeeg.experiment.run.planning import plan_config
from jaxeeg.models.layers.basic import Linear
from jaxeeg.signal.scalograms import scalogram
from jaxeeg.training import Objective, TrainOptions, plan_step
from jaxeeg.training.devices.sharding import data_mesh, jit_by_rows
from jaxeeg.training.devices.targets import target_devices
from jaxeeg.training.engines.blueprint import take_apart
from jaxeeg.training.engines.jax_engine import jit_step
from jaxeeg.training.engines.plan import step_arguments
from jaxeeg.training.engines.step import Step
from tests.training.networks import PAPER_NETWORKS

if importlib.util.find_spec("libtpu") is None:
    pytest.skip("needs libtpu, from the `tpu` extra", allow_module_level=True)

TARGET = "v5e:2x2"
OBJECTIVE = Objective((2,))


def test_scalogram_compiles_and_moves_nothing_between_chips():
    program = jit_by_rows(
        functools.partial(scalogram, sfreq=128.0), data_mesh(target_devices(TARGET))
    )
    compiled = program.lower(jax.ShapeDtypeStruct((4, 32, 7680), np.float32)).compile()
    print("\nscalogram", compiled.memory_analysis(), compiled.cost_analysis()["flops"])
    assert compiled.out_info.shape == (4, 32, 224, 224)
    assert "all-gather" not in compiled.as_text()


def test_a_step_that_cannot_fit_is_reported():
    class Wide(nnx.Module):
        def __init__(self):
            self.fc = Linear(2**30, 2, rngs=nnx.Rngs(0))

        def __call__(self, x, context):
            return self.fc(x)

    plan = plan_step(Wide, (2**30,), OBJECTIVE, TrainOptions(batch_size=4), TARGET)
    print("\ntoo wide", plan)
    assert plan.fits is False
    assert plan.memory_bytes > plan.capacity_bytes > 15 * 2**30


@pytest.mark.parametrize("name", PAPER_NETWORKS)
def test_each_papers_network_fits_and_only_sums_between_chips(name):
    setting = PAPER_NETWORKS[name]
    options = TrainOptions(batch_size=setting.batch_size)
    plan = plan_step(setting.build, setting.example_shape, OBJECTIVE, options, TARGET)
    print(f"\n{name}", plan)
    assert plan.fits
    assert plan.memory_bytes > 3 * 4 * plan.n_parameters
    assert set(plan.collectives) == {"all-reduce"}


@pytest.mark.parametrize(("target", "n_chips"), [("v5e:2x2", 4), ("v5e:4x4", 16)])
def test_the_papers_resnet_computes_its_scalograms_inside_the_step(target, n_chips):
    plan = plan_config(load_config("wavelet_resnet"), target)
    print(f"\nwavelet_resnet {plan}")
    assert plan.fits and plan.n_devices == n_chips
    assert plan.computes_features and plan.feeding == "device"
    assert plan.host_bytes < 1000
    assert set(plan.collectives) == {"all-reduce"}


def padding_factor(program):
    """How much the TPU's tiles enlarge the large float32 results of a compiled program's steps."""
    entry = program[program.index("\nENTRY") :]
    used = held = 0
    for shape, order, tile in re.findall(
        r"(?:= \(?|, )(?:f32|bf16)\[([\d,]+)\]\{([\d,]+):T\(([\d,]+)\)", entry
    ):
        shape, order, tile = ([int(n) for n in text.split(",")] for text in (shape, order, tile))
        if math.prod(shape) > 2**16:
            used += math.prod(shape)
            for axis, size in zip(order, reversed(tile), strict=False):
                shape[axis] += -shape[axis] % size
            held += math.prod(shape)
    return held / used


def test_scalingnets_narrow_layers_fill_the_tiles():
    setting, mesh = PAPER_NETWORKS["scalingnet"], data_mesh(target_devices(TARGET))
    network, options = nnx.eval_shape(setting.build), TrainOptions()
    program = jit_step(Step.of(take_apart(network)[0], OBJECTIVE, options), mesh)
    shape = (setting.batch_size, *setting.example_shape)
    compiled = program.lower(*step_arguments(network, shape, OBJECTIVE, options)).compile()
    print("\nScalingNet's padding", factor := padding_factor(compiled.as_text()))
    assert 1 <= factor < 2
