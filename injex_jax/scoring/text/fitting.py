"""Fits the ranker of retrieved candidates on training facts."""

from collections.abc import Sequence

import numpy as np

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, among, both_directions, fact_keys
from injex_jax.graph.split import FOLD_SHARE
from injex_jax.scoring.ranker.fitting import Examples, first_near_best, fit, reciprocal_ranks
from injex_jax.scoring.ranker.network import Ranker
from injex_jax.scoring.scorers import map_chunks
from injex_jax.scoring.text.attributes import ATTRIBUTE_FEATURES
from injex_jax.scoring.text.index import TextIndex
from injex_jax.scoring.text.matcher import TextMatcher
from injex_jax.scoring.text.retrieval import RETRIEVER_FEATURES, TextBatch, informative

_WEIGHTS = (0.0, 0.1, 0.25, 0.5, 1.0, 1.5, 2.5, 4.0)

_LEAST_Z = 4

_ONE_FACT_IN, _FACTS = 8, (1_500, 6_000)
"""Bound the facts that are fitted on. The network has no entity's or word's own weight, and needs few."""


def fit_retriever(index: TextIndex, facts: Facts, asked: Facts, *, rows: int, seed: int) -> Ranker:
    """`asked` are among `facts`. Parts of them are hidden in turn, and searched for."""
    entities, asked = len(index.vectors), np.random.default_rng(seed).permutation(asked)
    wanted = min(int(np.clip(len(asked) // _ONE_FACT_IN, *_FACTS)), len(asked))
    parts = []
    for hidden in np.array_split(asked[:wanted], -(-wanted * FOLD_SHARE // len(asked))) if wanted > 1 else ():
        matcher = TextMatcher(index, Adjacency.of(facts[~among(facts, hidden, entities)], entities))
        parts += _examples(matcher, both_directions(hidden))
    return fit(parts, informative(RETRIEVER_FEATURES, index), rows=rows, members=1, seed=seed)


def _examples(matcher: TextMatcher, edges: np.ndarray) -> list[Examples]:
    """A query's other hidden answers are no rivals."""
    hidden, names = fact_keys(edges, matcher.entities), informative(RETRIEVER_FEATURES, matcher.index)

    def describe(part: slice) -> Examples:
        (sources, rows, targets), batch = edges[part].T, TextBatch(matcher, edges[part, :2])
        retrieved, further = batch.retrieve()
        (features, present), hit = batch.features(retrieved, further, names), retrieved == targets[:, None]
        present[:, :-2] &= hit | ~np.isin((hidden[part] - targets)[:, None] + retrieved, hidden)
        hit = np.column_stack([hit, (further == targets[:, None]).any(axis=1)])
        answers = np.column_stack([hit, ~hit.any(axis=1)])
        found = Examples(features, present, answers, rows, np.ones(len(hit), np.float32), sources)
        return found.where(present.sum(axis=1) > 1)

    return map_chunks(describe, len(edges), 1)


def best_weight(parts: Sequence[Examples]) -> float:
    """The features of `parts` are the base score, in which the lift counts once, and the lift."""
    if not sum(len(part.rows) for part in parts):
        return 1.0

    def ranks(weight: float) -> np.ndarray:
        return np.concatenate([reciprocal_ranks(part.features @ [1, weight - 1], part) for part in parts])

    return first_near_best({weight: ranks(weight) for weight in _WEIGHTS})


def telling(parts: Sequence[Examples], names: Sequence[str]) -> list[int]:
    """The places of the features to keep: of text's, those in which answers clearly differ from rivals.

    The blend has few examples, and would fit noise in the others.
    """
    gaps = [np.zeros((0, len(names)))]
    for part in parts:
        shares = [
            kind / kind.sum(axis=1, keepdims=True) for kind in (part.answers, part.present & ~part.answers)
        ]
        gaps.append(np.einsum("qk,qkf->qf", np.float32(shares[0] - shares[1]), part.features))
    every = np.concatenate(gaps)
    clear = np.abs(every.sum(axis=0)) > _LEAST_Z * np.sqrt(np.square(every).sum(axis=0)) + 1e-4 * len(every)
    return [
        index
        for index, name in enumerate(names)
        if clear[index] or not (name.startswith("text ") or name in ATTRIBUTE_FEATURES)
    ]
