"""Exact counts of the rules `r(X,c) <= b(X,d)` and `r(X,c) <= b(X,A)`, for one head at a time.

An *atom* `b(X,d)` is a run of the graph: the one that leads from `d` to the atom's *members*, the entities
that can stand for X. A head `r(X,c)` is an atom too, so a rule's support is the size of an intersection.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from injex_jax.base.jit import kernel
from injex_jax.graph.adjacency import Adjacency
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.grounding.walk import Runs, Whole, find, run_of
from injex_jax.rules.rule import PAD


class Atoms(NamedTuple):
    """A graph without its self-loops, which no such rule can use, indexed by atom."""

    runs: Runs
    constants: Int[np.ndarray, "atoms"]
    offsets: Int[np.ndarray, "entities+1"]
    shared: Int[np.ndarray, "memberships"]
    """Entity `e` is a member, and not the only one, of `shared[offsets[e]:offsets[e + 1]]`."""
    costs: Int[np.ndarray, "atoms"]
    """The steps that `tally` takes over all of an atom's members."""
    sources: Int[np.ndarray, "rows"]
    """How many entities have each row."""

    @classmethod
    def of(cls, adjacency: Adjacency) -> "Atoms":
        runs = Runs.of(_distinct_links(adjacency))
        offsets, shared = np.zeros_like(runs.offsets), np.empty(len(runs.targets), np.int32)
        _list_shared(runs, offsets, shared)
        costs = np.concatenate([[0], np.cumsum(np.diff(offsets)[runs.targets])])[runs.starts]
        return cls(
            runs, runs.owners(), offsets, shared[: offsets[-1]], np.diff(costs), np.bincount(runs.rows)
        )

    def members(self, atom: int) -> Int[np.ndarray, "members"]:
        return self.runs.targets[self.runs.starts[atom] : self.runs.starts[atom + 1]]


class Tally(NamedTuple):
    """One thread's working memory. `counts` is all zero between heads."""

    counts: Int[np.ndarray, "atoms"]
    touched: Int[np.ndarray, "atoms+1"]

    @classmethod
    def blank(cls, atoms: Atoms) -> "Tally":
        return cls(np.zeros(len(atoms.constants), np.int32), np.zeros(len(atoms.constants) + 1, np.int32))


def counted_rules(
    atoms: Atoms, scratch: Tally, head: int, min_support: int, member: int | None = None
) -> ConstantTable:
    """The rules `head <= b(X,d)` that have enough support; with `member`, those whose body holds for it."""
    touched = scratch.touched[: tally(atoms, scratch, head, 1)]
    bodies = touched if member is None else atoms.shared[atoms.offsets[member] : atoms.offsets[member + 1]]
    bodies = bodies[(scratch.counts[bodies] >= min_support) & (bodies != head)]
    support = scratch.counts[bodies]
    scratch.counts[touched] = 0
    constant, starts = atoms.constants[head], atoms.runs.starts
    own = atoms.shared[atoms.offsets[constant] : atoms.offsets[constant + 1]]
    scratch.counts[own] = 1  # X is never the constant itself.
    body_count = starts[bodies + 1] - starts[bodies] - scratch.counts[bodies]
    scratch.counts[own] = 0
    return _table(atoms, head, atoms.runs.rows[bodies] ^ 1, atoms.constants[bodies], body_count, support)


def lone_rules(atoms: Atoms, head: int, member: int) -> ConstantTable:
    """The rules `head <= b(X,d)` whose body holds for one member of the head, and for no other entity."""
    runs = atoms.runs
    bodies = np.array(
        [
            run_of(runs, end, int(runs.rows[run]) ^ 1)
            for run in range(runs.offsets[member], runs.offsets[member + 1])
            for end in atoms.members(run).tolist()
        ]
    )
    bodies = bodies[(runs.starts[bodies + 1] - runs.starts[bodies] == 1) & (bodies != head)]
    ones = np.ones(len(bodies), np.int64)
    return _table(atoms, head, runs.rows[bodies] ^ 1, atoms.constants[bodies], ones, ones)


def dangling_rules(atoms: Atoms, head: int, min_support: int) -> ConstantTable:
    """The rules `head <= b(X,A)` that have enough support."""
    body_count, support = atoms.sources.copy(), np.zeros_like(atoms.sources)
    _count_dangling(atoms, head, body_count, support)
    rows = np.flatnonzero(support >= min_support)
    return _table(atoms, head, rows, np.full(len(rows), PAD), body_count[rows], support[rows])


def _table(
    atoms: Atoms, head: int, rows: np.ndarray, ends: np.ndarray, body_count: np.ndarray, support: np.ndarray
) -> ConstantTable:
    return ConstantTable(
        heads=np.full(len(rows), atoms.runs.rows[head] ^ 1, np.int32),
        constants=np.full(len(rows), atoms.constants[head], np.int32),
        bodies=rows[:, None].astype(np.int32),
        ends=ends.astype(np.int32),
        confidence=support / body_count,
        body_count=body_count.astype(np.int64),
        support=support.astype(np.int64),
    )


def _distinct_links(adjacency: Adjacency) -> Adjacency:
    """The adjacency without self-loops and repeated edges."""
    offsets, rows, targets = adjacency
    sources = np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), adjacency.degrees)
    kept = sources != targets
    kept[1:] &= (targets[1:] != targets[:-1]) | (rows[1:] != rows[:-1]) | (sources[1:] != sources[:-1])
    if kept.all():
        return adjacency
    return Adjacency(offsets - np.searchsorted(np.flatnonzero(~kept), offsets), rows[kept], targets[kept])


@kernel(_nrt=False)
def _list_shared(runs: Runs, offsets: np.ndarray, shared: np.ndarray) -> None:
    size = 0
    for entity in range(len(offsets) - 1):
        for run in range(runs.offsets[entity], runs.offsets[entity + 1]):
            for edge in range(runs.starts[run], runs.starts[run + 1]):
                atom = run_of(runs, np.int64(runs.targets[edge]), np.int64(runs.rows[run] ^ 1))
                shared[size] = atom
                size += runs.starts[atom + 1] - runs.starts[atom] > 1
        offsets[entity + 1] = size


@kernel(_nrt=False)
def tally(atoms: Atoms, scratch: Tally, head: Whole, stride: Whole) -> int:
    """Counts every `stride`-th member of `head` under its shared atoms. Returns how many it touched."""
    counts, touched = scratch
    found = 0
    for edge in range(atoms.runs.starts[head], atoms.runs.starts[head + 1], stride):
        member = atoms.runs.targets[edge]
        for place in range(atoms.offsets[member], atoms.offsets[member + 1]):
            atom = np.uint32(atoms.shared[np.uint64(place)])
            touched[np.uint64(found)] = atom
            found += counts[atom] == 0
            counts[atom] += 1
    return found


@kernel(_nrt=False)
def _count_dangling(atoms: Atoms, head: int, body_count: np.ndarray, support: np.ndarray) -> None:
    """Adds up each row's support, and takes from its body count the cases where X or A is the constant."""
    runs, constant = atoms.runs, atoms.constants[head]
    for member in runs.targets[runs.starts[head] : runs.starts[head + 1]]:
        for run in range(runs.offsets[member], runs.offsets[member + 1]):
            start = runs.starts[run]
            support[runs.rows[run]] += runs.starts[run + 1] - start > 1 or runs.targets[start] != constant
    for run in range(runs.offsets[constant], runs.offsets[constant + 1]):
        row = np.int64(runs.rows[run] ^ 1)
        body_count[row ^ 1] -= 1
        for neighbour in runs.targets[runs.starts[run] : runs.starts[run + 1]]:
            back = run_of(runs, np.int64(neighbour), row)
            body_count[row] -= runs.starts[back + 1] - runs.starts[back] == 1


@kernel(_nrt=False, forceinline=True)
def place_in(runs: Runs, atom: Whole, entity: Whole) -> int:
    """Which of the atom's members `entity` is, or -1."""
    place = find(runs.targets, runs.starts[atom], runs.starts[atom + 1], entity)
    return place - runs.starts[atom] if place >= 0 else -1
