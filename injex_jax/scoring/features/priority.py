"""The first-stage score of every entity for each query, with the operations that choose a shortlist."""

import numpy as np
from jaxtyping import Float, Int

from injex_jax.scoring.scorers import Allowed, Scores
from injex_jax.scoring.selection import highest

Cells = tuple[np.ndarray, np.ndarray]
"""(query, entity) pairs."""

LEAST_TOP = -1e4
"""Stands for the top of a query that has no open entity."""

_SCORES_AT_ONCE = 1 << 16


class Priority:
    """Known answers, and entities that are not allowed, are at minus infinity; the others are *open*."""

    def __init__(self, scores: Scores, known: Cells, allowed: Allowed) -> None:
        """It takes over the array `scores`, and is the only one to change it."""
        scores[known] = -np.inf
        if allowed is not None:
            scores[:, ~allowed] = -np.inf
        top = np.maximum(scores.max(axis=1), np.float32(LEAST_TOP))
        self._scores, self._top_and_total = scores, np.stack([top, _log_totals(scores, top)])

    def top_and_total(self) -> Float[np.ndarray, "2 queries"]:
        """The highest score at the start, and the log-sum-exp of all."""
        return self._top_and_total

    def add(self, cells: Cells, values: np.ndarray) -> None:
        self._scores[cells] += values

    def at(self, cells: Cells) -> Float[np.ndarray, "cells"]:
        return self._scores[cells]

    def best(self, count: int) -> Int[np.ndarray, "queries count"]:
        """The open entities of highest score, best first and then by id; -1 where none is left."""
        queries, entities = self._scores.shape
        return highest(self._scores.ravel(), np.arange(queries + 1) * entities, count)

    def take(self) -> Scores:
        """All scores on the host. No method may be called afterwards."""
        return self.__dict__.pop("_scores")


def _log_totals(scores: Scores, top: np.ndarray) -> Float[np.ndarray, "queries"]:
    """A few rows at a time, which stay in the cache."""
    totals, size = np.empty(len(top), np.float32), max(_SCORES_AT_ONCE // scores.shape[1], 1)
    for part in (slice(start, start + size) for start in range(0, len(top), size)):
        shifted = scores[part] - top[part, None]
        totals[part] = np.exp(shifted, out=shifted).sum(axis=1)
    return top + np.log(totals + np.float32(1e-9))
