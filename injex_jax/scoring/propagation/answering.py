"""What the propagation network says of queries."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts
from injex_jax.scoring.propagation.kernels import beam_costs
from injex_jax.scoring.propagation.network import QUERIES_AT_ONCE, Pass, Propagator, log_softmax

_WIDER = 2
"""Answering uses a beam this many times as wide as fitting did, which reaches more answers at less cost."""

FLOOR = -12.0
"""A lower log-probability says no more than not being reached."""


class Propagated(NamedTuple):
    """The open entities that queries reach with a log-probability above `FLOOR`."""

    query: Int[np.ndarray, "pairs"]
    entities: Int[np.ndarray, "pairs"]
    log_probability: Float[np.ndarray, "pairs"]
    logits: Float[np.ndarray, "pairs"]


class Propagation:
    """A network on a graph. Relations that are newer than the network are neither walked nor answered."""

    def __init__(self, network: Propagator, adjacency: Adjacency, facts: Facts) -> None:
        """`adjacency` is the index of `facts`."""
        self._network = dataclasses.replace(network, beam=_WIDER * network.beam)
        served = 2 * facts[:, 1] < network.rows
        self._known = adjacency if served.all() else Adjacency.of(facts[served], len(adjacency.degrees))
        self._costs = beam_costs(self._known.groups)

    def __call__(self, queries: Int[np.ndarray, "queries 2"]) -> Propagated:
        served = np.flatnonzero(queries[:, 1] < self._network.rows)
        parts = [Propagated(*np.zeros((2, 0), np.int64), *np.zeros((2, 0), np.float32))]
        for start in range(0, len(served), QUERIES_AT_ONCE):
            here = served[start : start + QUERIES_AT_ONCE]
            edges = np.column_stack([queries[here], np.full(len(here), -1)])
            spread = Pass(self._network, self._known.groups, self._costs, edges)
            logits = spread.without(*self._known.answers(*queries[here].T))
            values = log_softmax(logits)
            cells = np.nonzero(values > FLOOR)
            parts.append(
                Propagated(here[cells[0]], spread.reached.entities[cells], values[cells], logits[cells])
            )
        return Propagated(*map(np.concatenate, zip(*parts, strict=True)))
