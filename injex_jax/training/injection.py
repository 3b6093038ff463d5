"""Which rules enter the penalty, and with what weight."""

import numpy as np

from injex_jax.model.penalties import RuleArrays
from injex_jax.rules.rule import RuleTable
from injex_jax.training.config import Config

SCARCE_FACTS = 10
"""A relation with this many facts takes half the rule weight that one without facts takes."""

SHARPNESS = 4
"""The power of its confidence by which a rule competes with the other rules of its head."""


def injected(table: RuleTable, facts_per_relation: np.ndarray, config: Config) -> RuleTable:
    """The rules that the penalty sees. A relation without facts keeps its weak rules: it has nothing else."""
    if config.penalty == "none" or config.mu == 0:
        return table[:0]
    confidence = table.applied_confidence
    unseen = facts_per_relation[table.heads >> 1] == 0
    return table[((confidence >= config.inject_confidence) | unseen) & (confidence > 0)]


def rule_arrays(table: RuleTable, facts_per_relation: np.ndarray, config: Config, queries: int) -> RuleArrays:
    """Host arrays for the penalty, for an epoch of `queries` queries.

    The paper's penalty weighs a rule by its confidence. Under the direction penalty the rules of one head
    share one weight, scaled so that `mu` counts facts: together they pull as `mu` facts would if the head
    has none, and ever less as it has more.
    """
    table = injected(table, facts_per_relation, config)
    if config.reciprocal:
        table = RuleTable.join(table, table.mirrored())
    weight = table.applied_confidence
    if config.penalty == "direction":
        share = weight**SHARPNESS + 1e-30
        share /= np.bincount(table.heads, share)[table.heads]
        scarcity = SCARCE_FACTS / (SCARCE_FACTS + facts_per_relation[table.heads >> 1])
        weight = share * scarcity * len(table) / max(queries, 1)
    bodies = table.bodies[:, : table.lengths.max(initial=1)]
    return RuleArrays(table.heads, bodies, weight.astype(np.float32))
