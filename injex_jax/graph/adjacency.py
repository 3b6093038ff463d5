"""Facts indexed by entity, in both directions."""

import bisect
import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from injex_jax.graph.graph import Edges, Facts, both_directions

_FEW_SPANS = 24
"""These are searched sooner one by one, as a single query's are."""


class EdgeGroups(NamedTuple):
    """Edges grouped by source and row, so that the time to find a row does not depend on the degree.

    Entity `e` has groups `offsets[e]:offsets[e + 1]`. Group `i` leads to `targets[starts[i]:starts[i + 1]]`.
    """

    offsets: Int[np.ndarray, "entities+1"]
    rows: Int[np.ndarray, "groups"]
    starts: Int[np.ndarray, "groups+1"]
    targets: Int[np.ndarray, "edges"]
    sources: Int[np.ndarray, "groups"]
    present: Int[np.ndarray, "64 entities/8"]
    """A Bloom filter: bit `e` of line `row % 64` is set if `e` has that row. It saves cache misses."""

    def counts(self, rows: int, dtype: type = np.float32) -> Any:
        """How many edges each entity has of each row, as a sparse matrix."""
        import scipy.sparse  # Reading a graph does without it.

        sizes: np.ndarray = np.diff(self.starts).astype(dtype)
        return scipy.sparse.csr_array((sizes, self.rows, self.offsets), (len(self.offsets) - 1, rows))

    def sources_by_row(self, rows: int) -> tuple[Int[np.ndarray, "rows+1"], Int[np.ndarray, "groups"]]:
        """Offsets and entities: those that have row `r` are `entities[offsets[r]:offsets[r + 1]]`."""
        offsets = np.concatenate([[0], np.cumsum(np.bincount(self.rows, minlength=rows))])
        return offsets, self.sources[np.argsort(self.rows, kind="stable")]


class _Arrays(NamedTuple):
    offsets: Int[np.ndarray, "entities+1"]
    rows: Int[np.ndarray, "edges"]
    targets: Int[np.ndarray, "edges"]


class Adjacency(_Arrays):
    """A CSR index: entity `e`'s edges lie at `offsets[e]:offsets[e + 1]`, sorted by row, then by target."""

    @classmethod
    def of(cls, facts: Facts, entities: int) -> "Adjacency":
        source, row, target = both_directions(facts).T
        width = int(row.max(initial=0)) + 1
        if entities * width * entities < 2**63:  # One key sorts several times faster than three.
            key = np.sort((source.astype(np.int64) * width + row) * entities + target)
            row, target = key // entities % width, key % entities
        else:
            order = np.lexsort((target, row, source))
            row, target = row[order], target[order]
        offsets = np.concatenate([[0], np.cumsum(np.bincount(source, minlength=entities))])
        return cls(offsets.astype(np.int64), row.astype(np.int32), target.astype(np.int32))

    @property
    def degrees(self) -> Int[np.ndarray, "entities"]:
        return np.diff(self.offsets)

    @functools.cached_property
    def groups(self) -> EdgeGroups:
        """The index that mining, grounding and propagation walk."""
        opens = np.zeros(len(self.rows) + 1, bool)
        opens[1:-1] = self.rows[1:] != self.rows[:-1]
        opens[self.offsets] = True
        starts = np.flatnonzero(opens)
        offsets, rows = np.searchsorted(starts, self.offsets), self.rows[starts[:-1]]
        sources = np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))
        present = np.zeros((64, len(offsets) // 8 + 1), np.uint8)
        np.bitwise_or.at(present, (rows & 63, sources >> 3), (1 << (sources & 7)).astype(np.uint8))
        return EdgeGroups(offsets, rows, starts, self.targets, sources, present)

    def spans(self, sources: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the answers of each `(source, row)` start and end in `targets`."""
        return self._first(sources, rows), self._first(sources, rows + 1)

    def answers(self, sources: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every answer of the queries `(sources, rows)`, as (index of the query, answer)."""
        return self.within(*self.spans(sources, rows))

    def within(self, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every target in the given spans, as (index of the span, target)."""
        query = np.repeat(np.arange(len(start)), end - start)
        return query, self.targets[np.arange(len(query)) + (end - np.cumsum(end - start))[query]]

    def sample(self, start: np.ndarray, end: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """As `within`, but up to `most` evenly spaced targets of each span."""
        counts = np.minimum(end - start, most)
        span = np.repeat(np.arange(len(start)), counts)
        place = np.arange(len(span)) - (np.cumsum(counts) - counts)[span]
        return span, self.targets[start[span] + place * (end - start)[span] // counts[span]]

    def holds(self, edges: Edges) -> Bool[np.ndarray, "edges"]:
        """Which of the edges are there."""
        start, end = self.spans(edges[:, 0], edges[:, 1])
        place = _bisect(self.targets, start, end, edges[:, 2])
        found = place < end
        found[found] = self.targets[place[found]] == edges[found, 2]
        return found

    def _first(self, sources: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each source's first edge whose row is at least `rows`."""
        return _bisect(self.rows, self.offsets[sources], self.offsets[sources + 1], rows)


def _bisect(values: np.ndarray, low: np.ndarray, high: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For all spans at once, the first place in the sorted `values[low:high]` that is at least `wanted`."""
    if low.ndim == 1 and low.shape == np.shape(wanted) and len(low) <= _FEW_SPANS:
        spans = zip(low.tolist(), high.tolist(), wanted.tolist(), strict=True)
        return np.array(
            [bisect.bisect_left(values, value, start, end) for start, end, value in spans], np.int64
        )
    while (open_ := low < high).any():
        middle = (low + high) // 2
        right = open_ & (values[np.minimum(middle, len(values) - 1)] < wanted)
        low, high = np.where(right, middle + 1, low), np.where(right, high, middle)
    return low
