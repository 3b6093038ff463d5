"""Which rules enter the penalty and with what weight, and which derived facts are trained on."""

import numpy as np
from numpy.typing import ArrayLike

from injex_jax.embedding.rule_arrays import RuleArrays
from injex_jax.embedding.training.config import Config
from injex_jax.embedding.training.trust import Trust
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts
from injex_jax.rules.grounding.derivation import Derivations
from injex_jax.rules.rule import PAD, RuleTable
from injex_jax.rules.unfolding import unfolded

SCARCE_FACTS = 10
"""A relation with this many facts takes half the rule weight that one without facts takes."""

IDENTITY_WEIGHT = 9.0
"""No rule relates an entity to itself, and without this weight the query's own entity often ranks first."""

DERIVED_FACTS = 5_000
"""Derived facts may number as many as the stated ones, or else this many, which take seconds."""

_CONTRAST_WEIGHT = 2.0
"""Of a negative rule, which keeps a scarce head away from an unrelated relation. A real rule has 1."""

_CONTRASTED_BELOW = 3 * SCARCE_FACTS
"""With more facts than this, a head's own facts keep it away from the others."""

_PER_MISSING_FACT, _MOST_BOOST = 1 / 8, 250
"""At the default `mu`, trusted rules weigh as half of the facts that they say are missing, up to 1,000."""

_MOST_CONTRASTS = 1 << 19
"""They are scarce heads times rows, which free-text relations make many of. The commonest rows go first."""


def injected(table: RuleTable, facts_per_relation: np.ndarray, config: Config) -> RuleTable:
    """The rules that the penalty sees. A relation without facts keeps its weak rules: it has nothing else."""
    if config.penalty == "none" or config.mu == 0:
        return table[:0]
    confidence = table.applied_confidence
    unseen = facts_per_relation[table.heads >> 1] == 0
    return table[((confidence >= config.inject_confidence) | unseen) & (confidence > 0)]


def derived_facts(facts: Facts, table: RuleTable, entities: int, config: Config) -> Facts:
    """A sample of what given rules derive for relations with few facts, equally many for each.

    The penalty can only place a head at a product of its body's vectors, and after two or three layers that
    is no longer where the answers are. These facts place it better. They should move no entity: they repeat
    the stated facts many times over, and the embedding would fit the gaps in those as well.
    """
    given = table[~table.counted]
    heads = np.unique(given.heads >> 1)
    heads = heads[np.bincount(facts[:, 1], minlength=heads.max(initial=0) + 1)[heads] < _CONTRASTED_BELOW]
    if config.penalty != "calibrated" or config.mu == 0 or not len(heads):
        return facts[:0]

    derivations = Derivations(Adjacency.of(facts, entities), given)
    random = np.random.default_rng(config.seed)
    most = max(len(facts), DERIVED_FACTS) // len(heads)
    return np.concatenate([derivations.sample(head, most, random) for head in heads.tolist()])


def rule_arrays(
    table: RuleTable, facts_per_relation: np.ndarray, config: Config, queries: int, trust: Trust | None = None
) -> RuleArrays:
    """Host arrays for the penalty, for an epoch of `queries` queries.

    A relation that is led by its rules counts as one without facts, whose rules weigh more.
    """
    boost = np.ones(len(facts_per_relation))
    if trust and trust.led.any():
        table = RuleTable.join(table[~trust.led[table.heads >> 1]], trust.rules)
        facts_per_relation = np.where(trust.led, 0, facts_per_relation)
        boost += np.minimum(trust.missing * _PER_MISSING_FACT, _MOST_BOOST)
    table = injected(table, facts_per_relation, config)
    if config.penalty == "calibrated":  # Its bodies take no gradient, so they must be learned from facts.
        table = unfolded(table, facts_per_relation > 0, facts_per_relation < _CONTRASTED_BELOW)
    if config.reciprocal:
        table = RuleTable.join(table, table.mirrored())
    bodies = table.bodies[:, : table.lengths.max(initial=1)]
    rules = RuleArrays(table.heads, bodies, table.applied_confidence, np.ones(len(table)))
    if config.penalty == "calibrated" and len(table):
        rules = calibration_rules(rules, facts_per_relation, trust.overlaps if trust else ())
        rules = _by_scarcity(rules, facts_per_relation, queries)
        rules = rules._replace(weights=rules.weights * boost[rules.heads >> 1])
    return rules._replace(confidence=np.float32(rules.confidence), weights=np.float32(rules.weights))


def calibration_rules(
    rules: RuleArrays, facts_per_relation: np.ndarray, overlaps: ArrayLike = ()
) -> RuleArrays:
    """The rules with targets relative to their head's best, and rules of confidence 0 beside them.

    Those say that the head does not follow from the identity, nor, if it is scarce, from any other
    relation that no rule names as its whole body, and that is not among its `overlaps`: that is what tells
    an aunt from an uncle. A rule whose body has a scarce relation weighs little beside one whose body's
    vectors were learned from facts.
    """
    heads, bodies, confidence, _ = rules
    facts = facts_per_relation[bodies >> 1]
    reliability = np.prod((facts + 0.01) / (facts + SCARCE_FACTS), axis=1, where=bodies != PAD)
    reliability = _relative(reliability, heads)
    each_head = np.unique(heads)
    scarce = each_head[facts_per_relation[each_head >> 1] < _CONTRASTED_BELOW]
    rows = np.argsort(-facts_per_relation.repeat(2), kind="stable")[
        : 2 * np.count_nonzero(facts_per_relation)
    ]
    head, row = (grid.ravel() for grid in np.meshgrid(scarce, rows[: _MOST_CONTRASTS // max(len(scarce), 1)]))
    single = (bodies != PAD).sum(axis=1) == 1
    named = np.isin(
        head.astype(np.int64) << 32 | row, heads[single].astype(np.int64) << 32 | bodies[single, 0]
    )
    named |= np.isin(head.astype(np.int64) << 32 | row, overlaps)
    head, row = (column[~named & (head >> 1 != row >> 1)] for column in (head, row))
    added = np.full((len(head) + len(each_head), bodies.shape[1]), PAD, np.int32)
    added[: len(row), 0] = row
    return RuleArrays(
        np.concatenate([heads, head, each_head]),
        np.concatenate([bodies, added]),
        np.concatenate([np.sqrt(_relative(confidence, heads)), np.zeros(len(added))]),
        np.concatenate(
            [reliability, np.full(len(head), _CONTRAST_WEIGHT), np.full(len(each_head), IDENTITY_WEIGHT)]
        ),
    )


def _relative(values: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Each rule's value over the largest among the rules of its head."""
    largest = np.full(heads.max(initial=0) + 1, 1e-300)
    np.maximum.at(largest, heads, values)
    return values / largest[heads]


def _by_scarcity(rules: RuleArrays, facts_per_relation: np.ndarray, queries: int) -> RuleArrays:
    """Scales the weights so that `mu` counts facts: the rules of a head without facts pull together as `mu`
    facts would, and less the more facts the head has."""
    at_zero = np.bincount(rules.heads, rules.weights * rules.confidence**2)[rules.heads] + 1e-3
    scarcity = SCARCE_FACTS / (SCARCE_FACTS + facts_per_relation[rules.heads >> 1])
    return rules._replace(weights=rules.weights * scarcity / at_zero * len(rules.heads) / max(queries, 1))
