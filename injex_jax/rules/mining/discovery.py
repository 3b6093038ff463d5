"""Mining's first stage: candidate rules, read off the paths that join each head's facts."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from injex_jax.base.parallel import in_threads
from injex_jax.graph.adjacency import Adjacency
from injex_jax.rules.grounding.walk import NO_CAP
from injex_jax.rules.mining.joining import joining
from injex_jax.rules.rule import SMOOTHING

_FEWEST_SAMPLED = 8
"""A sample leaves out facts so costly that fewer than this many of them would fit."""

_STEPS_PER_CANDIDATE = 128
"""The budget bounds memory too: there is room for one candidate for this many steps."""

_FEWEST_CANDIDATES = 1024
_BODIES_PER_CANDIDATE = 16
_MOST_BODIES = 2**22
"""Most bodies join a single fact and are no candidates, so a head tallies more bodies than it keeps."""

_PATHS_PER_STEP = 8
"""Parallel relations make more paths than the plan foresees; a head may overrun by this factor."""


class CandidateRules(NamedTuple):
    """Rules of one length whose bodies are yet to be counted."""

    heads: Int[np.ndarray, "rules"]
    bodies: Int[np.ndarray, "rules length"]
    support: Int[np.ndarray, "rules"]
    """Exact, or if `sampled` a generous estimate."""
    sampled: Bool[np.ndarray, "rules"]
    rank: Int[np.ndarray, "rules"]
    """The place among the head's candidates, most promising first."""


class Discovered(NamedTuple):
    candidates: CandidateRules
    facts_searched: int
    dropped: int
    """Candidates for which there was no room."""


def walks_from(adjacency: Adjacency, max_length: int) -> Float[np.ndarray, "max_length+1 entities"]:
    """The number of walks of each length from each entity. A walk, unlike a path, may repeat entities."""
    walks = np.zeros((max_length + 1, len(adjacency.degrees)))
    walks[0], linked = 1, adjacency.degrees > 0
    for length in range(max_length):
        walks[length + 1, linked] = np.add.reduceat(
            walks[length][adjacency.targets], adjacency.offsets[:-1][linked]
        )
    return walks


def discover(
    adjacency: Adjacency,
    pairs: Mapping[int, Int[np.ndarray, "pairs 2"]],
    *,
    rows: int,
    length: int,
    min_support: int,
    budget: int | None,
    seed: int,
) -> Discovered:
    """Candidates for each relation in `pairs`, from all its facts or from as many as `budget` allows."""
    effort = walks_from(adjacency, max(length - 1, 1))[1:].sum(axis=0)
    costs = {relation: effort[each].min(axis=1) for relation, each in pairs.items()}
    allowance, room, sizes = np.inf, NO_CAP, None
    if budget is not None:
        allowance = _fair_share(np.array([each.sum() for each in costs.values()]), budget)
        room = max(budget // _STEPS_PER_CANDIDATE // len(pairs), _FEWEST_CANDIDATES)
        sizes = _BodySizes(adjacency, rows)

    def search(relation: int) -> Discovered:
        chosen = _sample(costs[relation], allowance, np.random.default_rng([seed, length, relation]))
        most, cap = NO_CAP, NO_CAP
        if budget is not None:
            most = min(_BODIES_PER_CANDIDATE * room, _MOST_BODIES)
            cap = min(_PATHS_PER_STEP * int(costs[relation][chosen].sum()) + budget // len(pairs), NO_CAP)
        facts = pairs[relation]
        found = joining(adjacency, facts[chosen], effort, rows=rows, length=length, most=most, cap=cap)
        likely = support = found.pairs
        sampled = found.searched < len(facts)
        if sampled:  # The fact that brought a body to light says nothing of how common it is.
            scale = len(facts) / max(found.searched, 1)
            likely = 1 + (found.pairs - 1) * scale
            support = np.minimum((found.pairs + 2 * np.sqrt(found.pairs)) * scale, len(facts))
        tautology = (found.bodies[:, 0] == 2 * relation) & (length == 1)
        keep = np.flatnonzero((likely >= min_support) & ~tautology)
        if sizes is not None:
            promise = likely[keep] / (sizes.estimate(found.bodies[keep]) + SMOOTHING)
            keep = keep[np.argsort(-promise, kind="stable")]
        kept = keep[:room]
        candidates = CandidateRules(
            heads=np.full(len(kept), 2 * relation, np.int32),
            bodies=found.bodies[kept],
            support=support[kept].astype(np.int64),
            sampled=np.full(len(kept), sampled),
            rank=np.arange(len(kept), dtype=np.int32),
        )
        return Discovered(candidates, found.searched, len(keep) - len(kept))

    candidates, searched, dropped = zip(*in_threads(search, list(pairs)), strict=True)
    columns = (np.concatenate(column) for column in zip(*candidates, strict=True))
    return Discovered(CandidateRules(*columns), sum(searched), sum(dropped))


def _fair_share(costs: np.ndarray, budget: int) -> float:
    """Max-min fairness: the largest allowance with which the heads' costs, capped at it, fit the budget."""
    costs = np.sort(costs)
    shares = (budget - (np.cumsum(costs) - costs)) / np.arange(len(costs), 0, -1)
    short = shares < costs
    return float(shares[short.argmax()]) if short.any() else np.inf


def _sample(costs: np.ndarray, allowance: float, random: np.random.Generator) -> np.ndarray:
    """Indices of all facts if they fit the allowance, else of a random choice that does."""
    if costs.sum() <= allowance:
        return np.arange(len(costs))
    order = random.permutation(np.flatnonzero(costs * _FEWEST_SAMPLED <= allowance))
    return order[np.cumsum(costs[order]) <= allowance]


class _BodySizes:
    """Estimates a body's number of paths, as if each step depended only on the row before it."""

    def __init__(self, adjacency: Adjacency, rows: int) -> None:
        degrees = adjacency.groups.counts(rows, np.float64)
        self._edges = np.bincount(adjacency.rows, minlength=rows)
        self._meetings = sparse.csr_array(degrees.T @ degrees)
        self._meetings.sum_duplicates()

    def estimate(self, bodies: np.ndarray) -> np.ndarray:
        paths = self._edges[bodies[:, 0]].astype(np.float64)
        if not len(bodies):  # SciPy answers an empty index with a sparse array.
            return paths
        for before, after in itertools.pairwise(bodies.T):
            onward = self._meetings[before ^ 1, after] / self._edges[before]
            paths *= onward - (after == before ^ 1)  # A path cannot go back along the edge it came by.
        return paths
