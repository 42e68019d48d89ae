"""What commands print: results on standard output, progress and warnings on standard error."""

from __future__ import annotations

import contextlib
import logging
import math
import re
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    import pandas as pd

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_UNLIMITED_COLUMNS = 400


def printable(text: object) -> str:
    """Returns text that a terminal shows rather than obeys, whatever a data file put in it."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], with_urls(text))


def with_urls(text: object) -> str:
    """Returns text in which each copy of a bucket's folder goes by its URL."""
    mirror = sys.modules.get("jaxeeg.buckets.mirror")
    return mirror.shown(text) if mirror else str(text)


def say(*lines: object) -> None:
    """Prints lines of a command's result."""
    for line in lines:
        print(printable(line))


def print_table(table: pd.DataFrame) -> None:
    """Prints a table, with numbers to three decimals."""
    from rich import box, console
    from rich.table import Table

    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    numeric = table.select_dtypes("number").columns
    for name in table.columns:
        justify: Any = "right" if name in numeric else "left"
        shown.add_column(printable(name), justify=justify, overflow="fold")
    for row in table.itertuples(index=False):
        shown.add_row(*map(_cell, row))
    width = None if sys.stdout.isatty() else _UNLIMITED_COLUMNS
    console.Console(markup=False, highlight=False, emoji=False, width=width).print(shown)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.3f}"
    return "" if value is None else printable(value)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from jaxeeg._progress import console

        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        console.print(printable(prefix + record.getMessage()), soft_wrap=True)


@contextlib.contextmanager
def logging_to_terminal() -> Iterator[None]:
    """Shows jaxeeg's own messages, above any progress bars."""
    loggers, handler = [logging.getLogger(name) for name in ("jaxeeg", "tfds_deap")], _Handler()
    before = [(logger.level, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        logger.propagate = False  # absl gives the root logger a handler, which would repeat them
    try:
        yield
    finally:
        for logger, (level, propagate) in zip(loggers, before, strict=True):
            logger.removeHandler(handler)
            logger.setLevel(level)
            logger.propagate = propagate


class Notices(logging.Filter):
    """Shows each warning once while it is entered, and keeps a data set's notices for the end."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()
        self._held: dict[str, None] = {}

    def __enter__(self) -> Self:
        for handler in logging.getLogger("jaxeeg").handlers:
            handler.addFilter(self)
        return self

    def __exit__(self, error: object, *_: object) -> None:
        logger = logging.getLogger("jaxeeg")
        for handler in logger.handlers:
            handler.removeFilter(self)
        for text in self._held if error else ():  # they may explain it
            logger.warning("%s", text)

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        if (text := record.getMessage()) in self._shown:
            return False
        if record.name.endswith(".prepared.dataset"):
            self._held[text] = None
            return False
        self._shown.add(text)
        return True

    def say(self, notices: Iterable[str]) -> None:
        """Prints those of a result's notices that have not been shown."""
        if new := [text for text in notices if text not in self._shown]:
            say(*new, "")
