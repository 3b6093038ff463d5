"""Candidate rules from the paths that join a relation's examples, and what rules tend to derive."""

import dataclasses

import numpy as np
from jaxtyping import Float

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts
from injex_jax.rules.grounding.grounder import Grounder, joining_bodies
from injex_jax.rules.rule import PAD, RuleTable

_MAX_LENGTH = 3
"""Longer paths join almost any pair, so one example says nothing of them."""

_BODIES_PER_EXAMPLE, _MOST_EXAMPLES, _MOST_RULES = 48, 16, 64
"""Bound the search, and the rules that each query then walks."""

_RULES_IN_PRIOR = 16
"""Each takes a pass over the graph."""


def example_rules(adjacency: Adjacency, grounder: Grounder, examples: Facts) -> RuleTable:
    """Rules for the examples' one relation.

    Nothing is known of other pairs, so the body count covers only the pairs that start at an example's head,
    or those that end at an example's tail, whichever are fewer.
    """
    examples = examples[:: 1 + (len(examples) - 1) // _MOST_EXAMPLES] if len(examples) else examples
    found = [
        joining_bodies(adjacency, h, t, _MAX_LENGTH, _BODIES_PER_EXAMPLE) for h, _, t in examples.tolist()
    ]
    if not found:
        return RuleTable.empty()
    relation = int(examples[0, 1])
    bodies, support = np.unique(np.concatenate(found), axis=0, return_counts=True)
    bodies, support = (column[(bodies >> 1 != relation).all(axis=1)] for column in (bodies, support))
    if not len(bodies):
        return RuleTable.empty()

    # With a head row of its own for each body, a query's matches are that body's alone.
    own_rows, unknown = 2 * np.arange(len(bodies), dtype=np.int32), np.full(len(bodies), PAD)
    grounder = grounder.with_rules(RuleTable(own_rows, bodies, np.ones(len(bodies)), unknown, unknown))

    def pairs(ends: np.ndarray, rows: np.ndarray) -> np.ndarray:
        ends = np.unique(ends)
        matches = grounder.matches(np.tile(ends, len(rows)), np.repeat(rows, len(ends)))
        return np.diff(matches.offsets).reshape(len(rows), -1).sum(axis=1)

    count = np.maximum(
        np.minimum(pairs(examples[:, 0], own_rows), pairs(examples[:, 2], own_rows + 1)), support
    )
    table = RuleTable(np.full(len(bodies), 2 * relation, np.int32), bodies, support / count, count, support)
    return table[np.lexsort((table.lengths, -table.applied_confidence))[:_MOST_RULES]]


def walkable_ends(rules: RuleTable, facts_per_relation: np.ndarray) -> RuleTable:
    """Of each body that has a relation without facts, the atoms after the last such relation.

    Such a rule derives nothing, yet its end says what the answers are: in
    `job(X,Y) <= job(X,A), kind_of(A,Y)` they are what things are a kind of.
    """
    places = np.arange(rules.bodies.shape[1])
    factless = (facts_per_relation[rules.bodies >> 1] == 0) & (rules.bodies != PAD)
    start = np.max(factless * (places + 1), axis=1)
    padded = np.pad(rules.bodies, ((0, 0), (0, len(places))), constant_values=PAD)
    ends = dataclasses.replace(rules, bodies=np.take_along_axis(padded, start[:, None] + places, axis=1))
    return ends[(start > 0) & (ends.lengths > 0)]


class Flows:
    """Random walks along a rule's body, from every entity at once."""

    def __init__(self, adjacency: Adjacency) -> None:
        groups, order = adjacency.groups, np.argsort(adjacency.rows, kind="stable")
        self._entities, sizes = len(adjacency.degrees), np.diff(groups.starts)
        self._sources, self._shares = (np.repeat(each, sizes)[order] for each in (groups.sources, 1 / sizes))
        self._rows, self._targets = adjacency.rows[order], adjacency.targets[order]

    def derived(self, rules: RuleTable) -> Float[np.ndarray, "entities"]:
        """How often the strongest rules lead to each entity, weighted by their confidence."""
        total, confidence = np.zeros(self._entities), rules.applied_confidence
        for index in np.argsort(-confidence, kind="stable")[:_RULES_IN_PRIOR]:
            mass = np.full(self._entities, confidence[index])
            for row in rules.bodies[index, : rules.lengths[index]]:
                edges = slice(*np.searchsorted(self._rows, np.array([row, row + 1], np.int32)))
                flow = mass[self._sources[edges]] * self._shares[edges]
                mass = np.bincount(self._targets[edges], flow, self._entities)
            total += mass
        return total.astype(np.float32)
