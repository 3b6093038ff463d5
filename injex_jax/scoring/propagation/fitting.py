"""Fits the propagation network on the training facts, each hidden from its own query."""

import functools
from typing import Any

import jax
import numpy as np
import optax

from injex_jax.base import progress
from injex_jax.base.parallel import in_threads, serial_products
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Edges, Facts, both_directions
from injex_jax.scoring.ensemble import Weights
from injex_jax.scoring.ensemble_fitting import CROSS_ENTROPY_Q
from injex_jax.scoring.propagation.kernels import beam_costs
from injex_jax.scoring.propagation.network import (
    CHANNELS,
    QUERIES_AT_ONCE,
    Pass,
    Propagator,
    log_softmax,
    shapes,
)

_RATE, _SHARED_RATE, _WARM_UP = 0.015, 0.3, 20
"""The weights that all rows share move at a part of the rate. Chosen on WN18RR's validation facts."""

_SHARED = ("first", "second", "by_mass")

_STEPS, _PARTS = 1_200, (2, 16)
"""More queries make a batch of more parts, which threads share, and the rate follows the root of that.
Nothing depends on how many threads there are."""

_LINKED_SHARE = 0.15
"""A fact whose ends another fact joins is soon learned, and is drawn this much less often."""

_SPREADS = {
    **{"start": 1, "factors": 1, "by_mass": 0.3, "by_query": 0.3, "by_fan": 0.1, "gates": 0},
    **{"first": CHANNELS**-0.5, "second": 0.3 * CHANNELS**-0.5},
}


def initial_weights(rows: int, steps: int, random: np.random.Generator) -> Weights:
    """A fading random walk, in which each channel favours other rows."""
    weights = {name: random.normal(0, _SPREADS[name], shape) for name, shape in shapes(rows, steps).items()}
    weights["factors"] -= [[1.5], [2.5]]
    return {name: value.astype(np.float32) for name, value in weights.items()}


def fit(
    adjacency: Adjacency, asked: Facts, *, rows: int, queries: int, steps: int, beam: int, seed: int
) -> Propagator:
    """Trains on that many queries, drawn from the facts in `asked`, which `adjacency` must hold."""
    random, costs = np.random.default_rng(seed), beam_costs(adjacency.groups)
    weights, edges = initial_weights(rows, steps, random), _drawn(adjacency, asked, queries, random)
    count = int(np.clip(queries // (2 * _STEPS * QUERIES_AT_ONCE) * 2, *_PARTS))
    size, top_rate = count * QUERIES_AT_ONCE, _RATE * (count / _PARTS[0]) ** 0.5
    batches = edges[: len(edges) // size * size].reshape(-1, count, QUERIES_AT_ONCE, 3)
    state = optax.scale_by_adam().init(weights)
    with serial_products():
        for done, parts in enumerate(batches):
            network = Propagator(weights=weights, beam=beam)
            gradients = in_threads(
                functools.partial(_gradients, network, adjacency, costs, size), list(parts)
            )
            rate = top_rate * min((done + 1) / _WARM_UP, 2 * (1 - done / len(batches)), 1)
            moved, state = _descend(weights, state, gradients, rate)
            weights = jax.tree.map(np.array, moved)
            progress.advance((done + 1) / len(batches))
    return Propagator(weights=weights, beam=beam)


def _drawn(adjacency: Adjacency, asked: Facts, count: int, random: np.random.Generator) -> Edges:
    """Passes over the edges that some other path could lead along; none if there is no such edge."""
    edges, degrees = both_directions(asked), adjacency.degrees
    edges = edges[(degrees[edges[:, ::2]] > 1).all(axis=1) & (edges[:, 0] != edges[:, 2])]
    if not len(edges):
        return edges
    links = np.sort(np.repeat(np.arange(len(degrees)), degrees) << 32 | adjacency.targets)
    pairs = edges[:, 0].astype(np.int64) << 32 | edges[:, 2]
    linked = np.searchsorted(links, pairs, "right") - np.searchsorted(links, pairs) > 1
    share, passes = np.where(linked, _LINKED_SHARE, 1), list[Edges]()
    while sum(map(len, passes)) < count:
        passes.append(random.permutation(edges[random.random(len(edges)) < share]))
    return np.concatenate(passes)[:count]


def _gradients(network: Propagator, known: Adjacency, costs: np.ndarray, batch: int, edges: Edges) -> Weights:
    """Of generalised cross-entropy over the reached entities, filtered. An unreached answer gives none."""
    spread = Pass(network, known.groups, costs, edges)
    slots = spread.reached.find(np.arange(len(edges)), edges[:, 2])
    answers = np.flatnonzero(slots >= 0), slots[slots >= 0]
    logits = spread.without(*known.answers(edges[:, 0], edges[:, 1]))
    logits[answers] = spread.logits[answers]
    to_logits, weights = np.exp(log_softmax(logits)), np.zeros((len(edges), 1), np.float32)
    weights[answers[0], 0] = to_logits[answers] ** CROSS_ENTROPY_Q / batch
    to_logits[answers] -= 1
    return spread.gradients(to_logits * weights)


@jax.jit
def _descend(weights: Weights, state: Any, gradients: list[Weights], rate: float) -> tuple[Weights, Any]:
    total = jax.tree.map(lambda *parts: sum(parts), *gradients)
    updates, state = optax.scale_by_adam(b2=0.99, eps=1e-6).update(total, state)
    rates = {name: rate * (_SHARED_RATE if name in _SHARED else 1) for name in weights}
    return {name: weights[name] - rates[name] * updates[name] for name in weights}, state
