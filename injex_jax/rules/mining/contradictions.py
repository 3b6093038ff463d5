"""Warns of given rules that the facts contradict.

A graph lacks true facts, so a rule is judged only at the entities that have some fact of its head: AMIE's
partial completeness assumption. docs/rules.md states the test.
"""

import dataclasses
import logging
import math
from typing import NamedTuple

import numpy as np

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Graph
from injex_jax.rules.grounding.derivation import Derivations
from injex_jax.rules.rule import RuleTable
from injex_jax.rules.syntax import format_rule

COMPLETE = 0.9
"""A head is complete if this share of the entities where the body starts have it, nearly all just once."""

COMPLETE_TOLERANCE = 0.75
"""Of its stated confidence, the share that a rule must reach if its head is complete."""

TOLERANCE = 0.2
"""The same for any other head, whose few stated facts may have come about in several other ways."""

SIGNIFICANCE = 0.01
"""The most often that chance may put a rule which just meets its tolerance as far below it."""

_MOST_JUDGED, _FEWEST_JUDGED, _ALL_JUDGED = 1_000, 40, 50_000  # Entities for a rule, and for all: seconds.
_MOST_NAMED = 10
_LOG = logging.getLogger(__name__)


class _Measured(NamedTuple):
    """Pairs of a rule's body: the sampled entity of each, and whether it is a fact of the head."""

    queries: np.ndarray
    true: np.ndarray
    which: str
    complete: bool = False


def warn_of_contradictions(table: RuleTable, graph: Graph) -> None:
    """Logs a warning for each rule without counts that the training facts plainly contradict."""
    factless = graph.relation_counts()[table.heads >> 1] == 0
    judged = table[~table.counted & ~factless]
    if not len(judged):
        return
    tester, found = _RuleTester(judged, table[factless], graph), 0
    for index, rule in enumerate(judged.to_rules(graph.relations)):
        measured = tester.measure(index)
        if measured is None or not _falls_short(measured, rule.confidence):
            continue
        found += 1
        if found <= _MOST_NAMED:
            _LOG.warning(
                "the facts contradict %s: its confidence is given as %g, but measures %.2f (%s of %s pairs "
                "%s). Check the order of its variables, or lower its confidence",
                *(format_rule(rule), rule.confidence, measured.true.mean()),
                *(f"{measured.true.sum():,}", f"{len(measured.true):,}", measured.which),
            )
    if found > _MOST_NAMED:
        _LOG.warning("the facts contradict %s more of the given rules", f"{found - _MOST_NAMED:,}")


class _RuleTester:
    """Measures `rules`, whose bodies may use the relations without facts that `layers` define."""

    def __init__(self, rules: RuleTable, layers: RuleTable, graph: Graph) -> None:
        self._rules, self._facts = rules, graph.relation_counts()
        self._adjacency = Adjacency.of(graph.train, len(graph.entities))
        offsets, sources = self._adjacency.groups.sources_by_row(2 * len(graph.relations))
        self._sources = np.split(sources, offsets[1:-1])
        self._first_rows = np.stack([rules.bodies[:, 0], rules.mirrored().bodies[:, 0]], axis=1)
        # Each body gets a head of its own, so that its pairs can be asked for.
        self._own_rows = 2 * (len(graph.relations) + np.arange(len(rules), dtype=np.int32))
        bodies = dataclasses.replace(rules, heads=self._own_rows, confidence=np.ones(len(rules)))
        self._derivations = Derivations(self._adjacency, RuleTable.join(bodies, layers))
        self._most = int(np.clip(_ALL_JUDGED // len(rules), _FEWEST_JUDGED, _MOST_JUDGED))

    def measure(self, rule: int) -> _Measured | None:
        """The pairs by which to judge a rule, or None if the facts cannot tell."""
        head, sources = int(self._rules.heads[rule]), self._sources
        side = int(len(sources[head + 1]) > len(sources[head]))  # The one with fewer answers to a query.
        row, first = head + side, self._first_rows[rule, side]
        if first == row:  # It adds to answers that are there, as a transitive rule does.
            return None
        starts = self._starts(rule, side, row)
        once = len(sources[row]) / self._facts[row >> 1]
        covered = len(starts) / (len(sources[first]) or np.inf)
        complete = min(once, covered) >= COMPLETE
        if self._rules.may_repeat[rule] and (not complete or first == row ^ 1):
            return None  # An axiom is a definition, and its users leave out what follows from it.
        queries, true = self._pairs(rule, side, row, starts)
        if len(queries) or first == row ^ 1:
            return _Measured(queries, true, f"whose {'XY'[side]} has a fact of the head", complete)
        queries, reverse = self._pairs(rule, side, row ^ 1, self._starts(rule, side, row ^ 1))
        return _Measured(np.arange(reverse.sum()), ~reverse[reverse], "that are stated the other way round")

    def _starts(self, rule: int, side: int, row: int) -> np.ndarray:
        """The entities that have `row`, and where the body may start from one side."""
        first = self._first_rows[rule, side]
        return np.intersect1d(self._sources[row], self._sources[first if self._facts[first >> 1] else row])

    def _pairs(self, rule: int, side: int, row: int, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The body's pairs from a sample of `starts`: the query of each, and whether `row` joins it."""
        starts = np.random.default_rng(0).permutation(starts)[: self._most]
        queries, targets, _ = self._derivations.answers(
            starts, np.full(len(starts), self._own_rows[rule] + side)
        )
        stated_queries, stated = self._adjacency.answers(starts, np.full(len(starts), row))
        return queries, np.isin(queries << 32 | targets, stated_queries << 32 | stated)


def _falls_short(measured: _Measured, confidence: float) -> bool:
    """Whether the pairs are significantly worse than a rule's tolerance, by Chernoff's bound over entities.

    Where the head is not complete, one stated pair vouches for all pairs of its entity.
    """
    queries, true, _, complete = measured
    entities = len(np.unique(queries))
    if not entities:
        return False
    share = float(true.mean()) if complete else len(np.unique(queries[true])) / entities
    least = confidence * (COMPLETE_TOLERANCE if complete else TOLERANCE)
    if share >= least:
        return False
    divergence = sum(p * math.log(p / q) for p, q in ((share, least), (1 - share, 1 - least)) if p)
    return entities * divergence > -math.log(SIGNIFICANCE)
