"""One direction of a relation that is known only by some rules and a few examples.

Nothing here reads the relation's own vector, or its facts beyond the examples, so any relation of the graph
can stand in for a new one in episodic training.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from injex_jax.embedding.complex import conjugate, multiply
from injex_jax.embedding.rule_arrays import RIDGE, RuleArrays, body_product
from injex_jax.embedding.training.injection import IDENTITY_WEIGHT, calibration_rules
from injex_jax.graph.graph import Facts
from injex_jax.rules.grounding.grounder import Grounder
from injex_jax.rules.rule import PAD, RuleTable
from injex_jax.scoring.features.few_shot_paths import Flows, walkable_ends
from injex_jax.scoring.features.groups import Columns
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.text.examples import TextExamples

ENTITY_FEATURES = (
    *("closest example", "mean example", "like derived", "is example", "share of examples"),
    *("profile of examples", "profile of derived", "role degree", "derived", "share derived"),
    *("share by ends", "profile of ends", "share by paths"),
)
TASK_FEATURES = (
    *("examples", "no examples", "best rule", "best path", "distinct answers", "example cosine"),
    "example degree",
)
_MOST_RULES, _MOST_COMPARED = 128, 16
"""Bound the rules that are walked, and the examples that each entity is compared with."""

_RULES_AS_EXAMPLES = 10
"""Beside rules, this many examples get half the weight that they would have alone."""

# The base score's weights, chosen on validation facts: on what the rules, the examples and the graph say.
_RULE_PRIOR = {"profile of derived": 2, "profile of ends": 1, "share derived": 0.3, "share by ends": 0.3}
_EXAMPLE_PRIOR = {"closest example": 2, "profile of examples": 2, "share by paths": 0.1, "role degree": 0.5}
_REPEAT_PRIOR, _DEGREE_PRIOR, _TEXT_PRIOR = 2, 0.4, 6


@dataclasses.dataclass(frozen=True, kw_only=True)
class Task:
    row: int
    by_rules: Grounder
    by_paths: Grounder
    """Walks the paths that join the examples."""
    sources: Float[np.ndarray, "examples 2d"]
    """Of the examples, at length 1."""
    vectors: Float[np.ndarray, "2 2d"]
    """The relation's direction according to the rules, and to the examples."""
    example_weight: float
    degrees: Float[np.ndarray, "entities"]
    """Without the relation's own facts."""
    entity_columns: Columns
    """What makes each entity a likely answer, whatever the query."""
    task_columns: Columns
    prior: Float[np.ndarray, "entities"]
    """The part of the base score that all queries share."""
    text: TextExamples | None


def make_task(
    knowledge: Knowledge, flows: Flows, row: int, examples: Facts, rules: RuleTable, paths: RuleTable
) -> Task:
    """`rules` are given; `paths` come from the examples."""

    def directed(table: RuleTable) -> RuleTable:
        return table.mirrored() if row & 1 else table

    counts = np.bincount(knowledge.facts[:, 1], minlength=len(knowledge.table) // 2)
    counts[row >> 1] = 0
    by_ends, rules = flows.derived(walkable_ends(directed(rules), counts)), _walkable(rules, counts)
    source_ids, answer_ids = examples[:, ::2].T[:: -1 if row & 1 else 1]
    sources, answers = (unit(knowledge.entities[ids[:_MOST_COMPARED]]) for ids in (source_ids, answer_ids))
    from_examples = unit(multiply(conjugate(sources), answers)).sum(axis=0)
    reached = flows.derived(directed(rules)), by_ends, flows.derived(directed(paths))
    entity_columns = _entity_columns(knowledge, row, answer_ids, reached)
    share = len(examples) / (len(examples) + _RULES_AS_EXAMPLES)
    example_weight = share if len(rules) else 1.0
    repeats = share * np.log1p(np.bincount(answer_ids, minlength=len(knowledge.entities)))
    degrees = knowledge.degrees - sum(map(knowledge.profiles.answer_counts, (row, row ^ 1)))
    compared = source_ids[:_MOST_COMPARED], answer_ids[:_MOST_COMPARED]
    text = TextExamples(knowledge.text, *compared) if knowledge.text_index else None
    return Task(
        row=row,
        by_rules=knowledge.grounder.with_rules(rules),
        by_paths=knowledge.grounder.with_rules(paths),
        sources=sources,
        vectors=unit(np.stack([_rule_direction(knowledge, directed(rules), counts), from_examples])),
        example_weight=example_weight,
        degrees=degrees,
        entity_columns=entity_columns,
        task_columns={
            "examples": np.log1p(len(answers)),
            "no examples": not len(examples),
            "best rule": rules.applied_confidence.max(initial=0),
            "best path": paths.applied_confidence.max(initial=0),
            "distinct answers": len(set(answer_ids.tolist())) / max(len(examples), 1),
            "example cosine": np.sum(sources * answers) / max(len(answers), 1),
            "example degree": np.log1p(knowledge.degrees[answer_ids]).sum() / max(len(examples), 1),
        },
        prior=_prior(entity_columns, example_weight, repeats, degrees)
        + (np.float32(_TEXT_PRIOR * example_weight) * text.like_answers if text else 0),
        text=text,
    )


def unit(x: np.ndarray) -> np.ndarray:
    return x / (np.linalg.norm(x, axis=-1, keepdims=True) + np.float32(1e-20))


def _walkable(rules: RuleTable, counts: Int[np.ndarray, "relations"]) -> RuleTable:
    """The strongest rules whose body relations all have facts."""
    rules = rules[(counts[rules.bodies >> 1] > 0).all(axis=1, where=rules.bodies != PAD)]
    return rules[np.argsort(-rules.applied_confidence, kind="stable")[:_MOST_RULES]]


def _prior(of: Columns, example_weight: float, repeats: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    rules, examples = (
        sum(w * of[name] for name, w in each.items()) for each in (_RULE_PRIOR, _EXAMPLE_PRIOR)
    )
    total = rules + example_weight * examples + _REPEAT_PRIOR * repeats + _DEGREE_PRIOR * np.log1p(degrees)
    return total.astype(np.float32)


def _rule_direction(knowledge: Knowledge, rules: RuleTable, counts: np.ndarray) -> np.ndarray:
    """The minimum of the calibrated penalty, which is a ridge regression."""
    table = unit(knowledge.table)
    if not len(rules):
        return np.zeros_like(table[0])
    _, bodies, confidence, weights = calibration_rules(
        RuleArrays(rules.heads, rules.bodies, rules.applied_confidence), counts
    )
    directions = unit(body_product(table, bodies))
    weighted = directions.T * np.float32(weights)
    ridge = np.float32(RIDGE * IDENTITY_WEIGHT) * np.eye(table.shape[1], dtype=np.float32)
    return np.linalg.solve(weighted @ directions + ridge, weighted @ np.float32(confidence))


def _entity_columns(
    knowledge: Knowledge, row: int, answers: np.ndarray, reached: Sequence[np.ndarray]
) -> Columns:
    def log_share(mass: np.ndarray) -> np.ndarray:
        return np.log(mass / (mass.sum() + 1e-9) + 1e-5)

    by_rules, by_ends, by_paths = reached
    profiles, compared = knowledge.profiles, answers[:_MOST_COMPARED]
    times = np.bincount(answers, minlength=len(by_rules)).astype(np.float32)
    typical = unit((by_rules / knowledge.lengths) @ knowledge.entities)
    cosines = np.vstack([typical, unit(knowledge.entities[compared])]) @ knowledge.entities.T
    cosines /= knowledge.lengths
    return {
        "closest example": cosines[1:].max(axis=0, initial=0),
        "mean example": cosines[1:].sum(axis=0) / max(len(compared), 1),
        "like derived": cosines[0],
        "is example": times > 0,
        "share of examples": times / max(len(answers), 1),
        "profile of examples": profiles.likeness(times, row),
        "profile of derived": profiles.likeness(by_rules, row),
        "role degree": profiles.role_degree(compared, row),
        "derived": np.log(by_rules + 1e-2),
        "share derived": log_share(by_rules),
        "share by ends": log_share(by_ends),
        "profile of ends": profiles.likeness(by_ends, row),
        "share by paths": log_share(by_paths),
    }
