"""`jaxeeg plan`."""

from __future__ import annotations

import argparse

from jaxeeg.cli import flags
from jaxeeg.cli.terminal import say

_VERDICTS = {
    True: "The batch fits.",
    False: "The batch does not fit. Raise train.accumulate, set model.remat=True or "
    "model.dtype=bfloat16, or take more devices.",
    None: "JAX does not know this device's memory, so it cannot say whether the batch fits.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config(parser)
    parser.add_argument(
        "--target",
        default="v5e:2x2",
        help="a TPU slice, which needs the tpu extra but no TPU (default: %(default)s); "
        "or 'local' for this machine's devices",
    )


def run(args: argparse.Namespace) -> None:
    from jaxeeg.experiment.run.planning import plan_config
    from jaxeeg.training.feeding import FEEDINGS

    plan = plan_config(flags.config_of(args), args.target)
    collectives = ", ".join(f"{count} {name}" for name, count in plan.collectives.items())
    say(
        f"Devices            {plan.n_devices} x {plan.device_kind}",
        f"Parameters         {plan.n_parameters:,}",
        f"Batch per device   {plan.rows_per_device}",
        f"Memory per device  {_amount(plan.memory_bytes, 2**30, 'GiB')}",
        f"Capacity           {_amount(plan.capacity_bytes, 2**30, 'GiB')}",
        f"Work per device    {_amount(plan.flops, 1e9, 'GFLOP a step')}",
        f"Collectives        {collectives or ('unknown' if plan.flops is None else 'none')}",
        f"Float32 products   {plan.products}",
        f"Input              {FEEDINGS[plan.feeding]}",
        f"Features           {'computed inside the step' if plan.computes_features else 'cached'}",
        f"From the host      {plan.host_bytes:,} bytes a step",
        _VERDICTS[plan.fits],
    )


def _amount(value: float | None, unit: float, name: str) -> str:
    return "unknown" if value is None else f"{value / unit:,.2f} {name}"
