"""Times contenders in turn, checks that they agree, and measures their memory apart.

Everything that touches a device runs in a process of its own, since a TPU serves one at a time.
"""

from __future__ import annotations

import contextlib
import dataclasses
import multiprocessing
import pkgutil
import re
import resource
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxeeg.cli.allocator import keep_freed_memory

OURS = "jaxeeg"
_LEAST_ROUNDS, _MOST_ROUNDS = 5, 15
_RACE_SECONDS = 6.0
# Quicker calls are timed in a loop. After a pause, the first finds cold caches and idle threads.
_SAMPLE_SECONDS = 0.5
_SETTLE_SECONDS = 0.05  # for the last contender's idle threads to stop spinning
_STATUS = Path("/proc/self/status")

T = TypeVar("T")
Call = Callable[[], Any]
"""Does the work once and returns its result when the device has finished."""

Errors = dict[str, tuple[float, float]]
"""By name, a measured disagreement and its limit."""


class Unavailable(Exception):
    """A peer cannot run on this machine. The message says why."""


@dataclasses.dataclass(frozen=True)
class Race:
    """One piece of work and those who do it.

    Attributes:
        work: What is computed, with its size.
        contenders: By name, `OURS` first: a function that sets one up.
        compare: From our result and a peer's to how far they differ.
        once: Contenders that take so long that a single call is timed, compiling included.
        in_process: Whether they work in the calling process, so that its memory is theirs.
    """

    work: str
    contenders: Mapping[str, Callable[[], Call]]
    compare: Callable[[Any, Any], Errors]
    once: tuple[str, ...] = ()
    in_process: bool = True


@dataclasses.dataclass
class Entry:
    """What was measured of one contender.

    Attributes:
        first_seconds: Set-up, compilation and the first call.
        seconds: Each timed call after warming up.
        memory: By "host" and "device", the peak in bytes above the inputs and imports.
    """

    first_seconds: float
    seconds: list[float] = dataclasses.field(default_factory=list)
    memory: dict[str, int] = dataclasses.field(default_factory=dict)
    errors: Errors = dataclasses.field(default_factory=dict)

    @property
    def median(self) -> float:
        return float(np.median(self.seconds))


@dataclasses.dataclass(frozen=True)
class Outcome:
    """A finished race. `skipped` gives the reason for each peer that did not run."""

    work: str
    entries: dict[str, Entry]
    skipped: dict[str, str]

    @property
    def fastest_peer(self) -> str:
        return min(self.entries.keys() - {OURS}, key=lambda name: self.entries[name].median)

    @property
    def ratio(self) -> float:
        return self.entries[self.fastest_peer].median / self.entries[OURS].median

    @property
    def agrees(self) -> bool:
        checks = (check for entry in self.entries.values() for check in entry.errors.values())
        return all(error <= limit for error, limit in checks)


def isolated(function: Callable[..., T], *arguments: Any) -> T:
    """Calls a module-level function in a new process, whose allocator is the command line's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), keep_freed_memory) as pool:
        return pool.submit(function, *arguments).result()


def run_race(maker: str, tiny: bool) -> Outcome:
    """Runs the race that the function named `maker` ("module:name") describes."""
    outcome = isolated(_time_race, maker, tiny)
    for name in (OURS, outcome.fastest_peer):
        outcome.entries[name].memory = isolated(_memory_of, maker, tiny, name)
    return outcome


def _time_race(maker: str, tiny: bool) -> Outcome:
    race: Race = pkgutil.resolve_name(maker)(tiny)
    outcome, calls, ours = Outcome(race.work, {}, {}), {}, None
    for name, set_up in race.contenders.items():
        try:
            (call, result), seconds, _ = measure(_first_call, set_up)
        except Unavailable as reason:
            outcome.skipped[name] = str(reason)
            continue
        entry = outcome.entries[name] = Entry(seconds)
        if name in race.once:
            entry.seconds = [seconds]
        else:
            result, seconds, _ = measure(call)
            calls[name] = call, max(1, int(_SAMPLE_SECONDS / seconds))
        if name == OURS:
            ours = result
        else:
            entry.errors = race.compare(ours, result)
    start = time.perf_counter()
    for done in range(1 if tiny else _MOST_ROUNDS):
        if done >= _LEAST_ROUNDS and time.perf_counter() - start > _RACE_SECONDS:
            break
        for name, (call, loops) in calls.items():
            outcome.entries[name].seconds.append(_seconds_a_call(call, loops))
    return outcome


def _first_call(set_up: Callable[[], Call]) -> tuple[Call, Any]:
    call = set_up()
    return call, call()


def _seconds_a_call(call: Call, loops: int) -> float:
    time.sleep(_SETTLE_SECONDS)
    start = time.perf_counter()
    for _ in range(loops):
        call()
    return (time.perf_counter() - start) / loops


def _memory_of(maker: str, tiny: bool, name: str) -> dict[str, int]:
    race: Race = pkgutil.resolve_name(maker)(tiny)
    return measure(_first_call, race.contenders[name])[2] if race.in_process else {}


def measure(function: Callable[..., T], *arguments: Any) -> tuple[T, float, dict[str, int]]:
    """Returns a call's result, its seconds, and by how many bytes it raised peak memory."""
    with contextlib.suppress(OSError):
        _STATUS.with_name("clear_refs").write_text("5")  # Linux: forget the peak so far
    before, start = _peaks(), time.perf_counter()
    result = function(*arguments)
    seconds = time.perf_counter() - start
    return result, seconds, {place: peak - before[place] for place, peak in _peaks().items()}


def _peaks() -> dict[str, int]:
    import jax  # not at the top: the parent process has to leave the devices alone

    if _STATUS.exists():  # on Linux `getrusage` would include the parent's peak
        host = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", _STATUS.read_text())[0])
    else:
        host = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    device = (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use", 0)
    if (torch := sys.modules.get("torch")) and torch.cuda.is_available():
        device += torch.cuda.max_memory_allocated()
    return {"host": host, "device": device}


def relative_error(ours: Any, theirs: Any, axis: int | tuple[int, ...] | None = None) -> float:
    """Returns the relative L2 error over `axis`, at its worst over the other axes."""
    squares = [np.sum(np.abs(a) ** 2, axis) for a in (np.asarray(ours) - theirs, theirs)]
    return float(np.sqrt(np.max(squares[0] / squares[1])))
