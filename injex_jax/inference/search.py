"""The best answers of queries, and the likeliest missing facts of a graph, as ids."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Edges, Facts, both_directions, distinct_queries, fact_of
from injex_jax.inference.knowledge import Knowledge, Queries
from injex_jax.inference.scorers import Scorer, checked, chunks

_MOST_SCORES = 1.5e8
"""Bounds the search for missing facts: queries asked times entities."""


def best_answers(
    scorer: Scorer, queries: Queries, entities: int, top: int, known: Adjacency | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each query, its `top` answers outside `known` and their scores. Ties go to the lower id."""
    for part in chunks(len(queries), entities):
        scores = checked(scorer(queries[part]))
        if known is not None:
            scores[known.answers(*queries[part].T)] = -np.inf
        for row in scores:
            best = top_indices(row, top)
            yield best, row[best]


def top_indices(scores: Float[np.ndarray, "n"], top: int) -> np.ndarray:
    least = np.partition(scores, -top)[-top] if top < len(scores) else -np.inf
    close = np.flatnonzero((scores >= least) & (scores > -np.inf))
    return close[np.argsort(-scores[close], kind="stable")[:top]]


def edge_scores(scorer: Scorer, edges: Edges, entities: int) -> Float[np.ndarray, "edges"]:
    queries, query = distinct_queries(edges)
    result = np.empty(len(edges))
    for part in chunks(len(queries), entities):
        here = (query >= part.start) & (query < part.stop)
        result[here] = checked(scorer(queries[part]))[query[here] - part.start, edges[here, 2]]
    return result


class ExpectedMissing:
    """How likely a query is to lack an answer, judged from the training facts alone.

    The blend gives the probability of an answer *if* its query lacks one. Comparing facts of different
    queries needs this factor too: a person with a birthplace is unlikely to have another.
    """

    def __init__(self, knowledge: Knowledge) -> None:
        self._profiles = knowledge.profiles
        self.of_row = functools.lru_cache(maxsize=32)(self._of_row)

    def _of_row(self, row: int) -> Float[np.ndarray, "entities"]:
        """The log of the answers expected to be missing from each entity's query, up to a constant.

        If facts go missing at random, a query with n answers lacks (n + 1) * N(n + 1) / N(n), where N counts
        the queries with that many. Counts of "at least n" smooth that ratio.
        """
        counts = self._profiles.answer_counts(row).astype(np.int64)
        at_least = np.cumsum(np.bincount(counts, minlength=counts.max() + 2)[::-1])[::-1]
        another = (counts + 1) * (at_least[counts + 1] + 0.1) / (at_least[counts] + 1)
        fit = np.minimum(self._profiles.fit(row), 0.95)
        return np.log(np.where(counts > 0, another, fit / (1 - fit)) + 1e-4)

    def __call__(self, queries: Queries) -> Float[np.ndarray, "queries"]:
        result = np.empty(len(queries))
        for row in np.unique(queries[:, 1]).tolist():
            result[queries[:, 1] == row] = self.of_row(row)[queries[queries[:, 1] == row, 0]]
        return result


def fact_scores(
    scorer: Scorer, facts: Facts, entities: int, expected_missing: ExpectedMissing | None
) -> np.ndarray:
    """Scores that compare across queries: the mean over both sides, with the answers that each lacks."""
    edges = both_directions(facts)
    scores = edge_scores(scorer, edges, entities) + (
        expected_missing(edges[:, :2]) if expected_missing else 0
    )
    return scores.reshape(2, -1).mean(axis=0)


def likeliest_missing(
    scorer: Scorer,
    knowledge: Knowledge,
    relations: Sequence[int],
    top: int,
    known: Adjacency,
    *,
    conditional: bool,
) -> tuple[Facts, np.ndarray]:
    """Asks the most open queries of each row, then scores their best answers from both sides.

    `conditional` says that the scorer gives log-probabilities within a query.
    """
    entities, expected_missing = len(knowledge.entities), ExpectedMissing(knowledge)
    rows = [2 * relation + side for relation in relations for side in (0, 1)]
    each = max(8, int(min(_MOST_SCORES / entities, 50_000) / len(rows)))
    asked = []
    for row in rows:
        has_facts = knowledge.profiles.answer_counts(row).any()
        sources = top_indices(
            expected_missing.of_row(row) if has_facts else _rule_starts(knowledge, row), each
        )
        asked.append(np.stack([sources, np.full_like(sources, row)], axis=1))
    queries = np.concatenate(asked).astype(np.int32)
    offsets = expected_missing(queries) if conditional else np.zeros(len(queries))
    found: dict[tuple[int, int, int], float] = {}
    answers = best_answers(scorer, queries, entities, max(5, -(-4 * top // len(queries))), known)
    for (source, row), offset, (targets, scores) in zip(queries.tolist(), offsets, answers, strict=True):
        for target, score in zip(targets.tolist(), scores + offset, strict=True):
            fact = fact_of(source, row, target)
            found[fact] = max(score, found.get(fact, -np.inf))
    facts = np.array(sorted(found, key=lambda fact: -found[fact])[: 4 * top + 500], np.int32).reshape(-1, 3)
    scores = fact_scores(scorer, facts, entities, expected_missing if conditional else None)
    best = top_indices(scores, top)
    return facts[best], scores[best]


def _rule_starts(knowledge: Knowledge, row: int) -> Float[np.ndarray, "entities"]:
    """For a relation without facts: the best confidence among its rules that can start at each entity."""
    rules = knowledge.rules[knowledge.rules.heads == row & ~1]
    rules = rules.mirrored() if row & 1 else rules
    by_row = np.zeros(len(knowledge.table))
    np.maximum.at(by_row, rules.bodies[:, 0], rules.applied_confidence)
    return knowledge.profiles.counts.sign().multiply(by_row).max(axis=1).toarray().ravel()
