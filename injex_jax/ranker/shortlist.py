"""The candidates of a query that get rescored, chosen without knowing its answer, and what both rankers
say of them."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from injex_jax.inference.knowledge import Knowledge, Queries
from injex_jax.inference.scorers import Allowed, Scores, evidence_cells, rule_strength
from injex_jax.ranker import kernels
from injex_jax.rules.grounding.grounder import Evidence

Columns = dict[str, np.ndarray]
"""Named features, each of a shape that broadcasts to `[queries, shortlist]`."""


class Shortlist(NamedTuple):
    candidates: Int[np.ndarray, "queries k"]
    present: Bool[np.ndarray, "queries k"]
    """False where a query has fewer than k candidates."""
    features: Float[np.ndarray, "queries k features"]
    """Feature 0 is a safe score by itself."""
    priority: Scores
    """What chose the shortlist; it orders the entities outside it."""
    known: tuple[np.ndarray, np.ndarray]
    """The (query, entity) pairs that are training facts."""


def choose(priority: Scores, size: int, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """The `size` entities of highest priority for each query, best first, and which of them are open.

    An eighth of the places go to the rules' own best answers, however poor their priority.
    """
    size = min(size, priority.shape[1])
    reserved = _best_derived(evidence, priority, size // 8)
    before, priority[reserved] = priority[reserved], np.inf
    top = np.argpartition(priority, -size, axis=1)[:, -size:]
    priority[reserved] = before
    values = np.take_along_axis(priority, top, axis=1)
    order = np.lexsort((top, -values))
    return np.take_along_axis(top, order, 1).astype(np.int32), np.take_along_axis(values, order, 1) > -np.inf


def _best_derived(evidence: Evidence, priority: Scores, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each query's `count` open entities with the strongest rules; priority breaks ties."""
    query, entity = evidence_cells(evidence)
    strength = rule_strength(evidence) + 1e-13 * priority[query, entity]
    chosen = [np.zeros(0, np.int64)]
    for start, end in itertools.pairwise(evidence.offsets.tolist()):
        chosen.append(start + np.argpartition(-strength[start:end], min(count, end - start) - 1)[:count])
    cells = np.concatenate(chosen)
    cells = cells[strength[cells] > -np.inf]
    return query[cells], entity[cells]


def close(priority: Scores, known: tuple[np.ndarray, np.ndarray], allowed: Allowed) -> None:
    """Takes training answers, and entities that are not allowed, out of the running."""
    priority[known] = -np.inf
    if allowed is not None:
        priority[:, ~allowed] = -np.inf


def stack(columns: Columns, present: np.ndarray) -> Float[np.ndarray, "queries k features"]:
    features = np.empty((*present.shape, len(columns)), np.float32)
    for index, column in enumerate(columns.values()):
        features[..., index] = column
    features[~present] = 0
    return features


def rule_columns(evidence: Evidence, candidates: np.ndarray, prefix: str = "") -> Columns:
    """The evidence for each candidate, on scales that a small network can use."""
    query, entity = evidence_cells(evidence)
    keys = np.append(query << 32 | entity, np.iinfo(np.int64).max)
    wanted = np.arange(len(candidates))[:, None] << 32 | candidates
    index = np.searchsorted(keys, wanted)
    fired = keys[index] == wanted
    values = np.zeros((*candidates.shape, evidence.values.shape[1]), np.float32)
    values[fired] = evidence.values[index[fired]]
    best, second, third, any_of, paths, count, sharpest, sharp, walk, length = np.moveaxis(values, -1, 0)
    columns = {
        "best": best,
        "log best": np.log(best + 1e-3),
        "second": np.sqrt(second),
        "third": np.sqrt(third),
        "noisy or": np.log(any_of + 1e-2),
        "paths": np.log(paths + 1e-2),
        "rules": np.log1p(count),
        "sharpest": np.log(sharpest + 1e-5),
        "sharp": np.log(sharp + 1e-5),
        "walk": np.log(walk + 1e-6),
        "long": np.maximum(length - 2, 0),  # Lengths 1 and 2 look alike, or this would reveal direct links.
        "entities derived": np.log1p(np.diff(evidence.offsets))[:, None],
    }
    return {prefix + name: column for name, column in columns.items()}


def graph_columns(knowledge: Knowledge, queries: Queries, candidates: np.ndarray, linked: bool) -> Columns:
    """How the pair sits in the graph, whatever the relation."""
    sources, near = np.ascontiguousarray(queries[:, 0]), knowledge.neighbours
    link, common, two, three = np.moveaxis(
        kernels.walks(near.offsets, near.targets, sources, candidates), -1, 0
    )
    degrees = knowledge.adjacency.degrees
    return {
        "linked": link * linked,
        "is source": candidates == sources[:, None],
        "common neighbours": np.log1p(common),
        "two steps": np.log(two + 1e-6),
        "three steps": np.log(three + 1e-7),
        "degree": np.log1p(degrees[candidates]),
        "no facts": degrees[candidates] == 0,
        "source degree": np.log1p(degrees[sources])[:, None],
    }


def spread(shortlist: Shortlist, logits: Float[np.ndarray, "queries k"]) -> Scores:
    """Scores for all entities: log-probabilities within the shortlist, the rest below it, known facts at 0.

    Uses up `shortlist.priority`.
    """
    present, scores = shortlist.present, shortlist.priority
    logits = np.where(present, logits, -1e30)
    logits -= logits.max(axis=1, keepdims=True)
    logits -= np.log(np.exp(logits).sum(axis=1, keepdims=True))
    listed = np.nonzero(present)[0], shortlist.candidates[present]
    scores[listed] = -np.inf
    floor = logits.min(axis=1, where=present, initial=0) - 1
    scores += (floor - scores.max(axis=1, initial=-1e30))[:, None]
    scores[listed] = logits[present]
    scores[shortlist.known] = 0
    return scores
