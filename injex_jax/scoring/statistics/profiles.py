"""Relation profiles: the rows that an entity has edges of, which show what kind of thing it is."""

import functools

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from injex_jax.graph.adjacency import Adjacency

_UNSEEN_HOLDERS = 5
"""Additive smoothing of the number of entities that have a row."""

_CACHED_VALUES = 1 << 23
"""Bounds a cache that holds a value for each entity and row."""
_UNSEEN, _LEAST = 0.1, 1e-4
"""A count that no query has is taken as this much of one, and no query is quite sure to lack nothing."""

_BEST_FIT = 0.95
"""Bounds the odds that an entity without the relation should have it."""


class Profiles:
    def __init__(self, adjacency: Adjacency, rows: int) -> None:
        self.counts = adjacency.groups.counts(rows)
        self._has = self.counts.sign()
        self._holders = self._has.sum(axis=0)
        self._kinds = np.diff(self._has.indptr)
        self._by_row = self.counts.tocsc()
        self.rows_cached = int(np.clip(_CACHED_VALUES // self.counts.shape[0], 8, rows + 8))
        self.fit = functools.lru_cache(maxsize=self.rows_cached)(self._fit)

    def answer_counts(self, row: int) -> Float[np.ndarray, "entities"]:
        """How many answers each entity has for `row`."""
        counts, cells = np.zeros(self.counts.shape[0], np.float32), slice(*self._by_row.indptr[row : row + 2])
        counts[self._by_row.indices[cells]] = self._by_row.data[cells]
        return counts

    def _fit(self, row: int) -> Float[np.ndarray, "entities"]:
        """How often entities that share an entity's other rows have `row` too."""
        has_row = np.sign(self.answer_counts(row))
        shares = (self._has.T @ has_row) / (self._holders + _UNSEEN_HOLDERS)
        shares[row] = 0
        return (self._has @ shares.astype(np.float32)) / np.maximum(self._kinds - has_row, 1)

    def likeness(self, weights: Float[np.ndarray, "entities"], row: int) -> Float[np.ndarray, "entities"]:
        """The IDF-weighted cosine between each entity's rows and those of the weighted entities.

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


class ExpectedMissing:
    """The log of how many answers a query is expected to lack, up to a constant.

    A ranker gives the probability of an answer *if* its query lacks one. Comparing facts of different queries
    needs this factor too: a person with a birthplace is unlikely to have another.
    """

    def __init__(self, profiles: Profiles) -> None:
        self._profiles = profiles
        self.of_row = functools.lru_cache(maxsize=profiles.rows_cached)(self._of_row)

    def _of_row(self, row: int) -> Float[np.ndarray, "entities"]:
        """The Good-Turing estimate: a query with n answers lacks (n + 1) * N(n + 1) / N(n), where N counts
        the queries with that many. Counts of "at least n" smooth that ratio."""
        counts = self._profiles.answer_counts(row).astype(np.int64)
        at_least = np.cumsum(np.bincount(counts, minlength=counts.max() + 2)[::-1])[::-1]
        another = (counts + 1) * (at_least[counts + 1] + _UNSEEN) / (at_least[counts] + 1)
        fit = np.minimum(self._profiles.fit(row), _BEST_FIT)
        return np.log(np.where(counts > 0, another, fit / (1 - fit)) + _LEAST)

    def __call__(self, queries: Int[np.ndarray, "queries 2"]) -> Float[np.ndarray, "queries"]:
        result = np.empty(len(queries))
        order = np.argsort(queries[:, 1], kind="stable")
        rows, starts = np.unique(queries[order, 1], return_index=True)
        for row, here in zip(rows.tolist(), np.split(order, starts[1:]), strict=False):
            result[here] = self.of_row(row)[queries[here, 0]]
        return result
