"""Where facts break a constraint. Its body may use what is stated, and what follows with confidence 1."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from injex_jax.graph.graph import Facts, one_direction
from injex_jax.rules.clause import Clause
from injex_jax.rules.grounding.grounder import Fact
from injex_jax.rules.grounding.joins import Bindings, Compiled, seeded
from injex_jax.rules.grounding.program import Program
from injex_jax.rules.grounding.tabling import Tabling, applications


class Conflict(NamedTuple):
    clause: Clause
    facts: tuple[Fact, ...]
    """The stated facts that its body rests on."""


class Constraints:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._rules = [rule for rule in program.clauses.all if rule.head is None]
        self.relations = sorted({atom.relation for rule in self._rules for atom in rule.body})

    def broken_by(self, facts: Facts) -> Bool[np.ndarray, "facts"]:
        """Which of the facts would break a constraint, each on its own."""

        def work(search: Tabling, which: np.ndarray) -> list[np.ndarray]:
            return [which[found.origin] for _, _, found in self._bindings(search, facts[which])]

        broken = np.zeros(len(facts), bool)
        for parts in self._program.in_parts(np.flatnonzero(np.isin(facts[:, 1], self.relations)), work):
            for part in parts:
                broken[part] = True
        return broken

    def conflicts(self, fact: Fact) -> list[Conflict]:
        """For each constraint that the fact would break, the other facts that it would do so with."""
        search, found = self._program.search(explaining=True), dict[Clause, Conflict]()
        for rule, skipped, bound in self._bindings(search, np.array([fact])):
            if len(bound.values):
                found.setdefault(
                    rule.clause, self._conflict(rule, bound.where(np.arange(1)), search, skipped)[0]
                )
        return list(found.values())

    def violations(self, most: int) -> Iterator[Conflict]:
        """Up to `most` distinct sets of stated facts that break each constraint."""
        for rule in self._rules:
            search = self._program.search(explaining=True)
            found = search.joined(rule, seeded(rule, 1))
            self._program.warn_of_cut(search)
            found = found.where(found.confidence >= 1)
            _, fact_ids = np.unique(found.facts(rule.body).reshape(-1, 3), axis=0, return_inverse=True)
            sets = np.sort(fact_ids.reshape(-1, len(rule.body)), axis=1)
            _, first = np.unique(sets, axis=0, return_index=True)
            yield from self._conflict(rule, found.where(np.sort(first)[:most]), search)

    def _bindings(self, search: Tabling, facts: Facts) -> Iterator[tuple[Compiled, int, Bindings]]:
        """With each fact in the place of each atom. `origin` is the fact's index."""
        for rule in self._rules:
            for index, atom in enumerate(rule.body):
                if len(here := np.flatnonzero(facts[:, 1] == atom.relation)):
                    start = seeded(
                        rule, len(here), [(atom.first, facts[here, 0]), (atom.second, facts[here, 2])]
                    )
                    found = search.joined(rule, start, skipped=index)
                    yield rule, index, found._replace(origin=here[found.origin]).where(found.confidence >= 1)

    def _conflict(
        self, rule: Compiled, found: Bindings, search: Tabling, skipped: int | None = None
    ) -> list[Conflict]:
        result = []
        for last in applications(rule, found):
            last = last._replace(body=tuple(fact for index, fact in enumerate(last.body) if index != skipped))
            used = list(
                dict.fromkeys(fact for step in self._program.steps_to(last, search) for fact in step.body)
            )
            stated = self._program.adjacency.holds(one_direction(np.array(used, np.int32).reshape(-1, 3)))
            result.append(
                Conflict(rule.clause, tuple(fact for fact, holds in zip(used, stated, strict=True) if holds))
            )
        return result
