"""Which experiments a sweep runs."""

from __future__ import annotations

import dataclasses
import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from jaxeeg._files import digest
from jaxeeg.errors import InputError
from jaxeeg.experiment.catalog import call_config_file, load_config, locate
from jaxeeg.experiment.fields import with_overrides
from jaxeeg.parts.lookup import PART_FIELDS, as_part

_FOLDER_NAME_LENGTH = 80


@dataclasses.dataclass(frozen=True)
class Point:
    """One experiment of a sweep.

    Attributes:
        overrides: Fields to set, by dotted name.
        config: The config to start from, by name or path; by default the sweep's own file.
        published: A paper's figures for this experiment, by target and then by metric.
    """

    overrides: Mapping[str, Any]
    config: str = ""
    published: Mapping[str, Mapping[str, float]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        named = {k: as_part(v) if k in PART_FIELDS else v for k, v in self.overrides.items()}
        object.__setattr__(self, "overrides", named)

    @property
    def name(self) -> str:
        """Tells it from the sweep's other points."""
        fields = [f"{name}={show(value)}" for name, value in self.overrides.items()]
        return " ".join([self.config, *fields]).strip() or "default"

    @property
    def folder(self) -> str:
        """A safe name for its work directory, which stays when the sweep gains other points."""
        words = [Path(self.config).stem, *map(show, self.overrides.values())]
        readable = re.sub(r"[^A-Za-z0-9_.]+", "-", " ".join(words)).strip("-.")
        return f"{readable[:_FOLDER_NAME_LENGTH] or 'default'}-{digest(self.name)[:6]}"


@dataclasses.dataclass(frozen=True)
class Sweep:
    """What a config file's `get_sweep()` returns.

    Attributes:
        points: The experiments.
        metrics: What to tabulate; by default balanced accuracy, or RMSE for regression.
        per: Whether scores are per "window", "trial" or "image".
        dataset: The data set of the published figures, which are shown on that one only.
        smoke: The indices of the points that the `smoke` variant runs.
    """

    points: Sequence[Point]
    metrics: Sequence[str] = ()
    per: str = "window"
    dataset: str = ""
    smoke: Sequence[int] = (0, -1)


def grid(axes: Mapping[str, Iterable[Any]], config: str = "") -> list[Point]:
    """Returns a point for each combination of values, as in `grid({"model.depth": [6, 18]})`."""
    combinations = itertools.product(*axes.values())
    return [Point(dict(zip(axes, values, strict=True)), config) for values in combinations]


def table_points(
    config: str, targets: Sequence[str], rows: Iterable[tuple[Any, Sequence[float]]]
) -> list[Point]:
    """Returns a point for each cell of a paper's table of accuracies.

    Args:
        config: The config to start from.
        targets: The table's columns; each is trained on its own.
        rows: Pairs of overrides and the published accuracy for each target.
    """
    return [
        Point({**overrides, "task.target": target}, config, {target: {"accuracy": figure}})
        for overrides, figures in rows
        for target, figure in zip(targets, figures, strict=True)
    ]


def show(value: Any) -> str:
    """Returns a field's value as it would be typed."""
    if getattr(value, "given", None) is not None:  # Two objects may go by one name.
        return f"{value.name}-{value.digest[:6]}"
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def load_sweep(
    spec: str | os.PathLike[str],
    overrides: Mapping[str, Any],
    axes: Mapping[str, Iterable[Any]],
    *,
    trust_code: bool = False,
) -> tuple[Sweep, list[ConfigDict]]:
    """Returns a sweep, and the checked config of each of its points.

    Args:
        spec: A config file or name. Its variant goes to every point; "smoke" also keeps only
            the points that the sweep names for it.
        overrides: Fields to set in every point.
        axes: More fields to vary, crossed with the file's own points.
        trust_code: As for `load_config`.
    """
    path, variant = locate(spec)
    sweep = call_config_file(path, "get_sweep") if path.suffix == ".py" else None
    if sweep is None and axes:
        sweep = Sweep([Point({})])
    if not isinstance(sweep, Sweep) or not sweep.points:
        raise InputError(
            f"{spec} has no `get_sweep()` that returns a Sweep with points. Add one, or name "
            "what to vary, as in --grid model.depth=6,18."
        )
    own = [sweep.points[k] for k in sweep.smoke] if "smoke" in variant.split(",") else sweep.points
    for name in overrides.keys() & set(axes).union(*(point.overrides for point in own)):
        raise InputError(f"The sweep varies {name}, so it cannot be set for all. Leave it out.")
    crossed = (
        dataclasses.replace(point, overrides={**point.overrides, **extra.overrides})
        for point, extra in itertools.product(own, grid(axes))
    )
    points = list({point.name: point for point in crossed}.values())
    bases = {}
    for name in {point.config for point in points}:
        file, own_variant = locate(name or path)
        bases[name] = load_config(
            f"{file}:{own_variant},{variant}".rstrip(","), dict(overrides), trust_code=trust_code
        )
    # A point that names another part would drop the options that were set for all.
    options = {name: value for name, value in overrides.items() if "options." in name}
    configs = [with_overrides(bases[p.config], {**options, **p.overrides}) for p in points]
    return dataclasses.replace(sweep, points=points), configs
