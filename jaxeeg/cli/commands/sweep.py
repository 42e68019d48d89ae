"""`jaxeeg sweep`."""

from __future__ import annotations

import argparse
import re

from jaxeeg.cli import flags
from jaxeeg.cli.commands.train import LEFT_TO_OTHERS
from jaxeeg.cli.terminal import Notices, print_table, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config(parser)
    flags.add_workdir(parser)
    flags.add_worker(parser)
    parser.add_argument(
        "--grid",
        action="append",
        default=[],
        type=_axis,
        metavar="FIELD=A,B,...",
        help="a field to vary; may be repeated; a value with commas goes in brackets",
    )
    parser.add_argument(
        "--add",
        action="append",
        default=[],
        metavar="NAME_OR_FILE[:variant]",
        help="a further config to run, such as your own in a leaderboard; may be repeated",
    )


def _axis(text: str) -> tuple[str, list[str]]:
    name, _, values = text.partition("=")
    items = [item.strip() for item in re.findall(r"\s*(?:\[.*?\]|\(.*?\)|[^,]+)", values)]
    if not items:
        raise argparse.ArgumentTypeError(f"{text!r} has no values; write FIELD=A,B")
    return name.removeprefix("config."), [item.strip("[]()") for item in items]


def run(args: argparse.Namespace) -> None:
    from jaxeeg._files import read_json
    from jaxeeg.buckets.mirror import local_path
    from jaxeeg.experiment.run.workdir import FORMAT_VERSION
    from jaxeeg.experiment.studies.choice import describe_choice
    from jaxeeg.experiment.studies.grids import load_sweep
    from jaxeeg.experiment.studies.leaderboard import LEADERBOARD_FILE, read_leaderboard, readable
    from jaxeeg.experiment.studies.sweep import run_points
    from jaxeeg.report import write_report

    sweep, configs = load_sweep(
        args.config, args.overrides, dict(args.grid), trust_code=args.trust_code, add=args.add
    )
    workdir = local_path(args.workdir)
    with flags.training_job(configs, args.callback), Notices() as notices:
        table = run_points(sweep, configs, workdir, wait=not args.no_wait)
        if table.empty:
            say(LEFT_TO_OTHERS)
            return
        report = write_report(workdir)
    content = read_json(workdir / "sweep.json", version=FORMAT_VERSION)
    notices.say(content["notices"])
    if sweep.reference:
        print_table(readable(read_leaderboard(workdir)))
        say("", f"Differences are from {sweep.reference}, with Holm's p.")
        say(f"Table: {workdir / LEADERBOARD_FILE}", f"Report: {report}")
        return
    hidden = ["synthetic", "folder"] + ["leaks"] * (not table["leaks"].any())
    shown = table.drop(columns=hidden).mask(table == "")
    print_table(shown.dropna(axis="columns", how="all"))
    say("", *(f"{choice['target']}: {describe_choice(choice)}" for choice in content["choices"]))
    say(f"Table: {workdir / 'sweep.csv'}", f"Report: {report}")
