"""What given rules derive, from stated facts and from each other. docs/rules.md describes the limits."""

import functools
import logging
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, fact_of
from injex_jax.rules.grounding import chart as charts
from injex_jax.rules.grounding.chart import ENTITY, NONE, PREVIOUS, Chart, Query
from injex_jax.rules.grounding.grammar import FORMS, Grammar, row_bit
from injex_jax.rules.grounding.grounder import Fact
from injex_jax.rules.grounding.walk import Runs, check_entities
from injex_jax.rules.rule import RuleTable

MOST_NODES = 1 << 22
"""In one query's chart, which then takes 290 MB. An answer along a transitive relation takes 4 to 16."""

MOST_STEPS = 20_000_000
"""For one query: a few seconds. A step is about one edge read or one node made."""

QUICK_STEPS = 10_000
"""For one query, if the rules are so prolific that a sample of queries already meets the limits above.
Thousands of queries would otherwise take seconds each, and be cut all the same."""

STEPS_PER_ANSWER = 32
"""Added to either limit for each answer found: enough to follow a transitive relation to its end."""

MOST_LISTING_STEPS = 50_000_000
"""For all the queries of one listing of facts."""

_SAMPLED_QUERIES, _SAMPLED_PAIRS = 256, 1 << 14  # Enough to notice a fault in one query of a hundred.
_FIRST_NODES, _GROWTH = 1 << 12, 32  # Most charts are small, and a small one is quick to clear.
_LOG = logging.getLogger(__name__)


class Step(NamedTuple):
    """One rule applied: `fact` follows from `body`, whose facts are in the order of the rule's atoms."""

    fact: Fact
    rule: int
    confidence: float
    body: tuple[Fact, ...]


class Derivations:
    """The facts that the rules without counts derive, each with the best product of confidences.

    Nothing is stored: each query is searched when asked, whatever was asked before. Threads may share it.
    """

    def __init__(self, facts: Facts, entities: int, rules: RuleTable) -> None:
        self._facts, self._entities = facts, entities
        self._indices = np.flatnonzero(~rules.counted & (rules.confidence > 0))
        self._rules = RuleTable.join(rules[self._indices], rules[self._indices].mirrored())
        self._grammars: dict[bool, Grammar] = {}
        self._warned = False

    def __bool__(self) -> bool:
        """Whether there is any rule to apply."""
        return len(self._indices) > 0

    def answers(self, sources: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What is derived and not stated, as (index of the query, entity, confidence), sorted."""
        found = [(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0))]
        for query in self._worth_asking(sources, rows).tolist():
            source, row = int(sources[query]), int(rows[query])
            entities, confidence = self._new_answers(self._search(source, row))
            order = np.argsort(entities)
            found.append((np.full(len(order), query), entities[order], confidence[order]))
        queries, entities, confidence = map(np.concatenate, zip(*found, strict=True))
        return queries, entities, confidence

    def confidence(self, facts: Facts) -> Float[np.ndarray, "facts"]:
        """Of each fact's best derivation; 0 for one that is stated or not derived."""
        check_entities(facts[:, 2], self._entities)
        result = np.zeros(len(facts))
        asked = self._worth_asking(facts[:, 0], 2 * facts[:, 1])
        asked = asked[np.lexsort((facts[asked, 0], facts[asked, 1]))]
        for group in np.split(asked, np.flatnonzero(np.diff(facts[asked, :2], axis=0).any(axis=1)) + 1):
            if len(group):
                head, relation, _ = facts[group[0]].tolist()
                _, entities, confidence = self.answers(np.array([head]), np.array([2 * relation]))
                derived = group[np.isin(facts[group, 2], entities)]
                result[derived] = confidence[np.searchsorted(entities, facts[derived, 2])]
        return result

    def facts(self, relations: Sequence[int], most: int) -> tuple[Facts, Float[np.ndarray, "facts"]]:
        """Up to `most` facts of the relations that are derived and not stated, the most confident first."""
        parts, size, floor, steps = [(np.zeros((0, 3), np.int32), np.zeros(0))], 0, 0.0, 0
        for source, relation, ceiling in self._listing_queries(relations) if most > 0 else ():
            if ceiling <= floor:
                continue
            if steps > MOST_LISTING_STEPS:
                _LOG.warning(
                    "the list of derived facts was cut at the limit of %s steps, and more confident ones may "
                    "be missing; ask for one relation or one entity",
                    f"{MOST_LISTING_STEPS:,}",
                )
                break
            chart = self._search(source, 2 * relation, floor=floor)
            tails, confidence = self._new_answers(chart)
            parts.append((np.column_stack([np.tile([source, relation], (len(tails), 1)), tails]), confidence))
            size, steps = size + len(tails), steps + int(chart.counts[charts.STEPS])
            if size >= most:
                parts, size = [_most_confident(parts, most)], 0
                floor = float(parts[0][1][-1])
        return _most_confident(parts, most)

    def derivation(self, source: int, row: int, target: int) -> list[Step]:
        """The best derivation of an edge from other stated facts, premises first. Empty if there is none."""
        check_entities(np.array([target]), self._entities)
        if source == target or not len(self._worth_asking(np.array([source]), np.array([row]))):
            return []
        chart, grammar = self._search_with(source, row, target, 0.0)
        last = chart.answers[: chart.counts[charts.ANSWERS]][-1:]
        if not len(last) or chart.nodes[last[0], ENTITY] != target:
            return []
        steps: dict[Fact, Step] = {}
        for rule, edges in charts.applications(chart, grammar, int(last[0])):
            fact, *body = (fact_of(*edge) for edge in edges)
            premises = math.prod(steps[each].confidence for each in body if each in steps)
            mirrored, index = divmod(rule, len(self._indices))
            confidence = float(self._rules.confidence[rule]) * premises
            body = body[::-1] if mirrored else body
            steps.setdefault(fact, Step(fact, int(self._indices[index]), confidence, tuple(body)))
        return _leading_to(fact_of(source, row, target), list(steps.values()))

    @functools.cached_property
    def _runs(self) -> Runs:
        return Runs.of(Adjacency.of(self._facts, self._entities))

    @functools.cached_property
    def _rows_at(self) -> Int[np.ndarray, "entities"]:
        bits = np.zeros(self._entities, np.int64)
        np.bitwise_or.at(bits, self._runs.owners(), row_bit(self._runs.rows))
        return bits

    def _grammar(self, tail_calls: bool) -> Grammar:
        if tail_calls not in self._grammars:
            rows = 1 + int(max(self._rules.heads.max(), self._rules.bodies.max()))
            self._grammars[tail_calls] = Grammar.of(self._rules, rows, tail_calls=tail_calls)
        return self._grammars[tail_calls]

    def _worth_asking(self, sources: np.ndarray, rows: np.ndarray) -> Int[np.ndarray, "asked"]:
        """The queries whose row has a rule, and whose source has an edge that can start a derivation."""
        check_entities(sources, self._entities)
        asked = np.flatnonzero(np.isin(rows, self._rules.heads))
        if not len(asked):
            return asked
        return asked[self._grammar(True).first_rows[FORMS * rows[asked]] & self._rows_at[sources[asked]] != 0]

    def _listing_queries(self, relations: Sequence[int]) -> Iterator[tuple[int, int, float]]:
        """Each source and relation, with the most that a derived fact's confidence can be; that falls."""
        heads, confidence = self._rules.heads, self._rules.confidence
        ceilings = {int(r): float(confidence[heads == 2 * r].max()) for r in relations if 2 * r in heads}
        for relation in sorted(ceilings, key=lambda relation: -ceilings[relation]):
            sources = self._worth_asking(np.arange(self._entities), np.full(self._entities, 2 * relation))
            yield from ((source, relation, ceilings[relation]) for source in sources.tolist())

    def _search(self, source: int, row: int, floor: float = 0.0) -> Chart:
        return self._search_with(source, row, NONE, floor)[0]

    def _search_with(self, source: int, row: int, target: int, floor: float) -> tuple[Chart, Grammar]:
        query = Query(int(source), int(row), int(target), floor, QUICK_STEPS, STEPS_PER_ANSWER)
        chart, grammar, whole = self._run(query)
        if not whole and not self._prolific:
            chart, grammar, whole = self._run(query._replace(steps=MOST_STEPS))
        if not whole:
            self._warn_of_cut(chart)
        return chart, grammar

    def _run(self, query: Query) -> tuple[Chart, Grammar, bool]:
        """Searches in ever larger charts, and without tail calls if they clash. Says whether it finished."""
        grammar, nodes = self._grammar(True), min(_FIRST_NODES, MOST_NODES)
        while True:
            chart = Chart.blank(nodes)
            outcome = charts.search(self._runs, self._rows_at, grammar, chart, query)
            if outcome == charts.CLASH:
                grammar = self._grammar(False)
            elif outcome == charts.FULL and nodes < MOST_NODES:
                nodes = min(nodes * _GROWTH, MOST_NODES)
            else:
                return chart, grammar, outcome == charts.DONE

    @functools.cached_property
    def _prolific(self) -> bool:
        """Whether a query of a seeded sample is cut. The sample ends once it has cost `MOST_STEPS / 2`."""
        random, steps = np.random.default_rng(0), 0
        sources, rows = (
            random.choice(each, _SAMPLED_PAIRS) for each in (self._runs.targets, self._rules.heads)
        )
        for index in self._worth_asking(sources, rows)[:_SAMPLED_QUERIES].tolist():
            query = Query(int(sources[index]), int(rows[index]), NONE, 0.0, MOST_STEPS, STEPS_PER_ANSWER)
            chart, _, whole = self._run(query)
            steps += int(chart.counts[charts.STEPS])
            if not whole or 2 * steps > MOST_STEPS:
                return not whole
        return False

    def _warn_of_cut(self, chart: Chart) -> None:
        if self._warned:
            return
        self._warned = True
        _LOG.warning(
            "the given rules derive too much to follow in full: one query was cut after %s steps and %s "
            "answers, so it may lack derived facts of confidence %.3g or less. Other queries may be cut too; "
            "give fewer rules, or give mined ones with their counts, which are not chained",
            f"{chart.counts[charts.STEPS]:,}",
            f"{chart.counts[charts.ANSWERS]:,}",
            chart.priority[chart.queue[0]],
        )

    def _new_answers(self, chart: Chart) -> tuple[np.ndarray, np.ndarray]:
        """The query's answers, less its source and the stated ones, which grow straight from its goal."""
        answers = chart.answers[: chart.counts[charts.ANSWERS]]
        entities = chart.nodes[answers, ENTITY]
        new = (entities != chart.nodes[0, ENTITY]) & (chart.nodes[answers, PREVIOUS] != 0)
        return entities[new], chart.confidence[answers[new]]


def _most_confident(parts: list[tuple[np.ndarray, np.ndarray]], most: int) -> tuple[np.ndarray, np.ndarray]:
    facts, confidence = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(-confidence, kind="stable")[: max(most, 0)]
    return facts[order].astype(np.int32), confidence[order]


def _leading_to(fact: Fact, steps: list[Step]) -> list[Step]:
    """The steps that the fact needs. Rules of confidence 1 may have led round in a circle at no cost."""
    needed, kept = {fact}, []
    for step in reversed(steps):
        if step.fact in needed:
            needed.update(step.body)
            kept.append(step)
    return kept[::-1]
