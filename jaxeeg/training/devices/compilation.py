"""JAX's persistent compilation cache."""

from __future__ import annotations

import logging
import tempfile
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

# JAX's own threshold, one second, leaves out most programs of a small model.
_LEAST_COMPILE_SECONDS = 0.2
_log = logging.getLogger(__name__)


def enable_compilation_cache(directory: Path) -> None:
    """Keeps compiled programs in `directory`, for resumed runs and other workers to reuse.

    A cache that is already set, as by `JAX_COMPILATION_CACHE_DIR`, stays in force. The entries
    are machine code that JAX will run, so choose a folder that only you can write to.
    """
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    directory = Path(directory).expanduser().resolve()
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError as error:
        _log.warning("Compiled programs cannot be kept in %s: %s.", directory, error.strerror)
        return
    jax.config.update("jax_persistent_cache_min_compile_time_secs", _LEAST_COMPILE_SECONDS)
    compilation_cache.set_cache_dir(str(directory))
    compilation_cache.reset_cache()  # An earlier compilation has settled on having no cache.
