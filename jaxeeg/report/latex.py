"""Tables as LaTeX, in which a user's text is typeset and never run."""

from __future__ import annotations

import re

import pandas as pd

_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
}


def escape(text: str) -> str:
    """Returns LaTeX that prints `text` on one line."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", text).translate(str.maketrans(_ESCAPES))


def to_latex(cells: pd.DataFrame, numeric: list[bool], note: str = "") -> str:
    """Returns a booktabs `tabular` of text cells, with `numeric` columns set to the right."""
    header, *rows = (
        " & ".join(escape(str(cell)) for cell in row) + r" \\"
        for row in [cells.columns, *cells.to_numpy()]
    )
    alignment = "".join("r" if is_number else "l" for is_number in numeric)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *rows]
    lines.append(r"\bottomrule")
    if note:
        lines.append(rf"\multicolumn{{{len(numeric)}}}{{l}}{{\footnotesize {escape(note)}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])
