"""Listing a graph's one-atom rules with constants, with exact counts."""

import logging

import numpy as np

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Graph
from injex_jax.rules.constant_rule import ConstantRule, ConstantTable
from injex_jax.rules.grounding.atoms import Atoms, Tally, counted_rules, dangling_rules, lone_rules, supports
from injex_jax.rules.mining.miner import check_thresholds

MOST_RULES = 1_000_000
"""A dense graph has many times more such rules than facts; this many take about 400 MB as records."""

_LOG = logging.getLogger(__name__)
_HEADS_AT_ONCE = 1024


def mine_constant_rules(
    graph: Graph, min_confidence: float = 0.1, min_support: int = 2
) -> list[ConstantRule]:
    """The rules `r(X,c) <= b(X,d)` and `r(X,c) <= b(X,A)` of the training facts, from either end.

    They come by head and falling applied confidence, to which `min_confidence` applies. Of more than
    `MOST_RULES` the most confident are kept, with a warning.
    """
    check_thresholds(min_confidence, min_support)
    atoms = Atoms.of(Adjacency.of(graph.train, len(graph.entities)))
    scratch, heads = Tally.blank(atoms), np.flatnonzero(np.diff(atoms.groups.starts) >= min_support).tolist()
    kept, total = ConstantTable.empty(), 0
    for start in range(0, len(heads), _HEADS_AT_ONCE):
        tables = [
            table[table.applied_confidence >= min_confidence]
            for head in heads[start : start + _HEADS_AT_ONCE]
            for table in _rules_of(atoms, scratch, head, min_support)
        ]
        total += sum(map(len, tables))
        kept = ConstantTable.join(kept, *tables)
        if len(kept) > MOST_RULES:
            kept = kept[np.argsort(-kept.applied_confidence, kind="stable")[:MOST_RULES]]
    if total > len(kept):
        _LOG.warning(
            "kept the %s most confident of %s rules with constants, down to a confidence of %.2f",
            f"{len(kept):,}",
            f"{total:,}",
            kept.applied_confidence.min(),
        )
    order = np.lexsort((kept.ends, kept.bodies[:, 0], -kept.applied_confidence, kept.constants, kept.heads))
    return kept[order].to_rules(graph.relations, graph.entities)


def _rules_of(atoms: Atoms, scratch: Tally, head: int, min_support: int) -> list[ConstantTable]:
    members = atoms.members(head)
    tables = [
        counted_rules(atoms, scratch, head, supports(atoms, scratch, head, min_support)),
        dangling_rules(atoms, head, min_support),
    ]
    if min_support == 1:  # The tally leaves out bodies that hold for one entity only.
        tables += [lone_rules(atoms, head, member) for member in members.tolist()]
    return tables
