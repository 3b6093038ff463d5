"""Backward chaining over clauses, for a set of sources at a time. Recursion runs to its fixed point."""

import collections
from collections.abc import Mapping, Sequence

import numpy as np

from injex_jax.graph.graph import look_up
from injex_jax.rules.clause import Clause
from injex_jax.rules.grounding.derivation import Application
from injex_jax.rules.grounding.grounder import Fact
from injex_jax.rules.grounding.joins import Bindings, Clauses, Compiled, EdgeLookup, EdgeSet, join, seeded

MOST_ROUNDS, MOST_WORK = 1_000, 50_000_000
"""Passes over recursive clauses, and the bindings that all joins of one search may yield."""


class Tabling:
    """Keeps the answers to every goal that it has met: a row, and a source."""

    def __init__(
        self,
        rules: Mapping[int, Sequence[Compiled]],
        base: EdgeLookup,
        clauses: Clauses,
        *,
        explaining: bool = False,
    ) -> None:
        """`rules` are by their head's relation. `base` gives what holds without them."""
        self._rules, self._base, self._clauses, self._explaining = rules, base, clauses, explaining
        self._goals: dict[int, np.ndarray] = collections.defaultdict(lambda: np.zeros(0, np.int64))
        self._found: dict[int, EdgeSet] = collections.defaultdict(EdgeSet.best_of)
        self._open, self._recursive, self._changes, self._work, self._rounds = set[int](), False, 0, 0, 0
        self.proofs: dict[Fact, Application] = {}
        """If it is explaining: the last step of each fact's best derivation."""
        self.cut: Clause | None = None
        """A clause whose join met a limit."""

    def edges(self, row: int, sources: np.ndarray) -> EdgeSet:
        """A `EdgeLookup` of all that is stated or follows."""
        self._edges_so_far(row, sources)
        while self._recursive and self._changes and not self.cut:
            self._changes, self._rounds = 0, self._rounds + 1
            for each in list(self._goals):
                self._apply(each, self._goals[each])
        self._changes = 0
        return self._found[row] if row in self._goals else self._base(row, sources)

    def joined(
        self, rule: Compiled, start: Bindings, lookup: EdgeLookup | None = None, skipped: int | None = None
    ) -> Bindings:
        """The body's bindings over `lookup`, or else over `edges`."""
        found, whole = join(rule, start, lookup or self.edges, self._clauses.entities, skipped)
        self._work += len(found.values)
        if not whole or self._work > MOST_WORK or self._rounds > MOST_ROUNDS:
            self.cut = self.cut or rule.clause
        return found

    def conclusions(
        self, rule: Compiled, row: int, sources: np.ndarray, lookup: EdgeLookup
    ) -> tuple[np.ndarray, Bindings]:
        """The key of each edge that a rule derives from the sources, and its binding."""
        assert rule.head
        start, end = (rule.head.first, rule.head.second)[:: -1 if row & 1 else 1]
        found = self.joined(rule, seeded(rule, len(sources), [(start, sources)]), lookup)
        keys = found.values[:, start].astype(np.int64) << 32 | found.values[:, end]
        found = found._replace(confidence=found.confidence * rule.clause.applied_confidence)
        return keys[allowed := self._clauses.not_false(row, keys)], found.where(allowed)

    def _edges_so_far(self, row: int, sources: np.ndarray) -> EdgeSet:
        if row >> 1 not in self._rules:
            return self._base(row, sources)
        self._recursive |= row in self._open
        if len(new := np.setdiff1d(sources, self._goals[row], assume_unique=True)):
            self._goals[row], self._changes = np.union1d(self._goals[row], new), self._changes + 1
            self._found[row] = EdgeSet.best_of(self._found[row], self._base(row, new))
            if row not in self._open:
                self._apply(row, new)
        return self._found[row]

    def _apply(self, row: int, sources: np.ndarray) -> None:
        self._open.add(row)
        for rule in self._rules[row >> 1]:
            keys, found = self.conclusions(rule, row, sources, self._edges_so_far)
            better = found.confidence > look_up(*self._found[row], keys)
            if better.any():
                self._found[row] = EdgeSet.best_of(self._found[row], (keys[better], found.confidence[better]))
                self._changes += 1
                if self._explaining:
                    self._record(rule, keys[better], found.where(better))
        self._open.remove(row)

    def _record(self, rule: Compiled, keys: np.ndarray, found: Bindings) -> None:
        """Only a better proof replaces one, so proofs never lead in a circle."""
        order = np.argsort(-found.confidence, kind="stable")
        for step in applications(rule, found.where(order[np.unique(keys[order], return_index=True)[1]])):
            if step.fact not in self.proofs or step.confidence > self.proofs[step.fact].confidence:
                self.proofs[step.fact] = step


def applications(rule: Compiled, found: Bindings) -> list[Application]:
    """A constraint's have their first premise as their fact."""
    facts = found.facts([rule.head or rule.body[0], *rule.body]).tolist()
    return [
        Application(tuple(fact), rule.clause, confidence, tuple(map(tuple, body)))
        for (fact, *body), confidence in zip(facts, found.confidence.tolist(), strict=True)
    ]
