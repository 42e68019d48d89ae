"""Clear errors for a disk that is full or cannot be written to."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from jaxeeg.errors import OS_REMEDIES, InputError


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turns the block's failures to write to `path` into an `InputError` that gives the remedy."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        code = _error_code(error)
        if code is None:
            raise
        raise InputError(
            f"Cannot write to {path}: {os.strerror(code).lower()}. What was saved before is "
            f"intact. {OS_REMEDIES[code]}, then run the same command to resume."
        ) from error


def _error_code(error: BaseException | None) -> int | None:
    while error is not None:
        for code in OS_REMEDIES:
            # TensorStore, which writes Orbax's arrays, names the cause only in its message.
            if getattr(error, "errno", None) == code or os.strerror(code) in str(error):
                return code
        error = error.__cause__ or error.__context__
    return None
