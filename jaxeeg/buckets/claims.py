"""The right to write a folder: a file lock on a disk, and in a bucket a lease that expires.

A lease is the highest-numbered object in a folder under `.claims`. It is taken by creating the next
number, which a store lets only one writer do. Its holder keeps rewriting it, and others judge it
dead when they have seen no change for its time, so no two clocks are ever compared.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from jaxeeg._files import file_lock
from jaxeeg.buckets import mirror, store
from jaxeeg.errors import InputError

_SECONDS = 60.0
_BEATS_A_LEASE = 6
_LONGEST_PAUSE = 5.0
_RELEASED = b"released"
# By lease: its content, and when this process first saw that.
_seen: dict[str, tuple[bytes, float]] = {}


@contextlib.contextmanager
def exclusive(lock: Path) -> Iterator[None]:
    """Waits for the claim that the path `lock` names, and holds it."""
    with claiming([lock], 1, wait=True):
        yield


@contextlib.contextmanager
def claiming(
    locks: Sequence[Path], count: int, *, wait: bool, on_wait: Callable[[], None] = lambda: None
) -> Iterator[list[Path]]:
    """Holds and yields up to `count` of those `locks` that are free.

    If none is, it waits for one; or, without `wait`, yields none once all holders are known to be
    alive. `on_wait` is called before the first pause.
    """
    with contextlib.ExitStack() as stack:
        claims = {lock: _claim(lock) for lock in locks}
        taken: list[Path] = []
        for attempt in itertools.count():
            for lock, claim in claims.items():
                if len(taken) < count and claim.take(stack):
                    taken.append(lock)
            if taken or (not wait and all(claim.is_alive for claim in claims.values())):
                break
            if not attempt:
                on_wait()
            time.sleep(min(sum(claim.pause for claim in claims.values()), _LONGEST_PAUSE))
        yield taken


def _claim(lock: Path) -> _Lock | _Lease:
    url = mirror.url_of(lock.parent / ".claims" / lock.name)
    return _Lease(url) if url else _Lock(lock)


class _Lock:
    is_alive = True  # The system frees the lock of a process that dies.
    pause = 0.02

    def __init__(self, path: Path) -> None:
        self._path = path

    def take(self, stack: contextlib.ExitStack) -> bool:
        try:
            stack.enter_context(file_lock(self._path, blocking=False))
        except TimeoutError:
            return False
        return True


class _Lease:
    pause = 0.25

    def __init__(self, url: str) -> None:
        self._url, self._seconds, self._owner = url, _lease_seconds(), uuid.uuid4().hex
        self._first_sight: tuple[int, bytes] | None = None
        self._number = 0
        self.is_alive = False

    def take(self, stack: contextlib.ExitStack) -> bool:
        numbers = self._numbers()
        if numbers and not self._is_over(numbers[-1]):
            return False
        self._number = max(numbers, default=0) + 1
        own = self._object(self._number)
        # After a lost reply, the second try finds the object of the first.
        if not self._create() and store.read(own) != self._content(0):
            return False
        if self._create():
            raise InputError(
                f"The store of {self._url} overwrites an object when asked to create it only if "
                "absent, so two workers could write one fold. Use a store with conditional "
                "writes, or a folder on a disk."
            )
        if self._numbers()[-1:] != [self._number]:  # This one was slow, and its number is old.
            return False
        stack.enter_context(self._held())
        for number in numbers:
            store.remove(self._object(number))
        return True

    def _is_over(self, number: int) -> bool:
        content = store.read(url := self._object(number))
        self._first_sight = self._first_sight or (number, content)
        self.is_alive = self._first_sight != (number, content)
        if url not in _seen or _seen[url][0] != content:
            _seen[url] = content, time.monotonic()
        try:
            seconds = float(content.split()[0])
        except (IndexError, ValueError):
            seconds = self._seconds
        return content == _RELEASED or time.monotonic() - _seen[url][1] > seconds

    def _create(self) -> bool:
        try:
            store.write(self._object(self._number), self._content(0), exclusive=True)
        except FileExistsError:
            return False
        return True

    @contextlib.contextmanager
    def _held(self) -> Iterator[None]:
        own, done = self._object(self._number), threading.Event()

        def beat() -> None:
            count = 0
            while not done.wait(self._seconds / _BEATS_A_LEASE):
                count += 1
                with contextlib.suppress(InputError):  # The fence tells if too many were lost.
                    store.write(own, self._content(count))

        heart = threading.Thread(target=beat, daemon=True)
        heart.start()
        mirror.fences[self] = self._fence
        try:
            yield
        finally:
            del mirror.fences[self]
            done.set()
            heart.join()
            with contextlib.suppress(InputError):  # It will expire instead.
                store.write(own, _RELEASED)

    def _fence(self) -> None:
        if self._numbers()[-1:] != [self._number]:
            folder = self._url.rpartition("/.claims/")[0]
            raise InputError(
                f"Another worker has taken over {folder}, as this one was silent for "
                f"{self._seconds:g} s. Run the same command again, with a higher "
                "JAXEEG_CLAIM_SECONDS if that happens often."
            )

    def _content(self, beat: int) -> bytes:
        return f"{self._seconds} {self._owner} {beat}".encode()

    def _object(self, number: int) -> str:
        return f"{self._url}/{number:06d}"

    def _numbers(self) -> list[int]:
        return sorted(int(name) for name in store.listing(self._url) if name.isdecimal())


def _lease_seconds() -> float:
    text = os.environ.get("JAXEEG_CLAIM_SECONDS") or str(_SECONDS)
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(f"JAXEEG_CLAIM_SECONDS is {text!r}. Give a number of seconds above 0.")
