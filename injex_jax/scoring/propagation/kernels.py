"""The sparse steps of propagation, and their gradients.

A query keeps the entities that it has reached in *slots*, which a small hash table finds, so its cost does
not grow with the graph. Loops take their length from an array: with a constant, they are not vectorised.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from injex_jax.base.jit import kernel
from injex_jax.graph.adjacency import EdgeGroups

WIDEST = 512
"""An edge group with more edges than this says too little of each to be worth walking."""

_EDGES_PER_PLACE, _MOST_PLACES = 16, 32
"""A hub takes several places in the beam, which bounds a step's work on any graph."""

_DROPPED_BITS = 20
"""Masses are compared by a float's exponent and three more bits, which takes one pass and no sort."""


def beam_costs(groups: EdgeGroups) -> Int[np.ndarray, "entities"]:
    """The places that each entity takes in the beam."""
    sizes = np.diff(groups.starts)
    walked = np.diff(np.append(0, np.cumsum(sizes * (sizes <= WIDEST)))[groups.offsets])
    return np.minimum(1 + walked // _EDGES_PER_PLACE, _MOST_PLACES).astype(np.int8)


class Visits(NamedTuple):
    """Some entities that queries have reached, sorted by query."""

    query: Int[np.ndarray, "visits"]
    slots: Int[np.ndarray, "visits"]
    entities: Int[np.ndarray, "visits"]
    edges: Int[np.ndarray, "queries 3"]
    """Each query's source and row, and the answer whose fact is hidden from it, or -1."""


class Reached(NamedTuple):
    """Each query's slots. A state is a positive mass in each channel, and `mass` is their mean."""

    counts: Int[np.ndarray, "queries"]
    entities: Int[np.ndarray, "queries slots"]
    states: Float[np.ndarray, "queries slots channels"]
    mass: Float[np.ndarray, "queries slots"]
    table: Int[np.ndarray, "queries 2*slots"]

    @classmethod
    def of(cls, sources: np.ndarray, states: Float[np.ndarray, "queries channels"], slots: int) -> "Reached":
        """Each query's source alone. `slots` is a power of two, and once they are full no more is reached."""
        shape = len(sources), slots
        reached = cls(
            np.zeros(len(sources), np.int32),
            np.empty(shape, np.int32),
            np.empty((*shape, states.shape[1]), np.float32),
            np.zeros(shape, np.float32),
            np.full((len(sources), 2 * slots), -1, np.int16),
        )
        reached.find(np.arange(len(sources)), sources, add=True)
        reached.states[:, 0], reached.mass[:, 0] = states, states.mean(axis=1)
        return reached

    def find(self, query: np.ndarray, entities: np.ndarray, add: bool = False) -> Int[np.ndarray, "pairs"]:
        """The slot of each pair, or -1."""
        found = np.empty(len(query), np.int64)
        _find(self, query.astype(np.int64), entities.astype(np.int64), add, found)
        return found

    def beam(self, costs: np.ndarray, edges: np.ndarray, most: int) -> Visits:
        """Each query's entities of most mass, up to `most` places. Those that tie for the last stay out."""
        most = max(most, _MOST_PLACES)
        listed = np.empty((2, len(edges) * most + 1), np.int64)
        bins = np.empty(1 << (32 - _DROPPED_BITS), np.int32)
        count = _heaviest(self, self.mass.view(np.uint32), costs, most, bins, listed)
        query, slots = listed[:, :count]
        return Visits(query, slots, self.entities[query, slots], edges)


@kernel(_nrt=False, inline="always")
def _slot(reached: Reached, query: int, entity: int, add: bool) -> int:
    mask = reached.table.shape[1] - 1
    place = (entity * 2654435761 >> 12) & mask  # Knuth's multiplicative hash.
    while reached.table[query, place] >= 0:
        if reached.entities[query, reached.table[query, place]] == entity:
            return reached.table[query, place]
        place = (place + 1) & mask
    slot = reached.counts[query]
    if not add or slot == reached.entities.shape[1]:
        return -1
    reached.table[query, place], reached.entities[query, slot], reached.counts[query] = slot, entity, slot + 1
    for channel in range(reached.states.shape[2]):
        reached.states[query, slot, channel] = 0
    return slot


@kernel(_nrt=False)
def _find(reached: Reached, query: np.ndarray, entities: np.ndarray, add: bool, found: np.ndarray) -> None:
    for pair in range(len(query)):
        found[pair] = _slot(reached, query[pair], entities[pair], add)


@kernel(_nrt=False)
def _heaviest(
    reached: Reached, bits: np.ndarray, places: np.ndarray, most: int, bins: np.ndarray, listed: np.ndarray
) -> int:
    filled = 0
    for query in range(len(reached.counts)):
        for place in range(len(bins)):
            bins[place] = 0
        least, total = 0, 0
        for slot in range(reached.counts[query]):
            bins[bits[query, slot] >> _DROPPED_BITS] += places[reached.entities[query, slot]]
            total += places[reached.entities[query, slot]]
        while total > most:
            total -= bins[least]
            least += 1
        for slot in range(reached.counts[query]):
            listed[0, filled], listed[1, filled] = query, slot
            filled += bits[query, slot] >> _DROPPED_BITS >= least
    return filled


@kernel(_nrt=False, inline="always")
def _visible(groups: EdgeGroups, group: int, entity: int, edge: np.ndarray) -> tuple[int, int]:
    """The group's size without the query's hidden fact, and the target that it has lost, or -1."""
    size = groups.starts[group + 1] - groups.starts[group]
    if edge[2] >= 0 and entity == edge[0] and groups.rows[group] == edge[1]:
        return size - 1, edge[2]
    if entity == edge[2] and groups.rows[group] == edge[1] ^ 1:
        return size - 1, edge[0]
    return size, -1


@kernel(_nrt=False, fastmath=True)
def add_profiles(
    groups: EdgeGroups, visits: Visits, by_row: np.ndarray, values: np.ndarray, backward: bool
) -> None:
    """Adds to each visit's `values` its groups' vectors, times the fourth root of their sizes.

    `backward` adds the other way round, which is the gradient.
    """
    for visit in range(len(visits.entities)):
        entity, edge = visits.entities[visit], visits.edges[visits.query[visit]]
        for group in range(groups.offsets[entity], groups.offsets[entity + 1]):
            weight = np.sqrt(np.sqrt(np.float32(_visible(groups, group, entity, edge)[0])))
            row = groups.rows[group]
            if backward:
                for channel in range(values.shape[1]):
                    by_row[row, channel] += weight * values[visit, channel]
            else:
                for channel in range(values.shape[1]):
                    values[visit, channel] += weight * by_row[row, channel]


@kernel(_nrt=False, fastmath=True)
def send(
    groups: EdgeGroups,
    visits: Visits,
    sent: np.ndarray,
    factors: np.ndarray,
    reached: Reached,
    message: np.ndarray,
) -> None:
    """Adds what each visit sends, times a row's factors, to the states at the ends of its edges.

    A row has two factors for each channel: one is divided by the group's size, and one by the root of that.
    """
    for visit in range(len(visits.entities)):
        entity, query = visits.entities[visit], visits.query[visit]
        for group in range(groups.offsets[entity], groups.offsets[entity + 1]):
            (size, lost), row = _visible(groups, group, entity, visits.edges[query]), groups.rows[group]
            if not 0 < size <= WIDEST:
                continue
            share, total = np.float32(1) / np.float32(size), np.float32(0)
            root = np.sqrt(share)
            for channel in range(len(message)):
                factor = share * factors[row, 0, channel] + root * factors[row, 1, channel]
                message[channel] = sent[visit, channel] * factor
            # A loop that also writes is vectorised only if its arrays lie far apart, so its sum would
            # round by where they were allocated.
            for channel in range(len(message)):
                total += message[channel]
            mass = total / np.float32(len(message))
            for edge in range(groups.starts[group], groups.starts[group + 1]):
                slot = (
                    -1 if groups.targets[edge] == lost else _slot(reached, query, groups.targets[edge], True)
                )
                if slot >= 0:
                    reached.mass[query, slot] += mass
                    for channel in range(len(message)):
                        reached.states[query, slot, channel] += message[channel]


@kernel(_nrt=False, fastmath=True)
def send_back(
    groups: EdgeGroups,
    visits: Visits,
    sent: np.ndarray,
    factors: np.ndarray,
    reached: Reached,
    to_message: np.ndarray,
    to_sent: np.ndarray,
    to_factors: np.ndarray,
) -> None:
    """Adds up the gradients of `send`, given those of the states in `reached.states`."""
    for visit in range(len(visits.entities)):
        entity, query = visits.entities[visit], visits.query[visit]
        for group in range(groups.offsets[entity], groups.offsets[entity + 1]):
            (size, lost), row = _visible(groups, group, entity, visits.edges[query]), groups.rows[group]
            if not 0 < size <= WIDEST:
                continue
            for channel in range(len(to_message)):
                to_message[channel] = 0
            for edge in range(groups.starts[group], groups.starts[group + 1]):
                slot = (
                    -1 if groups.targets[edge] == lost else _slot(reached, query, groups.targets[edge], False)
                )
                if slot >= 0:
                    for channel in range(len(to_message)):
                        to_message[channel] += reached.states[query, slot, channel]
            share = np.float32(1) / np.float32(size)
            root = np.sqrt(share)
            for channel in range(len(to_message)):
                factor = share * factors[row, 0, channel] + root * factors[row, 1, channel]
                to_sent[visit, channel] += to_message[channel] * factor
            for channel in range(len(to_message)):
                to_factors[row, 0, channel] += share * to_message[channel] * sent[visit, channel]
            for channel in range(len(to_message)):
                to_factors[row, 1, channel] += root * to_message[channel] * sent[visit, channel]
