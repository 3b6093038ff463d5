"""The few-shot ranker's shortlists and their features. A feature's name keeps its meaning for good."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from injex_jax.embedding.complex import multiply
from injex_jax.scoring.features import columns, kernels
from injex_jax.scoring.features.few_shot_task import Task, unit
from injex_jax.scoring.features.priority import Cells, HostPriority
from injex_jax.scoring.features.shortlist import Shortlist
from injex_jax.scoring.knowledge import Knowledge, Queries
from injex_jax.scoring.ranker.record import SAFE
from injex_jax.scoring.scorers import Allowed

FEATURES = (
    *(SAFE, "place", "by rules", "by examples", "cosine", "closest source"),
    *columns.RULE_FEATURES,
    *(f"path {name}" for name in columns.RULE_FEATURES),
    *columns.GRAPH_FEATURES,
    *("closest example", "mean example", "like derived", "is example", "share of examples"),
    *("profile of examples", "profile of derived", "role degree", "derived", "share derived"),
    *("share by ends", "profile of ends", "share by paths"),
    *("examples", "no examples", "best rule", "best path", "distinct answers", "example cosine"),
    "example degree",
)

_SHORTLIST = 128
"""Longer than the blend's, since the safe score has less to go on."""

_VECTOR_WEIGHT, _LINK_WEIGHT = np.float32(0.4), 2
"""In the safe score, beside the weights of `task`, and chosen with them."""

_SAMPLED_ENTITIES = 2048
"""Enough for the mean and spread of a query's scores."""


def describe(
    knowledge: Knowledge,
    task: Task,
    queries: Queries,
    known: Cells,
    allowed: Allowed,
    names: Sequence[str],
    *,
    linked: bool,
) -> tuple[Shortlist, Float[np.ndarray, "queries k features"]]:
    """Shortlists candidates by the safe score, which uses direct links if `linked`, and describes them."""
    sources = unit(knowledge.entities[queries[:, 0]])
    by_rules, by_examples = (_standard_scores(knowledge.entities, sources, v) for v in task.vectors)
    links = _other_links(knowledge, queries[:, 0], task.row) * linked
    evidence = [knowledge.evidence(queries, task.by_rules), task.by_paths.evidence(*queries.T)]
    base = _VECTOR_WEIGHT * (by_rules + np.float32(task.example_weight) * by_examples)
    priority = HostPriority(base + task.prior + _LINK_WEIGHT * links, known, allowed)
    size = min(_SHORTLIST, len(knowledge.entities))
    shortlist = Shortlist(priority, known, evidence, size, layered=knowledge.layered)

    pairs = shortlist.pairs()
    cells, safe = (pairs.query, pairs.candidates), shortlist.priority(pairs)
    found = {
        SAFE: safe - safe[pairs.offsets[pairs.query]],
        "place": np.log1p(pairs.places),
        "by rules": by_rules[cells],
        "by examples": by_examples[cells],
        "cosine": kernels.dots(knowledge.entities, sources, *cells) / knowledge.lengths[pairs.candidates],
        "closest source": (sources @ task.sources.T).max(axis=1, initial=0)[pairs.query],
        **columns.rule_columns(evidence[0], pairs),
        **columns.rule_columns(evidence[1], pairs, "path "),
        **columns.graph_columns(knowledge, queries, pairs),
        "linked": links[cells],
        **{name: column[pairs.candidates] for name, column in task.entity_columns.items()},
        **task.task_columns,
    }
    return shortlist, shortlist.padded(columns.stack(found, names, len(safe)))


def _standard_scores(entities: np.ndarray, sources: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """ComplEx scores under a relation vector, in standard deviations over the entities."""
    if not vector.any():
        return np.zeros((len(sources), len(entities)), np.float32)
    scores = multiply(sources, vector) @ entities.T
    sample = scores[:, :: 1 + len(entities) // _SAMPLED_ENTITIES]
    scores -= sample.mean(axis=1, keepdims=True)
    return scores / (sample.std(axis=1, keepdims=True) + np.float32(1e-12))


def _other_links(knowledge: Knowledge, sources: np.ndarray, row: int) -> np.ndarray:
    """Which entities a fact of another relation joins to each source."""
    offsets, rows, targets = knowledge.adjacency
    links = np.zeros((len(sources), len(offsets) - 1), np.int8)
    for index, source in enumerate(sources):
        edges = slice(offsets[source], offsets[source + 1])
        links[index, targets[edges][rows[edges] >> 1 != row >> 1]] = 1
    return links
