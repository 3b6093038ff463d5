"""Following one rule body from one entity: the loop that counting, evidence and explanation share."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from injex_jax.base.errors import InjexError
from injex_jax.base.jit import kernel
from injex_jax.graph.adjacency import EdgeGroups

Integer = int | np.int64
"""Callers widen ids and constants with `np.int64`, or Numba would compile a kernel again for each type."""

NO_CAP = 2**62
"""A step cap that no walk reaches."""

EVERY_PATH = -1
"""The goal of a walk that tallies all paths."""

EVERY_END = -2
"""The goal of a walk that must find every end, but may skip paths that lead to no new one."""
ANY_END = -3
"""The goal of a walk that stops at the first path, wherever it ends."""


def check_entities(ids: np.ndarray, entities: int) -> None:
    """The kernels do not check their indices."""
    if (ids := np.asarray(ids)).size and not 0 <= ids.min() <= ids.max() < entities:
        raise InjexError(f"entity ids must be from 0 to {entities - 1}")


class Trail(NamedTuple):
    """One thread's working memory. A walk clears only what the walk before it touched."""

    ends: Int[np.ndarray, "entities+1"]
    """The distinct entities reached, in the first `sizes[0]` places."""
    paths: Int[np.ndarray, "entities"]
    chance: Float[np.ndarray, "entities"]
    """The probability of arriving, for a walker who picks evenly among the edges of each row."""
    middles: Int[np.ndarray, "entities+1"]
    """The distinct entities met after two steps, in the first `sizes[1]` places."""
    visits: Int[np.ndarray, "entities"]
    sizes: Int[np.ndarray, "2"]
    path: Int[np.ndarray, "length+1"]
    spans: Int[np.ndarray, "length 2"]
    weights: Float[np.ndarray, "length+1"]

    @classmethod
    def blank(cls, entities: int, length: int) -> "Trail":
        return cls(
            ends=np.zeros(entities + 1, np.int32),
            paths=np.zeros(entities, np.int32),
            chance=np.zeros(entities, np.float32),
            middles=np.zeros(entities + 1, np.int32),
            visits=np.zeros(entities, np.int32),
            sizes=np.zeros(2, np.int64),
            path=np.zeros(length + 1, np.int64),
            spans=np.zeros((length, 2), np.int64),
            weights=np.ones(length + 1, np.float64),
        )


@kernel(_nrt=False, forceinline=True)
def find(values: np.ndarray, low: int, high: int, wanted: Integer) -> int:
    """The place of `wanted` in the sorted `values[low:high]`, or -1. It halves without branching."""
    size = high - low
    while size > 1:
        half = size >> 1
        low += half * (values[np.uint64(low + half)] <= wanted)
        size -= half
    return low if size == 1 and values[low] == wanted else -1


@kernel(_nrt=False, forceinline=True)
def group_of(groups: EdgeGroups, entity: Integer, row: Integer) -> int:
    """The group of `entity` that has `row`, or -1."""
    if not groups.present[row & 63, entity >> 3] >> (entity & 7) & 1:
        return -1
    return find(groups.rows, groups.offsets[entity], groups.offsets[entity + 1], row)


@kernel(_nrt=False, forceinline=True)
def span(groups: EdgeGroups, entity: Integer, row: Integer) -> tuple[int, int]:
    """Where the entities that `row` leads to from `entity` start and end in `groups.targets`."""
    group = group_of(groups, entity, row)
    return (0, 0) if group < 0 else (groups.starts[group], groups.starts[group + 1])


@kernel(_nrt=False, forceinline=True)
def on_path(path: np.ndarray, depth: int, entity: Integer) -> bool:
    """Whether `entity` is among `path[:depth + 1]`."""
    seen = False
    for place in range(depth + 1):
        seen |= path[place] == entity
    return seen


@kernel(_nrt=False)
def walk(
    groups: EdgeGroups,
    trail: Trail,
    body: np.ndarray,
    source: Integer,
    goal: Integer,
    cap: int,
    constant: Integer = -1,
) -> int:
    """Follows `body` depth first through distinct entities, and returns the steps taken.

    The ends are left in `trail`. If `goal` is an entity it is the only end looked for, and `trail.path`
    then holds the first path to it. A step is one edge followed, and is charged alike for `EVERY_PATH`
    and for a goal, so that under one `cap` both see the same paths. No variable binds the `constant` of a
    rule that has one; such a rule only ever probes its last atom, which is therefore not charged.
    """
    ends, paths, chance, middles, visits, sizes, path, spans, weights = trail
    for place in range(sizes[0]):
        paths[ends[place]], chance[ends[place]] = 0, 0
    for place in range(sizes[1]):
        visits[middles[place]] = 0
    last, depth, found, met, steps = len(body) - 1, 0, 0, 0, 1
    path[0] = source
    while depth >= 0 and steps <= cap:
        start, end = span(groups, path[depth], np.int64(body[depth]))
        weight = weights[depth] / max(end - start, 1)
        steps += end - start if depth == last and constant < 0 else 0
        if depth < last:
            spans[depth, 0], spans[depth, 1], weights[depth + 1] = start, end, weight
        elif goal >= 0:
            if find(groups.targets, start, end, goal) >= 0 and not on_path(path, depth, goal):
                path[depth + 1], ends[0], found = goal, goal, 1
                break
        elif goal == ANY_END:
            while start < end and (
                groups.targets[start] == constant or on_path(path, depth, groups.targets[start])
            ):
                start += 1
            if start < end:
                path[depth + 1], ends[0], found = groups.targets[start], groups.targets[start], 1
                break
        else:
            for edge in range(start, end):
                entity = np.uint32(groups.targets[np.uint64(edge)])
                if not on_path(path, depth, np.int64(entity)):
                    ends[np.uint64(found)] = entity
                    found += paths[entity] == 0
                    paths[entity] += 1
                    chance[entity] += np.float32(weight)
        depth = min(depth, last - 1)
        while depth >= 0:  # Move to the next unused edge, backing up from exhausted spans.
            if spans[depth, 0] == spans[depth, 1]:
                depth -= 1
                continue
            following = np.int64(groups.targets[spans[depth, 0]])
            spans[depth, 0] += 1
            steps += 1
            if following == constant or on_path(path, depth, following):
                continue
            if goal == EVERY_END and depth == 1:
                # Arrivals here differ in one entity. The rest of a path has `last - 1` entities, so it
                # cannot clash with all of `last` arrivals, and a further one reaches nothing new.
                middles[met] = following
                met += visits[following] == 0
                visits[following] += 1
                if visits[following] > last:
                    continue
            depth += 1
            path[depth] = following
            break
    sizes[0], sizes[1] = found, met
    return steps
