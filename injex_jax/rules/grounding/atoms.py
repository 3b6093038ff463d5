"""Exact counts of the rules `r(X,c) <= b(X,d)` and `r(X,c) <= b(X,A)`, for one head at a time.

An *atom* `b(X,d)` is a group of edges: the one that leads from `d` to the atom's *members*, the entities
that can stand for X. A head `r(X,c)` is an atom too, so a rule's support is the size of an intersection.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from injex_jax.base.jit import kernel
from injex_jax.graph.adjacency import Adjacency, EdgeGroups
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.grounding.walk import Integer, find, group_of
from injex_jax.rules.rule import PAD


class Atoms(NamedTuple):
    """A graph without its self-loops, which no such rule can use, indexed by atom."""

    groups: EdgeGroups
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
        groups = _distinct_links(adjacency).groups
        offsets, shared = np.zeros_like(groups.offsets), np.empty(len(groups.targets), np.int32)
        _list_shared(groups, offsets, shared)
        costs = np.concatenate([[0], np.cumsum(np.diff(offsets)[groups.targets])])[groups.starts]
        return cls(
            groups, groups.sources, offsets, shared[: offsets[-1]], np.diff(costs), np.bincount(groups.rows)
        )

    def shared_by(self, entity: int) -> Int[np.ndarray, "shared"]:
        return self.shared[self.offsets[entity] : self.offsets[entity + 1]]

    def members(self, atom: int) -> Int[np.ndarray, "members"]:
        return self.groups.targets[self.groups.starts[atom] : self.groups.starts[atom + 1]]


class Tally(NamedTuple):
    """One thread's working memory. `counts` is all zero between heads."""

    counts: Int[np.ndarray, "atoms"]
    touched: Int[np.ndarray, "atoms+1"]

    @classmethod
    def blank(cls, atoms: Atoms) -> "Tally":
        return cls(np.zeros(len(atoms.constants), np.int32), np.zeros(len(atoms.constants) + 1, np.int32))


class Supports(NamedTuple):
    """The atoms that share members with a head, and how many."""

    bodies: Int[np.ndarray, "bodies"]
    counts: Int[np.ndarray, "bodies"]


def supports(atoms: Atoms, scratch: Tally, head: int, min_support: int) -> Supports:
    touched = scratch.touched[: tally(atoms, scratch, head, 1)]
    bodies = touched[(scratch.counts[touched] >= min_support) & (touched != head)]
    found = Supports(bodies, scratch.counts[bodies])
    scratch.counts[touched] = 0
    return found


def counted_rules(atoms: Atoms, scratch: Tally, head: int, found: Supports) -> ConstantTable:
    """The rules `head <= b(X,d)` with these bodies."""
    (bodies, support), constant, starts = found, atoms.constants[head], atoms.groups.starts
    own = atoms.shared_by(constant)
    scratch.counts[own] = 1  # X is never the constant itself.
    body_count = starts[bodies + 1] - starts[bodies] - scratch.counts[bodies]
    scratch.counts[own] = 0
    return _table(atoms, head, atoms.groups.rows[bodies] ^ 1, atoms.constants[bodies], body_count, support)


def lone_rules(atoms: Atoms, head: int, member: int) -> ConstantTable:
    """The rules `head <= b(X,d)` whose body holds for one member of the head, and for no other entity."""
    groups = atoms.groups
    bodies = np.array(
        [
            group_of(groups, end, int(groups.rows[group]) ^ 1)
            for group in range(groups.offsets[member], groups.offsets[member + 1])
            for end in atoms.members(group).tolist()
        ]
    )
    bodies = bodies[(groups.starts[bodies + 1] - groups.starts[bodies] == 1) & (bodies != head)]
    ones = np.ones(len(bodies), np.int64)
    return _table(atoms, head, groups.rows[bodies] ^ 1, atoms.constants[bodies], ones, ones)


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
        heads=np.full(len(rows), atoms.groups.rows[head] ^ 1, np.int32),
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
def _list_shared(groups: EdgeGroups, offsets: np.ndarray, shared: np.ndarray) -> None:
    size = 0
    for entity in range(len(offsets) - 1):
        for group in range(groups.offsets[entity], groups.offsets[entity + 1]):
            for edge in range(groups.starts[group], groups.starts[group + 1]):
                atom = group_of(groups, np.int64(groups.targets[edge]), np.int64(groups.rows[group] ^ 1))
                shared[size] = atom
                size += groups.starts[atom + 1] - groups.starts[atom] > 1
        offsets[entity + 1] = size


@kernel(_nrt=False)
def tally(atoms: Atoms, scratch: Tally, head: Integer, stride: Integer) -> int:
    """Counts every `stride`-th member of `head` under its shared atoms. Returns how many it touched."""
    counts, touched = scratch
    found = 0
    for edge in range(atoms.groups.starts[head], atoms.groups.starts[head + 1], stride):
        member = atoms.groups.targets[edge]
        for place in range(atoms.offsets[member], atoms.offsets[member + 1]):
            atom = np.uint32(atoms.shared[np.uint64(place)])
            touched[np.uint64(found)] = atom
            found += counts[atom] == 0
            counts[atom] += 1
    return found


@kernel(_nrt=False)
def _count_dangling(atoms: Atoms, head: int, body_count: np.ndarray, support: np.ndarray) -> None:
    """Adds up each row's support, and takes from its body count the cases where X or A is the constant."""
    groups, constant = atoms.groups, atoms.constants[head]
    for member in groups.targets[groups.starts[head] : groups.starts[head + 1]]:
        for group in range(groups.offsets[member], groups.offsets[member + 1]):
            start = groups.starts[group]
            support[groups.rows[group]] += (
                groups.starts[group + 1] - start > 1 or groups.targets[start] != constant
            )
    for group in range(groups.offsets[constant], groups.offsets[constant + 1]):
        row = np.int64(groups.rows[group] ^ 1)
        body_count[row ^ 1] -= 1
        for neighbour in groups.targets[groups.starts[group] : groups.starts[group + 1]]:
            back = group_of(groups, np.int64(neighbour), row)
            body_count[row] -= groups.starts[back + 1] - groups.starts[back] == 1


@kernel(_nrt=False, forceinline=True)
def place_in(groups: EdgeGroups, atom: Integer, entity: Integer) -> int:
    """Which of the atom's members `entity` is, or -1."""
    place = find(groups.targets, groups.starts[atom], groups.starts[atom + 1], entity)
    return place - groups.starts[atom] if place >= 0 else -1
