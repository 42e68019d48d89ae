"""The errors that a user can mend. The command line prints them without a traceback."""

from __future__ import annotations

import difflib
import errno
from collections.abc import Iterable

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


def check_choice(name: str, value: object, allowed: Iterable[object]) -> None:
    """Raises `InputError` unless `value`, given for the setting `name`, is one of `allowed`."""
    choices = list(allowed)
    if value not in choices:
        names = [str(choice) for choice in choices]
        raise InputError(
            f"{name} cannot be {value!r}.{did_you_mean(str(value), names)} "
            f"Choose from: {', '.join(names)}."
        )


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Returns a sentence naming the known word closest to `word`, or "" when none is close."""
    close = difflib.get_close_matches(word, list(known), n=1, cutoff=0.7)
    return f" Did you mean {close[0]!r}?" if close and close[0] != word else ""
