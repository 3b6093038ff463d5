"""A trained model as scorers see it: vectors, training facts and rules, with indexes built on first use.

It holds no validation or test fact, so no score can depend on one.
"""

import functools
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts
from injex_jax.model.scoring import multiply, relation_rows
from injex_jax.rules.rule import RuleTable

if TYPE_CHECKING:
    from injex_jax.graph.profiles import Profiles
    from injex_jax.rules.grounding.grounder import Evidence, Grounder

Queries = Int[np.ndarray, "queries 2"]
"""int32 `(source, row)` pairs."""

_TYPICAL = 256
"""Sources that stand for all of a row's."""


class Knowledge:
    def __init__(
        self,
        entities: Float[np.ndarray, "entities 2d"],
        relations: Float[np.ndarray, "relations sides 2d"],
        facts: Facts,
        rules: RuleTable,
        score_scale: float = 1.0,
    ) -> None:
        self.entities, self.table = entities, relation_rows(relations)
        self.facts, self.rules, self.score_scale = facts, rules, score_scale

    def query_vectors(self, queries: Queries) -> Float[np.ndarray, "queries 2d"]:
        """`source * row`, whose dot product with an entity is that answer's score."""
        return multiply(self.entities[queries[:, 0]], self.table[queries[:, 1]])

    def evidence(self, queries: Queries, grounder: "Grounder | None" = None) -> "Evidence":
        """What the rules, or those of `grounder`, say of each entity that they derive."""
        return (grounder or self.grounder).evidence(*queries.T)

    def typical_sources(self, row: int) -> Int[np.ndarray, "sources"]:
        """The sources of an even sample of the row's edges."""
        facts = self._by_relation[row >> 1]
        return self.facts[facts[:: 1 + len(facts) // _TYPICAL], 2 if row & 1 else 0]

    @functools.cached_property
    def _by_relation(self) -> list[np.ndarray]:
        ends = np.cumsum(np.bincount(self.facts[:, 1], minlength=len(self.table) // 2))
        return np.split(np.argsort(self.facts[:, 1], kind="stable"), ends[:-1])

    @functools.cached_property
    def lengths(self) -> Float[np.ndarray, "entities"]:
        return np.sqrt(np.einsum("ij,ij->i", self.entities, self.entities)) + np.float32(1e-12)

    @functools.cached_property
    def adjacency(self) -> Adjacency:
        return Adjacency.of(self.facts, len(self.entities))

    @functools.cached_property
    def degrees(self) -> Int[np.ndarray, "entities"]:
        return self.adjacency.degrees

    @functools.cached_property
    def neighbours(self) -> Adjacency:
        """Each linked pair of distinct entities once, whatever joins them."""
        pairs = np.sort(self.facts[self.facts[:, 0] != self.facts[:, 2]][:, ::2], axis=1).astype(np.int64)
        keys = np.sort(pairs[:, 0] << 32 | pairs[:, 1])
        keys = keys[np.diff(keys, prepend=-1) != 0]
        links = np.stack([keys >> 32, np.zeros_like(keys), keys & 0xFFFFFFFF], axis=1).astype(np.int32)
        return Adjacency.of(links, len(self.entities))

    @functools.cached_property
    def grounder(self) -> "Grounder":
        from injex_jax.rules.grounding.grounder import Grounder  # Numba is slow to import.

        return Grounder(self.adjacency, self.rules)

    @functools.cached_property
    def profiles(self) -> "Profiles":
        from injex_jax.graph.profiles import Profiles

        return Profiles(self.adjacency, len(self.table))
