"""Telling glibc to keep freed memory. It affects the whole process, so no import may do it."""

from __future__ import annotations

import ctypes
import os
import platform

# XLA frees a step's buffers after every step, and fresh ones cost a page fault for each 4 kB.
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8
_SETTINGS = {_TRIM_THRESHOLD: 2**31 - 1, _MMAP_MAX: 0, _ARENA_MAX: 1}


def keep_freed_memory() -> None:
    """Does nothing on another C library, or if the user has set one of glibc's own variables."""
    is_tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if platform.libc_ver()[0] == "glibc" and not is_tuned:
        for option, value in _SETTINGS.items():
            ctypes.CDLL(None).mallopt(option, value)
