"""Text that speaks for a fact, counted like a rule.

A clue's body holds for a pair of a head that has the relation already, and any other entity. Both must be of
the same kinds as the fact's ends: of the same types, or else with the same common word in their names.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from injex_jax.graph.graph import Facts
from injex_jax.rules.rule import MIN_SUPPORT, SMOOTHING
from injex_jax.scoring.reasons import LEAST_CONFIDENCE
from injex_jax.scoring.text.index import TextIndex

Pattern = Literal["names", "head mentions", "tail mentions", "category"]

_MOST_HEADS = 2_000
"""Of a relation with more heads, an even sample is counted."""
_RARITIES = (4, 16, 64, 256)
"""A shared word is counted with all words that are in no more names than the next of these."""
_COMMON = (8, 0.02)
"""A word names a kind if it is in at least so many names, and that share of them."""


class Clue(NamedTuple):
    pattern: Pattern
    term: str
    """The shared word's stem, or the category's name."""
    support: int
    body_count: int

    @property
    def confidence(self) -> float:
        return self.support / (self.body_count + SMOOTHING)


class Clues:
    def __init__(
        self, index: TextIndex, types: Mapping[int, Sequence[str]], facts_of: Callable[[int], Facts]
    ) -> None:
        self._index, self._types, self._facts_of = index, types, facts_of
        self._names_with = np.bincount(index.names.indices, minlength=index.names.shape[1])
        self._counts = functools.lru_cache(maxsize=4096)(self._count)

    def of(self, head: int, relation: int, tail: int) -> list[Clue]:
        """The strongest first."""
        patterns = list(self._patterns(head, relation, tail)) if head != tail else []
        kinds = (int(self._kinds[head]), int(self._kinds[tail])) if patterns else ()
        clues = [
            Clue(pattern, term, *self._counts(relation, kinds, pattern, detail))
            for pattern, term, detail in patterns
        ]
        strong = [
            each for each in clues if each.support >= MIN_SUPPORT and each.confidence >= LEAST_CONFIDENCE
        ]
        return sorted(strong, key=lambda each: -each.confidence)

    def _patterns(self, head: int, relation: int, tail: int) -> Iterator[tuple[Pattern, str, int]]:
        """Those that hold, each with its term, and its rarity or its column."""
        index = self._index
        head_name, tail_name = _terms(index.names, head), _terms(index.names, tail)
        if shared := head_name & tail_name:
            term = min(shared, key=lambda term: (self._names_with[term], term))
            if self._names_with[term] <= _RARITIES[-1]:
                yield (
                    "names",
                    index.vocabulary[term],
                    min(r for r in _RARITIES if r >= self._names_with[term]),
                )
        if tail_name and tail_name <= _terms(index.descriptions, head):
            yield "head mentions", "", 0
        if head_name and head_name <= _terms(index.descriptions, tail):
            yield "tail mentions", "", 0
        for column in np.flatnonzero(
            (index.categories[head] == index.categories[tail]) & (index.categories[head] >= 0)
        ).tolist():
            if index.repeats[len(index.number_names) + column] != relation:
                yield "category", index.category_names[column], column

    @functools.cached_property
    def _kinds(self) -> np.ndarray:
        names, words = self._index.names, len(self._names_with)
        entity = np.repeat(np.arange(names.shape[0]), np.diff(names.indptr))
        counts, best = self._names_with[names.indices], np.zeros(names.shape[0], np.int64)
        common = counts >= max(_COMMON[0], _COMMON[1] * names.shape[0])
        np.maximum.at(best, entity[common], (counts * words + names.indices)[common])
        ids: dict[frozenset[str], int] = {}
        for typed, types in self._types.items():
            best[typed] = -1 - ids.setdefault(frozenset(types), len(ids))
        return best

    def _count(self, relation: int, kinds: tuple[int, int], pattern: Pattern, detail: int) -> tuple[int, int]:
        index, facts = self._index, self._facts_of(relation)
        heads = np.unique(facts[self._kinds[facts[:, 0]] == kinds[0], 0])
        heads, tails = heads[:: 1 + len(heads) // _MOST_HEADS], np.flatnonzero(self._kinds == kinds[1])
        facts = facts[
            np.isin(facts[:, 0], heads)
            & (self._kinds[facts[:, 2]] == kinds[1])
            & (facts[:, 0] != facts[:, 2])
        ]
        if pattern == "category":
            values = index.categories[:, detail] + 1
            others = np.bincount(values[tails], minlength=values.max() + 1)[values[heads]] - (
                kinds[0] == kinds[1]
            )
            return int(np.sum((values[facts[:, 0]] == values[facts[:, 2]]) & (values[facts[:, 0]] > 0))), int(
                others[values[heads] > 0].sum()
            )
        sizes = np.diff(index.names.indptr)
        if pattern == "names":
            shared = (index.names[heads].multiply(self._names_with <= detail) @ index.names[tails].T).tocoo()
            holds = shared.data > 0
        elif pattern == "head mentions":
            shared = (index.descriptions[heads].sign() @ index.names[tails].T).tocoo()
            holds = shared.data == sizes[tails[shared.col]]
        else:
            shared = (index.names[heads] @ index.descriptions[tails].sign().T).tocoo()
            holds = shared.data == sizes[heads[shared.row]]
        first, second = heads[shared.row[holds]].astype(np.int64), tails[shared.col[holds]]
        pairs = (first << 32 | second)[first != second]
        return int(np.isin(facts[:, 0].astype(np.int64) << 32 | facts[:, 2], pairs).sum()), len(pairs)


def _terms(matrix: csr_array, entity: int) -> set[int]:
    return set(matrix.indices[matrix.indptr[entity] : matrix.indptr[entity + 1]].tolist())
