"""`jaxeeg compare`."""

from __future__ import annotations

import argparse
from pathlib import Path

from jaxeeg.cli.terminal import print_table, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("reference", metavar="RUN", help="the run to compare against")
    parser.add_argument("others", nargs="+", metavar="RUN", help="the runs to judge")
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="also save the table")


def run(args: argparse.Namespace) -> None:
    from jaxeeg._csv import write_csv
    from jaxeeg.experiment.studies.compare import compare_runs, describe_comparison

    table = compare_runs([args.reference, *args.others])
    if args.out:
        write_csv(args.out, table)
    scores = ["score", "reference_score", "baseline", "difference", "low", "high", "effect_size"]
    print_table(table[["run", "target", *scores, "p_corrected"]])
    say("", *describe_comparison(table))
