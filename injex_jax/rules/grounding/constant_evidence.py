"""The strongest rules `r(X,c) <= b(X,d)` and `r(X,c) <= b(X,A)` that derive one fact, with exact counts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from injex_jax.base.jit import kernel
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.grounding.atoms import Atoms, Tally, dangling_rules, place_in, supports
from injex_jax.rules.grounding.walk import find
from injex_jax.rules.rule import MIN_SUPPORT, PAD, SMOOTHING

_BODY, _END, _DANGLES, _BODY_COUNT, _SUPPORT, _COLUMNS = range(6)
"""The last fields of `Counted`."""


class HeadCounts(NamedTuple):
    """What all facts of one head share."""

    head: int
    bodies: Int[np.ndarray, "bodies"]
    """The atoms that share members with it, in order."""
    supports: Int[np.ndarray, "bodies"]
    dangling_rows: Int[np.ndarray, "dangling"]
    """The bodies of its dangling rules, in order."""
    dangling_body_counts: Int[np.ndarray, "dangling"]
    dangling_supports: Int[np.ndarray, "dangling"]

    @classmethod
    def of(cls, atoms: Atoms, scratch: Tally, head: int) -> "HeadCounts":
        bodies, counts = supports(atoms, scratch, head, MIN_SUPPORT)
        order, dangling = np.argsort(bodies), dangling_rules(atoms, head, MIN_SUPPORT)
        return cls(
            head, bodies[order], counts[order], dangling.bodies.ravel(), dangling.body_count, dangling.support
        )


class Counted(NamedTuple):
    """`head(member,constant) <= body(member,end)`, in plain numbers, as most are never shown."""

    member: int
    head: int
    constant: int
    body: int
    end: int
    dangles: int
    body_count: int
    support: int

    @property
    def applied_confidence(self) -> float:
        return self.support / (self.body_count + SMOOTHING)

    def table(self) -> ConstantTable:
        return ConstantTable(
            heads=np.array([self.head], np.int32),
            constants=np.array([self.constant], np.int32),
            bodies=np.array([[self.body]], np.int32),
            ends=np.array([PAD if self.dangles else self.end], np.int32),
            confidence=np.array([self.support / self.body_count]),
            body_count=np.array([self.body_count]),
            support=np.array([self.support]),
        )


def strongest(atoms: Atoms, counts: HeadCounts, member: int, most: int) -> list[Counted]:
    """Up to `most` rules whose body holds for `member`, strongest first, and then one that dangles."""
    row, constant = int(atoms.groups.rows[counts.head]) ^ 1, int(atoms.constants[counts.head])
    found = np.zeros((most + 1, _COLUMNS), np.int64)
    _strongest(atoms, counts, member, found)
    return [Counted(member, row, constant, *each) for each in found.tolist() if each[_SUPPORT]]


@kernel(_nrt=False, forceinline=True)
def _lead(body_count: int, support: int, other: np.ndarray) -> int:
    """Has the sign of a rule's smoothed confidence less the other's."""
    return support * (other[_BODY_COUNT] + SMOOTHING) - other[_SUPPORT] * (body_count + SMOOTHING)


@kernel(_nrt=False)
def _strongest(atoms: Atoms, counts: HeadCounts, member: int, found: np.ndarray) -> None:
    """Fills a line of `found` for each rule. The last is for the dangling one."""
    groups, constant, last = atoms.groups, np.int64(atoms.constants[counts.head]), len(found) - 1
    least = MIN_SUPPORT + (place_in(groups, counts.head, member) >= 0)
    for body in atoms.shared[atoms.offsets[member] : atoms.offsets[member + 1]]:
        place = find(counts.bodies, 0, len(counts.bodies), np.int64(body))
        if place < 0 or counts.supports[place] < least:
            continue
        support, size = counts.supports[place], groups.starts[body + 1] - groups.starts[body]
        size -= place_in(groups, np.int64(body), constant) >= 0  # X is never the constant itself.
        line = last
        while line:  # An insertion sort, in which the higher support breaks a tie.
            lead = _lead(size, support, found[line - 1])
            if lead < 0 or (lead == 0 and support <= found[line - 1, _SUPPORT]):
                break
            for column in range(_COLUMNS):
                found[line, column] = found[line - 1, column]
            line -= 1
        found[line, _BODY], found[line, _END] = groups.rows[body] ^ 1, atoms.constants[body]
        found[line, _BODY_COUNT], found[line, _SUPPORT] = size, support
    found[last, _DANGLES], found[last, _BODY_COUNT], found[last, _SUPPORT] = 1, 0, 0
    for group in range(groups.offsets[member], groups.offsets[member + 1]):
        row, edge = groups.rows[group], groups.starts[group]
        edge += groups.targets[edge] == constant
        place = find(counts.dangling_rows, 0, len(counts.dangling_rows), np.int64(row))
        if place < 0 or counts.dangling_supports[place] < least or edge == groups.starts[group + 1]:
            continue
        support, size = counts.dangling_supports[place], counts.dangling_body_counts[place]
        if _lead(size, support, found[last]) > 0:
            found[last, _BODY], found[last, _END] = row, groups.targets[edge]
            found[last, _BODY_COUNT], found[last, _SUPPORT] = size, support
