"""How far one query of the given rules is searched, and by which means. docs/rules.md lists the limits."""

import functools
import logging
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import both_directions
from injex_jax.rules.grounding import chart as charts
from injex_jax.rules.grounding.chart import ENTITY, NONE, Chart, Search
from injex_jax.rules.grounding.grammar import FORMS, Grammar, row_bit
from injex_jax.rules.rule import RuleTable

MOST_NODES = 1 << 22
"""In one chart, which then takes 290 MB. An answer along a transitive relation takes 4 to 16."""

MOST_STEPS = 20_000_000
"""For one query: a few seconds. A step is about one edge read or one node made."""

QUICK_STEPS = 10_000
"""For one query, if the rules are so prolific that a sample of queries already meets the limits above.
Thousands of queries would otherwise take seconds each, and be cut all the same."""

STEPS_PER_ANSWER = 32
"""Added to either limit for each answer found: enough to follow a transitive relation to its end."""

CLOSURE_STEPS = 100_000_000
"""For the whole closure. Most of its steps meet a known fact, and are quick."""

_SAMPLED_QUERIES, _SAMPLED_PAIRS = 256, 1 << 14  # Enough to notice a cut in one query of a hundred.
_FIRST_NODES, _GROWTH = 1 << 12, 32  # Most charts are small, and a small one is quick to clear.
_LOG = logging.getLogger(__name__)


class Found(NamedTuple):
    """A query's answers that are neither stated nor its source, and their nodes in a chart."""

    entities: Int[np.ndarray, "answers"]
    nodes: Int[np.ndarray, "answers"]
    chart: Chart
    grammar: Grammar
    steps: int

    @property
    def confidence(self) -> Float[np.ndarray, "answers"]:
        return self.chart.confidence[self.nodes]


class Closure:
    """All that the rules derive and is not stated, from a chart that has every tail query as a goal."""

    def __init__(self, chart: Chart, grammar: Grammar) -> None:
        self._chart, self._grammar = chart, grammar
        nodes, self.facts = charts.derived_facts(chart)
        self.confidence = chart.confidence[nodes]
        edges = both_directions(self.facts)
        keys = edges[:, 1].astype(np.int64) << 32 | edges[:, 0]
        order = np.argsort(keys, kind="stable")
        self._keys, self._targets, self._nodes = keys[order], edges[order, 2], np.tile(nodes, 2)[order]

    def find(self, source: int, row: int) -> Found:
        part = slice(*self._keys.searchsorted([row << 32 | source, (row << 32 | source) + 1]))
        return Found(self._targets[part], self._nodes[part], self._chart, self._grammar, 0)


class Searcher:
    """Searches a table that holds each rule in both directions.

    Most queries end within `QUICK_STEPS`. For the others the closure is made once, if it fits, since rules
    that are this entangled would have every query derive much of it again. Failing that, each is searched
    up to `MOST_STEPS`, unless the rules are prolific. None of this depends on what was asked before.
    """

    def __init__(self, adjacency: Adjacency, rules: RuleTable) -> None:
        self._adjacency, self._rules = adjacency, rules
        self._groups, self._degrees = adjacency.groups, adjacency.degrees
        self._rows_at = np.zeros(len(self._degrees), np.int64)
        np.bitwise_or.at(self._rows_at, self._groups.sources, row_bit(self._groups.rows))
        self._grammar, self._warned = Grammar.of(rules, tail_calls=True), False

    def can_start(self, sources: np.ndarray, rows: np.ndarray | int) -> Bool[np.ndarray, "queries"]:
        """False where a source has no edge that can start a derivation. The rows must have rules."""
        return self._grammar.first_rows[FORMS * rows] & self._rows_at[sources] != 0

    def sources(self, row: int) -> Int[np.ndarray, "sources"]:
        return np.flatnonzero(self.can_start(np.arange(len(self._rows_at)), row))

    def find(self, source: int, row: int, target: int = NONE, floor: float = 0.0) -> Found:
        """A query's answers. It may stop at `target`, and leave out those of confidence up to `floor`."""
        steps = QUICK_STEPS + STEPS_PER_ANSWER * int(self._degrees[source])
        query = Search(source, row, target, floor, steps, STEPS_PER_ANSWER)
        found, whole = self._search(query)
        if whole:
            return found
        # The closure holds no derivation of a stated fact, which needs none, so its search ends here.
        if target != NONE and self._adjacency.holds(np.array([[source, row, target]]))[0]:
            return found
        if self.closure:
            return self.closure.find(source, row)
        if not self._prolific:
            found, whole = self._search(query._replace(steps=MOST_STEPS))
        if not whole:
            self._warn_of_cut(found)
        return found

    @functools.cached_property
    def closure(self) -> Closure | None:
        """None if it is past the limits."""
        goals, size = [], 0
        for row in np.unique(self._rules.heads & ~1).tolist():
            sources = self.sources(row)
            goals.append(np.column_stack([sources, np.full(len(sources), row)]))
            if (size := size + len(sources)) > MOST_NODES // 2:
                return None
        chart, query = Chart.blank(MOST_NODES), Search(NONE, NONE, NONE, 0.0, CLOSURE_STEPS, 0)
        outcome = charts.search(
            self._groups, self._rows_at, self._exact_grammar, chart, query, np.concatenate(goals)
        )
        return Closure(chart, self._exact_grammar) if outcome == charts.DONE else None

    @functools.cached_property
    def _exact_grammar(self) -> Grammar:
        return Grammar.of(self._rules, tail_calls=False)

    @functools.cached_property
    def _prolific(self) -> bool:
        """Whether a query of a seeded sample is cut. The sample ends once it has cost `MOST_STEPS / 2`."""
        random, steps = np.random.default_rng(0), 0
        sources, rows = (
            random.choice(each, _SAMPLED_PAIRS) for each in (self._groups.targets, self._rules.heads)
        )
        for index in np.flatnonzero(self.can_start(sources, rows))[:_SAMPLED_QUERIES]:
            query = Search(int(sources[index]), int(rows[index]), NONE, 0.0, MOST_STEPS, STEPS_PER_ANSWER)
            found, whole = self._search(query)
            steps += found.steps
            if not whole or 2 * steps > MOST_STEPS:
                return not whole
        return False

    def _search(self, query: Search) -> tuple[Found, bool]:
        """Searches in ever larger charts, and without tail calls if they clash. Says whether it finished."""
        grammar, nodes = self._grammar, min(_FIRST_NODES, MOST_NODES)
        while True:
            chart, goal = Chart.blank(nodes), np.array([[query.source, query.row]], np.int64)
            outcome = charts.search(self._groups, self._rows_at, grammar, chart, query, goal)
            if outcome == charts.CLASH:
                grammar = self._exact_grammar
            elif outcome == charts.OUT_OF_NODES and nodes < MOST_NODES:
                nodes = min(nodes * _GROWTH, MOST_NODES)
            else:
                answers = charts.new_answers(chart, chart.answers[: chart.counts[charts.ANSWERS]])
                steps = int(chart.counts[charts.STEPS])
                return Found(
                    chart.nodes[answers, ENTITY], answers, chart, grammar, steps
                ), outcome == charts.DONE

    def _warn_of_cut(self, found: Found) -> None:
        if not self._warned:
            self._warned = True
            _LOG.warning(
                "the given rules derive too much to follow in full: one query was cut after %s steps and %s "
                "answers, and may lack derived facts of confidence up to %.3g. Other queries may be cut too; "
                "give fewer rules, or give mined ones with their counts, which are not chained",
                *(f"{found.steps:,}", f"{len(found.entities):,}", found.chart.priority[found.chart.queue[0]]),
            )
