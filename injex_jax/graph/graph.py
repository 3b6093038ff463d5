"""The graph record that every other module reads.

A relation `r` has two *rows*: `2r` leads from head to tail and `2r + 1` from tail to head, so `row ^ 1`
reverses a row, and adding a relation renumbers nothing.
"""

import dataclasses
import functools
import unicodedata

import numpy as np
from jaxtyping import Int

from injex_jax.errors import unknown_label

Facts = Int[np.ndarray, "facts 3"]
"""int32 `(head, relation, tail)` ids."""

Edges = Int[np.ndarray, "edges 3"]
"""int32 `(source, row, target)` ids: a fact read in one direction."""

Triple = tuple[str, str, str]


def clean_label(text: str) -> str:
    """The form in which labels are stored and looked up."""
    return unicodedata.normalize("NFC", text.strip())


def both_directions(facts: Facts) -> Edges:
    """Every fact as a tail query, followed by every fact as a head query."""
    head, relation, tail = facts.T
    forward = np.stack([head, 2 * relation, tail], axis=1)
    backward = np.stack([tail, 2 * relation + 1, head], axis=1)
    return np.concatenate([forward, backward]).astype(np.int32, copy=False)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Labels in row order, and three disjoint splits of facts over them."""

    entities: tuple[str, ...]
    relations: tuple[str, ...]
    train: Facts
    valid: Facts
    test: Facts

    @functools.cached_property
    def entity_ids(self) -> dict[str, int]:
        return {label: index for index, label in enumerate(self.entities)}

    @functools.cached_property
    def relation_ids(self) -> dict[str, int]:
        return {label: index for index, label in enumerate(self.relations)}

    def entity_id(self, label: str) -> int:
        """The id of an entity; an unknown label is an error that lists the nearest."""
        return _look_up("entity", label, self.entity_ids)

    def relation_id(self, label: str) -> int:
        """The id of a relation; an unknown label is an error that lists the nearest."""
        return _look_up("relation", label, self.relation_ids)

    def triples(self, facts: Facts) -> list[Triple]:
        """Facts as labels."""
        return [(self.entities[h], self.relations[r], self.entities[t]) for h, r, t in facts.tolist()]

    def relation_counts(self) -> Int[np.ndarray, "relations"]:
        """How many training facts each relation has."""
        return np.bincount(self.train[:, 1], minlength=len(self.relations))

    def __repr__(self) -> str:
        return (
            f"Graph({len(self.entities):,} entities, {len(self.relations):,} relations, "
            f"{len(self.train):,} train / {len(self.valid):,} valid / {len(self.test):,} test facts)"
        )


def _look_up(kind: str, label: str, ids: dict[str, int]) -> int:
    label = clean_label(str(label))
    if label not in ids:
        raise unknown_label(kind, label, ids)
    return ids[label]
