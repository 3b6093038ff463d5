"""Scorers give every entity a score for each query. Prediction and host-side ranks share them."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from jaxtyping import Bool, Float

from injex_jax.base.errors import InjexError
from injex_jax.base.parallel import in_threads, serial_products
from injex_jax.embedding.distributed.hardware import batches_at_once
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Edges, distinct_queries
from injex_jax.rules.grounding.grounder import RuleMatches
from injex_jax.scoring.knowledge import Knowledge, Queries

Scores = Float[np.ndarray, "queries entities"]
Allowed = Bool[np.ndarray, "entities"] | None
"""The candidates to choose among; None for all entities."""

Result = TypeVar("Result")

_SCORES_PER_CHUNK, _QUERIES_PER_CHUNK = 1 << 22, (32, 256)
"""With fewer queries a product waits for the table to be read; with more, their features leave the cache."""


class Scorer(Protocol):
    def __call__(self, queries: Queries, allowed: Allowed = None) -> Scores: ...


def embedding_scorer(knowledge: Knowledge) -> Scorer:
    """The plain ComplEx score."""

    def scores(queries: Queries, allowed: Allowed = None) -> Scores:
        return knowledge.query_vectors(queries, scaled=False) @ knowledge.entities.T

    return scores


def rule_strength(matches: RuleMatches) -> Float[np.ndarray, "cells"]:
    """The confidence of the best rule that fires; the second and third best break ties."""
    return matches.values[:, :3].astype(np.float64) @ [1, 1e-5, 1e-10]


def rule_scorer(knowledge: Knowledge) -> Scorer:
    """`rule_strength`, and 0 where no rule fires."""

    def scores(queries: Queries, allowed: Allowed = None) -> Scores:
        matches = knowledge.matches(queries)
        result = np.zeros((len(queries), len(knowledge.entities)))
        result[matches.cells()] = rule_strength(matches)
        return result

    return scores


def map_chunks(work: Callable[[slice], Result], count: int, entities: int) -> list[Result]:
    """`work` of slices of `count` queries, in order and on every core. Their scores take bounded memory."""
    size = int(np.clip(_SCORES_PER_CHUNK // entities, *_QUERIES_PER_CHUNK))
    parts = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    with serial_products():
        return in_threads(work, parts, batches_at_once(entities))


def map_edges(work: Callable[[Queries, np.ndarray, np.ndarray], None], edges: Edges, entities: int) -> None:
    """`work(queries, here, query)` in chunks of distinct queries: `edges[here]` ask `queries[query]`."""
    queries, query = distinct_queries(edges)
    order = np.argsort(query, kind="stable")
    starts = np.searchsorted(query[order], np.arange(len(queries) + 1))

    def chunk(part: slice) -> None:
        here = order[starts[part.start] : starts[part.stop]]
        work(queries[part], here, query[here] - part.start)

    map_chunks(chunk, len(queries), entities)


def checked(scores: Scores) -> Scores:
    if np.isnan(scores.max(initial=0)):
        raise InjexError("some scores are NaN, so they have no rank; train with a lower --learning_rate")
    return scores


def rank_among(rivals: Float[np.ndarray, "entities"], score: float) -> float:
    """The rank that a score would take among `rivals`; ties get the mean of best and worst."""
    return 1 + (np.count_nonzero(rivals > score) + np.count_nonzero(rivals >= score)) / 2


def scorer_ranks(
    scorer: Scorer, edges: Edges, known: Adjacency, allowed: Allowed = None
) -> Float[np.ndarray, "edges"]:
    """Filtered ranks, as `ranking.embedding_ranks` defines them. `known` must hold `edges`."""
    ranks, offered = np.empty(len(edges)), allowed
    if allowed is not None:  # A target outside the list gets a score like any other, but is nobody's rival.
        offered = allowed.copy()
        offered[edges[:, 2]] = True

    def rank(queries: Queries, here: np.ndarray, asked: np.ndarray) -> None:
        scores = checked(scorer(queries, offered))
        targets = scores[asked, edges[here, 2]]
        scores[known.answers(*queries.T)] = -np.inf
        rivals = scores if allowed is None else scores[:, allowed]
        ranks[here] = [rank_among(rivals[index], score) for index, score in zip(asked, targets, strict=True)]

    map_edges(rank, edges, len(known.degrees))
    return ranks
