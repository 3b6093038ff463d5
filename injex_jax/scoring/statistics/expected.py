"""How many answers a query is expected to lack, judged from the training facts alone.

A ranker gives the probability of an answer *if* its query lacks one. Comparing facts of different queries
needs this factor too: a person with a birthplace is unlikely to have another.
"""

import functools
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

if TYPE_CHECKING:
    from injex_jax.scoring.statistics.profiles import Profiles

_UNSEEN, _LEAST = 0.1, 1e-4
"""A count that no query has is taken as this much of one, and no query is quite sure to lack nothing."""

_BEST_FIT = 0.95
"""Bounds the odds that an entity without the relation should have it."""


class ExpectedMissing:
    """The log of that number, up to a constant."""

    def __init__(self, profiles: "Profiles") -> None:
        self._profiles = profiles
        self.of_row = functools.lru_cache(maxsize=profiles.rows_cached)(self._of_row)

    def _of_row(self, row: int) -> Float[np.ndarray, "entities"]:
        """If facts go missing at random, a query with n answers lacks (n + 1) * N(n + 1) / N(n), where N
        counts the queries with that many. Counts of "at least n" smooth that ratio."""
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
