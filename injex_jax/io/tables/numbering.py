"""Dictionary-encodes Arrow string arrays in linear time, however many strings are distinct.

One hash table of a million labels misses the processor's cache at every lookup. So strings are first
partitioned into hash buckets, and each bucket gets a table that fits.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from injex_jax.base.parallel import in_threads

_BUCKET_BITS = 7  # A bucket of a graph with a million entities then has some 8,000.
_GOLDEN = np.uint32(0x9E3779B1)  # Fibonacci hashing: the product's top bits depend on all of the factor's.


class Bucketed(NamedTuple):
    """An array's strings, sorted by bucket."""

    strings: Any
    order: np.ndarray
    """Where each string stood in the array."""
    bounds: list[int]
    """Where each bucket starts, and where the last one ends."""


def bucketed(strings: Any) -> Bucketed:
    """Buckets a string array by each string's last four bytes, which is where ids and IRIs differ."""
    offsets = np.frombuffer(strings.buffers()[1], np.int32, len(strings) + 1, 4 * strings.offset)
    padded = np.concatenate([np.zeros(4, np.uint8), np.frombuffer(strings.buffers()[2] or b"", np.uint8)])
    last = np.ndarray(len(padded) - 3, "<u4", padded, strides=(1,))[offsets[1:]]
    last >>= (8 * (4 - np.clip(np.diff(offsets), 1, 4))).astype(np.uint32)  # Drops the neighbour's bytes.
    buckets = ((last * _GOLDEN) >> np.uint32(32 - _BUCKET_BITS)).astype(np.uint8)
    order = np.argsort(buckets, kind="stable").astype(np.int32)
    bounds = [0, *np.cumsum(np.bincount(buckets, minlength=2**_BUCKET_BITS)).tolist()]
    return Bucketed(strings.take(_to_arrow(order)), order, bounds)


def number(arrays: Sequence[Bucketed]) -> tuple[Any, np.ndarray]:
    """The distinct strings in sorted order, and the index among them of each string of each array in turn."""
    import pyarrow
    from pyarrow import compute

    def encode(bucket: int) -> Any:
        pieces = [each.strings[each.bounds[bucket] : each.bounds[bucket + 1]] for each in arrays]
        return pyarrow.concat_arrays(pieces).dictionary_encode()

    encoded = in_threads(encode, range(2**_BUCKET_BITS))
    distinct = pyarrow.concat_arrays([each.dictionary for each in encoded])
    order = compute.sort_indices(distinct)
    rank = np.empty(len(order), np.int32)
    rank[_to_numpy(order, np.int64)] = np.arange(len(order))
    ranks = np.split(rank, np.cumsum([len(each.dictionary) for each in encoded]))
    waiting = [_to_numpy(each.indices, np.int32) for each in encoded]
    indices, start = np.empty(sum(len(each.order) for each in arrays), np.int32), 0
    for each in arrays:
        sizes = np.diff(each.bounds)
        by_bucket = [ranks[bucket][waiting[bucket][:size]] for bucket, size in enumerate(sizes)]
        waiting = [rest[size:] for rest, size in zip(waiting, sizes, strict=True)]
        indices[start : (start := start + len(each.order))][each.order] = np.concatenate(by_bucket)
    return distinct.take(order), indices


# pyarrow's own conversions import pandas where it is installed, which takes longer than a million rows.
def _to_numpy(array: Any, dtype: type[np.integer]) -> np.ndarray:
    return np.frombuffer(array.buffers()[1] or b"", dtype)[array.offset : array.offset + len(array)]


def _to_arrow(indices: np.ndarray) -> Any:
    import pyarrow

    return pyarrow.Array.from_buffers(pyarrow.int32(), len(indices), [None, pyarrow.py_buffer(indices)])
