"""`jaxeeg report`."""

from __future__ import annotations

import argparse

from jaxeeg.cli.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("workdir", metavar="WORKDIR", help="a run, sweep or audit")
    parser.add_argument(
        "--export", metavar="DIR", help="also save each table (CSV, LaTeX) and figure"
    )
    parser.add_argument(
        "--figures",
        choices=("pdf", "svg", "png"),
        default="pdf",
        help="the file type of exported figures (default: pdf)",
    )


def run(args: argparse.Namespace) -> None:
    from jaxeeg.report import export_report, write_report

    say(f"Report: {write_report(args.workdir)}")
    if args.export:
        paths = export_report(args.workdir, args.export, figures=args.figures)
        say(f"Exported {len(paths)} files to {args.export}")
