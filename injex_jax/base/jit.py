"""Compiling host loops with Numba, and keeping them on disk."""

import functools
import hashlib
import numbers
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` that releases the GIL, and caches on disk if there is anywhere to write.

    A kernel that allocates nothing can pass `_nrt=False`, which drops the atomic reference counting
    of its arrays: that costs more than the work of a small kernel, and makes threads contend.
    """

    def compiled(function: Function) -> Any:
        try:
            cached = numba.njit(cache=True, nogil=True, **options)(function)
            index = cached._cache._cache_file  # Numba has no public way to add to a cache's key.
            index._source_stamp = index._source_stamp, _fingerprint(function.__module__)
            return cached
        except (RuntimeError, AttributeError, OSError):  # Nowhere is writable, or Numba's cache has changed.
            return numba.njit(nogil=True, **options)(function)

    return compiled


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source, and of the kernels, constants and records that it has imported.

    Numba compiles all of those into a kernel, but by itself notices only a change to the kernel's own file.
    """
    names = vars(sys.modules[module])
    digest = hashlib.sha256(Path(names["__file__"]).read_bytes())
    for value in list(names.values()):
        if is_jitted(value) and value.__module__ != module:
            digest.update(_fingerprint(value.__module__).encode())
        elif isinstance(value, numbers.Number) or (isinstance(value, type) and issubclass(value, tuple)):
            digest.update(repr(getattr(value, "_fields", value)).encode())
    return digest.hexdigest()
