"""The best answers of queries, and the scores of facts, as ids."""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Edges, Facts, both_directions
from injex_jax.scoring.knowledge import Queries
from injex_jax.scoring.scorers import Allowed, Scorer, checked, map_chunks, map_edges
from injex_jax.scoring.selection import top_indices
from injex_jax.scoring.statistics.profiles import ExpectedMissing


def best_answers(
    scorer: Scorer,
    queries: Queries,
    entities: int,
    top: int,
    known: Adjacency | None,
    allowed: Allowed = None,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each query, its `top` answers outside `known` and their scores. Ties go to the lower id."""

    def best(part: slice) -> list[tuple[np.ndarray, np.ndarray]]:
        scores = checked(scorer(queries[part], allowed))
        if allowed is not None:
            scores[:, ~allowed] = -np.inf
        if known is not None:
            scores[known.answers(*queries[part].T)] = -np.inf
        return [(chosen := top_indices(row, top), row[chosen]) for row in scores]

    return itertools.chain.from_iterable(map_chunks(best, len(queries), entities))


def edge_scores(scorer: Scorer, edges: Edges, entities: int) -> Float[np.ndarray, "edges"]:
    result = np.empty(len(edges))

    def score(queries: Queries, here: np.ndarray, query: np.ndarray) -> None:
        result[here] = checked(scorer(queries))[query, edges[here, 2]]

    map_edges(score, edges, entities)
    return result


def fact_scores(scorer: Scorer, facts: Facts, entities: int, expected: ExpectedMissing | None) -> np.ndarray:
    """Scores that compare across queries: the mean over both sides, with the answers that each lacks."""
    edges = both_directions(facts)
    scores = edge_scores(scorer, edges, entities) + (expected(edges[:, :2]) if expected else 0)
    return scores.reshape(2, -1).mean(axis=0)
