"""What the processes of one job tell each other, and how they end together.

Messages go through JAX's coordinator and not through the devices, so a wait for one has no time
limit, hears signals, and ends when the sender has left.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import itertools
import json
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax._src.distributed import global_state  # JAX has no public way to its key-value store.
from jax.experimental import multihost_utils
from numpy.typing import ArrayLike

from jaxeeg._files import plain
from jaxeeg.errors import InputError, Interrupted

_LEFT = "jaxeeg/left"
_WAIT_MS = 250
_GRACE_SECONDS = 4.0
_BROADCAST_BYTES = 2**26
_USER_ERROR, _SIGNALLED = 2, 128
_T = TypeVar("_T")
_rounds = itertools.count()
_leaving, _ending = threading.Event(), threading.RLock()


def is_writer() -> bool:
    """Returns whether this is the one process that reads and writes the work directory."""
    return jax.process_index() == 0


def exchange(value: Any) -> list[Any]:
    """Returns every process's JSON-like `value`. All must call it, from their main thread."""
    if jax.process_count() == 1:
        return [value]
    number, own, client = next(_rounds), jax.process_index(), watched_client()
    client.key_value_set(f"jaxeeg/{number}/{own}", json.dumps(plain(value)))
    values = [_receive(number, sender) for sender in range(jax.process_count())]
    if number:  # All have sent this round, so all have read the last.
        client.key_value_delete(f"jaxeeg/{number - 1}/{own}")
    return values


def decided(decide: Callable[[], _T]) -> _T:
    """Calls `decide` in process 0 alone, and gives all its JSON-like result or its refusal.

    Whatever is read from a disk goes this way, as two hosts may see different files.
    """
    if not is_writer():
        if not (answer := exchange(None)[0]):
            raise InputError("Process 0 could not go on. Its log gives the cause.")
        return answer[0]
    try:
        result = decide()
    except InputError:
        exchange([])
        raise
    exchange([result])
    return result


def gather(value: ArrayLike) -> np.ndarray:
    """Returns every process's array, stacked along a new first axis. All must call it."""
    if jax.process_count() == 1:
        return np.asarray(value)[None]
    return multihost_utils.process_allgather(np.asarray(value))


def broadcast(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Returns the arrays of process 0, bit for bit. All must call it."""
    if jax.process_count() == 1:
        return arrays
    layout: Any = decided(lambda: [[k, a.shape, a.dtype.name, a.nbytes] for k, a in arrays.items()])
    ends = np.cumsum([0, *(size for *_, size in layout)])
    content = np.zeros(-(-ends[-1] // 4), np.uint32)
    parts = np.split(content.view(np.uint8), ends[1:])
    for part, array in zip(parts, arrays.values() if is_writer() else (), strict=False):
        part[:] = np.frombuffer(array.tobytes(), np.uint8)
    for start in range(0, len(content), _BROADCAST_BYTES // 4):
        piece = content[start : start + _BROADCAST_BYTES // 4]
        piece[:] = multihost_utils.broadcast_one_to_all(piece)
    return {
        name: part.copy().view(jax.numpy.dtype(dtype)).reshape(shape)
        for part, (name, shape, dtype, _) in zip(parts, layout, strict=False)
    }


@functools.cache
def watched_client() -> Any:
    """Returns the coordinator's client. From now on, this process ends if another one fails."""
    if global_state.client is None:
        raise InputError("A job of several processes must call start_distributed first.")
    atexit.register(_wait_for_all)
    threading.Thread(target=_watch, args=(global_state.client,), daemon=True).start()
    return global_state.client


def leave(status: int) -> None:
    """Tells the others that this process is about to exit with `status`."""
    if global_state.client is not None and not _leaving.is_set():
        _leaving.set()
        global_state.client.key_value_set(f"{_LEFT}/{global_state.process_id}", str(status), True)


def _receive(number: int, sender: int) -> Any:
    client, key = watched_client(), f"jaxeeg/{number}/{sender}"
    left: dict[int, int] = {}
    while True:
        try:
            return json.loads(client.blocking_key_value_get(key, _WAIT_MS))
        except jax.errors.JaxRuntimeError as error:
            if "DEADLINE_EXCEEDED" not in str(error):
                raise
        if sender in left:  # It had left before the last look, so nothing is on its way.
            raise _reason(left)
        left = _left(client)


def _left(client: Any) -> dict[int, int]:
    """Returns the exit status of each process that has left."""
    return {int(k.rpartition("/")[2]): int(v) for k, v in client.key_value_dir_get(f"{_LEFT}/")}


def _reason(left: dict[int, int]) -> BaseException:
    if (status := max(left.values())) > _SIGNALLED:
        return Interrupted(status - _SIGNALLED)
    first = min(left, key=lambda process: (not left[process], process))
    return InputError(f"Process {first} could not go on. Its log gives the cause.")


def _watch(client: Any) -> None:
    """Ends a process that is computing, or waiting in a collective, when another has failed."""
    while not _leaving.wait(_WAIT_MS / 1000):
        with contextlib.suppress(jax.errors.JaxRuntimeError):  # JAX acts on a lost coordinator.
            if any((left := _left(client)).values()) and not _leaving.wait(_GRACE_SECONDS):
                status = getattr(reason := _reason(left), "exit_status", _USER_ERROR)
                print(reason, file=sys.stderr, flush=True)
                # The main thread may now fail too, for no reason of its own. It must not be heard.
                _ending.acquire()
                os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
                try:
                    leave(status)
                    _wait_for_all()
                    jax.distributed.shutdown()  # or the others would abort when this one is gone
                finally:
                    os._exit(status)


def _wait_for_all() -> None:
    """Precedes JAX's own barrier at exit, which aborts if process 0 takes minutes to come."""
    _ending.acquire()
    error = getattr(sys, "last_value", None)
    leave(0 if error is None else getattr(error, "exit_status", 1))
    while (client := global_state.client) and len(_left(client)) < global_state.num_processes:
        time.sleep(0.05)
