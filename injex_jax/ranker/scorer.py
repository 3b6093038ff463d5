"""The blend as a scorer, and its fit on validation facts."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, both_directions, distinct_queries
from injex_jax.inference.knowledge import Knowledge, Queries
from injex_jax.inference.scorers import Allowed, Scorer, Scores, chunks
from injex_jax.ranker import network
from injex_jax.ranker.features import describe
from injex_jax.ranker.network import Weights
from injex_jax.ranker.shortlist import spread
from injex_jax.training.config import Config

if TYPE_CHECKING:
    from injex_jax.ranker.fitting import Examples

_MOST_OPERATIONS = 2e12
"""Bounds the queries that are described for the fit: each takes 8 * entities * rank operations."""


def blend_scorer(knowledge: Knowledge, weights: Weights, config: Config) -> Scorer:
    def scores(queries: Queries, allowed: Allowed = None) -> Scores:
        shortlist = describe(knowledge, queries, allowed, size=config.shortlist, linked=config.linked_feature)
        return spread(
            shortlist, network.logits(weights, shortlist.features, shortlist.present, queries[:, 1])
        )

    return scores


def validation_examples(knowledge: Knowledge, valid: Facts, config: Config) -> Iterator["Examples"]:
    from injex_jax.ranker.fitting import examples_from

    queries, _ = distinct_queries(both_directions(valid))
    most = int(np.clip(_MOST_OPERATIONS / (4 * knowledge.entities.size), 2_000, 40_000))
    queries = queries[np.sort(np.random.default_rng(config.seed).permutation(len(queries))[:most])]
    answers = Adjacency.of(valid, len(knowledge.entities))
    for part in chunks(len(queries), len(knowledge.entities)):
        here = queries[part]
        shortlist = describe(knowledge, here, None, size=config.shortlist, linked=config.linked_feature)
        yield examples_from(shortlist, answers.answers(*here.T), here[:, 1], np.arange(part.start, part.stop))


def fit_blend(knowledge: Knowledge, valid: Facts, config: Config) -> Weights:
    """Empty weights, which mean the safe score, if there are too few validation facts."""
    from injex_jax.ranker.fitting import fit  # optax is slow to import, and answering does not need it.

    examples = validation_examples(knowledge, valid, config)
    return fit(examples, rows=len(knowledge.table), members=config.blend_members, seed=config.seed)
