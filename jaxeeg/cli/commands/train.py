"""`jaxeeg train`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from jaxeeg.cli import flags
from jaxeeg.cli.terminal import Notices, print_table, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config(parser)
    flags.add_workdir(parser)
    hosts = parser.add_argument_group("one job on several hosts")
    hosts.add_argument("--distributed", action="store_true", help="join the job's other processes")
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="process 0; detected if omitted")
    hosts.add_argument("--processes", type=int, metavar="N", help="how many there are")
    hosts.add_argument("--process-id", type=int, metavar="I", help="this one's number, from 0")


def run(args: argparse.Namespace) -> None:
    from jaxeeg.training.devices.distributed import is_writer, start_distributed

    job = (args.coordinator, args.processes, args.process_id)
    if args.distributed or job != (None, None, None):
        start_distributed(*job)

    from jaxeeg.experiment import run_experiment
    from jaxeeg.report import write_report

    config = flags.config_of(args)
    with flags.training_job(config), Notices() as notices:
        finished = run_experiment(config, args.workdir)
        if not is_writer():
            return
        report = write_report(finished.path)
    show_results(finished.results, notices, report)


def show_results(results: dict[str, Any], notices: Notices, report: Path) -> None:
    """Ends the terminal's output with the notices not yet said, the headline and the verdict."""
    from jaxeeg.experiment.scores.results import headline_table, verdict

    notices.say(results["notices"])
    print_table(headline_table(results))
    say("", *verdict(results), f"Report: {report}")
