"""The graph record that every other module reads.

A relation `r` has two *rows*: `2r` leads from head to tail and `2r + 1` from tail to head, so `row ^ 1`
reverses a row, and adding a relation renumbers nothing.
"""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Int

from injex_jax.base.errors import InjexError
from injex_jax.graph.annotations import Annotations, Triple
from injex_jax.graph.lookup import Lookup

Facts = Int[np.ndarray, "facts 3"]
"""int32 `(head, relation, tail)` ids."""

Edges = Int[np.ndarray, "edges 3"]
"""int32 `(source, row, target)` ids: a fact read in one direction."""

SPLITS = ("train", "valid", "test")


def both_directions(facts: Facts) -> Edges:
    """Every fact as a tail query, followed by every fact as a head query."""
    head, relation, tail = facts.T
    forward = np.stack([head, 2 * relation, tail], axis=1)
    backward = np.stack([tail, 2 * relation + 1, head], axis=1)
    return np.concatenate([forward, backward]).astype(np.int32, copy=False)


def one_direction(facts: Facts, *, backward: bool = False) -> Edges:
    """Every fact as a tail query, or as a head query."""
    edges = facts[:, ::-1] if backward else facts
    return (edges * np.array([1, 2, 1], np.int32) + np.array([0, backward, 0], np.int32)).astype(
        np.int32, copy=False
    )


def facts_of(edges: Edges) -> Facts:
    """The fact that each edge reads."""
    facts = np.where(edges[:, 1:2] & 1, edges[:, ::-1], edges).astype(np.int32, copy=False)
    facts[:, 1] >>= 1
    return facts


def fact_of(source: int, row: int, target: int) -> tuple[int, int, int]:
    """The fact that an edge reads."""
    return (target, row >> 1, source) if row & 1 else (source, row >> 1, target)


def fact_keys(facts: Facts, entities: int) -> Int[np.ndarray, "facts"]:
    """One number for each fact, which sorts by relation first."""
    return (facts[:, 1].astype(np.int64) * entities + facts[:, 0]) * entities + facts[:, 2]


def among(facts: Facts, others: Facts, entities: int) -> Bool[np.ndarray, "facts"]:
    """Which facts are among the others."""
    return np.isin(fact_keys(facts, entities), fact_keys(others, entities))


def look_up(keys: np.ndarray, values: np.ndarray, wanted: np.ndarray, default: float = 0) -> np.ndarray:
    """The value of each wanted key among distinct `keys`."""
    order = np.argsort(keys, kind="stable")
    place = np.append(order, -1)[np.searchsorted(keys[order], wanted)]
    return np.where(np.append(keys, -1)[place] == wanted, np.append(values, 0)[place], default)


def distinct_queries(edges: Edges) -> tuple[Int[np.ndarray, "queries 2"], Int[np.ndarray, "edges"]]:
    """The distinct `(source, row)` pairs of `edges`, ordered by row, and the pair of each edge."""
    keys = edges[:, 1].astype(np.int64) << 32 | edges[:, 0]
    _, first, query = np.unique(keys, return_index=True, return_inverse=True)
    return edges[first, :2], query


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Labels, and three disjoint splits of facts over them.

    Attributes:
        entities: The entities' labels. An entity's id is its index.
        relations: The relations' labels, likewise.
        train: The training facts, as `(head, relation, tail)` ids of shape `[facts, 3]`.
        valid: The validation facts.
        test: The test facts.
        held_out: The names of the splits that injex drew; the others came as they are.
        annotations: Names, types and other metadata.
    """

    entities: tuple[str, ...]
    relations: tuple[str, ...]
    train: Facts
    valid: Facts
    test: Facts
    _: dataclasses.KW_ONLY
    held_out: tuple[str, ...] = ()
    annotations: Annotations = dataclasses.field(default_factory=Annotations)

    def __post_init__(self) -> None:
        """Neither XLA nor the compiled walks check an index, so this does."""
        limits = len(self.entities), len(self.relations), len(self.entities)
        for split in SPLITS:
            facts = np.asarray(getattr(self, split))
            if facts.dtype.kind not in "iu" or facts.shape[1:] != (3,):
                raise InjexError(
                    f"{split} must be whole numbers of shape [facts, 3]; use read_graph for labels"
                )
            if facts.min(initial=0) < 0 or (facts >= limits).any():
                raise InjexError(f"{split} holds an id that lies outside the labels")
            object.__setattr__(self, split, facts.astype(np.int32, copy=False))

    @functools.cached_property
    def entity_ids(self) -> dict[str, int]:
        return {label: index for index, label in enumerate(self.entities)}

    @functools.cached_property
    def relation_ids(self) -> dict[str, int]:
        return {label: index for index, label in enumerate(self.relations)}

    def entity_id(self, label: str) -> int:
        """The id of an entity; an unknown label is an error that lists the nearest."""
        return Lookup("entity", self.entity_ids, {})(label)

    def relation_id(self, label: str) -> int:
        """The id of a relation; an unknown label is an error that lists the nearest."""
        return Lookup("relation", self.relation_ids, {})(label)

    def triples(self, facts: Facts) -> list[Triple]:
        """Facts as labels."""
        return [(self.entities[h], self.relations[r], self.entities[t]) for h, r, t in facts.tolist()]

    def all_facts(self) -> Facts:
        return np.concatenate([self.train, self.valid, self.test])

    def merged(self) -> "Graph":
        """The graph with every fact as a training fact."""
        return dataclasses.replace(self, train=self.all_facts(), valid=self.valid[:0], test=self.test[:0])

    def without(self, facts: Facts) -> "Graph":
        """The graph with the same labels, and none of `facts` in any split."""
        splits = self.train, self.valid, self.test
        train, valid, test = (split[~among(split, facts, len(self.entities))] for split in splits)
        return dataclasses.replace(self, train=train, valid=valid, test=test)

    def ids(self, triples: Iterable[Triple]) -> Facts:
        """The distinct triples whose labels the graph has, as facts."""
        entity, relation = self.entity_ids, self.relation_ids
        found = {
            (entity[h], relation[r], entity[t])
            for h, r, t in triples
            if h in entity and r in relation and t in entity
        }
        return np.array(sorted(found), np.int32).reshape(-1, 3)

    def relation_counts(self) -> Int[np.ndarray, "relations"]:
        """How many training facts each relation has."""
        return np.bincount(self.train[:, 1], minlength=len(self.relations))

    def __repr__(self) -> str:
        return (
            f"Graph({len(self.entities):,} entities, {len(self.relations):,} relations, "
            f"{len(self.train):,} train / {len(self.valid):,} valid / {len(self.test):,} test facts)"
        )
