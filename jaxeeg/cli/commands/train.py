"""`jaxeeg train`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from jaxeeg.cli import flags
from jaxeeg.cli.terminal import Notices, print_table, say

LEFT_TO_OTHERS = "Other workers have the remaining folds. The last of them writes the results."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config(parser)
    flags.add_workdir(parser)
    flags.add_worker(parser)
    hosts = parser.add_argument_group("one job on several hosts")
    hosts.add_argument("--distributed", action="store_true", help="join the job's other processes")
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="process 0; detected if omitted")
    hosts.add_argument("--processes", type=int, metavar="N", help="how many there are")
    hosts.add_argument("--process-id", type=int, metavar="I", help="this one's number, from 0")
    hosts.add_argument(
        "--local-devices", type=_numbers, metavar="A,B", help="this one's GPUs, of those it sees"
    )


def _numbers(text: str) -> list[int]:
    return [int(number) for number in text.split(",")]


def run(args: argparse.Namespace) -> None:
    from jaxeeg.training.devices.distributed import start_distributed
    from jaxeeg.training.devices.job import is_writer

    job = (args.coordinator, args.processes, args.process_id)
    if args.distributed or args.local_devices or job != (None, None, None):
        start_distributed(*job, local_devices=args.local_devices)

    from jaxeeg.experiment import run_experiment
    from jaxeeg.report import write_report

    config = flags.config_of(args)
    with flags.training_job([config], args.callback), Notices() as notices:
        finished = run_experiment(config, args.workdir, wait=not args.no_wait)
        if not is_writer():
            return
        if not finished.finished:
            say(LEFT_TO_OTHERS)
            return
        report = write_report(finished.path)
    show_results(finished.results, notices, report)


def show_results(results: dict[str, Any], notices: Notices, report: Path) -> None:
    """Ends the terminal's output with the notices not yet said, the headline and the verdict."""
    from jaxeeg.experiment.scores.results import headline_table, verdict

    notices.say(results["notices"])
    print_table(headline_table(results))
    say("", *verdict(results), f"Report: {report}")
