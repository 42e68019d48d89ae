"""What the benchmarks ran on, and their results as Markdown."""

from __future__ import annotations

import contextlib
import os
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from benchmarks.harness import OURS, Entry, Outcome

_PACKAGES = "jaxeeg jax jaxlib flax torch numpy scipy scikit-learn scikit-learn-intelex pywavelets"
_PACKAGES += " ssqueezepy mne fcwt"


def machine() -> dict[str, Any]:
    """Returns the hardware and the versions. It starts JAX, so call it in a process of its own."""
    import jax

    versions = {"python": platform.python_version()}
    for name in _PACKAGES.split():
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    info = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    return {
        "cpu": models[0] if models else platform.machine(),
        "cores": os.cpu_count(),
        "memory_gb": round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30),
        "system": platform.system(),
        "devices": f"{jax.device_count()} x {jax.devices()[0].device_kind}",
        "versions": versions,
    }


def markdown(
    host: Mapping[str, Any], races: Sequence[Outcome], tables: Iterable[Sequence[Mapping[str, Any]]]
) -> str:
    """Returns a summary of the races, every contender's figures, and the other tables."""
    versions = ", ".join(f"{name} {version}" for name, version in host["versions"].items())
    hardware = "{cpu}, {cores} cores, {memory_gb} GB, {system}; JAX on {devices}".format(**host)
    details = [row for race in races for row in _details(race)]
    parts = [_table(rows) for rows in ([_summary(r) for r in races], details, *tables) if rows]
    notes = [f"{name} was skipped: {why}." for r in races for name, why in r.skipped.items()]
    return "\n\n".join([f"{hardware}. {versions}.", *parts, *dict.fromkeys(notes)])


def _summary(race: Outcome) -> dict[str, Any]:
    return {
        "work": race.work,
        OURS: _duration(race.entries[OURS].median),
        "fastest peer": race.fastest_peer,
        "its time": _duration(race.entries[race.fastest_peer].median),
        "our speed": f"{race.ratio:.2f}x",
        "results agree": race.agrees,
    }


def _details(race: Outcome) -> list[dict[str, Any]]:
    return [
        {
            "work": race.work if name == OURS else "",
            "contender": name,
            "median": _duration(entry.median),
            "range (runs)": _spread(entry),
            "set-up and compile": _duration(max(entry.first_seconds - entry.median, 0)),
            "peak MB": ", ".join(f"{n / 1e6:,.0f} {at}" for at, n in entry.memory.items() if n),
            "difference (limit)": "; ".join(
                f"{what} {error:.1e} ({limit:g})" for what, (error, limit) in entry.errors.items()
            ),
        }
        for name, entry in race.entries.items()
    ]


def _spread(entry: Entry) -> str:
    times = entry.seconds
    return f"{_duration(min(times))} to {_duration(max(times))} ({len(times)})"


def _duration(seconds: float) -> str:
    return f"{_cell(seconds)} s" if seconds >= 1 else f"{_cell(seconds * 1e3)} ms"


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return str(value)


def _table(rows: Sequence[Mapping[str, Any]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(_cell, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
