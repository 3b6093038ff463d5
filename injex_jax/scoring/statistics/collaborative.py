"""Collaborative filtering within one relation: which answers go together.

It is Steck's EASE (*Embarrassingly Shallow Autoencoders*, 2019): a ridge regression of each entity at
the relation's narrower end on the others there.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from injex_jax.base.jit import kernel
from injex_jax.graph.adjacency import Adjacency, EdgeGroups
from injex_jax.graph.graph import Facts
from injex_jax.rules.grounding.walk import find, span

_WIDEST = 512
"""A relation with more distinct entities at both ends is left out, as its inverse would delay a query."""

_RIDGE, _RIDGE_PER_FACT = 10.0, 2.0
"""The second is times the facts that an entity at the narrow end has on average. Both matter little."""


class _Regression(NamedTuple):
    row: int
    """Leads from the wide end to the narrow one."""
    narrow: Int[np.ndarray, "n"]
    weights: Float[np.ndarray, "n n"]
    """For each entity to predict, the weight of each other one."""


class Collaborative:
    def __init__(self, adjacency: Adjacency, facts_of: Callable[[int], Facts]) -> None:
        self._adjacency, self._facts_of = adjacency, facts_of
        self._regression = functools.lru_cache(maxsize=256)(self._fit)

    def _fit(self, relation: int) -> _Regression | None:
        facts = self._facts_of(relation)
        ends = [np.unique(facts[:, column], return_inverse=True) for column in (0, 2)]
        backward = len(ends[0][0]) < len(ends[1][0])
        (wide, rows), (narrow, columns) = ends[::-1] if backward else ends
        if not 0 < len(narrow) <= _WIDEST or len(wide) == len(facts):  # Then no two go together.
            return None
        matrix = scipy.sparse.csr_array((np.ones(len(facts), np.float32), (rows, columns)))
        ridge = _RIDGE + _RIDGE_PER_FACT * len(facts) / len(narrow)
        inverse = np.linalg.inv(
            (matrix.T @ matrix).toarray() + np.float32(ridge) * np.eye(len(narrow), dtype=np.float32)
        )
        weights = -inverse / np.diag(inverse)[:, None]
        np.fill_diagonal(weights, 0)
        return _Regression(2 * relation + backward, narrow, weights)

    def scores(self, row: int, sources: np.ndarray, candidates: np.ndarray) -> Float[np.ndarray, "pairs"]:
        """About the chance of each edge, given the relation's other facts; 0 where that cannot be told."""
        result = np.zeros(len(sources), np.float32)
        if (regression := self._regression(row >> 1)) is None:
            return result
        wide, narrow = (sources, candidates) if row == regression.row else (candidates, sources)
        _predict(self._adjacency.groups, *regression, wide.astype(np.int64), narrow.astype(np.int64), result)
        return result


@kernel(_nrt=False)
def _predict(
    groups: EdgeGroups,
    row: int,
    ids: np.ndarray,
    weights: np.ndarray,
    wide: np.ndarray,
    narrow: np.ndarray,
    result: np.ndarray,
) -> None:
    for i in range(len(wide)):
        total, place = 0.0, find(ids, 0, len(ids), narrow[i])
        if place >= 0:
            start, end = span(groups, wide[i], row)
            for target in groups.targets[start:end]:
                total += weights[place, find(ids, 0, len(ids), np.int64(target))]
        result[i] = total
