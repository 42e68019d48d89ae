"""Flags that several commands share."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ml_collections import ConfigDict


def add_config(parser: argparse.ArgumentParser) -> None:
    """Adds `--config`; `main` collects each `--config.a.b=value` into `args.overrides`."""
    parser.add_argument(
        "--config",
        required=True,
        metavar="NAME_OR_FILE[:variant]",
        help="a name from `jaxeeg configs`, or a file; set any field with --config.a.b=VALUE",
    )


def add_workdir(parser: argparse.ArgumentParser) -> None:
    """Adds `--workdir`."""
    parser.add_argument(
        "--workdir",
        required=True,
        type=Path,
        metavar="DIR",
        help="where results go; the same command resumes there",
    )


def add_recording(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that say what a recording's file leaves out."""
    parser.add_argument("--sfreq", type=float, metavar="HZ", help="the rate, if the file has none")
    parser.add_argument(
        "--ch-names",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="A,B,...",
        help="electrode names for the file's unnamed EEG channels, in order",
    )
    parser.add_argument(
        "--units",
        default="",
        choices=("V", "mV", "uV", "nV"),
        help="the unit of its numbers, if it states none or the wrong one",
    )


def add_model(parser: argparse.ArgumentParser) -> None:
    """Adds the work directory of a trained model, and `--fold`."""
    parser.add_argument("workdir", type=Path, metavar="WORKDIR", help="what `train` wrote")
    parser.add_argument(
        "--fold",
        metavar="N|all|final",
        help="one fold's model, their average, or that of train.refit (default: final, else all)",
    )


def add_windows(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that say which windows of a new signal get a prediction."""
    parser.add_argument(
        "--hop", type=float, metavar="SECONDS", help="between windows (default: as in training)"
    )
    parser.add_argument(
        "--allow-flat",
        default="",
        metavar="A,B,...",
        help="channels that may be flat, such as a recorded reference",
    )


def seconds_or_file(text: str) -> float | tuple[float, float | None] | Path:
    """Reads SECONDS, START:STOP with either left out, or else a path."""
    start, colon, stop = text.partition(":")
    try:
        return (float(start or 0), float(stop) if stop else None) if colon else float(text)
    except ValueError:
        return Path(text)


def config_of(args: argparse.Namespace) -> ConfigDict:
    """Loads the config that the flags name, with their overrides."""
    from jaxeeg.experiment.catalog import load_config

    return load_config(args.config, args.overrides)


@contextlib.contextmanager
def training_job(config: ConfigDict) -> Iterator[None]:
    """Keeps compiled programs between runs, and lets SIGTERM and Ctrl-C save before they stop."""
    from jaxeeg.experiment.data_source import data_dir
    from jaxeeg.experiment.fields import to_settings
    from jaxeeg.training import enable_compilation_cache, graceful_interrupts

    enable_compilation_cache(data_dir(to_settings(config)) / "compiled")
    with graceful_interrupts():
        yield
