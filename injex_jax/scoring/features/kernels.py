"""Compiled loops over each query's candidates, for features that sparse products would compute for all.

Query `q`'s candidates lie at `spans[q]:spans[q + 1]`. The callers allocate, since a kernel that does so takes
several times as long to compile.
"""

import numpy as np

from injex_jax.base.jit import kernel
from injex_jax.graph.adjacency import EdgeGroups
from injex_jax.rules.grounding.walk import span

_HUB = 1024
"""Walks do not pass through an entity with more neighbours than this, and longer lists are strided."""

_STREAMED = 16
"""For this few queries, BLAS takes longer to rearrange the entity table than to multiply by it."""

_KNOWN_COMPARED = 16
"""A candidate is compared with an even sample of this many of its query's known answers."""


@kernel(fastmath=True, _nrt=False)
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total  # type: ignore[return-value]


def dots(entities: np.ndarray, vectors: np.ndarray, query: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """`vectors[query[i]] . entities[candidates[i]]`, without gathering the vectors."""
    result = np.empty(len(candidates), np.float32)
    _dots(entities, vectors, np.ascontiguousarray(query, np.int64), candidates, result)
    return result


@kernel(_nrt=False)
def _dots(
    entities: np.ndarray, vectors: np.ndarray, query: np.ndarray, candidates: np.ndarray, result: np.ndarray
) -> None:
    for i in range(len(candidates)):
        result[i] = _dot(vectors[query[i]], entities[candidates[i]])


def products(vectors: np.ndarray, entities: np.ndarray) -> np.ndarray:
    """`vectors @ entities.T`."""
    if len(vectors) > _STREAMED:
        return vectors @ entities.T
    result = np.empty((len(vectors), len(entities)), np.float32)
    _stream(vectors, entities, result)
    return result


@kernel(fastmath=True, _nrt=False)
def _stream(vectors: np.ndarray, entities: np.ndarray, result: np.ndarray) -> None:
    """Takes two vectors and three entities at a time, which share their reads.

    The three lie far apart, because a core fetches several streams from memory faster than one.
    """
    third = (len(entities) + 2) // 3
    for a in range(third):
        b, c = min(a + third, len(entities) - 1), min(a + 2 * third, len(entities) - 1)
        for p in range(0, len(vectors), 2):
            q = min(p + 1, len(vectors) - 1)
            pa = pb = pc = qa = qb = qc = np.float32(0)
            for i in range(entities.shape[1]):
                pa += vectors[p, i] * entities[a, i]
                pb += vectors[p, i] * entities[b, i]
                pc += vectors[p, i] * entities[c, i]
                qa += vectors[q, i] * entities[a, i]
                qb += vectors[q, i] * entities[b, i]
                qc += vectors[q, i] * entities[c, i]
            result[p, a], result[p, b], result[p, c] = pa, pb, pc
            result[q, a], result[q, b], result[q, c] = qa, qb, qc


@kernel(_nrt=False)
def likeness_to_known(
    entities: np.ndarray,
    lengths: np.ndarray,
    targets: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    candidates: np.ndarray,
    result: np.ndarray,
) -> None:
    """Over two lines of zeros: each candidate's largest and mean cosine with its `targets[start:end]`."""
    for i in range(len(candidates)):
        if end[i] > start[i]:
            candidate, largest, total, count = candidates[i], -1.0, 0.0, 0
            for edge in range(start[i], end[i], 1 + (end[i] - start[i] - 1) // _KNOWN_COMPARED):
                known = targets[edge]
                cosine = _dot(entities[known], entities[candidate]) / (lengths[known] * lengths[candidate])
                largest, total, count = max(largest, cosine), total + cosine, count + 1
            result[0, i], result[1, i] = largest, total / count


def voters_of(
    groups: EdgeGroups, candidates: np.ndarray, row: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What `row` leads to from each candidate, strided if it is much: offsets, entities, and each stride."""
    offsets, strides = np.zeros((2, len(candidates) + 1), np.int64)
    voters = np.empty(min(len(candidates) * _HUB, len(groups.targets)), np.int32)
    _list_voters(groups, candidates, row, offsets, voters, strides)
    return offsets, voters[: offsets[-1]], strides


@kernel(_nrt=False)
def _list_voters(
    groups: EdgeGroups,
    candidates: np.ndarray,
    row: int,
    offsets: np.ndarray,
    voters: np.ndarray,
    strides: np.ndarray,
) -> None:
    for i in range(len(candidates)):
        start, end = span(groups, np.int64(candidates[i]), row)
        strides[i], found = 1 + max(end - start - 1, 0) // _HUB, offsets[i]
        for edge in range(start, end, strides[i]):
            voters[found] = groups.targets[edge]
            found += 1
        offsets[i + 1] = found


@kernel(_nrt=False)
def votes(
    cosines: np.ndarray,
    query: np.ndarray,
    candidates: np.ndarray,
    offsets: np.ndarray,
    voters: np.ndarray,
    result: np.ndarray,
) -> None:
    """Nearest-neighbour votes, by the *voters*: the sources that already have a candidate as an answer.

    Candidate `c`'s voters are the columns `voters[offsets[c]:offsets[c + 1]]` of `cosines`. Over three
    lines of zeros go their largest and mean cosine, and the sum of the positive ones to the fourth power.
    """
    for i in range(len(query)):
        start, end, mine = offsets[candidates[i]], offsets[candidates[i] + 1], cosines[query[i]]
        if end > start:
            largest, total, sharp = np.float32(-1), np.float32(0), np.float32(0)
            for edge in range(start, end):
                cosine = mine[np.uint64(voters[np.uint64(edge)])]
                square = max(cosine, np.float32(0)) * cosine
                largest, total, sharp = max(largest, cosine), total + cosine, sharp + square * square
            result[0, i], result[1, i], result[2, i] = largest, total / (end - start), sharp


def walks(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    sources: np.ndarray,
    spans: np.ndarray,
    candidates: np.ndarray,
) -> np.ndarray:
    """For each pair: linked or not, common neighbours, and the chance of a random walk of 2 and of 3 steps.

    No walk uses a link between the pair itself, so only the first value tells whether there is one.
    """
    result = np.zeros((4, len(candidates)), np.float32)
    scratch = tuple(np.zeros(len(offsets) - 1, kind) for kind in (np.bool_, np.float32, np.float64))
    _walks(offsets, neighbours, sources, spans, candidates, scratch, result)
    return result


@kernel(_nrt=False)
def _walks(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    sources: np.ndarray,
    spans: np.ndarray,
    candidates: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    result: np.ndarray,
) -> None:
    linked, common, two_steps = scratch
    for q in range(len(sources)):
        source = sources[q]
        near = neighbours[offsets[source] : offsets[source + 1]]
        for middle in near:
            linked[middle] = True
            degree = offsets[middle + 1] - offsets[middle]
            chance = 1 / (len(near) * degree)
            for i in range(offsets[middle], offsets[middle + 1] if degree <= _HUB else 0):
                end = np.uint32(neighbours[np.uint64(i)])
                common[end] += 1
                two_steps[end] += chance
        for k in range(spans[q], spans[q + 1]):
            candidate = candidates[k]
            degree = offsets[candidate + 1] - offsets[candidate]
            direct = 1 / (len(near) * degree) if linked[candidate] and degree <= _HUB else 0.0
            stride, three_steps = 1 + degree // _HUB, 0.0
            for i in range(offsets[candidate], offsets[candidate + 1], stride):
                last = np.uint32(neighbours[np.uint64(i)])
                if two_steps[last] > direct and last != source:
                    three_steps += (two_steps[last] - direct) / (offsets[last + 1] - offsets[last])
            result[0, k], result[1, k] = linked[candidate], common[candidate]
            result[2, k], result[3, k] = two_steps[candidate], three_steps * stride
        for middle in near:
            linked[middle] = False
            degree = offsets[middle + 1] - offsets[middle]
            for i in range(offsets[middle], offsets[middle + 1] if degree <= _HUB else 0):
                end = np.uint32(neighbours[np.uint64(i)])
                common[end] = two_steps[end] = 0
