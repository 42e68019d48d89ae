"""`jaxeeg prepare`."""

from __future__ import annotations

import argparse

from jaxeeg.cli.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", metavar="DATASET", help="such as deap, eegmat or recordings")
    parser.add_argument("--source", metavar="PATH", help="its folder, archive, manifest or pattern")
    parser.add_argument("--data-dir", metavar="DIR", help="where the records go")
    parser.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an option of the data set, as in a config's data.options; may be repeated",
    )


def run(args: argparse.Namespace) -> None:
    from jaxeeg.experiment.data_source import open_dataset
    from jaxeeg.experiment.fields import to_settings, with_overrides
    from jaxeeg.training import graceful_interrupts

    fields = {"data.name": args.dataset, "data.source": args.source, "data.dir": args.data_dir}
    for name, _, value in (option.partition("=") for option in args.option):
        fields[f"data.options.{name}"] = value
    with graceful_interrupts():
        dataset = open_dataset(to_settings(with_overrides({}, fields)))
    say(
        f"{dataset.name}: {dataset.trials['subject'].nunique()} subjects, {len(dataset)} trials, "
        f"{len(dataset.ch_names)} channels at {dataset.sfreq:g} Hz",
        f"Labels: {', '.join(dataset.labels)}",
        *dataset.notices,
        f"Records: {dataset.path}",
    )
