"""`jaxeeg export`."""

from __future__ import annotations

import argparse

from jaxeeg.cli import flags
from jaxeeg.cli.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_model(parser)
    parser.add_argument("--out", metavar="DIR", help="a new folder (default: WORKDIR/export)")


def run(args: argparse.Namespace) -> None:
    from jaxeeg.inference import export

    folder = export(
        args.workdir,
        args.out or f"{args.workdir}/export",
        fold=args.fold,
        trust_code=args.trust_code,
    )
    say(
        f"Exported to {folder}:",
        "  model.jaxexport  front end, scalers and network, for CPU, CUDA and TPU",
        "  model.json       its inputs and outputs, and the preprocessing that it expects",
        "  weights/         safetensors under PyTorch's names",
        "  scalers/         the statistics that go with them",
    )
