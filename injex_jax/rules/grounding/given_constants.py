"""Grounding the rules with constants that a user brings."""

import numpy as np
from jaxtyping import Float, Int

from injex_jax.base.jit import kernel
from injex_jax.graph.adjacency import EdgeGroups
from injex_jax.graph.graph import Edges
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.grounding.grounder import STEP_CAP
from injex_jax.rules.grounding.walk import ANY_END, NO_CAP, Trail, span, walk
from injex_jax.rules.rule import PAD


class GivenConstants:
    """`table` holds the rules by head row and constant, and then strongest and shortest first."""

    def __init__(self, groups: EdgeGroups, table: ConstantTable) -> None:
        keys = _keys(table.heads, table.constants)
        order = np.lexsort((table.lengths, -table.applied_confidence, keys))
        self.table, self._keys, self._groups = table[order], keys[order], groups
        self._confidence = np.append(self.table.applied_confidence, 0)
        self._lengths = self.table.lengths
        self._columns = (self.table.bodies, self._lengths, self.table.ends, self.table.constants)

    def confidence(self, edges: Edges) -> Float[np.ndarray, "edges"]:
        """Of the best rule that derives each edge with its target as the constant; 0 if none does."""
        rules, _ = self._first_firing(edges[:, 0], *self._rules_of(edges))
        return self._confidence[rules]

    def firing(self, source: int, row: int, target: int, most: int) -> list[tuple[int, list[int]]]:
        """The best rules that derive an edge with its target as the constant, each with one path."""
        first, stop = self._rules_of(np.array([[source, row, target]]))
        found: list[tuple[int, list[int]]] = []
        while len(found) < most and first[0] < stop[0]:
            (rule,), path = self._first_firing(np.array([source]), first, stop)
            if rule < 0:
                break
            found.append((int(rule), path[: self._lengths[rule] + 1].tolist()))
            first[0] = rule + 1
        return found

    def candidates(self, source: int, row: int) -> Int[np.ndarray, "candidates"]:
        """In rising order, entities among which lie all that the rules derive for `(source, row, ?)`."""
        first, stop = self._keys.searchsorted(_keys(np.array([row, row + 1]), np.zeros(2, np.int32)))
        found = [self.table.constants[first:stop]]
        (first,), (stop,) = self._rules_of(np.array([[0, row ^ 1, source]]))
        for rule in range(first, stop):
            found.append(self._starts(self.table.bodies[rule, : self._lengths[rule]], self.table.ends[rule]))
        return np.unique(np.concatenate(found))

    def _starts(self, body: np.ndarray, end: int) -> Int[np.ndarray, "entities"]:
        """Entities among which lie all where a body can start."""
        groups = self._groups
        if end == PAD or len(body) > 1:  # A bit of `present` also stands for other rows, which does no harm.
            return np.flatnonzero(np.unpackbits(groups.present[body[0] & 63], bitorder="little"))
        return groups.targets[slice(*span(groups, np.int64(end), np.int64(body[0] ^ 1)))]

    def _rules_of(self, edges: Edges) -> tuple[np.ndarray, np.ndarray]:
        keys = _keys(edges[:, 1], edges[:, 2])
        return self._keys.searchsorted(keys), self._keys.searchsorted(keys, "right")

    def _first_firing(
        self, sources: np.ndarray, first: np.ndarray, stop: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Each source's first rule in `first:stop` that fires, or -1; and the last path walked."""
        rules, trail = np.full(len(sources), -1), Trail.blank(0, self.table.bodies.shape[1])
        _fire(self._groups, trail, self._columns, sources.astype(np.int64), np.stack([first, stop]), rules)
        return rules, trail.path


def _keys(rows: np.ndarray, constants: np.ndarray) -> Int[np.ndarray, "rules"]:
    return rows.astype(np.int64) << 32 | constants


@kernel(_nrt=False)
def _fire(
    groups: EdgeGroups,
    trail: Trail,
    columns: tuple,
    sources: np.ndarray,
    spans: np.ndarray,
    rules: np.ndarray,
) -> None:
    bodies, lengths, ends, constants = columns
    for index, source in enumerate(sources):
        for rule in range(spans[0, index], spans[1, index]):
            body, constant, end = bodies[rule, : lengths[rule]], constants[rule], ends[rule]
            if source == constant:
                continue
            goal, cap = ANY_END if end == PAD else end, NO_CAP if len(body) <= 2 else STEP_CAP
            walk(groups, trail, body, source, np.int64(goal), cap, np.int64(constant))
            if trail.sizes[0]:
                rules[index], trail.sizes[0] = rule, 0  # The trail has no tallies for the next walk to clear.
                break
