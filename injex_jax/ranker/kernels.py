"""Compiled loops over each query's shortlist, for features that sparse products would compute for all."""

import numpy as np

from injex_jax.base.jit import kernel

_HUB = 1024
"""Walks do not pass through an entity with more neighbours than this, and longer lists are strided."""

_KNOWN_COMPARED = 16


@kernel(fastmath=True)
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total  # type: ignore[return-value]


@kernel()
def dots(entities: np.ndarray, vectors: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """`vectors[q] . entities[candidates[q, k]]`, without gathering the candidates' vectors."""
    result = np.empty(candidates.shape, np.float32)
    for q in range(len(candidates)):
        for k in range(candidates.shape[1]):
            result[q, k] = _dot(vectors[q], entities[candidates[q, k]])
    return result


@kernel()
def likeness_to_known(
    entities: np.ndarray,
    lengths: np.ndarray,
    targets: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    candidates: np.ndarray,
) -> np.ndarray:
    """The largest and the mean cosine of each candidate with its query's `targets[start:end]`."""
    result = np.zeros((len(candidates), candidates.shape[1], 2), np.float32)
    for q in range(len(candidates)):
        stride = 1 + (end[q] - start[q] - 1) // _KNOWN_COMPARED
        for k in range(candidates.shape[1] if end[q] > start[q] else 0):
            candidate, largest, total, count = candidates[q, k], -1.0, 0.0, 0
            for i in range(start[q], end[q], stride):
                known = targets[i]
                cosine = _dot(entities[known], entities[candidate]) / (lengths[known] * lengths[candidate])
                largest, total, count = max(largest, cosine), total + cosine, count + 1
            result[q, k, 0], result[q, k, 1] = largest, total / count
    return result


@kernel()
def votes(cosines: np.ndarray, targets: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """How like the query's source the sources are that already have a candidate as their answer.

    Gives the largest and the mean of `cosines[q, targets[start[q, k]:end[q, k]]]`, and the sum of their
    positive parts to the fourth power.
    """
    result = np.zeros((len(start), start.shape[1], 3), np.float32)
    for q in range(len(start)):
        for k in range(start.shape[1]):
            if end[q, k] > start[q, k]:
                stride = 1 + (end[q, k] - start[q, k] - 1) // _HUB
                largest, total, sharp, count = -1.0, 0.0, 0.0, 0
                for i in range(start[q, k], end[q, k], stride):
                    cosine = cosines[q, targets[i]]
                    square = max(cosine, 0.0) * cosine
                    largest, total, sharp = max(largest, cosine), total + cosine, sharp + square * square
                    count += 1
                result[q, k, 0], result[q, k, 1], result[q, k, 2] = largest, total / count, sharp * stride
    return result


@kernel()
def walks(
    offsets: np.ndarray, neighbours: np.ndarray, sources: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    """For each pair: linked or not, common neighbours, and the chance of a random walk of 2 and of 3 steps.

    No walk uses a link between the pair itself, so only the first value tells whether there is one.
    """
    result = np.zeros((len(candidates), candidates.shape[1], 4), np.float32)
    linked = np.zeros(len(offsets) - 1, np.bool_)
    common, two_steps = np.zeros(len(linked), np.float32), np.zeros(len(linked), np.float64)
    for q in range(len(sources)):
        source = sources[q]
        near = neighbours[offsets[source] : offsets[source + 1]]
        for middle in near:
            linked[middle] = True
            degree = offsets[middle + 1] - offsets[middle]
            for i in range(offsets[middle], offsets[middle + 1] if degree <= _HUB else 0):
                common[neighbours[i]] += 1
                two_steps[neighbours[i]] += 1 / (len(near) * degree)
        for k in range(candidates.shape[1]):
            candidate = candidates[q, k]
            degree = offsets[candidate + 1] - offsets[candidate]
            direct = 1 / (len(near) * degree) if linked[candidate] and degree <= _HUB else 0.0
            stride, three_steps = 1 + degree // _HUB, 0.0
            for i in range(offsets[candidate], offsets[candidate + 1], stride):
                last = neighbours[i]
                if last != source and two_steps[last] > direct:
                    three_steps += (two_steps[last] - direct) / (offsets[last + 1] - offsets[last])
            result[q, k, 0], result[q, k, 1] = linked[candidate], common[candidate]
            result[q, k, 2], result[q, k, 3] = two_steps[candidate], three_steps * stride
        for middle in near:
            linked[middle] = False
            for i in range(
                offsets[middle], offsets[middle + 1] if offsets[middle + 1] - offsets[middle] <= _HUB else 0
            ):
                common[neighbours[i]] = two_steps[neighbours[i]] = 0
    return result
