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
    _add_trust(parser)


def _add_trust(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trust-code",
        action="store_true",
        help="run the code that a work directory or a config.json names; read it first",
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
        help="electrode names for the file's EEG channels, in order; or old=new",
    )
    parser.add_argument(
        "--units",
        default="",
        choices=("V", "mV", "uV", "nV"),
        help="the unit of its numbers, if it states none or the wrong one",
    )


def add_model(
    parser: argparse.ArgumentParser, name: str = "workdir", metavar: str = "WORKDIR"
) -> None:
    """Adds the work directory of a trained model, and `--fold`."""
    parser.add_argument(name, type=Path, metavar=metavar, help="what `train` wrote")
    parser.add_argument(
        "--fold",
        metavar="N|all|final",
        help="one fold's model, their average, or that of train.refit (default: final, else all)",
    )
    _add_trust(parser)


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

    return load_config(args.config, args.overrides, trust_code=args.trust_code)


def distrust_stored_cache(args: argparse.Namespace) -> None:
    """Keeps a config.json from choosing the folder of compiled programs, which are code."""
    is_stored = "trust_code" in args and str(getattr(args, "config", "")).endswith(".json")
    if is_stored and not args.trust_code and "data.dir" not in args.overrides:
        from jaxeeg.data.prepared.dataset import default_data_dir
        from jaxeeg.training import enable_compilation_cache

        enable_compilation_cache(default_data_dir() / "compiled")


@contextlib.contextmanager
def training_job(config: ConfigDict) -> Iterator[None]:
    """Keeps compiled programs between runs, and lets SIGTERM and Ctrl-C save before they stop."""
    from jaxeeg.experiment.data_source import data_dir
    from jaxeeg.experiment.fields import to_settings
    from jaxeeg.training import enable_compilation_cache, graceful_interrupts

    enable_compilation_cache(data_dir(to_settings(config)) / "compiled")
    with graceful_interrupts():
        yield
