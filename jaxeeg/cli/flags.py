"""Flags that several commands share."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterator, Sequence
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
        metavar="DIR",
        help="the folder or URL for results; the same command resumes there",
    )


def add_worker(parser: argparse.ArgumentParser) -> None:
    """Adds the flags of a command that trains."""
    parser.add_argument(
        "--no-wait", action="store_true", help="exit when other workers have all remaining folds"
    )
    parser.add_argument(
        "--callback",
        action="append",
        default=[],
        metavar="FILE.py:NAME",
        help="a function to call after every step and epoch, as for a tracker; may be repeated",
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
    parser.add_argument(name, metavar=metavar, help="the folder or URL that `train` wrote")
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
        from jaxeeg.buckets.mirror import home
        from jaxeeg.training import enable_compilation_cache

        enable_compilation_cache(home() / "compiled")


@contextlib.contextmanager
def training_job(configs: Sequence[ConfigDict], callbacks: Sequence[str] = ()) -> Iterator[None]:
    """Keeps compiled programs between runs, and lets SIGTERM and Ctrl-C save before they stop."""
    from jaxeeg.buckets.mirror import home, url_of
    from jaxeeg.errors import InputError
    from jaxeeg.experiment.data_source import data_dir
    from jaxeeg.experiment.fields import to_settings
    from jaxeeg.experiment.run.frameworks import make_room_for_pytorch
    from jaxeeg.parts.references import Reference
    from jaxeeg.training import enable_compilation_cache, graceful_interrupts, observing

    runs = [to_settings(config) for config in configs]
    make_room_for_pytorch(runs, owns_process=True)
    folder = data_dir(runs[0])
    enable_compilation_cache((home() if url_of(folder) else folder) / "compiled")
    with contextlib.ExitStack() as stack:
        for name in callbacks:
            if ":" not in name:
                raise InputError(f"--callback {name} names no function. Write {name}:FUNCTION.")
            stack.enter_context(observing(Reference(name).load()))
        stack.enter_context(graceful_interrupts())
        yield
