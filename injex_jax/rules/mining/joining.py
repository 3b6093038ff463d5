"""Which bodies join given pairs of entities, and how many of the pairs each one joins."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from injex_jax.base.errors import InjexError
from injex_jax.base.jit import kernel
from injex_jax.graph.adjacency import Adjacency
from injex_jax.rules.grounding.walk import on_path

_FIRST_CAPACITY = 4096
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which spreads regular keys.
_KEEP = np.uint64(2**32)  # Leaves keys as they are, so that like bodies share a cache line.


class Joined(NamedTuple):
    """Bodies in the order found, with the number of pairs that each joins among the first `searched`."""

    bodies: Int[np.ndarray, "bodies length"]
    pairs: Int[np.ndarray, "bodies"]
    searched: int


class _Tally(NamedTuple):
    """A hash table of packed bodies. An entry is (key, pairs joined, the last of them plus one)."""

    slots: Int[np.ndarray, "slots"]
    entries: Int[np.ndarray, "capacity 3"]
    size: Int[np.ndarray, "1"]
    multiplier: np.uint64


def place_values(rows: int, length: int) -> Int[np.ndarray, "length"]:
    """The weights that pack a body into one integer, as a number in base `rows`."""
    if rows**length >= 2**63:
        raise InjexError(
            f"{rows // 2:,} relations are too many for rules of length {length}; use shorter rules"
        )
    return rows ** np.arange(length - 1, -1, -1, dtype=np.int64)


def joining(
    adjacency: Adjacency,
    pairs: Int[np.ndarray, "pairs 2"],
    effort: Float[np.ndarray, "entities"],
    *,
    rows: int,
    length: int,
    most: int,
    cap: int,
) -> Joined:
    """Finds the bodies of one length that join `pairs`, until it has `most` or has taken `cap` steps.

    Each pair is searched from the end of less `effort`, against marks on the neighbours of the other,
    so a hub's edges are read once for all its pairs.
    """
    places = place_values(rows, length)
    flipped = effort[pairs[:, 0]] > effort[pairs[:, 1]]
    near, far = np.where(flipped, pairs.T[::-1], pairs.T)
    jobs = np.stack([near, far, flipped], axis=1, dtype=np.int64)[np.argsort(far, kind="stable")]
    widest = (adjacency.offsets[far + 1] - adjacency.offsets[far]).max(initial=0)
    marks, chain = np.zeros(len(effort), np.int32), np.zeros(widest + 1, np.int32)
    stack, size = np.zeros((3, length), np.int64), np.zeros(1, np.int64)
    entries, done = np.zeros((0, 3), np.int64), 0
    while done < len(jobs) and cap > 0 and len(entries) < most:
        capacity = min(max(4 * len(entries), _FIRST_CAPACITY), most)
        entries = np.pad(entries, ((0, capacity - len(entries)), (0, 0)))
        slots = np.zeros(4 << (capacity - 1).bit_length(), np.int32)
        tally = _Tally(slots, entries, size, _KEEP if rows**length <= len(slots) else _SCATTER)
        done, cap = _search(adjacency, jobs, done, cap, places, tally, marks, chain, stack)
    keys, counts, _ = entries[: size[0]].T
    return Joined((keys[:, None] // places % rows).astype(np.int32), counts, done)


@kernel(_nrt=False, forceinline=True)
def _slot(tally: _Tally, key: int) -> int:
    """The slot that holds `key`, or the empty one where it belongs."""
    mask = len(tally.slots) - 1
    slot = np.int64(np.uint64(key) * tally.multiplier >> np.uint64(32)) & mask
    while tally.slots[slot] and tally.entries[tally.slots[slot] - 1, 0] != key:
        slot = (slot + 1) & mask
    return int(slot)


@kernel(_nrt=False, forceinline=True)
def _record(tally: _Tally, key: int, job: int) -> bool:
    """Counts a body once for each pair, so a pair can be searched again. False if there is no room."""
    slot = _slot(tally, key)
    if not tally.slots[slot]:
        if tally.size[0] == len(tally.entries):
            return False
        tally.entries[tally.size[0], 0] = key
        tally.size[0] += 1
        tally.slots[slot] = tally.size[0]
    entry = tally.slots[slot] - 1
    tally.entries[entry, 1] += tally.entries[entry, 2] != job + 1
    tally.entries[entry, 2] = job + 1
    return True


@kernel(_nrt=False)
def _move_marks(adjacency: Adjacency, old: int, new: int, marks: np.ndarray, chain: np.ndarray) -> None:
    """Lists `new`'s edges, numbered from 1, by neighbour: `marks` has the first and `chain` the next."""
    offsets, _, targets = adjacency
    for edge in range(offsets[old], offsets[old + 1]):
        marks[targets[edge]] = 0
    for edge in range(offsets[new], offsets[new + 1]):
        link = edge - offsets[new] + 1
        chain[link], marks[targets[edge]] = marks[targets[edge]], link


@kernel(_nrt=False)
def _search(
    adjacency: Adjacency,
    jobs: np.ndarray,
    first: int,
    cap: int,
    places: np.ndarray,
    tally: _Tally,
    marks: np.ndarray,
    chain: np.ndarray,
    stack: np.ndarray,
) -> tuple[int, int]:
    """Searches `jobs[first:]`. Returns the job that ran out of room or steps, and the steps left."""
    offsets, rows, targets = adjacency
    path, cursor, keys = stack[0], stack[1], stack[2]
    last = len(places) - 1
    for entry in range(tally.size[0]):
        tally.slots[_slot(tally, tally.entries[entry, 0])] = entry + 1
    for job in range(first, len(jobs)):
        near, far, flip = jobs[job, 0], jobs[job, 1], jobs[job, 2]
        if job == first or far != jobs[job - 1, 1]:
            _move_marks(adjacency, jobs[max(job - 1, first), 1], far, marks, chain)
        depth, path[0], cursor[0] = 0, near, offsets[near]
        while depth >= 0:
            edge, end = cursor[depth], offsets[path[depth] + 1]
            if depth == last - 1:  # Nearly all steps are these: neighbours that the far end lacks.
                while edge < end and not marks[np.uint32(targets[np.uint64(edge)])]:
                    edge += 1
            cap -= edge - cursor[depth] + 1
            if cap <= 0:
                return job, cap
            if edge == end:
                depth -= 1
                continue
            cursor[depth] = edge + 1
            entity = np.int64(targets[edge])
            if (entity == far) != (last == 0) or on_path(path, depth, entity):
                continue
            key = keys[depth] + (rows[edge] ^ flip) * places[last - depth if flip else depth]
            if last == 0:
                if not _record(tally, key, job):
                    return job, cap
            elif depth < last - 1:
                depth += 1
                path[depth], cursor[depth], keys[depth] = entity, offsets[entity], key
            else:
                link = marks[entity]
                while link:
                    row = rows[offsets[far] + link - 1] ^ 1 ^ flip
                    if not _record(tally, key + row * places[0 if flip else last], job):
                        return job, cap
                    link, cap = chain[link], cap - 1
    return len(jobs), cap
