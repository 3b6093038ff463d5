"""The strongest rules `r(X,c) <= b(X,d)` for many candidates at once, estimated from samples at hubs.

A pair is scored as if it were not a fact. Samples are evenly spaced and depend on the graph alone.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int
from numba.cpython.unsafe import numbers

from injex_jax.base.jit import kernel
from injex_jax.rules.grounding.atoms import Atoms, Tally, place_in, tally
from injex_jax.rules.grounding.walk import Integer, group_of, span
from injex_jax.rules.rule import MIN_SUPPORT, SMOOTHING

MOST_ATOMS = 128
"""Bodies tried for one entity. Nine in ten entities of FB15k-237 have under half as many."""

MOST_MEMBERS = 128
"""Members read of one body: enough for a confidence to within about .04."""

MOST_TALLIED = 16_384
"""Steps spent on the atoms of a query's known answers, which take about as long as all the rest."""

BEST, SECOND, SUPPORT = range(3)
_BLOCK = 64  # Candidates, one for each bit of a mask.
_MOST_MARKED = 32_768  # Beyond this many members of the heads, it is cheaper to start from the bodies.
_lowest_bit: Any = numbers.trailing_zeros


class Workspace(NamedTuple):
    """One thread's working memory. All is zero between queries."""

    tally: Tally
    masks: Int[np.ndarray, "entities"]
    """Bit `i` says that the entity is a member of the head of a block's candidate `i`."""
    bits: Int[np.ndarray, "entities"]
    """The same bit, under the candidate."""
    hits: Int[np.ndarray, "block"]

    @classmethod
    def blank(cls, atoms: Atoms) -> "Workspace":
        masks, bits = np.zeros((2, len(atoms.offsets) - 1), np.int64)
        return cls(Tally.blank(atoms), masks, bits, np.zeros(_BLOCK, np.int64))


@kernel(_nrt=False)
def weigh(
    atoms: Atoms,
    workspace: Workspace,
    queries: np.ndarray,
    offsets: np.ndarray,
    candidates: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fills `values[end, pair]`: end 0 has the candidate as its constant, and end 1 the source."""
    for query in range(len(queries)):
        source, row = np.int64(queries[query, 0]), np.int64(queries[query, 1])
        first, stop = offsets[query], offsets[query + 1]
        for start in range(first, stop, _BLOCK):
            end = min(start + _BLOCK, stop)
            _from_source(atoms, workspace, source, row, candidates[start:end], values[0, start:end])
        _from_candidates(atoms, workspace.tally, source, row, candidates[first:stop], values[1, first:stop])


@kernel(_nrt=False, forceinline=True)
def _stride(size: Integer, most: Integer) -> int:
    return max((int(size) + int(most) - 1) // int(most), 1)


@kernel(_nrt=False, forceinline=True)
def _offer(
    atoms: Atoms, body: Integer, constant: Integer, hits: Integer, stride: Integer, best: np.ndarray
) -> None:
    """Enters a rule among a pair's best two. A sample has fewer examples, so it is smoothed more."""
    size = atoms.groups.starts[body + 1] - atoms.groups.starts[body]
    support, smoothed = min(hits * stride, size - 1), size + SMOOTHING * stride
    if support <= best[SECOND] * (smoothed - 1):
        return
    confidence = np.float32(support / (smoothed - (place_in(atoms.groups, body, constant) >= 0)))
    best[SECOND] = max(best[SECOND], min(confidence, best[BEST]))
    if confidence > best[BEST] or (confidence == best[BEST] and support > best[SUPPORT]):
        best[BEST], best[SUPPORT] = confidence, support


@kernel(_nrt=False)
def _from_source(
    atoms: Atoms,
    workspace: Workspace,
    source: Integer,
    row: Integer,
    candidates: np.ndarray,
    values: np.ndarray,
) -> None:
    """Rules `row(X,candidate) <= b(X,d)` whose body holds for the source."""
    groups, masks, bits, hits = atoms.groups, workspace.masks, workspace.bits, workspace.hits
    members = 0
    for index in range(len(candidates)):
        start, end = span(groups, np.int64(candidates[index]), row ^ 1)
        members += end - start
        bits[candidates[index]] |= (candidates[index] != source) << index
    marked = members <= _MOST_MARKED
    for candidate in candidates[: len(candidates) * marked]:
        start, end = span(groups, np.int64(candidate), row ^ 1)
        for member in groups.targets[start:end]:
            masks[np.uint32(member)] |= bits[candidate]
    first, stop = atoms.offsets[source], atoms.offsets[source + 1]
    for place in range(first, stop, _stride(stop - first, np.int64(MOST_ATOMS))):
        body, reached = np.int64(atoms.shared[place]), 0
        stride = _stride(groups.starts[body + 1] - groups.starts[body], np.int64(MOST_MEMBERS))
        for edge in range(groups.starts[body], groups.starts[body + 1], stride):
            member = np.uint32(groups.targets[np.uint64(edge)])
            mask = masks[member]
            if not marked:
                start, end = span(groups, np.int64(member), row)
                for answer in groups.targets[start:end]:
                    mask |= bits[answer]
            mask *= member != source
            reached |= mask
            while mask:
                hits[np.uint64(_lowest_bit(mask))] += 1
                mask &= mask - 1
        while reached:
            index = _lowest_bit(reached)
            candidate = np.int64(candidates[index])
            if hits[index] >= MIN_SUPPORT and (
                atoms.constants[body] != candidate or groups.rows[body] != row ^ 1
            ):
                _offer(atoms, body, candidate, hits[index], stride, values[index])
            hits[index] = 0
            reached &= reached - 1
    for candidate in candidates:
        start, end = span(groups, np.int64(candidate), row ^ 1)
        bits[candidate] = 0
        for member in groups.targets[start : end if marked else start]:
            masks[np.uint32(member)] = 0


@kernel(_nrt=False)
def _from_candidates(
    atoms: Atoms, scratch: Tally, source: Integer, row: Integer, candidates: np.ndarray, values: np.ndarray
) -> None:
    """Rules `row(source,Y) <= b(Y,d)` whose body holds for a candidate."""
    groups, counts = atoms.groups, scratch.counts
    head = group_of(groups, source, row)
    if head < 0 or groups.starts[head + 1] - groups.starts[head] < MIN_SUPPORT:
        return
    stride = _stride(atoms.costs[head], np.int64(MOST_TALLIED))
    touched = tally(atoms, scratch, head, stride)
    counts[head] = 0
    for index in range(len(candidates)):
        candidate = np.int64(candidates[index])
        if candidate == source:
            continue
        place = place_in(groups, head, candidate)
        itself = place >= 0 and place % stride == 0
        first, stop = atoms.offsets[candidate], atoms.offsets[candidate + 1]
        for at in range(first, stop, _stride(stop - first, np.int64(MOST_ATOMS))):
            body = np.uint32(atoms.shared[np.uint64(at)])
            if counts[body] - itself >= MIN_SUPPORT:
                _offer(atoms, np.int64(body), source, np.int64(counts[body] - itself), stride, values[index])
    for atom in scratch.touched[:touched]:
        counts[np.uint32(atom)] = 0
