"""What the types that a user gives say of a candidate answer."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from jaxtyping import Float

from injex_jax.graph.graph import Facts

TYPE_FEATURES = ("has types", "type answers", "type share", "type pairs", "same types")

_UNSEEN = 2
"""Additive smoothing of the number of a type's members."""


class TypeStatistics:
    """Counts over the training facts, in which an entity's types share its weight equally."""

    def __init__(self, types: Mapping[int, Sequence[str]], entities: int, facts: Facts) -> None:
        ids = {name: i for i, name in enumerate(sorted({name for each in types.values() for name in each}))}
        cells = np.array([(e, ids[name]) for e, each in types.items() for name in each], np.int32).reshape(
            -1, 2
        )
        shares = 1 / np.bincount(cells[:, 0], minlength=1)[cells[:, 0]]
        self._shares = scipy.sparse.csr_array((shares, cells.T), (entities, max(len(ids), 1)))
        self._members, self._facts = self._shares.sum(axis=0), facts
        self._of_row = functools.lru_cache(maxsize=32)(self._count)

    def _count(self, row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
        """For each type: the share of its members that are answers, its share of the edges' ends, and the
        edges that leave it; and the edges between each two types."""
        sources, answers = self._facts[self._facts[:, 1] == row >> 1, ::2].T[:: -1 if row & 1 else 1]
        leaving, arriving = self._shares[sources], self._shares[answers]
        rate = self._shares[np.unique(answers)].sum(axis=0) / (self._members + _UNSEEN)
        return (
            rate,
            arriving.sum(axis=0) / max(len(answers), 1),
            leaving.sum(axis=0),
            (leaving.T @ arriving).tocsr(),
        )

    def describe(self, row: int, sources: np.ndarray, candidates: np.ndarray) -> Float[np.ndarray, "5 pairs"]:
        """The `TYPE_FEATURES` of each (source, candidate) pair."""
        (rate, share, leaving, between), own = self._of_row(row), self._shares[candidates]
        asking = self._shares[sources]
        pairs = (asking @ between).multiply(own).sum(axis=1) / (asking @ leaving + _UNSEEN)
        same = asking.sign().multiply(own).sum(axis=1)
        return np.stack(
            [own.sum(axis=1), *(np.log(x + 1e-3) for x in (own @ rate, own @ share, pairs)), same]
        )
