"""`jaxeeg audit`."""

from __future__ import annotations

import argparse

from jaxeeg.cli import flags
from jaxeeg.cli.terminal import Notices, print_table, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config(parser)
    flags.add_workdir(parser)


def run(args: argparse.Namespace) -> None:
    from jaxeeg.experiment.studies.audit import run_audit
    from jaxeeg.report import export_report, write_report

    config = flags.config_of(args)
    with flags.training_job([config]), Notices() as notices:
        audit = run_audit(config, args.workdir)
    exported = export_report(args.workdir, f"{args.workdir}/exports", figures="png")
    notices.say(audit.notices)
    print_table(audit.table)
    say("", *(f"{name}: {text}" for name, text in zip(audit.leakage, audit.sentences, strict=True)))
    say(audit.overlap_sentence)
    say(*(f"Figure: {path}" for path in exported if path.suffix == ".png"))
    say(f"Report: {write_report(args.workdir)}")
