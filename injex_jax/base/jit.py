"""Compiling host loops with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` that releases the GIL, and caches on disk if there is anywhere to write.

    A kernel that allocates nothing can pass `_nrt=False`, which drops the atomic reference counting
    of its arrays: that costs more than the work of a small kernel, and makes threads contend.
    """

    def compiled(function: Function) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
            return numba.njit(nogil=True, **options)(function)

    return compiled
