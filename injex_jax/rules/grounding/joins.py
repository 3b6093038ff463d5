"""Clauses over ids, and the join of one's body for many bindings at once.

A type is one more relation, which leads to one more entity for each type, so every atom has two terms.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import Facts, Graph, both_directions, look_up
from injex_jax.rules.clause import Clause, Literal, Variable
from injex_jax.rules.grounding.comparisons import OPERATORS, compared

MOST_BINDINGS = 4_000_000
"""In one step of a join."""

_UNBOUND = -1


class Pattern(NamedTuple):
    """An atom. Its terms are columns of the bindings."""

    first: int
    relation: int
    second: int


class Test(NamedTuple):
    operator: str
    sides: list[tuple[int | None, Any]]
    """A column of the bindings and each entity's value; or None and a number."""


class Compiled(NamedTuple):
    clause: Clause
    head: Pattern | None
    body: list[Pattern]
    tests: list[Test]
    blank: Int[np.ndarray, "terms"]
    """The binding of the constants alone."""


class Bindings(NamedTuple):
    values: Int[np.ndarray, "bindings terms"]
    confidence: Float[np.ndarray, "bindings"]
    origin: Int[np.ndarray, "bindings"]
    """Which of the first bindings each one extends."""

    def where(self, which: np.ndarray) -> "Bindings":
        return Bindings(*(column[which] for column in self))

    def facts(self, atoms: Sequence[Pattern]) -> Int[np.ndarray, "bindings atoms 3"]:
        first, relations, second = np.array(atoms).T
        return np.stack(
            np.broadcast_arrays(self.values[:, first], relations, self.values[:, second]), axis=-1
        )


class EdgeSet(NamedTuple):
    """Edges of one row."""

    keys: Int[np.ndarray, "edges"]
    """`source << 32 | target`, rising."""
    confidence: Float[np.ndarray, "edges"]

    @classmethod
    def best_of(cls, *parts: tuple[np.ndarray, np.ndarray]) -> "EdgeSet":
        keys, confidence = map(np.concatenate, zip((np.zeros(0, np.int64), np.zeros(0)), *parts, strict=True))
        order = np.lexsort((-confidence, keys))
        first = order[np.diff(keys[order], prepend=-1) != 0]
        return cls(keys[first], confidence[first])

    def spans(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start = sources.astype(np.int64) << 32
        return self.keys.searchsorted(start), self.keys.searchsorted(start + (1 << 32))


EdgeLookup = Callable[[int, np.ndarray], EdgeSet]
"""At least the edges of a row from some distinct sources."""


class Clauses:
    """A run's clauses, and the types that they read."""

    def __init__(self, clauses: Sequence[Clause], graph: Graph, notes: Annotations) -> None:
        self._graph, self._notes, self._type_ids = graph, notes, dict[str, int]()
        self.entities, self.type_relation = len(graph.entities), len(graph.relations)
        self.all = [self.compiled(clause) for clause in clauses]
        ids, named = graph.entity_ids, self._type_ids
        typed = [
            (ids[label], self.type_relation, named[name])
            for label, names in (notes.types if named else {}).items()
            for name in names
            if name in named and label in ids
        ]
        self.type_facts: Facts = np.array(typed, np.int32).reshape(-1, 3)
        self.terms = self.entities + len(named)
        self._false = both_directions(graph.with_mirrors(graph.ids(notes.false_facts))).astype(np.int64)

    def not_false(self, row: int, keys: np.ndarray) -> Bool[np.ndarray, "edges"]:
        """Which edges of a row may be concluded."""
        false = self._false[self._false[:, 1] == row]
        return ~np.isin(keys, false[:, 0] << 32 | false[:, 2])

    def compiled(self, clause: Clause) -> Compiled:
        graph, terms = self._graph, clause.terms()
        blank = [_UNBOUND if isinstance(term, Variable) else graph.entity_ids[term] for term in terms]

        def pattern(atom: Literal) -> Pattern:
            if len(atom.terms) == 2:
                return Pattern(
                    terms.index(atom.terms[0]), graph.relation_ids[atom.name], terms.index(atom.terms[1])
                )
            blank.append(self._type_ids.setdefault(atom.name, self.entities + len(self._type_ids)))
            return Pattern(terms.index(atom.terms[0]), self.type_relation, len(blank) - 1)

        def column(side: Literal | Variable | float | str) -> int | None:
            if isinstance(side, Literal):
                return terms.index(side.terms[0])
            return terms.index(side) if isinstance(side, Variable) else None

        head, body = clause.head and pattern(clause.head), list(map(pattern, clause.body))
        tests = []
        for test in clause.tests:
            values = compared(test, graph.entity_ids, self._notes.attributes)
            tests.append(Test(test.operator, list(zip(map(column, test[::2]), values, strict=True))))
        return Compiled(clause, head, body, tests, np.array(blank, np.int32))


def seeded(rule: Compiled, count: int, given: Sequence[tuple[int, np.ndarray]] = ()) -> Bindings:
    """`count` bindings with the given columns, less those that clash with a constant or with each other."""
    values, fits = np.tile(rule.blank, (count, 1)), np.ones(count, bool)
    for column, entities in given:
        fits &= (values[:, column] == _UNBOUND) | (values[:, column] == entities)
        values[:, column] = entities
    return Bindings(values, np.ones(count), np.arange(count)).where(fits)


def join(
    rule: Compiled, found: Bindings, lookup: EdgeLookup, entities: int, skipped: int | None = None
) -> tuple[Bindings, bool]:
    """Extends the bindings over the body, but for the atom `skipped`. Says whether none was cut off."""
    atoms, tests, whole = [atom for index, atom in enumerate(rule.body) if index != skipped], rule.tests, True
    constants, settled = (set(np.flatnonzero(rule.blank != _UNBOUND).tolist()) for _ in range(2))
    while len(found.values):
        bound = set(np.flatnonzero(found.values[0] != _UNBOUND).tolist())
        ready = [all(column is None or column in bound for column, _ in test.sides) for test in tests]
        due = [test for test, now in zip(tests, ready, strict=True) if now]
        found = found.where(_passing(rule, found.values, bound - settled, settled, due))
        tests, settled = [test for test, now in zip(tests, ready, strict=True) if not now], bound
        if not atoms or not len(found.values):
            break
        # Filters come first, and then the atoms that start from a variable, since a constant is often a hub.
        atom = min(
            atoms,
            key=lambda a: (len({a.first, a.second} - bound), not {a.first, a.second} & (bound - constants)),
        )
        atoms.remove(atom)
        start, row, end = atom.first, 2 * atom.relation, atom.second
        if end in bound and (start not in bound or start in constants):
            start, row, end = end, row + 1, start
        found, uncut = _extended(found, start, end, lambda sources, row=row: lookup(row, sources), entities)  # type: ignore[misc]
        whole &= uncut
    return found, whole


def _passing(
    rule: Compiled, values: np.ndarray, new: set[int], settled: set[int], tests: list[Test]
) -> np.ndarray:
    passing = np.ones(len(values), bool)
    for column in () if rule.clause.may_repeat else new:
        for other in (settled | new) - {column}:
            passing &= values[:, column] != values[:, other]
    for operator, sides in tests:
        left, right = (each if column is None else each[values[:, column]] for column, each in sides)
        passing &= OPERATORS[operator](left, right) & ~np.isnan(left + right)
    return passing


def _extended(
    found: Bindings, start: int, end: int, edges_from: Callable[[np.ndarray], EdgeSet], entities: int
) -> tuple[Bindings, bool]:
    sources, targets = found.values[:, start].astype(np.int64), found.values[:, end]
    edges = edges_from(np.arange(entities) if sources[0] == _UNBOUND else np.unique(sources))
    if targets[0] != _UNBOUND:
        confidence = look_up(edges.keys, edges.confidence, sources << 32 | targets)
        return found._replace(confidence=found.confidence * confidence).where(confidence > 0), True
    if start == end:
        edges = EdgeSet(*(each[edges.keys >> 32 == edges.keys & 0xFFFFFFFF] for each in edges))
    first, last = (
        (0 * sources, 0 * sources + len(edges.keys)) if sources[0] == _UNBOUND else edges.spans(sources)
    )
    ends = np.cumsum(last - first)
    counts = np.diff(np.minimum(ends, MOST_BINDINGS), prepend=0)
    old = np.repeat(np.arange(len(counts)), counts)
    edge = np.arange(len(old)) + (last - ends)[old]
    values, confidence, origin = found.where(old)
    values[:, start], values[:, end] = edges.keys[edge] >> 32, edges.keys[edge] & 0xFFFFFFFF
    return Bindings(values, confidence * edges.confidence[edge], origin), ends[-1] <= MOST_BINDINGS
