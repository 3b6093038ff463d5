"""An index beside a graph's facts: which entities read alike, and which a relation is likely to take."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from injex_jax.graph.adjacency import Adjacency
from injex_jax.scoring.text.index import TextIndex
from injex_jax.scoring.text.spaces import Space, Wanted, spaces_of

_NEIGHBOURS = 16
"""The sources of a relation that vote for their answers."""
_MODELS = 3
"""The entities whose relations one without facts is taken to have."""


class TextMatcher:
    def __init__(self, index: TextIndex, adjacency: Adjacency) -> None:
        self.index, self.adjacency, self.entities = index, adjacency, len(index.vectors)

    @property
    def spaces(self) -> dict[str, Space]:
        return _spaces(self.index)

    def repeat_odds(self, rows: np.ndarray) -> Float[np.ndarray, "rows"]:
        """The log of how much likelier an entity is a row's missing answer if it is an answer already.

        It is far below 0 if, as with a birthplace's people, an entity is the answer of one source at most.
        """
        return self._repeat_odds[np.minimum(rows ^ 1, len(self._repeat_odds) - 1)]

    @functools.cached_property
    def _repeat_odds(self) -> np.ndarray:
        groups, offsets = self.adjacency.groups, self._sources_by_row[0]
        sizes, holders = np.diff(groups.starts), np.diff(offsets)
        again, once = (
            np.bincount(groups.rows, sizes * kind, len(holders)) + 1 for kind in (sizes > 1, sizes == 1)
        )
        return np.log(again / (holders + 1)) - np.log(once / (self.entities - holders + 1))

    @functools.cached_property
    def _sources_by_row(self) -> tuple[np.ndarray, np.ndarray]:
        return self.adjacency.groups.sources_by_row(int(self.adjacency.rows.max(initial=0)) + 2)

    def nearest(
        self, sources: np.ndarray, spaces: Sequence[str], count: int, rows: np.ndarray | None = None
    ) -> Int[np.ndarray, "queries k"]:
        """The nearest other entities in each space, or -1. With `rows`, only those that have the row."""
        size = len(sources)
        itself, factors = (
            cells(np.arange(size), sources, (size, self.entities)),
            np.tile([rows is None, 1], (size, 1)),
        )
        wanted = Wanted(itself, self.adjacency.groups, np.zeros(size, int) if rows is None else rows, factors)
        return np.hstack(
            [
                space.nearest(space.sources[sources], count, wanted)
                for space in map(self.spaces.__getitem__, spaces)
            ]
        )

    def nearest_sources(self, sources: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each query, the other entities with its row that read most like its source, and how alike."""
        searched = self.nearest(sources, ("all", "vectors"), _NEIGHBOURS, rows)
        # The index lists few entities for a common term, so an even sample of the row's sources joins them.
        offsets, holders = self._sources_by_row
        start, end = (offsets[np.minimum(rows + side, len(offsets) - 1), None] for side in (0, 1))
        places = start + (end - start) * np.arange(_NEIGHBOURS) // _NEIGHBOURS
        sample = np.where(end > start, holders[np.minimum(places, len(holders) - 1)], -1)
        found = first_of_each(np.concatenate([searched, sample], axis=1))
        query, place = np.nonzero((found >= 0) & (found != sources[:, None]))
        alike = np.zeros(found.shape, np.float32)
        alike[query, place] = self.likeness(sources[query], found[query, place])
        best = np.argsort(-alike, axis=1, kind="stable")[:, :_NEIGHBOURS]
        return np.take_along_axis(found, best, axis=1), np.take_along_axis(alike, best, axis=1)

    def likely_queries(self, entities: np.ndarray) -> Int[np.ndarray, "queries 2"]:
        """Each entity with the rows of those that read most like it, among the entities that have facts."""
        groups, found = self.adjacency.groups, self.nearest(entities, ("all", "vectors"), _NEIGHBOURS)
        usable = (found >= 0) & (np.diff(groups.offsets)[found] > 0)
        query, place = np.nonzero(usable & (usable.cumsum(axis=1) <= _MODELS))
        alike = cells(query, found[query, place], (len(entities), self.entities))
        query, rows = (alike @ groups.counts(len(self._repeat_odds))).nonzero()
        return np.column_stack([entities[query], rows])

    def likeness(self, first: np.ndarray, second: np.ndarray) -> Float[np.ndarray, "pairs"]:
        """The cosine of all terms; or its mean with that of the given vectors, if the first has one."""
        cosine = self.spaces["all"].similarity(first, second)
        if not self.index.vectors.size:
            return cosine
        given = np.maximum(self.spaces["vectors"].similarity(first, second), 0) ** 2
        return np.where(self.index.vectors[first].any(axis=1), (cosine + given) / 2, cosine)

    def likeness_to(self, entities: np.ndarray) -> Float[np.ndarray, "entities"]:
        """Each entity's mean cosine with these: of all terms, and of any given vectors."""
        if not len(entities):
            return np.zeros(self.entities, np.float32)
        cosine, given = (
            space.candidates @ np.asarray(space.sources[entities].mean(axis=0), np.float32)
            for space in (self.spaces["all"], self.spaces["vectors"])
        )
        return (cosine + given) / 2 if given.any() else cosine


_spaces = functools.lru_cache(maxsize=2)(spaces_of)
"""A run's folds and its two models share one index."""


def cells(
    lines: np.ndarray, columns: np.ndarray, shape: tuple[int, int], values: np.ndarray | None = None
) -> csr_array:
    """A sparse matrix, in which the values of a repeated cell add up."""
    values = np.ones(len(lines)) if values is None else values
    return csr_array((values.astype(np.float32), (lines.astype(np.int32), columns.astype(np.int32))), shape)


def first_of_each(lists: Int[np.ndarray, "queries k"]) -> Int[np.ndarray, "queries k"]:
    """Each line without its repeats, and with every -1 at the end."""
    order = np.argsort(lists, axis=1, kind="stable")
    rising, kept = np.take_along_axis(lists, order, axis=1), np.empty_like(lists)
    np.put_along_axis(kept, order, np.where(np.diff(rising, axis=1, prepend=-1) == 0, -1, rising), axis=1)
    return np.take_along_axis(kept, np.argsort(kept < 0, axis=1, kind="stable"), axis=1)
