"""Features of a candidate answer for a relation that has facts of its own.

Stored blends depend on the order and meaning of these columns: changing one needs a new run format.
"""

import numpy as np

from injex_jax.inference.knowledge import Knowledge, Queries
from injex_jax.inference.scorers import Allowed, evidence_cells
from injex_jax.model.scoring import conjugate, multiply
from injex_jax.ranker import kernels
from injex_jax.ranker.shortlist import (
    Columns,
    Shortlist,
    choose,
    close,
    graph_columns,
    rule_columns,
    stack,
)

_RULE_BONUS = 4.0
"""The safe score is the embedding's logit plus this times the root of the best rule's confidence."""


def describe(
    knowledge: Knowledge, queries: Queries, allowed: Allowed, *, size: int, linked: bool
) -> Shortlist:
    """Shortlists each query's candidates by the safe score, and describes them."""
    known = knowledge.adjacency.answers(*queries.T)
    evidence = knowledge.grounder.evidence(*queries.T)
    vectors = knowledge.query_vectors(queries) * np.float32(knowledge.score_scale)
    priority = vectors @ knowledge.entities.T
    known_total = np.full(len(queries), -30.0)
    np.logaddexp.at(known_total, known[0], priority[known])
    close(priority, known, allowed)
    top = np.maximum(priority.max(axis=1, keepdims=True), -1e4)
    total = top + np.log(np.exp(priority - top).sum(axis=1, keepdims=True) + 1e-9)
    priority[evidence_cells(evidence)] += _RULE_BONUS * np.sqrt(evidence.values[:, 0])
    candidates, present = choose(priority, size, evidence)

    logits = kernels.dots(knowledge.entities, vectors, candidates)
    reverse = multiply(knowledge.entities[queries[:, 0]], conjugate(knowledge.table[queries[:, 1] ^ 1]))
    reverse_logits = knowledge.score_scale * kernels.dots(knowledge.entities, reverse, candidates)
    columns = {
        "safe": np.take_along_axis(priority, candidates, axis=1) - total,
        "logit": logits,
        "below top": logits - top,
        "probability": np.exp(np.minimum(logits - total, 0)),
        "place": np.log1p(np.arange(candidates.shape[1])),
        "known mass": np.clip(known_total[:, None] - total, -10, 10),
        "reverse logit": reverse_logits,
        "length": np.log(knowledge.lengths[candidates] + 1e-3),
        **rule_columns(evidence, candidates),
        **graph_columns(knowledge, queries, candidates, linked),
        **_company_columns(knowledge, queries, candidates),
        **_relative_columns(knowledge, queries, candidates, logits, reverse_logits),
    }
    return Shortlist(candidates, present, stack(columns, present), priority, known)


def _company_columns(knowledge: Knowledge, queries: Queries, candidates: np.ndarray) -> Columns:
    """How the pair compares with the pairs that the relation already holds."""
    adjacency, entities, lengths = knowledge.adjacency, knowledge.entities, knowledge.lengths
    sources, rows = queries.T
    start, end = adjacency.spans(sources, rows)
    to_known = kernels.likeness_to_known(entities, lengths, adjacency.targets, start, end, candidates)

    each_row = np.broadcast_to(rows[:, None], candidates.shape)
    back_start, back_end = adjacency.spans(candidates, each_row ^ 1)
    own_start, own_end = adjacency.spans(candidates, each_row)
    cosines = (entities[sources] / lengths[sources, None]) @ entities.T
    cosines /= lengths
    votes = kernels.votes(cosines, adjacency.targets, back_start, back_end)

    fit = np.empty(candidates.shape, np.float32)
    for row in np.unique(rows).tolist():
        fit[rows == row] = knowledge.profiles.fit(row ^ 1)[candidates[rows == row]]
    return {
        "answers": np.log1p(end - start)[:, None],
        "has answers": (end > start)[:, None],
        "closest known": to_known[..., 0],
        "mean known": to_known[..., 1],
        "times an answer": np.log1p(back_end - back_start),
        "ever an answer": back_end > back_start,
        "times a source": np.log1p(own_end - own_start),
        "cosine": np.take_along_axis(cosines, candidates, axis=1),
        "closest voter": votes[..., 0],
        "mean voter": votes[..., 1],
        "votes": np.log(votes[..., 2] + 1e-3),
        "type fit": np.log(fit + 1e-3),
    }


def _relative_columns(
    knowledge: Knowledge,
    queries: Queries,
    candidates: np.ndarray,
    logits: np.ndarray,
    reverse_logits: np.ndarray,
) -> Columns:
    """Each direction's logit, less what the row's typical sources get with the same candidate.

    For the reverse direction that stands in for a softmax over all sources, which would cost too much.
    """
    typical = np.zeros((2, *candidates.shape), np.float32)
    for row in np.unique(queries[:, 1]).tolist():
        here, sources = queries[:, 1] == row, knowledge.entities[knowledge.typical_sources(row)]
        if not len(sources):
            continue
        distinct, place = np.unique(candidates[here], return_inverse=True)
        rows = np.stack([knowledge.table[row], conjugate(knowledge.table[row ^ 1])]) * knowledge.score_scale
        scores = multiply(sources, rows[:, None]) @ knowledge.entities[distinct].T
        top = scores.max(axis=1)
        typical[:, here] = (top + np.log(np.exp(scores - top[:, None]).mean(axis=1)))[:, place]
    return {"above typical": logits - typical[0], "reverse above typical": reverse_logits - typical[1]}
