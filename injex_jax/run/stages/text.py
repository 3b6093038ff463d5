"""Indexes what a run knows of its entities besides their facts."""

import dataclasses
import logging

import numpy as np

from injex_jax.run.run import Run
from injex_jax.scoring.text.index import MOST_WORDS, build_index, index_of_vectors

_LOG = logging.getLogger(__name__)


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
