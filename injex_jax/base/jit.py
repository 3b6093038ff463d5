"""Compiling host loops with Numba, and keeping them on disk."""

import contextlib
import functools
import hashlib
import numbers
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import filelock
import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_C_WRAPPER: dict[str, Any] = {"no_cfunc_wrapper": True}
"""It serves kernels that are passed as values, and takes time to compile."""

_LONGEST_COMPILATION = 60
"""Seconds."""


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` that releases the GIL, and caches on disk if there is anywhere to write.

    A kernel that allocates nothing can pass `_nrt=False`, which drops the atomic reference counting
    of its arrays: that costs more than the work of a small kernel, and makes threads contend.
    """

    def compiled(function: Function) -> Any:
        try:
            cached = numba.njit(cache=True, nogil=True, **_NO_C_WRAPPER, **options)(function)
            index = cached._cache._cache_file  # Numba has no public way to add to a cache's key.
            index._source_stamp = index._source_stamp, _fingerprint(function.__module__)
            cached.compile = _one_at_a_time(cached.compile, index._index_path + ".lock")
            return cached
        except (RuntimeError, AttributeError, OSError):  # Nowhere is writable, or Numba's cache has changed.
            return numba.njit(nogil=True, **options)(function)

    return compiled


def is_compiled(function: Any) -> bool:
    """Whether a kernel is on disk, or else can never be."""
    index = getattr(getattr(function, "_cache", None), "_cache_file", None)
    return index is None or bool(index._load_index())


def _one_at_a_time(compile_: Callable[[Any], Any], lock: str) -> Callable[[Any], Any]:
    """A process waits for another that is compiling the kernel, and then loads what that one stored."""

    def locked(signature: Any) -> Any:
        with global_compiler_lock, contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, NotImplementedError):  # It only saves work.
                stack.enter_context(filelock.FileLock(lock, timeout=_LONGEST_COMPILATION))
            return compile_(signature)

    return locked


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
