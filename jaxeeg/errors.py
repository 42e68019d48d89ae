"""The errors that a user can mend. The command line prints them without a traceback."""

from __future__ import annotations

import contextlib
import difflib
import errno
import signal
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path

__all__ = ["InputError", "MissingExtraError", "MissingFileError"]

OS_REMEDIES = {
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some space or have the quota raised",
    errno.EFBIG: "Raise the limit on file sizes",
    errno.EROFS: "Make the folder writable or choose another",
    **dict.fromkeys((errno.EACCES, errno.EPERM), "Mend its permissions or choose another place"),
    **dict.fromkeys((errno.ENOTDIR, errno.EEXIST), "Move the file that is in the folder's way"),
}


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the cause and the remedy."""


class MissingFileError(InputError, FileNotFoundError):
    """A file or folder is not where it was said to be."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


class Interrupted(KeyboardInterrupt):
    """SIGTERM or Ctrl-C stopped the work. Any training in progress was saved first.

    Attributes:
        exit_status: What a shell reports for that signal: 130 for Ctrl-C, 143 for SIGTERM.
    """

    def __init__(self, signum: int = signal.SIGINT) -> None:
        super().__init__(signum)
        self.exit_status = 128 + signum

    def __str__(self) -> str:
        name = signal.Signals(self.args[0]).name
        return f"Stopped by {name}. Run the same command again to resume."


def check_choice(name: str, value: object, allowed: Iterable[object]) -> None:
    """Raises `InputError` unless `value`, given for the setting `name`, is one of `allowed`."""
    choices = list(allowed)
    if value not in choices:
        names = [str(choice) for choice in choices]
        raise InputError(
            f"{name} cannot be {value!r}.{did_you_mean(str(value), names)} "
            f"Choose from: {', '.join(names)}."
        )


@contextlib.contextmanager
def blaming(action: str, remedy: str = "") -> Iterator[None]:
    """Turns any failure of a user's own code into an `InputError` that says where it happened."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        ours = (str(Path(__file__).parent), *map(sysconfig.get_path, ("stdlib", "purelib")), "<fr")
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [
            f" ({f.filename}, line {f.lineno})" for f in frames if not f.filename.startswith(ours)
        ]
        cause = "\n".join(str(error).strip().splitlines()[:3]).rstrip(".")
        failure = f"{type(error).__name__}{''.join(theirs[-1:])}: {cause}"
        raise InputError(f"{action} failed with {failure}. {remedy}".strip()) from error


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Returns a sentence naming the known word closest to `word`, or "" when none is close."""
    close = difflib.get_close_matches(word, list(known), n=1, cutoff=0.7)
    return f" Did you mean {close[0]!r}?" if close and close[0] != word else ""
