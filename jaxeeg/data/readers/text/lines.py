"""The lines of a text recording, a sample each, whichever way the file is laid out."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from jaxeeg.data.formats import delimited
from jaxeeg.data.formats.delimited import is_missing, is_number
from jaxeeg.data.readers.contents import MAX_CHANNELS
from jaxeeg.data.readers.selection import looks_like_channel
from jaxeeg.errors import InputError

HEAD_LINES = 600
_MAX_HEAD_CHARACTERS = 2**29
_MIN_ROW_SAMPLES = 32
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


class Lines:
    """The lines of a file; each iteration starts again.

    Attributes:
        path: The file.
        turned: Whether its rows are channels. They are then held in memory.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.turned = path, False
        head, size = [], 0
        for line in itertools.islice(self._read(_MAX_HEAD_CHARACTERS), HEAD_LINES):
            if (size := size + len(line)) > _MAX_HEAD_CHARACTERS:
                raise InputError(
                    f"{path} has over {_MAX_HEAD_CHARACTERS:,} characters in its first rows. "
                    "Export it with a row for each sample, or as EDF."
                )
            head.append(line)
        body = [line for line in head if line.strip() and not is_comment(line)]
        if not body or len(head) == HEAD_LINES:
            return
        longest = max(body, key=len)
        self._delimiter = find_delimiter([longest[:2000]])
        if (width := sum(1 for _ in self._cells(longest))) < max(_MIN_ROW_SAMPLES, len(body)):
            return
        # A spreadsheet pads titles to the full width, so the digits tell what is a row.
        digits = [sum(map(str.isdigit, line[:2000])) * (not is_comment(line)) for line in head]
        first = next((i for i, count in enumerate(digits) if count >= _MIN_ROW_SAMPLES), 0)
        self._above = [line.rstrip(f"{self._delimiter}\n") + "\n" for line in head[:first]]
        rest = zip(head[first:], digits[first:], strict=True)
        self._rows = [line for line, count in rest if count or self._is_full(line)]
        top = [delimited.clean(c) for line in body[:3] for c in line[:400].split(self._delimiter)]
        has_header = sum(map(looks_like_channel, top)) > 5 and width <= MAX_CHANNELS
        self.turned = not has_header

    def __iter__(self) -> Iterator[str]:
        if not self.turned:
            return self._read(delimited.MAX_LINE_CHARACTERS)
        samples = itertools.zip_longest(*map(self._cells, self._rows), fillvalue="")
        delimiter = "\t" if self._delimiter == " " else self._delimiter
        return itertools.chain(self._above, (delimiter.join(row) + "\n" for row in samples))

    def _read(self, limit: int) -> Iterator[str]:
        return delimited.read_lines(self.path, limit, padded=True)

    def _is_full(self, line: str) -> bool:
        filled = (cell for cell in self._cells(line) if cell.strip())
        return not is_comment(line) and len(list(itertools.islice(filled, 20))) == 20

    def _cells(self, line: str) -> Iterator[str]:
        mark = re.escape(self._delimiter)
        cell = (
            r'("[^"]*"|\S+)' if self._delimiter == " " else rf'(?:^|{mark})( *"[^"]*"|[^{mark}\n]*)'
        )
        # The space makes an empty first cell a match of its own.
        return (found[1] for found in re.finditer(cell, f" {line}"))


def is_comment(text: str) -> bool:
    """Whether a line, or its first cell, starts a comment."""
    return text.startswith(("#", "%")) and not _SPREADSHEET_ERROR.match(text)


def find_delimiter(lines: list[str]) -> str:
    """Returns the separator that makes the most numbers and the fewest other cells."""

    def margin(delimiter: str) -> int:
        cells = [cell for line in lines for cell in delimited.split_line(line, delimiter)]
        return sum(1 if is_number(cell) else -1 for cell in cells if not is_missing(cell))

    return max(delimited.DELIMITERS, key=margin)


def spread_sample(lines: Iterator[str], n_blocks: int = 16, length: int = 64) -> list[str]:
    """Returns some runs of consecutive lines from all over a file of unknown length."""
    kept: list[list[str]] = []
    stride = 1
    for number, block in enumerate(iter(lambda: list(itertools.islice(lines, length)), [])):
        if number % stride == 0:
            kept.append(block)
        if len(kept) == 2 * n_blocks:
            kept, stride = kept[::2], 2 * stride
    return [line for block in kept for line in block]
