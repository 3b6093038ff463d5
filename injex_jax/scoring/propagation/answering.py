"""What the propagation network says of queries."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts
from injex_jax.scoring.propagation.kernels import Fans
from injex_jax.scoring.propagation.network import QUERIES_AT_ONCE, Pass, log_softmax
from injex_jax.scoring.propagation.record import Propagator

_WIDER = 2
"""Answering takes this many times the senders that fitting did, which reaches more answers at less cost."""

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

    def __init__(self, network: Propagator, facts: Facts, entities: int) -> None:
        self._network = dataclasses.replace(network, senders=_WIDER * network.senders)
        self._known = Adjacency.of(facts[2 * facts[:, 1] < network.rows], entities)
        self._fans = Fans.of(self._known)

    def __call__(self, queries: Int[np.ndarray, "queries 2"]) -> Propagated:
        served = np.flatnonzero(queries[:, 1] < self._network.rows)
        parts = [Propagated(*np.zeros((2, 0), np.int64), *np.zeros((2, 0), np.float32))]
        for start in range(0, len(served), QUERIES_AT_ONCE):
            here = served[start : start + QUERIES_AT_ONCE]
            spread = Pass(self._network, self._fans, np.column_stack([queries[here], np.full(len(here), -1)]))
            logits = spread.without(*self._known.answers(*queries[here].T))
            values = log_softmax(logits)
            cells = np.nonzero(values > FLOOR)
            parts.append(
                Propagated(here[cells[0]], spread.reached.entities[cells], values[cells], logits[cells])
            )
        return Propagated(*map(np.concatenate, zip(*parts, strict=True)))
