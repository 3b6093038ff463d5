"""Backward chaining: what given rules derive, from stated facts and from each other's conclusions."""

import functools
import logging
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, distinct_queries, fact_of, one_direction
from injex_jax.rules.clause import Clause
from injex_jax.rules.grounding.chart import applications
from injex_jax.rules.grounding.grounder import Fact
from injex_jax.rules.grounding.search import Found, Searcher
from injex_jax.rules.grounding.walk import check_entities
from injex_jax.rules.rule import RuleTable

MOST_LISTING_STEPS = 50_000_000
"""For all the queries of one listing of facts."""

_CLOSURE_AFTER = 1 / 16  # Of those steps. By then a listing has cost about as much as the closure would.
_OVERSAMPLING = 8  # Facts found, and heads asked, for each fact of a sample: it then has many heads.
_LOG = logging.getLogger(__name__)


class Application(NamedTuple):
    """One rule applied: `fact` follows from `body`, whose facts are in the order of the rule's atoms."""

    fact: Fact
    rule: int | Clause
    """A chain rule goes by its place in the table."""
    confidence: float
    body: tuple[Fact, ...]


class Derivations:
    """The facts that the rules without counts derive, each with the best product of confidences.

    Nothing is searched or indexed before it is asked for. Threads may share it.
    """

    def __init__(self, adjacency: Adjacency, rules: RuleTable, unread: Sequence[int] = ()) -> None:
        """Rules that read one of the relations `unread` are left out."""
        self._adjacency, self._entities = adjacency, len(adjacency.offsets) - 1
        reading = np.isin(rules.bodies >> 1, unread).any(axis=1)
        self._indices = np.flatnonzero(~rules.counted & (rules.confidence > 0) & ~reading)
        self._rules = RuleTable.join(rules[self._indices], rules[self._indices].mirrored())

    def __bool__(self) -> bool:
        """Whether there is any rule to apply."""
        return len(self._indices) > 0

    def answers(self, sources: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What is derived and not stated, as (index of the query, entity, confidence), sorted."""
        found = [(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0))]
        for query in self._worth_asking(sources, rows).tolist():
            new = self._searcher.find(int(sources[query]), int(rows[query]))
            order = np.argsort(new.entities)
            found.append((np.full(len(order), query), new.entities[order], new.confidence[order]))
        queries, entities, confidence = map(np.concatenate, zip(*found, strict=True))
        return queries, entities, confidence

    def derives(self, facts: Facts) -> Bool[np.ndarray, "facts"]:
        queries, query = distinct_queries(one_direction(facts))
        asked, entities, _ = self.answers(*queries.T)
        return np.isin(query << 32 | facts[:, 2], asked << 32 | entities)

    def facts(self, relations: Sequence[int], most: int) -> tuple[Facts, Float[np.ndarray, "facts"]]:
        """Up to `most` facts of the relations that are derived and not stated, the most confident first."""
        parts, size, floor, steps = [(np.zeros((0, 3), np.int32), np.zeros(0))], 0, 0.0, 0
        for source, relation, ceiling in self._listing_queries(relations) if most > 0 else ():
            if ceiling <= floor:
                continue
            if steps > _CLOSURE_AFTER * MOST_LISTING_STEPS and (closure := self._searcher.closure):
                wanted = np.isin(closure.facts[:, 1], relations)
                return _most_confident([(closure.facts[wanted], closure.confidence[wanted])], most)
            if steps > MOST_LISTING_STEPS:
                _LOG.warning(
                    "the list of derived facts was cut at the limit of %s steps, and more confident ones may "
                    "be missing; ask for one relation or one entity",
                    f"{MOST_LISTING_STEPS:,}",
                )
                break
            new = self._searcher.find(source, 2 * relation, floor=floor)
            parts.append(_as_facts(source, relation, new))
            size, steps = size + len(new.entities), steps + new.steps
            if size >= most:
                parts, size = [_most_confident(parts, most)], 0
                floor = float(parts[0][1][-1])
        return _most_confident(parts, most)

    def sample(self, relation: int, most: int, random: np.random.Generator) -> Facts:
        """Up to `most` derived facts of a relation, from random heads, each as likely as it is confident."""
        heads = self._worth_asking(np.arange(self._entities), np.full(self._entities, 2 * relation))
        parts, size = [(np.zeros((0, 3), np.int32), np.zeros(0))], 0
        for head in random.permutation(heads)[: _OVERSAMPLING * most].tolist():
            parts.append(_as_facts(head, relation, self._searcher.find(head, 2 * relation)))
            if (size := size + len(parts[-1][1])) >= _OVERSAMPLING * most:
                break
        facts, confidence = _most_confident(parts, size)
        return random.permutation(facts[random.random(size) * confidence.max(initial=0) < confidence])[:most]

    def derivation(self, source: int, row: int, target: int) -> list[Application]:
        """The best derivation of an edge from other stated facts, premises first. Empty if there is none."""
        check_entities(np.array([target]), self._entities)
        if source == target or not len(self._worth_asking(np.array([source]), np.array([row]))):
            return []
        found = self._searcher.find(int(source), int(row), int(target))
        if target not in found.entities:
            return []
        steps: dict[Fact, Application] = {}
        for rule, edges in applications(
            found.chart, found.grammar, int(found.nodes[found.entities == target][0])
        ):
            fact, *body = (fact_of(*edge) for edge in edges)
            premises = math.prod(steps[each].confidence for each in body if each in steps)
            mirrored, index = divmod(rule, len(self._indices))
            confidence = float(self._rules.confidence[rule]) * premises
            body = body[::-1] if mirrored else body
            steps.setdefault(fact, Application(fact, int(self._indices[index]), confidence, tuple(body)))
        return _leading_to(fact_of(source, row, target), list(steps.values()))

    @functools.cached_property
    def _searcher(self) -> Searcher:
        return Searcher(self._adjacency, self._rules)

    def _worth_asking(self, sources: np.ndarray, rows: np.ndarray) -> Int[np.ndarray, "asked"]:
        """The queries whose row has a rule, and whose source has an edge that can start a derivation."""
        check_entities(sources, self._entities)
        asked = np.flatnonzero(np.isin(rows, self._rules.heads))
        return asked[self._searcher.can_start(sources[asked], rows[asked])] if len(asked) else asked

    def _listing_queries(self, relations: Sequence[int]) -> Iterator[tuple[int, int, float]]:
        """Each source and relation, with the most that a derived fact's confidence can be; that falls."""
        heads, confidence = self._rules.heads, self._rules.confidence
        ceilings = {int(r): float(confidence[heads == 2 * r].max()) for r in relations if 2 * r in heads}
        for relation in sorted(ceilings, key=lambda relation: -ceilings[relation]):
            sources = self._searcher.sources(2 * relation)
            yield from ((source, relation, ceilings[relation]) for source in sources.tolist())


def _as_facts(head: int, relation: int, found: Found) -> tuple[np.ndarray, np.ndarray]:
    starts = np.tile([head, relation], (len(found.entities), 1))
    return np.column_stack([starts, found.entities]), found.confidence


def _most_confident(parts: list[tuple[np.ndarray, np.ndarray]], most: int) -> tuple[np.ndarray, np.ndarray]:
    facts, confidence = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(-confidence, kind="stable")[: max(most, 0)]
    return facts[order].astype(np.int32), confidence[order]


def _leading_to(fact: Fact, steps: list[Application]) -> list[Application]:
    """The steps that the fact needs. Rules of confidence 1 may have led round in a circle at no cost."""
    needed, kept = {fact}, []
    for step in reversed(steps):
        if step.fact in needed:
            needed.update(step.body)
            kept.append(step)
    return kept[::-1]
