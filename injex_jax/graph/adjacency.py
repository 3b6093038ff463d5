"""Facts indexed by entity, in both directions."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from injex_jax.graph.graph import Edges, Facts, both_directions


class Adjacency(NamedTuple):
    """Entity `e`'s edges lie at `offsets[e]:offsets[e + 1]`, sorted by row and then by target."""

    offsets: Int[np.ndarray, "entities+1"]
    rows: Int[np.ndarray, "edges"]
    targets: Int[np.ndarray, "edges"]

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

    def runs(
        self,
    ) -> tuple[Int[np.ndarray, "entities+1"], Int[np.ndarray, "runs"], Int[np.ndarray, "runs+1"]]:
        """Edges in runs of one entity and row: each entity's first run, and each run's row and start."""
        opens = np.zeros(len(self.rows) + 1, bool)
        opens[1:-1] = self.rows[1:] != self.rows[:-1]
        opens[self.offsets] = True
        starts = np.flatnonzero(opens)
        return np.searchsorted(starts, self.offsets), self.rows[starts[:-1]], starts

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
    while (open_ := low < high).any():
        middle = (low + high) // 2
        right = open_ & (values[np.minimum(middle, len(values) - 1)] < wanted)
        low, high = np.where(right, middle + 1, low), np.where(right, high, middle)
    return low
