"""Which given rules a relation's facts bear out, and how many of its facts those rules say are missing.

If a rule of confidence `c` joins `n` pairs, and the graph states a share `s` of the relation's true facts,
about `c * n * s` of the pairs are stated. So each rule gives an estimate of `s`.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Graph, both_directions
from injex_jax.rules.grounding.grounder import Grounder
from injex_jax.rules.rule import RuleTable

_MOST_RULES, _MOST_SOURCES = 256, 20_000
"""Bound the rules of a relation that are grounded, and the entities that they are grounded from."""
_LEAST_CONFIDENCE, _LEAST_EXPLAINED, _LEAST_FACTS = 0.3, 0.3, 3
"""Rules of that confidence must derive that share of the relation's facts, and so many."""
_NEARLY_COMPLETE = 0.6
"""With a larger `s`, the relation's own facts are enough."""
_LEAST_BORNE_OUT = 0.39
"""Of the expected count. Below it, a Poisson count is likelier under a tenth of the rule's confidence."""


class Trust(NamedTuple):
    rules: RuleTable
    """Those that are borne out, of the relations with missing facts."""
    missing: Float[np.ndarray, "relations"]
    """0 for a relation that is nearly complete, or whose facts the rules do not explain."""
    overlaps: Int[np.ndarray, "pairs"]
    """`head << 32 | row`, where the row joins some of the pairs that such a relation's facts do."""

    @classmethod
    def none(cls, relations: int) -> "Trust":
        return cls(RuleTable.empty(), np.zeros(relations), np.zeros(0, np.int64))

    @property
    def led(self) -> Bool[np.ndarray, "relations"]:
        """The relations whose vectors are to follow their rules."""
        return self.missing > 0


def trust_in(given: RuleTable, graph: Graph, seed: int) -> Trust:
    counts, (kept, missing, none) = graph.relation_counts(), Trust.none(len(graph.relations))
    facts = counts[given.heads >> 1]
    # Counts that are no higher than the graph's were measured on facts like these, and promise no more.
    promising = (~given.counted | (given.support > facts)) & (given.applied_confidence >= _LEAST_CONFIDENCE)
    if not len(heads := np.unique(given.heads[promising & (facts >= _LEAST_FACTS)])):
        return Trust(kept, missing, none)
    adjacency = Adjacency.of(graph.train, len(graph.entities))
    grounder = Grounder(adjacency, given[:0])
    sources = np.sort(np.random.default_rng(seed).permutation(len(graph.entities))[:_MOST_SOURCES])

    def grounded(head: int) -> _Grounded:
        rules, rows = given[given.heads == head], np.full(len(sources), head)
        rules = rules[np.argsort(-rules.applied_confidence, kind="stable")[:_MOST_RULES]]
        query, answers = adjacency.answers(sources, rows)
        joined = (
            grounder.with_rules(rules[[index]]).matches(sources, rows).keys() for index in range(len(rules))
        )
        sizes, derives = zip(
            *((len(pairs), np.isin(query << 32 | answers, pairs)) for pairs in joined), strict=True
        )
        return _Grounded(rules, np.array(sizes), np.array(derives))

    of_relation = {head >> 1: grounded(head) for head in heads.tolist()}
    incomplete = [relation for relation, each in of_relation.items() if each.judged()[1] < _NEARLY_COMPLETE]
    for relation in incomplete:  # It can only follow relations that are learned from facts of their own.
        every = of_relation[relation]
        sound = ~np.isin(every.rules.bodies >> 1, incomplete).any(axis=1)
        rules, share = _Grounded(every.rules[sound], every.sizes[sound], every.derives[sound]).judged()
        if share < _NEARLY_COMPLETE:
            kept, missing[relation] = RuleTable.join(kept, rules), counts[relation] * (1 / share - 1)
    return Trust(kept, missing, _overlaps(graph, adjacency, missing > 0))


def _overlaps(graph: Graph, adjacency: Adjacency, led: np.ndarray) -> Int[np.ndarray, "pairs"]:
    edges, rows = both_directions(graph.train[led[graph.train[:, 1]]]), 2 * len(graph.relations)
    found = [np.zeros(0, np.int64)]
    for row in range(rows if len(edges) else 0):
        joined = adjacency.holds(np.column_stack([edges[:, 0], np.full(len(edges), row), edges[:, 2]]))
        found.append(np.unique(edges[joined, 1]).astype(np.int64) << 32 | row)
    return np.concatenate(found)


class _Grounded(NamedTuple):
    """One relation's rules, the pairs that each joins, and which of the relation's facts it derives."""

    rules: RuleTable
    sizes: Int[np.ndarray, "rules"]
    derives: Bool[np.ndarray, "rules facts"]

    def judged(self) -> tuple[RuleTable, float]:
        """The rules that are borne out; and `s`, or 1 if they do not explain the facts.

        `s` is the median of the rules' estimates, each counted once for every fact that it derives.
        """
        rules, sizes, derives = self
        hits, expected = derives.sum(axis=1), rules.applied_confidence * sizes
        strong = rules.applied_confidence >= _LEAST_CONFIDENCE
        if derives[strong].any(axis=0).sum() < max(_LEAST_EXPLAINED * derives.shape[1], _LEAST_FACTS):
            return rules, 1.0
        share = float(np.median(np.repeat(hits[strong] / np.maximum(expected[strong], 1e-9), hits[strong])))
        return rules[hits >= _LEAST_BORNE_OUT * share * expected], share
