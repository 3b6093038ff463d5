"""The strongest rules `r(X,c) <= b(X,d)` and `r(X,c) <= b(X,A)` that derive one fact, with exact counts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from injex_jax.base.jit import kernel
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.grounding.atoms import Atoms, Tally, dangling_counts, place_in, supports
from injex_jax.rules.grounding.walk import find
from injex_jax.rules.rule import MIN_SUPPORT, PAD, SMOOTHING


class HeadCounts(NamedTuple):
    """What all facts of one head share."""

    head: int
    bodies: Int[np.ndarray, "bodies"]
    """The atoms that share members with it, in order."""
    supports: Int[np.ndarray, "bodies"]
    dangling_body_counts: Int[np.ndarray, "rows"]
    dangling_supports: Int[np.ndarray, "rows"]

    @classmethod
    def of(cls, atoms: Atoms, scratch: Tally, head: int) -> "HeadCounts":
        bodies, counts = supports(atoms, scratch, head, MIN_SUPPORT)
        order = np.argsort(bodies)
        return cls(head, bodies[order], counts[order], *dangling_counts(atoms, head))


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
    found = np.zeros((most + 1, 5), np.int64)
    _strongest(atoms, counts, member, found)
    return [Counted(member, row, constant, *each) for each in found.tolist() if each[-1]]


@kernel(_nrt=False)
def _strongest(atoms: Atoms, counts: HeadCounts, member: int, found: np.ndarray) -> None:
    """Fills `found` with the last five fields of `Counted`. Its last line is for the dangling rule."""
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
            lead = support * (found[line - 1, 3] + SMOOTHING) - found[line - 1, 4] * (size + SMOOTHING)
            if lead < 0 or (lead == 0 and support <= found[line - 1, 4]):
                break
            for column in range(5):
                found[line, column] = found[line - 1, column]
            line -= 1
        found[line, 0], found[line, 1] = groups.rows[body] ^ 1, atoms.constants[body]
        found[line, 3], found[line, 4] = size, support
    found[last, 2], found[last, 3], found[last, 4] = 1, 0, 0
    for group in range(groups.offsets[member], groups.offsets[member + 1]):
        row, edge = groups.rows[group], groups.starts[group]
        edge += groups.targets[edge] == constant
        support, size = counts.dangling_supports[row], counts.dangling_body_counts[row]
        lead = support * (found[last, 3] + SMOOTHING) - found[last, 4] * (size + SMOOTHING)
        if support >= least and edge < groups.starts[group + 1] and lead > 0:
            found[last, 0], found[last, 1] = row, groups.targets[edge]
            found[last, 3], found[last, 4] = size, support
