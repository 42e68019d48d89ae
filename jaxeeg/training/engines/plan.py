"""What a training step will need on a target, according to that target's compiler."""

from __future__ import annotations

import collections
import dataclasses
import math
import re
from collections.abc import Callable, Sequence

import jax
import numpy as np
from flax import nnx

from jaxeeg.training.devices.sharding import data_mesh, round_up
from jaxeeg.training.devices.targets import target_devices
from jaxeeg.training.engines.blueprint import take_apart
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.engines.jax_engine import jit_step
from jaxeeg.training.engines.step import State, Step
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


def plan_step(
    model: nnx.Module | Callable[[], nnx.Module],
    example_shape: Sequence[int],
    objective: Objective,
    options: TrainOptions,
    target: str = "v5e:2x2",
    *,
    lengths: bool = False,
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
        capacity_bytes=_capacity(devices[0]),
    )
    program = jit_step(Step.of(blueprint, objective, options), data_mesh(devices))
    arguments = step_arguments(network, (rows, *example_shape), objective, options, lengths=lengths)
    try:
        return _with_figures(plan, program.lower(*arguments).compile(), options.accumulate)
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


def _capacity(device: jax.Device) -> int | None:
    if limit := getattr(device, "device_memory_bytes_limit", None):
        return int(limit)
    return (device.memory_stats() or {}).get("bytes_limit")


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
