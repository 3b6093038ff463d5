"""Message passing from a query's entity with beam pruning, in the manner of NBFNet and A*Net.

An entity's state is a positive mass in each channel. In each step only the *beam*, the entities of most mass,
sends messages. A small dense layer reads a sender's state, its relations and the query's, and gates each
channel; one more such layer corrects the scores. The beam depends on the weights, so the pass runs on the
host, and its gradient is written out.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float, Int

from injex_jax.graph.adjacency import EdgeGroups
from injex_jax.scoring.ensemble import Weights
from injex_jax.scoring.propagation import kernels
from injex_jax.scoring.propagation.kernels import Reached, Visits

CHANNELS = 32
"""Numbers in an entity's state, and in a hidden layer."""
QUERIES_AT_ONCE = 8
"""Their states then stay in the processor's cache."""

_SCORED_BEAMS, _REACHED_BEAMS, _MOST_SLOTS = 2, 32, 1 << 14
"""Bound the entities that the last layer reads, and those that are reached. A slot's number has 16 bits."""

LEAST_MASS, LEAST_SHARE = np.float32(1e-7), np.float32(0.01)
"""A layer reads the logarithms of a mass and of each channel's ratio to it. These are added first."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Propagator:
    """A fitted network. It has no entity's vector, so it serves any graph of the same relations."""

    weights: Weights
    beam: int
    """The beam width: the most entities that send messages in one step of one query."""

    def __post_init__(self) -> None:
        """The compiled steps do not check their indices."""
        wanted = {name: (shape, np.float32) for name, shape in shapes(self.rows, self.steps).items()}
        if self.beam < 1 or {name: (w.shape, w.dtype) for name, w in self.weights.items()} != wanted:
            raise ValueError("the parts of the propagation network do not fit together")

    @property
    def rows(self) -> int:
        return len(self.weights["start"])

    @property
    def steps(self) -> int:
        return len(self.weights["factors"])


def shapes(rows: int, steps: int) -> dict[str, tuple[int, ...]]:
    """There is a dense layer for each step, and one more for the scores."""
    square, by_row = (steps + 1, CHANNELS, CHANNELS), (steps + 1, rows, CHANNELS)
    return {
        "start": (rows, CHANNELS),
        "factors": (steps, rows, 2, CHANNELS),
        "first": square,
        "by_mass": (steps + 1, CHANNELS),
        "by_query": by_row,
        "by_fan": by_row,
        "second": square,
        "gates": by_row,
    }


class _Layer(NamedTuple):
    """What a dense layer read and gave, with a line for each visit."""

    visits: Visits
    states: np.ndarray
    mass: np.ndarray
    log_shares: np.ndarray
    log_mass: np.ndarray
    hidden: np.ndarray
    gates: np.ndarray


class Pass:
    """Propagation for some edges `(source, row, answer)`. Each one's own fact is hidden from it; an answer
    of -1 hides nothing."""

    logits: Float[np.ndarray, "queries used"]
    """For each slot of `reached`; minus infinity in an empty one."""

    def __init__(
        self, network: Propagator, groups: EdgeGroups, costs: np.ndarray, edges: Int[np.ndarray, "queries 3"]
    ) -> None:
        self._weights, self._groups, self._costs = network.weights, groups, costs
        self._edges = np.ascontiguousarray(edges, np.int32)
        self._factors = np.exp(self._weights["factors"])
        self._start = np.exp(self._weights["start"][edges[:, 1]])
        slots = min(_REACHED_BEAMS * network.beam, len(groups.offsets), _MOST_SLOTS)
        self.reached = Reached.of(edges[:, 0], self._start, 1 << (slots - 1).bit_length())
        self._layers: list[_Layer] = []
        self._message = np.empty(CHANNELS, np.float32)
        for step, factors in enumerate(self._factors):
            layer = self._read(step, network.beam)
            np.add(np.tanh(layer.gates), 1, out=layer.gates)
            kernels.send(groups, layer.visits, layer.mass * layer.gates, factors, self.reached, self._message)
        last = self._read(network.steps, _SCORED_BEAMS * network.beam)
        used = self.reached.counts.max()
        self.logits = np.log(self.reached.mass[:, :used] + LEAST_MASS)
        self.logits[last.visits.query, last.visits.slots] += last.gates @ np.full(CHANNELS, 0.5, np.float32)
        self.logits[np.arange(used) >= self.reached.counts[:, None]] = -np.inf

    def without(self, query: np.ndarray, entities: np.ndarray) -> Float[np.ndarray, "queries used"]:
        """The logits, with these pairs at minus infinity."""
        logits, slots = self.logits.copy(), self.reached.find(query, entities)
        logits[query[slots >= 0], slots[slots >= 0]] = -np.inf
        return logits

    def _read(self, step: int, most: int) -> _Layer:
        """The step's dense layer, for each query's beam."""
        weights, visits = self._weights, self.reached.beam(self._costs, self._edges, most)
        states, rows = self.reached.states[visits.query, visits.slots], self._edges[visits.query, 1]
        mass = self.reached.mass[visits.query, visits.slots, None]
        log_shares = np.log(states / (mass + LEAST_MASS) + LEAST_SHARE)
        log_mass = np.log(mass + LEAST_MASS) / 4 + 1
        hidden = log_shares @ (weights["first"][step] / 2)
        hidden += log_mass * weights["by_mass"][step]
        hidden += weights["by_query"][step].take(rows, axis=0)
        kernels.add_profiles(self._groups, visits, weights["by_fan"][step], hidden, False)
        gates = np.maximum(hidden, 0, out=hidden) @ weights["second"][step]
        gates += weights["gates"][step].take(rows, axis=0)
        self._layers.append(_Layer(visits, states, mass, log_shares, log_mass, hidden, gates))
        return self._layers[-1]

    def gradients(self, to_logits: Float[np.ndarray, "queries used"]) -> Weights:
        """Of the weights, given those of the logits. It overwrites the states, so call it last."""
        found, reached = {name: np.zeros_like(value) for name, value in self._weights.items()}, self.reached
        to_channel = to_logits / (reached.mass[:, : to_logits.shape[1]] + LEAST_MASS) / CHANNELS
        for states, values, count in zip(reached.states, to_channel, reached.counts, strict=True):
            states[:count] = values[:count, None]
        scored = self._layers[-1].visits
        to_gates = np.repeat(to_logits[scored.query, scored.slots, None] / 2, CHANNELS, axis=1)
        self._read_back(len(self._factors), to_gates, np.zeros(len(to_gates), np.float32), found)
        for step in reversed(range(len(self._factors))):
            layer, factors = self._layers[step], self._factors[step]
            sent, to_sent = layer.mass * layer.gates, np.zeros_like(layer.gates)
            forward = self._groups, layer.visits, sent, factors, reached
            kernels.send_back(*forward, self._message, to_sent, found["factors"][step])
            to_mass = np.einsum("ij,ij->i", to_sent, layer.gates)
            self._read_back(step, to_sent * sent * (2 - layer.gates), to_mass, found)
        found["factors"] *= self._factors
        np.add.at(found["start"], self._edges[:, 1], reached.states[:, 0] * self._start)
        return found

    def _read_back(self, step: int, to_gates: np.ndarray, to_mass: np.ndarray, found: Weights) -> None:
        """The gradients of `_read`, given those of its gates before the tanh and of the mass sent."""
        layer, weights, rows = self._layers[step], self._weights, self._edges[:, 1]
        to_hidden = to_gates @ weights["second"][step].T
        to_hidden *= layer.hidden > 0
        found["second"][step] = layer.hidden.T @ to_gates
        found["first"][step] = layer.log_shares.T @ to_hidden / 2
        found["by_mass"][step] = layer.log_mass.T @ to_hidden
        of_query = (layer.visits.query == np.arange(len(rows))[:, None]).astype(np.float32)
        np.add.at(found["gates"][step], rows, of_query @ to_gates)
        np.add.at(found["by_query"][step], rows, of_query @ to_hidden)
        kernels.add_profiles(self._groups, layer.visits, found["by_fan"][step], to_hidden, True)
        mass, to_states = layer.mass + LEAST_MASS, to_hidden @ (weights["first"][step].T / 2)
        to_states /= layer.states + LEAST_SHARE * mass
        to_log_mass = to_hidden @ weights["by_mass"][step] / 4 - np.einsum(
            "ij,ij->i", to_states, layer.states
        )
        to_states += (to_mass[:, None] + to_log_mass[:, None] / mass) / CHANNELS
        self.reached.states[layer.visits.query, layer.visits.slots] += to_states


def log_softmax(logits: Float[np.ndarray, "queries used"]) -> Float[np.ndarray, "queries used"]:
    """Minus infinity stays, also where a query has nothing else."""
    return np.where(logits > -np.inf, scipy.special.log_softmax(np.maximum(logits, -1e30), axis=1), -np.inf)
