"""The graph record that every other module reads.

A relation `r` has two *rows*: `2r` leads from head to tail and `2r + 1` from tail to head, so `row ^ 1`
reverses a row, and adding a relation renumbers nothing.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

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


def oriented(facts: Facts, undirected: Sequence[int]) -> Facts:
    """The facts, with those of the `undirected` relations turned so that head <= tail."""
    if not len(undirected):
        return facts
    turned = np.isin(facts[:, 1], undirected) & (facts[:, 0] > facts[:, 2])
    return np.where(turned[:, None], facts[:, ::-1], facts)


def distinct_facts(facts: Facts) -> tuple[Facts, Int[np.ndarray, "facts"]]:
    """The distinct facts in order of first appearance, and the index of each fact among them."""
    keys = fact_keys(facts, int(facts.max(initial=0)) + 1)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return facts[first[order]], np.argsort(order)[inverse]


class Weights(NamedTuple):
    """The strengths or confidences of some facts, as the user gave them. Among repeats the largest wins."""

    facts: Facts
    values: Float[np.ndarray, "facts"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Labels, and three disjoint splits of facts over them.

    Attributes:
        entities: The entities' labels. An entity's id is its index, and it need not have a fact.
        relations: The relations' labels, likewise.
        train: The training facts, as `(head, relation, tail)` ids of shape `[facts, 3]`.
        valid: The validation facts.
        test: The test facts.
        held_out: The names of the splits that injex drew; the others came as they are.
        annotations: Names, types and other metadata.
        undirected: The relations that hold both ways. `read_graph` gives one fact for each of their pairs.
        weights: The facts' weights, if the data has any; see `weights_of`.
    """

    entities: tuple[str, ...]
    relations: tuple[str, ...]
    train: Facts
    valid: Facts
    test: Facts
    _: dataclasses.KW_ONLY
    held_out: tuple[str, ...] = ()
    annotations: Annotations = dataclasses.field(default_factory=Annotations)
    undirected: tuple[str, ...] = ()
    weights: Weights | None = None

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
        for relation in self.undirected:
            self.relation_id(relation)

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

    @property
    def is_split(self) -> bool:
        return len(self.valid) + len(self.test) > 0

    def merged(self) -> "Graph":
        """The graph with every fact as a training fact."""
        return dataclasses.replace(self, train=self.all_facts(), valid=self.valid[:0], test=self.test[:0])

    def without(self, facts: Facts) -> "Graph":
        """The graph with the same labels, and none of `facts` in any split."""
        facts = self.with_mirrors(facts)
        return self.with_splits(lambda split: split[~among(split, facts, len(self.entities))])

    def ids(self, triples: Iterable[Triple]) -> Facts:
        """The distinct triples whose labels the graph has, as facts."""
        entity, relation = self.entity_ids, self.relation_ids
        found = {
            (entity[h], relation[r], entity[t])
            for h, r, t in triples
            if h in entity and r in relation and t in entity
        }
        return np.array(sorted(found), np.int32).reshape(-1, 3)

    @property
    def undirected_ids(self) -> list[int]:
        return [self.relation_ids[label] for label in self.undirected]

    def oriented(self, facts: Facts) -> Facts:
        """The facts, with the undirected ones turned so that head <= tail."""
        return oriented(facts, self.undirected_ids)

    def with_mirrors(self, facts: Facts) -> Facts:
        """The facts, followed by those mirrors of the undirected ones that they lack."""
        if not self.undirected:
            return facts
        mirrors = facts[np.isin(facts[:, 1], self.undirected_ids), ::-1]
        return np.concatenate([facts, mirrors[~among(mirrors, facts, len(self.entities))]])

    def both_ways(self) -> "Graph":
        """The graph in which each split also holds the mirrors of its undirected facts."""
        return self.with_splits(self.with_mirrors) if self.undirected else self

    def each_pair_once(self) -> "Graph":
        """The inverse of `both_ways`: one fact, with head <= tail, for each undirected pair."""
        if not self.undirected:
            return self
        return self.with_splits(lambda facts: distinct_facts(self.oriented(facts))[0])

    def with_splits(self, change: Callable[[Facts], Facts]) -> "Graph":
        """The graph with `change` applied to each split."""
        train, valid, test = map(change, (self.train, self.valid, self.test))
        return dataclasses.replace(self, train=train, valid=valid, test=test)

    def weights_of(self, facts: Facts) -> Float[np.ndarray, "facts"]:
        """Each fact's weight, or NaN if it has none. An undirected fact is found either way round."""
        if self.weights is None or not len(self.weights.facts):
            return np.full(len(facts), np.nan, np.float32)
        keys, values = self._sorted_weights
        wanted = fact_keys(self.oriented(facts), len(self.entities))
        place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[place] == wanted, values[place], np.float32(np.nan))

    @functools.cached_property
    def _sorted_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct keys of the weighted facts, and the largest weight of each."""
        assert self.weights is not None
        keys = fact_keys(self.oriented(self.weights.facts), len(self.entities))
        order = np.argsort(keys)
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        return keys[order[starts]], np.fmax.reduceat(
            np.asarray(self.weights.values, np.float32)[order], starts
        )

    def relation_counts(self) -> Int[np.ndarray, "relations"]:
        """How many training facts each relation has."""
        return np.bincount(self.train[:, 1], minlength=len(self.relations))

    def __repr__(self) -> str:
        return (
            f"Graph({len(self.entities):,} entities, {len(self.relations):,} relations, "
            f"{len(self.train):,} train / {len(self.valid):,} valid / {len(self.test):,} test facts)"
        )
