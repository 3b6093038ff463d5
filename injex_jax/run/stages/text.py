"""Indexes what a run knows of its entities besides their facts, and hides some to learn from."""

import dataclasses
import logging

import numpy as np

from injex_jax.run.run import Fold, Run, Vectors
from injex_jax.scoring.text.index import MOST_WORDS, build_index, index_of_vectors

_LOG = logging.getLogger(__name__)
_HIDDEN_SHARE, _MOST_HIDDEN = 0.03, 300


def with_text_index(run: Run, vectors: np.ndarray | None = None) -> Run:
    """The run with its index built anew. Given `vectors` stay until others replace them."""
    graph, notes = run.graph, run.annotations
    if vectors is None:
        vectors = run.text_index.vectors if run.text_index else np.zeros((0, 0), np.float32)
    if run.config.text and run.config.blend:
        index = build_index(graph.entities, graph.relation_ids, notes, vectors)
    elif vectors.size:
        index = index_of_vectors(vectors, len(graph.entities))
    else:
        return dataclasses.replace(run, text_index=None)
    last = np.maximum.reduceat(np.append(index.descriptions.data, 0), index.descriptions.indptr[:-1])
    if run.text_index is None and (cut := int((last >= MOST_WORDS).sum())):
        _LOG.info("descriptions are read to word %d, which cuts about %s of them", MOST_WORDS, f"{cut:,}")
    return dataclasses.replace(run, text_index=index if index.is_informative else None)


def fold_of_newcomers(run: Run, vectors: Vectors) -> Fold | None:
    """Some entities as if they had no fact, unless the validation facts have enough such.

    Their vectors become those of an untrained entity, so this fold needs no training.
    """
    graph, random = run.graph, np.random.default_rng(run.config.seed)
    degrees = np.bincount(graph.train[:, ::2].ravel(), minlength=len(graph.entities))
    unseen = np.count_nonzero(degrees[graph.valid[:, ::2]].min(axis=1) == 0)
    modest = np.flatnonzero((degrees > 0) & (degrees <= np.quantile(degrees[degrees > 0], 0.75)))
    hidden = random.permutation(modest)[: min(int(_HIDDEN_SHARE * len(degrees)), _MOST_HIDDEN)]
    if unseen > _HIDDEN_SHARE * len(graph.valid) or not len(hidden):
        return None
    entities = vectors.entities.copy()
    entities[hidden] = 0  # As `extend` leaves a new one. In `train` it serves as a negative, and drifts.
    if len(drifted := np.flatnonzero(degrees == 0)):
        entities[hidden[::2]] = entities[random.choice(drifted, len(hidden[::2]))]
    held = np.flatnonzero(np.isin(graph.train[:, ::2], hidden).any(axis=1))
    return Fold(held, Vectors(entities, vectors.relations), run.rules)
