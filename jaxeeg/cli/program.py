"""Choosing the command, and turning a user's mistake into a message and an exit status.

Each command is a module with `add_arguments(parser)` and `run(args)`. They import the library
inside `run`, so that `--help` does not wait for JAX.
"""

from __future__ import annotations

import argparse
import collections
import importlib
import os
import sys
from collections.abc import Sequence

import jaxeeg
from jaxeeg.cli import flags
from jaxeeg.cli.terminal import logging_to_terminal, with_urls
from jaxeeg.errors import OS_REMEDIES, InputError

COMMANDS = {
    "train": "train and score every fold of a config",
    "sweep": "run a grid of configs and tabulate the scores",
    "configs": "list the shipped configs, or print one",
    "prepare": "turn a data set's files into TFDS records",
    "inspect": "show how a recording is understood",
    "report": "write the HTML report of a run or sweep, and export its parts",
    "compare": "test whether runs differ, subject by subject",
    "audit": "measure how much of a score is leakage",
    "evaluate": "score a finished run on another data set",
    "predict": "apply a trained model to a recording",
    "stream": "apply a trained model to a live stream",
    "export": "save a trained network for use without jaxeeg",
    "plan": "compile a train step ahead of time and print its cost",
}
_USER_ERROR, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141


def build_parser(chosen: Sequence[str] = tuple(COMMANDS)) -> argparse.ArgumentParser:
    """Returns the parser, with the flags of the `chosen` commands."""
    parser = argparse.ArgumentParser(prog="jaxeeg", description=jaxeeg.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"jaxeeg {jaxeeg.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in chosen:
            module = importlib.import_module(f"jaxeeg.cli.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status: 0, or 2 after a mistake of the user's."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = build_parser(words[:1])
    words, overrides = _split_overrides(words, parser)
    args = parser.parse_args(words)
    if overrides and not {"config", "trained"} & vars(args).keys():
        parser.error(f"{args.command} takes no --config.{next(iter(overrides))}")
    args.overrides = overrides
    if argv is None and "workdir" in args and "config" in args:  # It trains, and owns the process.
        from jaxeeg.cli.allocator import keep_freed_memory

        keep_freed_memory()
    status = _run(args)
    if job := sys.modules.get("jaxeeg.training.devices.job"):
        job.leave(status)
    return status


def _run(args: argparse.Namespace) -> int:
    try:
        with logging_to_terminal():
            flags.distrust_stored_cache(args)
            args.run(args)
    except InputError as error:
        return _fail(str(error))
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
    except OSError as error:
        remedy = OS_REMEDIES.get(error.errno or 0, "Check the path")
        return _fail(f"{error}. {remedy}, then give the same command again.")
    except KeyboardInterrupt as interrupt:
        print(str(interrupt) or "Stopped.", file=sys.stderr)
        return getattr(interrupt, "exit_status", _INTERRUPTED)
    return 0


def _split_overrides(
    words: list[str], parser: argparse.ArgumentParser
) -> tuple[list[str], dict[str, str]]:
    """Takes `--config.a.b=value`, `--config.a.b value` and bare flags out of the words."""
    kept, overrides, remaining = [], {}, collections.deque(words)
    while remaining:
        word = remaining.popleft()
        if not word.startswith(("--config.", "--noconfig.")):
            kept.append(word)
            continue
        name, has_value, value = word.partition(".")[2].partition("=")
        is_negated = word.startswith("--no")
        if is_negated or (not has_value and (not remaining or remaining[0].startswith("--"))):
            from jaxeeg.experiment.fields import is_flag

            if has_value or not is_flag(name):
                parser.error(f"{word} needs a value, as in --config.{name}=VALUE")
            value = str(not is_negated)
        elif not has_value:
            value = remaining.popleft()
        overrides[name] = value
    return kept, overrides


def _fail(message: str) -> int:
    print(f"jaxeeg: error: {with_urls(message)}", file=sys.stderr)
    return _USER_ERROR
