"""Mining's second stage: exact counts for candidate rules."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from injex_jax.base.jit import kernel
from injex_jax.base.parallel import in_threads
from injex_jax.graph.adjacency import EdgeGroups
from injex_jax.rules.grounding.walk import EVERY_END, NO_CAP, Trail, span, walk
from injex_jax.rules.mining.discovery import CandidateRules
from injex_jax.rules.mining.joining import place_values
from injex_jax.rules.rule import SMOOTHING, RuleTable

_SHARDS = 16
"""Bodies are dealt to this many shards, each with its own steps, so that threads cannot change the result."""

_BODIES_PER_SHARD = 4
"""No body may take more than one part in this many of its shard's steps."""

_TOO_COMMON, _UNCOUNTED = -1, -2


class _Bodies(NamedTuple):
    """Distinct bodies, and at `offsets[b]:offsets[b + 1]` the heads whose support body `b` must count."""

    rows: Int[np.ndarray, "bodies length"]
    limits: Int[np.ndarray, "bodies"]
    counts: Int[np.ndarray, "bodies"]
    offsets: Int[np.ndarray, "bodies+1"]
    heads: Int[np.ndarray, "heads"]
    support: Int[np.ndarray, "heads"]


class Counter:
    """Counts candidates in one graph."""

    def __init__(self, groups: EdgeGroups, rows: int) -> None:
        self._groups, self._rows, self._entities = groups, rows, len(groups.offsets) - 1
        self._sources = groups.sources_by_row(rows)
        self._widths = np.diff(self._sources[0])

    def count(
        self, candidates: CandidateRules, min_confidence: float, budget: int | None
    ) -> tuple[RuleTable, int]:
        """The candidates that may reach `min_confidence`, counted, and how many the budget left out."""
        bodies, body_of, recounted = self._group(candidates, min_confidence)
        rank = np.full(len(bodies.rows), np.iinfo(np.int32).max, np.int32)
        np.minimum.at(rank, body_of, candidates.rank)
        order = np.argsort(rank, kind="stable")
        steps = NO_CAP if budget is None else min(budget // _SHARDS, NO_CAP)

        def count_shard(shard: int) -> None:
            trail = Trail.blank(self._entities, bodies.rows.shape[1])
            _count_shard(self._groups, trail, self._sources, bodies, order[shard::_SHARDS].copy(), steps)

        in_threads(count_shard, range(_SHARDS))
        counts, support = bodies.counts[body_of], candidates.support.copy()
        support[recounted] = bodies.support
        table = RuleTable(candidates.heads, candidates.bodies, support / counts, counts, support)
        return table[counts > 0], int((counts == _UNCOUNTED).sum())

    def _group(
        self, candidates: CandidateRules, min_confidence: float
    ) -> tuple[_Bodies, np.ndarray, np.ndarray]:
        """The distinct bodies, each candidate's body, and the candidate behind each head to be counted.

        A body and its mirror join the same pairs, so only the one with fewer sources is walked.
        """
        forward, backward = candidates.bodies, candidates.bodies[:, ::-1] ^ 1
        places = place_values(self._rows, forward.shape[1])
        key, back_key = forward @ places, backward @ places
        width, back_width = self._widths[forward[:, 0]], self._widths[backward[:, 0]]
        flip = (back_width < width) | (back_width == width) & (back_key < key)
        keys, body_of = np.unique(np.where(flip, back_key, key), return_inverse=True)
        support = np.zeros(len(keys), np.int64)
        np.maximum.at(support, body_of, candidates.support)
        limits = np.minimum(support / max(min_confidence, 1 / NO_CAP) - SMOOTHING + 1, NO_CAP)
        recounted = np.flatnonzero(candidates.sampled)
        recounted = recounted[np.argsort(body_of[recounted])]
        bodies = _Bodies(
            rows=(keys[:, None] // places % self._rows).astype(np.int32),
            limits=limits.astype(np.int64),
            counts=np.full(len(keys), _UNCOUNTED),
            offsets=np.searchsorted(body_of[recounted], np.arange(len(keys) + 1)),
            heads=(candidates.heads ^ flip)[recounted].astype(np.int64),
            support=np.zeros(len(recounted), np.int64),
        )
        return bodies, body_of, recounted


@kernel(_nrt=False)
def _count_shard(
    groups: EdgeGroups,
    trail: Trail,
    by_row: tuple[np.ndarray, np.ndarray],
    bodies: _Bodies,
    shard: np.ndarray,
    steps: int,
) -> None:
    """Counts the shard's bodies in order until `steps` are spent.

    A body is dropped as soon as it joins more pairs than its limit, beyond which none of its rules can
    be confident enough. This is what makes a path through a hub cheap.
    """
    (offsets, sources), most = by_row, steps // _BODIES_PER_SHARD
    for body in shard:
        rows, allowed = bodies.rows[body], min(most, steps)
        count, left = 0, allowed
        for source in sources[offsets[rows[0]] : offsets[rows[0] + 1]]:
            left -= walk(groups, trail, rows, np.int64(source), np.int64(EVERY_END), left)
            count += trail.sizes[0]
            if left < 0 or count > bodies.limits[body]:
                count = _TOO_COMMON if count > bodies.limits[body] else _UNCOUNTED
                break
            for head in range(bodies.offsets[body], bodies.offsets[body + 1] if trail.sizes[0] else 0):
                start, end = span(groups, np.int64(source), bodies.heads[head])
                left -= end - start + 1
                for edge in range(start, end):
                    bodies.support[head] += trail.paths[groups.targets[edge]] > 0
        bodies.counts[body] = count
        steps -= allowed - left
        if steps <= 0:
            break
