"""What two entities' numbers and categories say of a fact between them, counted for each relation."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from injex_jax.graph.graph import Facts
from injex_jax.scoring.text.index import TextIndex

ATTRIBUTE_FEATURES = ("number odds", "number distance", "category odds", "best category odds")
_MOST_FACTS, _FEWEST_FACTS, _BINS = 4_000, 20, 12
"""Facts that are read of a relation; those that must have an attribute at both ends; bins of a difference."""
_SMOOTHING = 5
"""Added to both counts of a bin."""


class _Difference(NamedTuple):
    """Of one number, from head to tail."""

    column: int
    edges: np.ndarray
    log_ratios: np.ndarray
    weight: float
    """Of its square in the distance: high if facts join close values, and 0 if no closer than chance."""


class AttributeOdds:
    """Naive Bayes: log-likelihood ratios of a relation's facts against its ends paired at random."""

    def __init__(self, index: TextIndex, facts_of: Callable[[int], Facts]) -> None:
        self._index, self._facts_of = index, facts_of
        self._counted = functools.lru_cache(maxsize=1024)(self._count)

    def describe(self, relation: int, heads: np.ndarray, tails: np.ndarray) -> Float[np.ndarray, "4 pairs"]:
        """The `ATTRIBUTE_FEATURES`."""
        (differences, equalities), result = self._counted(relation), np.zeros((4, len(heads)), np.float32)
        squares, compared = np.zeros((2, len(heads)))
        for column, edges, log_ratios, weight in differences:
            gaps = self._index.numbers[tails, column] - self._index.numbers[heads, column]
            known = ~np.isnan(gaps)
            result[0, known] += log_ratios[np.searchsorted(edges, gaps[known])]
            squares[known] += weight * gaps[known] ** 2
            compared += known * (weight > 0)
        result[1] = np.where(
            compared > 0, np.log(np.minimum(squares / np.maximum(compared, 1), 1e6) + 1e-3), 0
        )
        for column, log_ratios in equalities.items():
            head, tail = self._index.categories[heads, column], self._index.categories[tails, column]
            odds = np.where((head >= 0) & (tail >= 0), log_ratios[(head == tail).astype(int)], 0)
            result[2], result[3] = result[2] + odds, np.maximum(result[3], odds)
        return result

    def _count(self, relation: int) -> tuple[list[_Difference], dict[int, np.ndarray]]:
        index, random = self._index, np.random.default_rng(relation)
        heads, _, tails = random.permutation(self._facts_of(relation))[:_MOST_FACTS].T
        usable, differences, equalities = np.array(index.repeats) != relation, [], {}
        for column in np.flatnonzero(usable[: len(index.number_names)]).tolist():
            head, tail = index.numbers[heads, column], index.numbers[tails, column]
            both = ~np.isnan(head + tail)
            if both.sum() >= _FEWEST_FACTS:
                true, chance = (tail - head)[both], np.roll(tail[both], 1) - head[both]
                edges = np.quantile(np.concatenate([true, chance]), np.arange(1, _BINS) / _BINS)
                near, far = (np.mean(np.abs(gaps)) + 1e-12 for gaps in (true, chance))
                ratios = _log_ratios(np.searchsorted(edges, true), np.searchsorted(edges, chance), _BINS)
                differences.append(
                    _Difference(column, edges, ratios, max(1 - near / far - 0.1, 0) ** 2 / near**2)
                )
        for column in np.flatnonzero(usable[len(index.number_names) :]).tolist():
            head, tail = index.categories[heads, column], index.categories[tails, column]
            both = (head >= 0) & (tail >= 0)
            if both.sum() >= _FEWEST_FACTS:
                equalities[column] = _log_ratios(
                    (head == tail)[both], head[both] == np.roll(tail[both], 1), 2
                )
        return differences, equalities


def _log_ratios(true: np.ndarray, chance: np.ndarray, bins: int) -> np.ndarray:
    first, second = (np.bincount(each, minlength=bins) + _SMOOTHING for each in (true, chance))
    return np.log(first / second)
