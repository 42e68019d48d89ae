"""`jaxeeg evaluate`."""

from __future__ import annotations

import argparse

from jaxeeg.cli import flags
from jaxeeg.cli.commands.train import show_results
from jaxeeg.cli.terminal import Notices


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_model(parser, "trained", "RUN")
    flags.add_workdir(parser)
    parser.epilog = "Name the data with --config.data.name=NAME and --config.data.source=PATH."


def run(args: argparse.Namespace) -> None:
    from jaxeeg.experiment import evaluate_run
    from jaxeeg.report import write_report

    with Notices() as notices:
        options = {"fold": args.fold, "trust_code": args.trust_code}
        finished = evaluate_run(args.trained, args.workdir, args.overrides, **options)
        report = write_report(finished.path)
    show_results(finished.results, notices, report)
