"""What `jaxeeg stream` shows: a live panel on a terminal, and otherwise a line for each window."""

from __future__ import annotations

import collections
import contextlib
import json
import logging
import sys
from collections.abc import Iterator, Sequence

from rich import console as consoles
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from jaxeeg._progress import console
from jaxeeg.cli.terminal import printable
from jaxeeg.data.examples.targets import QUADRANT
from jaxeeg.inference import Pipeline, Prediction
from jaxeeg.inference.predictions import REASONS, Status

_REST = "Recording the baseline: sit still and rest."
_COLUMNS, _ROWS, _BAR, _TRAIL = 33, 13, 12, 8
_log = logging.getLogger(__name__)


class Lines:
    """Prints each prediction on standard output, as text or JSON."""

    def __init__(self, pipeline: Pipeline, *, as_json: bool) -> None:
        self._pipeline, self._as_json, self._resting = pipeline, as_json, False

    def rest(self, resting: bool) -> None:
        """Says when a baseline begins."""
        if resting and not self._resting:
            _log.info(_REST)
        self._resting = resting

    def show(self, prediction: Prediction) -> None:
        """Prints one line."""
        if self._as_json:
            names = ("start", "stop", "status", "channels", "y_pred", "scores")
            fields = {name: getattr(prediction, name) for name in names}
            line = json.dumps({"format_version": 1, **fields, **self._pipeline.marks})
        else:
            line = printable(f"{prediction.stop:8.2f} s  {_headline(prediction)}")
        print(line, flush=True)


class Dashboard:
    """Redraws the newest prediction: bars, and the valence-arousal plane if the model has one."""

    def __init__(self, pipeline: Pipeline, live: Live) -> None:
        self._live, self._resting = live, False
        self._marks = " ".join(name.upper() for name, holds in pipeline.marks.items() if holds)
        self._trail: collections.deque[tuple[float, float]] = collections.deque(maxlen=_TRAIL)
        self._draw(Text("Waiting for the first window."))

    def rest(self, resting: bool) -> None:
        """Asks for rest while a baseline is being recorded."""
        if resting != self._resting:
            self._draw(Text(_REST if resting else "Waiting for the first window.", "yellow"))
        self._resting = resting

    def show(self, prediction: Prediction) -> None:
        """Draws one prediction. A window without an answer wipes the last answer off the screen."""
        title = f"{prediction.stop:.1f} s"
        if prediction.status is Status.SKIPPED:
            return
        if prediction.status is not Status.OK:
            self._trail.clear()
            self._draw(Text(printable(_headline(prediction)), "bold yellow"), title)
            return
        body = Table.grid(padding=(0, 3))
        if point := valence_arousal(prediction):
            self._trail.append(point)
        body.add_row(*[_plane(self._trail)] * bool(point), _bars(prediction))
        self._draw(body, title)

    def _draw(self, body: consoles.RenderableType, title: str = "") -> None:
        self._live.update(Panel(body, title=title, subtitle=self._marks, expand=False))


@contextlib.contextmanager
def live_output(pipeline: Pipeline, *, as_json: bool) -> Iterator[Lines | Dashboard]:
    """Yields what suits standard output."""
    if as_json or not (sys.stdout.isatty() and console.is_terminal):
        yield Lines(pipeline, as_json=as_json)
        return
    # Its own thread draws, so that a slow terminal never holds up a prediction.
    with Live(console=console, refresh_per_second=10) as live:
        yield Dashboard(pipeline, live)


def valence_arousal(prediction: Prediction) -> tuple[float, float] | None:
    """Returns a point in the unit square, if the targets are ratings of both or their quadrants."""
    scores, axes = prediction.scores, {}
    for target in prediction.targets:
        if target.name == QUADRANT and target.classes == ("Q1", "Q2", "Q3", "Q4"):
            q1, q2, _, q4 = scores[QUADRANT].values()
            return q1 + q4, q1 + q2
        if target.classes == ("low", "high"):
            axes[target.name.lower()] = scores[target.name]["high"]
        elif target.midpoint is not None:
            axes[target.name.lower()] = min(max(float(prediction.y_pred[target.name]), 0), 1)
    return (axes["valence"], axes["arousal"]) if {"valence", "arousal"} <= axes.keys() else None


def _headline(prediction: Prediction) -> str:
    if prediction.status is not Status.OK:
        where = f" ({', '.join(prediction.channels)})" if prediction.channels else ""
        return f"No prediction: {REASONS[prediction.status]}{where}"
    scores, parts = prediction.scores, []
    for name, value in prediction.y_pred.items():
        shown = f"{value} ({scores[name][value]:.2f})" if isinstance(value, str) else f"{value:.3f}"
        parts.append(f"{name}: {shown}")
    return "  ".join(parts)


def _plane(trail: Sequence[tuple[float, float]]) -> Text:
    cells = [[(" ", "")] * _COLUMNS for _ in range(_ROWS)]
    cells[_ROWS // 2] = [("─", "dim")] * _COLUMNS
    for number, row in enumerate(cells):
        row[_COLUMNS // 2] = ("┼" if number == _ROWS // 2 else "│", "dim")
    for age, (x, y) in enumerate(trail, start=1):
        mark = ("●", "bold cyan") if age == len(trail) else ("·", "cyan")
        cells[round((1 - y) * (_ROWS - 1))][round(x * (_COLUMNS - 1))] = mark
    lines = [Text.assemble(*row) for row in cells]
    lines[_ROWS // 2].append(" valence", "dim")
    return Text("\n").join([Text("arousal".center(_COLUMNS), "dim"), *lines])


def _bars(prediction: Prediction) -> Table:
    table, scores = Table.grid(padding=(0, 1)), prediction.scores
    for target, answer in prediction.y_pred.items():
        table.add_row(Text(printable(target), "bold"), "" if target in scores else f"{answer:.3f}")
        for name, score in scores.get(target, {}).items():
            style = "cyan" if name == answer else "dim"
            bar = ("█" * round(score * _BAR)).ljust(_BAR, "░")
            table.add_row(Text(f"  {printable(name)}", style), Text(f"{bar} {score:.2f}", style))
    return table
