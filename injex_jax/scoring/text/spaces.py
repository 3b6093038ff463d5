"""Vector spaces of entities, in which a similarity is a dot product: TF-IDF, and a user's own vectors."""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from injex_jax.base.jit import kernel
from injex_jax.graph.adjacency import Adjacency, EdgeGroups
from injex_jax.rules.grounding.walk import group_of
from injex_jax.scoring.selection import highest
from injex_jax.scoring.text.index import TextIndex

_MOST_POSTINGS = 192
"""The inverted index lists this many entities for a term, so a search's cost does not grow with the graph."""
_NAME_WEIGHT, _EARLY_WORDS = 1.5, 8
"""A word of the name counts this much more than the description's first; the eighth of those counts half."""


class Wanted(NamedTuple):
    """What a search prefers, for each query."""

    barred: csr_array
    """Entities that are never found."""
    groups: EdgeGroups
    rows: Int[np.ndarray, "queries"]
    factors: Float[np.ndarray, "queries 2"]
    """On the similarity of an entity that lacks an edge of the query's row, and of one that has one."""


class Space:
    """The similarity of a source and a candidate is `sources[source] . candidates[candidate]`."""

    def __init__(self, sources: Any, candidates: Any = None) -> None:
        self.sources, self.candidates = sources, sources if candidates is None else candidates

    def dots(self, vectors: Any, left: np.ndarray, right: np.ndarray) -> Float[np.ndarray, "pairs"]:
        """`vectors[left] . candidates[right]`. It is quickest if equal values of `left` stand together."""
        result = np.zeros(len(left), np.float32)
        if vectors.nnz and self.candidates.nnz:
            scratch, pairs = (
                np.zeros(vectors.shape[1], np.float32),
                (left.astype(np.int64), right.astype(np.int64)),
            )
            _dots(_arrays(vectors), _arrays(self.candidates), *pairs, scratch, result)
        return result

    def similarity(self, sources: np.ndarray, candidates: np.ndarray) -> Float[np.ndarray, "pairs"]:
        return self.dots(self.sources, sources, candidates)

    def nearest(self, vectors: Any, count: int, wanted: Wanted) -> Int[np.ndarray, "queries count"]:
        """About the most similar entities to each vector, best first, or -1."""
        found = np.full((vectors.shape[0], count), -1, np.int32)
        if vectors.nnz and self.candidates.nnz:
            entities = self.candidates.shape[0]
            scratch = (
                np.zeros(entities, np.float32),
                np.empty(entities + 1, np.int32),
                np.empty(count, np.float32),
            )
            limits = _arrays(wanted.barred), wanted.rows.astype(np.int64), wanted.factors.astype(np.float32)
            _nearest(_arrays(vectors), self._postings, wanted.groups, limits, scratch, found)
        return found

    def neighbours(self, count: int) -> Int[np.ndarray, "entities count"]:
        """About the most similar others of each entity, or -1."""
        size = self.sources.shape[0]
        nothing = Adjacency.of(np.zeros((0, 3), np.int32), size).groups
        wanted = Wanted(
            scipy.sparse.eye_array(size, format="csr"), nothing, np.zeros(size), np.ones((size, 2))
        )
        return self.nearest(self.sources, count, wanted)

    @functools.cached_property
    def _postings(self) -> tuple[np.ndarray, ...]:
        """For each term, the entities in which it weighs most."""
        offsets, entities, weights = _arrays(self.candidates.T.tocsr())
        sizes, kept = np.diff(offsets), np.ones(len(entities), bool)
        for term in np.flatnonzero(sizes > _MOST_POSTINGS).tolist():
            start, end = offsets[term : term + 2]
            kept[start + np.argpartition(-weights[start:end], _MOST_POSTINGS)[_MOST_POSTINGS:]] = False
        offsets = np.concatenate([[0], np.cumsum(np.minimum(sizes, _MOST_POSTINGS))]).astype(offsets.dtype)
        return offsets, entities[kept], weights[kept]


class DenseSpace(Space):
    def dots(self, vectors: Any, left: np.ndarray, right: np.ndarray) -> Float[np.ndarray, "pairs"]:
        return np.einsum("ij,ij->i", vectors[left], self.candidates[right])

    def nearest(self, vectors: Any, count: int, wanted: Wanted) -> Int[np.ndarray, "queries count"]:
        if not self.candidates.size:
            return np.zeros((len(vectors), 0), np.int32)
        scores, groups = vectors @ self.candidates.T, wanted.groups
        for row in np.unique(wanted.rows).tolist():
            here, has = wanted.rows == row, np.zeros(len(self.candidates), np.intp)
            has[groups.sources[groups.rows == row]] = 1
            scores[here] *= wanted.factors[here][:, has]
        scores[wanted.barred.nonzero()] = 0
        scores[scores <= 0] = -np.inf
        return highest(scores.ravel(), np.arange(len(scores) + 1) * scores.shape[1], count)


def spaces_of(index: TextIndex) -> dict[str, Space]:
    """The ways in which two entities are compared."""
    names, early, mentioned = index.names, index.descriptions.copy(), index.descriptions.sign()
    early.data = _EARLY_WORDS / (_EARLY_WORDS - 1 + early.data)
    both = _NAME_WEIGHT * names + (mentioned + early) / 2
    words, rare_names = _unit(_times_idf(both, both)), _times_idf(names, both)
    shares = _scaled(rare_names, rare_names.sum(axis=1))
    grams, tags = (_unit(_times_idf(each, each)) for each in (index.grams, _shared(index.tags)))
    return {
        "words": Space(words),
        "mentions": Space(early, shares),
        "mentioned": Space(shares, early),
        "grams": Space(grams),
        "contains": Space(names, shares),
        "within": Space(shares, names),
        "vectors": DenseSpace(index.vectors),
        "mentions anywhere": Space(mentioned, shares),
        "mentioned anywhere": Space(shares, mentioned),
        "tags": Space(tags),
        "all": Space(_unit(scipy.sparse.hstack([words, 0.5 * grams, 0.5 * tags], format="csr"))),
    }


def tf_idf(matrix: csr_array) -> Space:
    """The cosine of lines in which each term weighs as its inverse document frequency."""
    return Space(_unit(_times_idf(matrix, matrix)))


def _shared(matrix: csr_array) -> csr_array:
    """A category that is one entity's alone, such as a code, would only make it unlike all others."""
    return matrix[:, np.flatnonzero(np.bincount(matrix.indices) > 1)]


def _times_idf(matrix: csr_array, corpus: csr_array) -> csr_array:
    counts = np.bincount(corpus.indices, minlength=corpus.shape[1])
    idf = np.log((corpus.shape[0] + 1) / (counts + 0.5)).astype(np.float32)
    return csr_array((matrix.data * idf[matrix.indices], matrix.indices, matrix.indptr), matrix.shape)


def _scaled(matrix: csr_array, totals: np.ndarray) -> csr_array:
    data = matrix.data / np.repeat(totals + 1e-12, np.diff(matrix.indptr))
    return csr_array((data.astype(np.float32), matrix.indices, matrix.indptr), matrix.shape)


def _unit(matrix: csr_array) -> csr_array:
    return _scaled(matrix, np.sqrt(matrix.power(2).sum(axis=1)))


def _arrays(matrix: csr_array) -> tuple[np.ndarray, ...]:
    """In one set of types, so that each kernel is compiled once. The matrix keeps them for next time."""
    arrays = matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False)
    matrix.indptr, matrix.indices, matrix.data = *arrays, matrix.data.astype(np.float32, copy=False)
    return matrix.indptr, matrix.indices, matrix.data


@kernel(_nrt=False, fastmath=True)
def _dots(
    first: tuple, second: tuple, left: np.ndarray, right: np.ndarray, scratch: np.ndarray, result: np.ndarray
) -> None:
    (offsets, terms, weights), (other_offsets, other_terms, other_weights) = first, second
    for pair in range(len(left)):
        if pair == 0 or left[pair] != left[pair - 1]:
            for place in range(offsets[left[pair]], offsets[left[pair] + 1]):
                scratch[terms[place]] = weights[place]
        total = np.float32(0)
        for place in range(other_offsets[right[pair]], other_offsets[right[pair] + 1]):
            total += scratch[np.uint32(other_terms[np.uint32(place)])] * other_weights[np.uint32(place)]
        result[pair] = total
        if pair + 1 == len(left) or left[pair] != left[pair + 1]:
            for place in range(offsets[left[pair]], offsets[left[pair] + 1]):
                scratch[terms[place]] = 0


@kernel(_nrt=False)
def _nearest(
    vectors: tuple, postings: tuple, groups: EdgeGroups, wanted: tuple, scratch: tuple, found: np.ndarray
) -> None:
    (offsets, terms, weights), (starts, entities, values) = vectors, postings
    ((barred_offsets, barred, _), rows, factors), (totals, touched, kept) = wanted, scratch
    for query in range(len(rows)):
        count, largest = 0, max(factors[query, 0], factors[query, 1])
        for place in range(offsets[query], offsets[query + 1]):
            for posting in range(starts[terms[place]], starts[terms[place] + 1]):
                entity = np.uint32(entities[np.uint32(posting)])
                touched[np.uint32(count)] = entity
                count += totals[entity] == 0
                totals[entity] += weights[place] * values[np.uint32(posting)] + np.float32(1e-9)
        for place in range(barred_offsets[query], barred_offsets[query + 1]):
            totals[barred[place]] = 0
        for place in range(len(kept)):
            kept[place] = 0
        for index in range(count):
            entity = np.uint32(touched[index])
            total, place, totals[entity] = totals[entity], len(kept) - 1, 0
            if total * largest <= kept[place]:
                continue
            total *= factors[query, int(group_of(groups, np.int64(entity), rows[query]) >= 0)]
            if total > kept[place]:
                while place and kept[place - 1] < total:
                    found[query, place], kept[place] = found[query, place - 1], kept[place - 1]
                    place -= 1
                found[query, place], kept[place] = entity, total
