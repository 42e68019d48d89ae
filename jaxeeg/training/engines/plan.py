"""What a training step will need on a target, according to that target's compiler."""

from __future__ import annotations

import collections
import dataclasses
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from flax import nnx

from jaxeeg.training.devices.inventory import device_memory
from jaxeeg.training.devices.precision import describe_precision, multiplying
from jaxeeg.training.devices.sharding import data_mesh, padded_size, round_up
from jaxeeg.training.devices.targets import target_devices
from jaxeeg.training.engines.blueprint import take_apart
from jaxeeg.training.engines.interface import Batch, Front
from jaxeeg.training.engines.jax_engine import jit_step, jit_stretch
from jaxeeg.training.engines.resident import STRETCH_STEPS, Stretch
from jaxeeg.training.engines.step import State, Step
from jaxeeg.training.feeding import choose_feeding
from jaxeeg.training.objective import Objective
from jaxeeg.training.options import TrainOptions
from jaxeeg.training.recipe.optimizers import Optimizer

_COLLECTIVE = re.compile(
    r" (all-reduce|all-gather|all-to-all|reduce-scatter|collective-permute)(?:-start)?\("
)
# The two ways in which versions of the TPU compiler say how much memory a program wanted.
_WANTED = re.compile(r"(?:Used |temporaries \()([\d.]+)([KMGT])")


@dataclasses.dataclass(frozen=True)
class StepPlan:
    """The compiler's figures for one training step. None of them is a timing.

    A TPU's compiler gives up on a step that does not fit. Then `memory_bytes` is the least that
    it wanted, if it said, and `flops` and `collectives` are missing.

    Attributes:
        target: What was asked for, such as "v5e:2x2".
        device_kind: The devices' own name.
        n_devices: How many share the batch.
        rows_per_device: Each device's share of the batch, with padding.
        n_parameters: Trained values in the network.
        capacity_bytes: Memory of one device, or None where JAX does not know it (CPUs).
        fits: Whether the step fits in that memory, or None where it is unknown.
        memory_bytes: On each device: weights, optimiser, batch, temporaries and code.
        flops: Floating-point operations of one device in one step. Too low on a CPU, where
            gradients are summed in loops whose body is counted once.
        collectives: How many operations of each kind in the program talk between devices.
        host_bytes: What all hosts together send to the devices for one step.
        feeding: How examples reach the step, as a value of `train.data`. With "device",
            `memory_bytes` includes them.
        computes_features: Whether the front end runs inside the step.
        products: What float32 products are computed in.
    """

    target: str
    device_kind: str
    n_devices: int
    rows_per_device: int
    n_parameters: int
    capacity_bytes: int | None
    fits: bool | None = False
    memory_bytes: int | None = None
    flops: float | None = None
    collectives: dict[str, int] = dataclasses.field(default_factory=dict)
    host_bytes: int = 0
    feeding: str = "host"
    computes_features: bool = False
    products: str = "float32"


def plan_step(
    model: nnx.Module | Callable[[], nnx.Module],
    example_shape: Sequence[int],
    objective: Objective,
    options: TrainOptions,
    target: str = "v5e:2x2",
    *,
    lengths: bool = False,
    n_examples: int = 0,
    front: Front | None = None,
) -> StepPlan:
    """Compiles the step that `fit` would run under "jit", without running it.

    Args:
        model: The network, or better a function that builds it: no weights are then made, and
            JAX does not start before it has been told to leave real TPUs alone.
        example_shape: The shape of one example's "x".
        objective: As for `fit`.
        options: As for `fit`.
        target: A TPU slice, which needs the `tpu` extra but no TPU and confines this process to
            the CPU; or "local" for the devices at hand, such as GPUs.
        lengths: Whether the source gives "lengths".
        n_examples: How many a fixed source has, so that they may stay on the devices.
        front: What the step first does to "x".
    """
    devices = target_devices(target)
    network = model if isinstance(model, nnx.Module) else nnx.eval_shape(model)
    blueprint, params, _ = take_apart(network)
    rows = round_up(options.batch_size, len(devices) * options.accumulate)
    plan = StepPlan(
        target=target,
        device_kind=devices[0].device_kind,
        n_devices=len(devices),
        rows_per_device=rows // len(devices),
        n_parameters=sum(math.prod(np.shape(p)) for p in params.values()),
        capacity_bytes=device_memory(devices[0]),
    )
    step, mesh = Step.of(blueprint, objective, options, front), data_mesh(devices)
    state, batch, *clocks = step_arguments(
        network, (rows, *example_shape), objective, options, lengths=lengths
    )
    state = state._replace(front=front and front.arrays)
    resident = _stretch_arguments(batch, n_examples or rows)
    feeding = choose_feeding(options, devices[0], _bytes(resident[0]) if n_examples else None)
    with multiplying(options.precision):
        if feeding == "device":
            lowered = jit_stretch(step, mesh).lower(state, *resident)
            host_bytes = _bytes(resident[1]) // STRETCH_STEPS
        else:
            lowered = jit_step(step, mesh).lower(state, batch, *clocks)
            host_bytes = _bytes((batch, clocks))
    plan = dataclasses.replace(
        plan,
        host_bytes=host_bytes,
        feeding=feeding,
        computes_features=front is not None,
        products=describe_precision(options.precision, devices[0].platform),
    )
    try:
        return _with_figures(plan, lowered.compile(), options.accumulate)
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        return dataclasses.replace(plan, memory_bytes=_bytes_wanted(str(error)))


def step_arguments(
    network: nnx.Module,
    shape: tuple[int, ...],
    objective: Objective,
    options: TrainOptions,
    *,
    lengths: bool = False,
) -> tuple[State, Batch, jax.ShapeDtypeStruct, jax.ShapeDtypeStruct]:
    """Returns the shapes and types of a `Step`'s arguments, for a batch whose "x" has `shape`."""
    shaped, rows = jax.ShapeDtypeStruct, shape[0]
    params, stats = jax.tree.map(
        lambda a: shaped(np.shape(a), jax.dtypes.result_type(a)), take_apart(network)[1:]
    )
    targets = shaped((rows, len(objective.n_classes)), np.float32)
    batch = Batch(
        x=shaped(shape, np.float32),
        y=targets,
        index=shaped((rows,), np.int32),
        lengths=shaped((rows,), np.int32) if lengths else None,
        weights=targets if options.class_weights else None,
    )
    optimizer = jax.eval_shape(Optimizer.of(options).init, params, options.learning_rate)
    state = State(params, stats, optimizer, shaped((), np.uint32))
    return state, batch, shaped((), np.float32), shaped((), np.int32)


def _stretch_arguments(batch: Batch, n_examples: int) -> tuple[Any, ...]:
    shaped, n_rows = jax.ShapeDtypeStruct, padded_size(n_examples)
    table = jax.tree.map(lambda a: shaped((n_rows, *a.shape[1:]), a.dtype), batch)
    rows, count = shaped((STRETCH_STEPS, len(batch.x)), np.int32), shaped((), np.int32)
    clocks = (shaped((STRETCH_STEPS,), dtype) for dtype in (np.float32, np.int32))
    return table._replace(index=None), Stretch(rows, rows, *clocks), count, count


def _bytes(tree: Any) -> int:
    return sum(a.size * a.dtype.itemsize for a in jax.tree.leaves(tree))


def _with_figures(plan: StepPlan, compiled: jax.stages.Compiled, accumulate: int) -> StepPlan:
    sizes, costs = compiled.memory_analysis(), compiled.cost_analysis() or {}
    assert sizes is not None
    memory = (
        sizes.argument_size_in_bytes
        + sizes.output_size_in_bytes
        - sizes.alias_size_in_bytes
        + sizes.temp_size_in_bytes
        + sizes.generated_code_size_in_bytes
    )
    return dataclasses.replace(
        plan,
        fits=None if plan.capacity_bytes is None else memory <= plan.capacity_bytes,
        memory_bytes=memory,
        # The compiler counts the body of a loop once.
        flops=costs["flops"] * accumulate if "flops" in costs else None,
        collectives=dict(collections.Counter(_COLLECTIVE.findall(compiled.as_text() or ""))),
    )


def _bytes_wanted(message: str) -> int | None:
    match = _WANTED.search(message)
    return round(float(match[1]) * 1024 ** ("KMGT".index(match[2]) + 1)) if match else None
