"""Which experiments a sweep runs."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from jaxeeg._files import digest
from jaxeeg.errors import InputError, check_choice
from jaxeeg.experiment.catalog import call_config_file, load_config, locate
from jaxeeg.experiment.fields import with_overrides
from jaxeeg.experiment.values import field_types
from jaxeeg.parts.lookup import PART_FIELDS, as_part

_FOLDER_NAME_LENGTH = 80
_SHARED_SECTIONS = (
    "seed",
    "data.",
    "task.",
    "window.",
    "split.protocol",
    "split.folds",
    "split.column",
)


@dataclasses.dataclass(frozen=True)
class Point:
    """One experiment of a sweep.

    Attributes:
        overrides: Fields to set, by dotted name.
        config: The config to start from, by name or path; by default the sweep's own file.
        published: A paper's figures for this experiment, by target and then by metric.
        label: Its name in tables, if its config and overrides would say too much.
    """

    overrides: Mapping[str, Any]
    config: str = ""
    published: Mapping[str, Mapping[str, float]] = dataclasses.field(default_factory=dict)
    label: str = ""

    def __post_init__(self) -> None:
        named = {k: as_part(v) if k in PART_FIELDS else v for k, v in self.overrides.items()}
        object.__setattr__(self, "overrides", named)

    @property
    def name(self) -> str:
        """Tells it from the sweep's other points."""
        fields = [f"{name}={show(value)}" for name, value in self.overrides.items()]
        return self.label or " ".join([self.config, *fields]).strip() or "default"

    @property
    def folder(self) -> str:
        """A safe name for its work directory, which stays when the sweep gains other points."""
        words = (
            [self.label]
            if self.label
            else [Path(self.config).stem, *map(show, self.overrides.values())]
        )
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
        reference: Makes it a leaderboard. It names the point that the others are compared with,
            whose data, task, windows and folds they all take.
    """

    points: Sequence[Point]
    metrics: Sequence[str] = ()
    per: str = "window"
    dataset: str = ""
    smoke: Sequence[int] = (0, -1)
    reference: str = ""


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
    add: Iterable[str | os.PathLike[str] | Point] = (),
) -> tuple[Sweep, list[ConfigDict]]:
    """Returns a sweep, and the checked config of each of its points.

    Args:
        spec: A config file or name. Its variant goes to every point; "smoke" also keeps only
            the points that the sweep names for it.
        overrides: Fields to set in every point.
        axes: More fields to vary, crossed with the file's own points.
        trust_code: As for `load_config`.
        add: Further points, which the variant leaves alone.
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
    added = [each if isinstance(each, Point) else Point({}, os.fspath(each)) for each in add]
    for name in overrides.keys() & set(axes).union(
        *(point.overrides for point in own if not point.label)
    ):
        raise InputError(f"The sweep varies {name}, so it cannot be set for all. Leave it out.")

    @functools.cache
    def base(name: str, variant: str) -> ConfigDict:
        file, own_variant = locate(name or path)
        spec = f"{file}:{own_variant},{variant}".rstrip(",")
        return load_config(spec, dict(overrides), trust_code=trust_code)

    # A point that names another part would drop the options that were set for all.
    shared = {name: value for name, value in overrides.items() if "options." in name}
    if sweep.reference:
        shared |= _shared_fields(
            sweep, lambda point: with_overrides(base(point.config, variant), point.overrides)
        )
    found = {}
    for point, extra in itertools.product([*own, *added], grid(axes)):
        label = point.label and " ".join([point.label, *[extra.name] * bool(extra.overrides)])
        crossed = dataclasses.replace(
            point, overrides={**point.overrides, **extra.overrides}, label=label
        )
        config = base(point.config, "" if any(point is each for each in added) else variant)
        found[crossed.name] = crossed, with_overrides(config, {**shared, **crossed.overrides})
    points, configs = map(list, zip(*found.values(), strict=True))
    return dataclasses.replace(sweep, points=points), configs


def _shared_fields(sweep: Sweep, config_of: Callable[[Point], ConfigDict]) -> dict[str, Any]:
    """Returns the fields of a leaderboard's reference that fix what is tested."""
    by_name = {point.name: point for point in sweep.points}
    check_choice("The sweep's reference", sweep.reference, by_name)
    config = config_of(by_name[sweep.reference])
    return {name: config[name] for name in field_types() if name.startswith(_SHARED_SECTIONS)}
