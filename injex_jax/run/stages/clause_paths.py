"""Clauses as the chain rules that the penalty can take."""

import dataclasses

import numpy as np

from injex_jax.graph.adjacency import Adjacency
from injex_jax.rules.clause import Clause
from injex_jax.rules.grounding.derivation import Derivations
from injex_jax.rules.grounding.joins import seeded
from injex_jax.rules.grounding.program import Program
from injex_jax.rules.layers import path_of
from injex_jax.rules.rule import RuleTable
from injex_jax.run.run import Run

_SAMPLED_HEADS = 1_000


def clause_paths(run: Run) -> RuleTable:
    """Each clause's path, with its confidence times the share of the path's pairs that meet the body."""
    graph, pairs = run.graph, [(clause, path) for clause in run.clauses if (path := path_of(clause))]
    if not pairs or not (clauses := run.compiled_clauses):
        return RuleTable.empty()
    adjacency = Adjacency.of(graph.train, len(graph.entities))
    program = Program(adjacency, clauses, Derivations(adjacency, run.given_rules))
    heads = np.sort(np.random.default_rng(run.config.seed).permutation(len(graph.entities))[:_SAMPLED_HEADS])

    def count(clause: Clause) -> int:
        rule, search = clauses.compiled(clause), program.search()
        assert rule.head
        found = search.joined(rule, seeded(rule, len(heads), [(rule.head.first, heads)]))
        return len(np.unique(found.facts([rule.head]), axis=0))

    rules = [
        dataclasses.replace(
            path, confidence=path.confidence * min((count(clause) + 1) / (count(Clause.of(path)) + 1), 1)
        )
        for clause, path in pairs
    ]
    return RuleTable.from_rules(rules, graph.relation_ids)
