"""What kind of thing an entity is, judged by which relation rows leave it."""

import functools

import numpy as np
import scipy.sparse
from jaxtyping import Float

from injex_jax.graph.adjacency import Adjacency

_UNSEEN_HOLDERS = 5
"""Added to a row's holders, so that a rare row proves little."""

_CACHED_VALUES = 1 << 23
"""Bounds a cache that holds a value for each entity and row."""


class Profiles:
    def __init__(self, adjacency: Adjacency, rows: int) -> None:
        shape = len(adjacency.offsets) - 1, rows
        ones = np.ones(len(adjacency.rows), np.float32)
        self.counts = scipy.sparse.csr_array((ones, adjacency.rows, adjacency.offsets), shape, copy=True)
        """Edges of each entity and row."""
        self.counts.sum_duplicates()
        self._has = self.counts.sign()
        self._holders = self._has.sum(axis=0)
        self._kinds = np.diff(self._has.indptr)
        self._by_row = self.counts.tocsc()
        self.rows_cached = int(np.clip(_CACHED_VALUES // shape[0], 8, rows + 8))
        self.fit = functools.lru_cache(maxsize=self.rows_cached)(self._fit)

    def answer_counts(self, row: int) -> Float[np.ndarray, "entities"]:
        """How many answers each entity has for `row`."""
        counts, cells = np.zeros(self.counts.shape[0], np.float32), slice(*self._by_row.indptr[row : row + 2])
        counts[self._by_row.indices[cells]] = self._by_row.data[cells]
        return counts

    def _fit(self, row: int) -> Float[np.ndarray, "entities"]:
        """How often entities that share an entity's other rows have `row` too."""
        has_row = np.sign(self.answer_counts(row))
        return self._mean_over_rows((self._has.T @ has_row) / (self._holders + _UNSEEN_HOLDERS), row, has_row)

    def likeness(self, weights: Float[np.ndarray, "entities"], row: int) -> Float[np.ndarray, "entities"]:
        """The cosine between each entity's rows and the weighted entities' rows, rare rows counting more.

        The relation of `row` is left out.
        """
        rarity = np.log((len(weights) + 1) / (self._holders + 1)).astype(np.float32)
        rarity[[row, row ^ 1]] = 0
        lengths = np.sqrt(self._has @ rarity**2) + 1e-6
        typical = rarity * (self._has.T @ (weights / lengths).astype(np.float32))
        return (self._has @ (rarity * typical)) / (lengths * (np.linalg.norm(typical) + 1e-12))

    def role_degree(self, entities: np.ndarray, row: int) -> Float[np.ndarray, "entities"]:
        """The mean log of how many edges each entity has, over the rows that the given entities have.

        The relation of `row` is left out.
        """
        roles = self._log_counts[entities].sum(axis=0)
        roles[[row, row ^ 1]] = 0
        return self._log_counts @ (roles / (roles.sum() + np.float32(1e-9)))

    @functools.cached_property
    def _log_counts(self) -> scipy.sparse.csr_array:
        return self.counts.log1p()

    def _mean_over_rows(self, values: np.ndarray, skipped: int, has_skipped: np.ndarray) -> np.ndarray:
        values[skipped] = 0
        return (self._has @ values.astype(np.float32)) / np.maximum(self._kinds - has_skipped, 1)
