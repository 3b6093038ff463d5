"""What a run's clauses derive, in layers with its chain rules."""

import collections
import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, fact_of
from injex_jax.rules.clause import Clause
from injex_jax.rules.grounding.derivation import Application, Derivations
from injex_jax.rules.grounding.grounder import Fact
from injex_jax.rules.grounding.joins import MOST_BINDINGS, Clauses, Compiled, EdgeSet, seeded
from injex_jax.rules.grounding.tabling import MOST_ROUNDS, Tabling, applications
from injex_jax.rules.syntax import format_rule

_LOG = logging.getLogger(__name__)
_SOURCES_AT_ONCE, _OVERSAMPLING = 4_096, 8
"""A listing asks so many sources at a time, until it has that many facts for each that is wanted."""
_BINDINGS_TRIED = 8
"""Of a clause, in search of a derivation that does not rest on the fact itself."""

Result = TypeVar("Result")


class Program:
    """It has the `answers` and `facts` of `Derivations`, which serves it the chain rules' own conclusions."""

    def __init__(self, adjacency: Adjacency, clauses: Clauses, chains: Derivations) -> None:
        self.adjacency, self.clauses, self._chains, self._warned = adjacency, clauses, chains, set[Clause]()
        self._chained, self._counted = (collections.defaultdict[int, list[Compiled]](list) for _ in range(2))
        for rule in clauses.all:
            if rule.head and rule.clause.confidence > 0:
                (self._counted if rule.clause.counted else self._chained)[rule.head.relation].append(rule)
        self.heads = [*self._chained, *self._counted]

    def search(self, *, explaining: bool = False) -> Tabling:
        return Tabling(dict(self._chained), self._without_clauses, self.clauses, explaining=explaining)

    def in_parts(self, items: np.ndarray, work: Callable[[Tabling, np.ndarray], Result]) -> Iterator[Result]:
        """Halves the items until no limit is met, so that an item's result does not depend on the others."""
        search = self.search()
        result = work(search, items)
        if search.cut and len(items) > 1 and search.cut not in self._warned:
            for half in np.array_split(items, 2):
                yield from self.in_parts(half, work)
        elif search.cut and len(items) > 1:
            for item in np.split(items, len(items)):
                yield from self.in_parts(item, work)
        else:
            self.warn_of_cut(search)
            yield result

    def warn_of_cut(self, search: Tabling) -> None:
        if search.cut and search.cut not in self._warned:
            self._warned.add(search.cut)
            _LOG.warning(
                "the rule %s was cut at the limit of %s bindings in a join, or of %s rounds of recursion, so "
                "some of what it implies may be missing; join its atoms more tightly",
                *(format_rule(search.cut), f"{MOST_BINDINGS:,}", f"{MOST_ROUNDS:,}"),
            )

    def answers(self, sources: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What is derived and not stated, as (index of the query, entity, confidence), sorted."""
        parts = []
        for row in np.unique(rows[np.isin(rows >> 1, self.heads)]).tolist():
            asked = np.flatnonzero(rows == row)
            edges = self._derived(row, np.unique(sources[asked]))
            first, last = edges.spans(sources[asked])
            edge = np.arange((last - first).sum()) + np.repeat(last - np.cumsum(last - first), last - first)
            parts.append(
                (np.repeat(asked, last - first) << 32 | edges.keys[edge] & 0xFFFFFFFF, edges.confidence[edge])
            )
        keys, confidence = EdgeSet.best_of(*parts)
        return keys >> 32, (keys & 0xFFFFFFFF).astype(np.int32), confidence

    def facts(self, relations: Sequence[int], most: int) -> tuple[Facts, Float[np.ndarray, "facts"]]:
        """Up to `most` facts that are derived and not stated: the most confident of those of some heads."""
        parts = [(np.zeros((0, 3), np.int32), np.zeros(0))]
        heads = np.random.default_rng(0).permutation(self.clauses.entities)
        for relation in sorted(set(relations).intersection(self.heads)):
            size = 0
            for start in range(0, len(heads), _SOURCES_AT_ONCE):
                keys, confidence = self._derived(
                    2 * relation, np.sort(heads[start : start + _SOURCES_AT_ONCE])
                )
                parts.append(
                    (np.column_stack([keys >> 32, 0 * keys + relation, keys & 0xFFFFFFFF]), confidence)
                )
                if (size := size + len(keys)) >= _OVERSAMPLING * most:
                    break
        facts, confidence = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(-confidence, kind="stable")[:most]
        return facts[order].astype(np.int32), confidence[order]

    def derivations(self, source: int, row: int, target: int) -> list[list[Application]]:
        """Each clause's best derivation of an edge from other facts, premises first."""
        fact, search, found = fact_of(source, row, target), self.search(explaining=True), []
        for rule in (*self._chained.get(row >> 1, ()), *self._counted.get(row >> 1, ())):
            assert rule.head
            start = seeded(
                rule, 1, [(rule.head.first, np.array(fact[:1])), (rule.head.second, np.array(fact[2:]))]
            )
            bound = search.joined(rule, start, self.stated if rule.clause.counted else None)
            bound = bound._replace(confidence=bound.confidence * rule.clause.applied_confidence)
            best = bound.where(np.argsort(-bound.confidence, kind="stable")[:_BINDINGS_TRIED])
            tried = (self.steps_to(last, search) for last in applications(rule, best))
            found += [steps for steps in tried if all(fact not in step.body for step in steps)][:1]
        return found

    def steps_to(self, last: Application, search: Tabling) -> list[Application]:
        """`last`, after the steps that derive its premises. A derived type gives way to its own premises."""
        steps: dict[Fact, Application] = {}
        waiting, met = [(self._untyped(last, search), False)], set[Fact]()
        while waiting:
            step, ready = waiting.pop()
            if ready:
                steps[step.fact if waiting else (-1, -1, -1)] = step
                continue
            waiting.append((step, True))
            for premise in step.body:
                if premise in search.proofs and premise not in steps:
                    waiting.append((self._untyped(search.proofs[premise], search), False))
                elif premise not in met and premise not in steps and not self._is_stated(premise):
                    met.add(premise)
                    chain = self._chains.derivation(premise[0], 2 * premise[1], premise[2])
                    steps |= {each.fact: each for each in chain if each.fact not in steps}
        return list(steps.values())

    def _untyped(self, step: Application, search: Tabling) -> Application:
        body, waiting = dict[Fact, None](), list(step.body[::-1])
        while waiting:
            if (fact := waiting.pop())[1] != self.clauses.type_relation:
                body[fact] = None
            elif fact in search.proofs:
                waiting += search.proofs[fact].body[::-1]
        return step._replace(body=tuple(body))

    def _is_stated(self, fact: Fact) -> bool:
        return bool(self.adjacency.holds(np.array([[fact[0], 2 * fact[1], fact[2]]]))[0])

    def _derived(self, row: int, sources: np.ndarray) -> EdgeSet:
        def work(search: Tabling, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            counted = (
                search.conclusions(rule, row, part, self.stated) for rule in self._counted.get(row >> 1, ())
            )
            keys, confidence = EdgeSet.best_of(
                search.edges(row, part), *((keys, found.confidence) for keys, found in counted)
            )
            new = np.isin(keys >> 32, part) & ~np.isin(keys, self.stated(row, part).keys)
            return keys[new], confidence[new]

        return EdgeSet.best_of(*self.in_parts(sources, work))

    def stated(self, row: int, sources: np.ndarray) -> EdgeSet:
        """A `EdgeLookup` of the stated facts and types."""
        index = self._types if row >> 1 == self.clauses.type_relation else self.adjacency
        query, targets = index.answers(sources, np.full(len(sources), row))
        return EdgeSet(sources.astype(np.int64)[query] << 32 | targets, np.ones(len(query)))

    def _without_clauses(self, row: int, sources: np.ndarray) -> EdgeSet:
        stated = self.stated(row, sources)
        if not self._chains or row >> 1 == self.clauses.type_relation:
            return stated
        query, targets, confidence = self._chains.answers(sources, np.full(len(sources), row))
        keys = sources.astype(np.int64)[query] << 32 | targets
        allowed = self.clauses.not_false(row, keys)
        return EdgeSet.best_of(stated, (keys[allowed], confidence[allowed]))

    @functools.cached_property
    def _types(self) -> Adjacency:
        return Adjacency.of(self.clauses.type_facts, self.clauses.terms)
