"""Keeps compiled programs on disk, since compiling is most of a short command's time."""

import contextlib
import functools
import os
import time
import warnings
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from injex_jax.base.paths import cache_folder

_MOST_BYTES = 256 * 2**20
"""Room for the programs of some hundred models of different shapes."""
_MOST_SECONDS = 30 * 24 * 3600
"""JAX never rewrites an entry, so only its expiry replaces one that a kill cut short."""


@functools.cache
def enable_cache() -> None:
    """Switches JAX's persistent cache on, unless the user has set it up or switched it off.

    Several hosts go without: only process 0 would fill its cache, and on GPUs they must compile in step.
    """
    settings = jax.config.values
    chosen = settings["jax_compilation_cache_dir"] is not None or not settings["jax_enable_compilation_cache"]
    if chosen or jax.process_count() > 1:
        return
    try:
        folder = cache_folder() / "compiled"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # Whoever can write here can run code.
        if not os.access(folder, os.W_OK):
            return
        trim(folder)
    except (OSError, RuntimeError):  # The latter where there is no home folder.
        return
    # An entry that cannot be read or written costs one compilation, which is not worth a warning.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache entry")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    for name, value in (("min_compile_time_secs", 0.0), ("enable_xla_caches", "none")):
        if f"JAX_PERSISTENT_CACHE_{name.upper()}" not in os.environ:
            jax.config.update(f"jax_persistent_cache_{name}", value)
    compilation_cache.reset_cache()  # An earlier compilation may have found that there is none.


def trim(folder: Path) -> None:
    """Drops the oldest entries beyond the bounds.

    JAX's own bound reads every entry under a lock at each write, and fails for good after a kill in one.
    """
    entries = []
    for path in folder.glob("*-cache"):
        with contextlib.suppress(FileNotFoundError):  # Another process is trimming too.
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    total, oldest = 0, time.time() - _MOST_SECONDS
    for written, size, path in sorted(entries, reverse=True):
        total += size
        if total > _MOST_BYTES or written < oldest or not size:
            path.unlink(missing_ok=True)
