"""Fits a ranker with a listwise loss over shortlists."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from injex_jax.scoring import ensemble
from injex_jax.scoring.ensemble import Weights
from injex_jax.scoring.ensemble_fitting import (
    CROSS_ENTROPY_Q,
    MOST_RELATIONS,
    Schedule,
    fit_members,
    fitted_rows,
)
from injex_jax.scoring.features.shortlist import Shortlist
from injex_jax.scoring.ranker import network
from injex_jax.scoring.ranker.network import Ranker

FEWEST_QUERIES = 100
"""With fewer usable queries than this nothing is fitted, and the base score stands."""
_SCHEDULE = Schedule(batch=128, passes=10, steps_per_check=(10, 200), most_checked=4096)
_PARTS = 8
"""A member holds out one part in this many."""
_SHRINKAGE_WEIGHTS = (0.1, 0.25, 0.5, 0.75, 1.0)
"""The shares of the score that the networks may get; the rest is the base score."""


class Examples(NamedTuple):
    features: Float[Any, "queries k features"]
    present: Bool[Any, "queries k"]
    answers: Bool[Any, "queries k"]
    rows: Int[Any, "queries"]
    weights: Float[Any, "queries"]
    groups: Int[Any, "queries"]
    """Queries of one group are held out together."""

    def where(self, which: np.ndarray) -> "Examples":
        return Examples(*(column[which] for column in self))


def examples_from(
    shortlist: Shortlist,
    features: Float[np.ndarray, "queries k features"],
    answers: tuple[np.ndarray, np.ndarray],
    rows: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray | float = 1.0,
) -> Examples:
    """The queries whose shortlist holds one of the (query, entity) pairs in `answers`, and a rival."""
    query, entity = answers
    cells = np.arange(len(rows))[:, None] << 32 | shortlist.candidates
    hit = np.isin(cells, query.astype(np.int64) << 32 | entity) & shortlist.present
    usable = hit.any(axis=1) & (shortlist.present & ~hit).any(axis=1)
    weights = np.full(len(rows), weights, np.float32)
    return Examples(features, shortlist.present, hit, rows, weights, groups).where(usable)


def fit(
    parts: Iterable[Examples],
    features: tuple[str, ...],
    *,
    rows: int,
    members: int,
    seed: int,
    shrink: bool = False,
) -> Ranker:
    """With `shrink`, the networks are shrunk towards the base score as far as held-out queries allow."""
    parts = list(parts)
    if sum(len(part.rows) for part in parts) < FEWEST_QUERIES:
        return Ranker.unfitted()
    data = Examples(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    del parts
    stride = 1 + len(data.rows) // _SCHEDULE.most_checked
    scaling = ensemble.scaling_of(data.features[::stride][data.present[::stride]])
    groups, group = np.unique(data.groups, return_inverse=True)
    row_of, rows = fitted_rows(data.rows, rows, 2 * MOST_RELATIONS)
    data = data._replace(features=ensemble.standardise(scaling, data.features), groups=group)
    data = data._replace(rows=row_of[data.rows]) if rows else data
    random, scale = np.random.default_rng(seed), scaling["spread"][0]
    part = (random.permutation(len(groups)) % min(max(members, _PARTS), len(groups)))[group]

    def start(_: int) -> Weights:
        return network.initial_member(len(features), rows, scale, random)

    fitted, checked = zip(*fit_members(_loss, start, members, data, part, _SCHEDULE, random), strict=True)
    held_out = [data.where(which) for which in checked]
    weight = _shrinkage_weight(fitted, held_out, scale) if shrink else 1.0
    kept = [network.shrunk(member, weight, scale) for member in fitted]
    return Ranker(features=features, weights=ensemble.stacked(scaling, kept)).with_rows(row_of)


def _shrinkage_weight(members: Sequence[Weights], held_out: list[Examples], base_scale: float) -> float:
    """The smallest weight whose held-out MRR is about the best.

    On a small graph a network memorises which entities are never answers, and those include the ones
    whose facts are really missing.
    """

    def of_member(weight: float, member: Weights, queries: Examples) -> np.ndarray:
        shrunk = network.shrunk(member, weight, base_scale)
        return reciprocal_ranks(network.member_logits(shrunk, *queries[:2], queries.rows), queries)

    results = {
        weight: np.concatenate([of_member(weight, *each) for each in zip(members, held_out, strict=True)])
        for weight in _SHRINKAGE_WEIGHTS
    }
    return first_near_best(results)


def first_near_best(results: dict[float, np.ndarray]) -> float:
    """The first key whose mean is within half a standard error of the highest."""
    best = max(results.values(), key=np.mean)
    return next(w for w, r in results.items() if np.mean(best - r) <= np.std(best - r) / len(r) ** 0.5 / 2)


def mean_reciprocal_rank(ranker: Ranker, parts: Iterable[Examples]) -> float:
    each = [
        reciprocal_ranks(ranker.logits(p.features[..., : len(ranker.features)], p.present, p.rows), p)
        for p in parts
    ]
    return float(np.concatenate(each).mean())


def reciprocal_ranks(logits: np.ndarray, examples: Examples) -> Float[np.ndarray, "answers"]:
    """Of the answers among their shortlists' other candidates."""
    query, place = np.nonzero(examples.answers)
    above = (logits[query] > logits[query, place, None]) & (examples.present & ~examples.answers)[query]
    return 1 / (1 + above.sum(axis=1))


def _loss(member: Weights, batch: Examples) -> Array:
    """Generalised cross-entropy, in which each answer competes with its query's non-answers alone."""
    logits = network.member_logits(member, batch.features, batch.present, batch.rows)
    rivals = jax.nn.logsumexp(logits, axis=1, where=batch.present & ~batch.answers, keepdims=True)
    each = -jnp.expm1(CROSS_ENTROPY_Q * jax.nn.log_sigmoid(logits - rivals)) / CROSS_ENTROPY_Q
    return jnp.sum(each * batch.weights[:, None], where=batch.answers) / len(batch.rows)
