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


def config_of(args: argparse.Namespace) -> ConfigDict:
    """Loads the config that the flags name, with their overrides."""
    from jaxeeg.experiment.catalog import load_config

    return load_config(args.config, args.overrides)


@contextlib.contextmanager
def training_job(config: ConfigDict) -> Iterator[None]:
    """Keeps compiled programs between runs, and lets SIGTERM and Ctrl-C save before they stop."""
    from jaxeeg.experiment.fields import to_settings
    from jaxeeg.experiment.study import data_dir
    from jaxeeg.training import enable_compilation_cache, graceful_interrupts

    enable_compilation_cache(data_dir(to_settings(config)) / "compiled")
    with graceful_interrupts():
        yield
