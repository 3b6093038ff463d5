"""Facts that a graph stores twice: once in each direction, under one relation or under its inverse."""

import numpy as np
from jaxtyping import Int

from injex_jax.graph.graph import Facts

_MIN_MIRRORED_SHARE = 0.98
"""Below this share, mirrors are really missing here and there, and finding them is part of the task."""

_FEWEST_FACTS = 5
"""Fewer facts may all have a mirror by chance."""

_PROBES, _MOST_READ = 16, 4096
"""Facts of a relation whose mirror is looked for under any relation, and the edges read for each."""


class _Index:
    """Finds facts by key. Sorted facts, as readers give them, are indexed in linear time."""

    def __init__(self, facts: Facts) -> None:
        self._entities, self._relations = int(facts[:, ::2].max()) + 1, int(facts[:, 1].max()) + 1
        keys = self._key(*facts.T)
        self.order = np.argsort(keys, kind="stable")
        self._keys = keys[self.order]

    def _key(self, head: np.ndarray, relation: np.ndarray | int, tail: np.ndarray | int) -> np.ndarray:
        return (head.astype(np.int64) * self._relations + relation) * self._entities + tail

    def mirrors(self, facts: Facts, relation: int) -> Int[np.ndarray, "facts"]:
        """The index of each fact's reverse under `relation`, or -1."""
        wanted = self._key(facts[:, 2], relation, facts[:, 0])
        place = np.minimum(np.searchsorted(self._keys, wanted), len(self._keys) - 1)
        return np.where(self._keys[place] == wanted, self.order[place], -1)

    def starting_at(self, entity: int) -> Int[np.ndarray, "facts"]:
        start, end = np.searchsorted(self._keys, self._key(np.array([entity, entity + 1]), 0, 0))
        return self.order[start : min(end, start + _MOST_READ)]


def mirror_groups(facts: Facts) -> tuple[Int[np.ndarray, "facts"], list[tuple[int, int]]]:
    """For each fact, the first index of its group of mirrors; and the pairs of inverse relations."""
    groups, pairs = np.arange(len(facts)), []
    if not len(facts):
        return groups, []
    index, counts = _Index(facts), np.bincount(facts[:, 1])
    narrow = facts[:, 1].astype(np.min_scalar_type(len(counts)))  # NumPy sorts short integers in linear time.
    of_relation = np.split(np.argsort(narrow, kind="stable"), np.cumsum(counts)[:-1])
    links = []
    for relation, mine in enumerate(of_relation):
        for other in _candidate_inverses(facts, index, mine) if len(mine) >= _FEWEST_FACTS else ():
            mirrors = index.mirrors(facts[mine], other)
            found = mirrors >= 0
            if other >= relation and found.sum() >= _MIN_MIRRORED_SHARE * max(len(mine), counts[other]):
                pairs.append((relation, other))
                links.append((mine[found], mirrors[found]))
    while any((groups[first] != groups[second]).any() for first, second in links):
        for first, second in links:
            groups[first] = groups[second] = np.minimum(groups[first], groups[second])
    return groups, pairs


def _candidate_inverses(facts: Facts, index: _Index, mine: np.ndarray) -> list[int]:
    """The relations under which at least half of a few probes have their reverse."""
    probes, found = facts[mine[:: 1 + len(mine) // _PROBES]], []
    for head, _, tail in probes.tolist():
        leaving = facts[index.starting_at(tail)]
        found.append(leaving[(leaving[:, 2] == head) & (head != tail), 1])
    relations, times = np.unique(np.concatenate(found), return_counts=True)
    return relations[2 * times >= len(probes)].tolist()
