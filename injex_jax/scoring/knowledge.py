"""A trained model as scorers see it: vectors, training facts and rules, with indexes built on first use.

One that is measured holds no validation or test fact, so no score can depend on one.
"""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from injex_jax.embedding.complex import multiply, relation_rows
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, distinct_queries, fact_keys, look_up, one_direction
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.grounding.constants import ConstantRules
from injex_jax.rules.grounding.derivation import Derivations
from injex_jax.rules.grounding.grounder import Grounder, RuleMatches
from injex_jax.rules.grounding.joins import Clauses
from injex_jax.rules.grounding.program import Program
from injex_jax.rules.rule import RuleTable
from injex_jax.scoring.propagation.answering import Propagation
from injex_jax.scoring.propagation.network import Propagator
from injex_jax.scoring.reasons import Reason, strongest_reasons
from injex_jax.scoring.statistics.collaborative import Collaborative
from injex_jax.scoring.statistics.diffusion import diffused
from injex_jax.scoring.statistics.profiles import ExpectedMissing, Profiles
from injex_jax.scoring.statistics.types import TypeStatistics
from injex_jax.scoring.text.attributes import AttributeOdds
from injex_jax.scoring.text.clues import Clues
from injex_jax.scoring.text.index import TextIndex
from injex_jax.scoring.text.matcher import TextMatcher
from injex_jax.scoring.text.retrieval import TextModel

Queries = Int[np.ndarray, "queries 2"]
"""int32 `(source, row)` pairs."""

_TYPICAL = 256
"""Sources that stand for all of a row's."""

_DERIVED_AT_ONCE = 256
"""Queries whose derived answers are held in memory together."""


class Knowledge:
    def __init__(
        self,
        entities: Float[np.ndarray, "entities 2d"],
        relations: Float[np.ndarray, "relations sides 2d"],
        facts: Facts,
        rules: RuleTable,
        score_scale: float = 1.0,
        *,
        constant_rules: ConstantTable | None = None,
        clauses: Clauses | None = None,
        types: Mapping[int, Sequence[str]] | None = None,
        propagator: Propagator | None = None,
        text_index: TextIndex | None = None,
        text_model: TextModel | None = None,
        sharded: Any = None,
        left_to_clauses: Sequence[int] = (),
        premises: Adjacency | None = None,
    ) -> None:
        """`sharded` is a `ranker.on_devices.ShardedTable` of the entities, if dense work is to run there.

        Given rules are chained over the `premises`, or else over the `facts`.
        """
        self._left_to_clauses, self._premises = left_to_clauses, premises
        self.sharded, self._propagator = sharded, propagator
        self.text_index, self.text_model = text_index, text_model
        self._constant_rules, self._types = constant_rules or ConstantTable.empty(), types or {}
        self._clauses = clauses
        self.entities, self.table = entities, relation_rows(relations)
        self.facts, self.rules, self.score_scale = facts, rules, score_scale

    def with_facts(self, facts: Facts) -> "Knowledge":
        """The same vectors and rules, with other facts as evidence."""
        other = copy.copy(self)
        for name in vars(self).keys() & vars(Knowledge).keys():  # The indexes that have been built.
            delattr(other, name)
        other.facts = facts
        return other

    def query_vectors(self, queries: Queries, *, scaled: bool = True) -> Float[np.ndarray, "queries 2d"]:
        """`source * row`, whose dot product with an entity is that answer's logit, or else its score."""
        vectors = multiply(self.entities[queries[:, 0]], self.table[queries[:, 1]])
        return vectors * np.float32(self.score_scale) if scaled else vectors

    def matches(self, queries: Queries, grounder: Grounder | None = None) -> RuleMatches:
        """What the rules, or those of `grounder`, say of each entity that they derive."""
        matches = (grounder or self.grounder).matches(*queries.T)
        for rules in self._given:
            matches = matches.with_derived(*rules.answers(*queries.T))
        return matches

    def certain(self, matches: RuleMatches) -> tuple[np.ndarray, ...]:
        """The (query, entity) pairs that follow with confidence 1, and so rank above all else."""
        return tuple(column[matches.values[:, 0] >= 1] for column in matches.cells())

    def reasons(self, source: int, row: int, target: int) -> list[Reason]:
        """The rules to show for an edge, each with the facts that it rests on."""
        return strongest_reasons(
            (source, row, target), self.rules, self.grounder, self.derivations, self.constants, self.program
        )

    def derived_confidence(self, facts: Facts) -> Float[np.ndarray, "facts"]:
        """How surely each fact follows from the given rules, but for chain rules with counts."""
        edges, confidence = one_direction(facts), np.zeros(len(facts))
        queries, query = distinct_queries(edges)
        for rules in self._given:
            for start in range(0, len(queries), _DERIVED_AT_ONCE):
                asked, entity, values = rules.answers(*queries[start : start + _DERIVED_AT_ONCE].T)
                found = look_up((start + asked) << 32 | entity, values, query << 32 | edges[:, 2])
                confidence = np.maximum(confidence, found)
        return confidence

    def derived_facts(self, relations: Sequence[int], most: int) -> Facts:
        """What those rules derive and is not stated: up to `most` from each kind, the surest first."""
        found = [
            (np.zeros((0, 3), np.int32), np.zeros(0)),
            *(rules.facts(relations, most) for rules in self._given),
        ]
        facts, confidence = map(np.concatenate, zip(*found, strict=True))
        return facts[np.argsort(-confidence, kind="stable")].astype(np.int32)

    @functools.cached_property
    def _given(self) -> list[Derivations | ConstantRules | Program]:
        layers = [self.derivations] if not self.rules.counted.all() else []
        return [
            *layers,
            *([self.constants] if len(self._constant_rules) else []),
            *filter(None, [self.program]),
        ]

    def keys(self, facts: Facts) -> Int[np.ndarray, "facts"]:
        return fact_keys(facts, len(self.entities))

    def typical_sources(self, row: int) -> Int[np.ndarray, "sources"]:
        """The sources of an even sample of the row's edges."""
        facts = self._by_relation[row >> 1]
        return self.facts[facts[:: 1 + len(facts) // _TYPICAL], 2 if row & 1 else 0]

    @functools.cached_property
    def facts_of(self) -> Callable[[int], Facts]:
        """A relation's facts. It does not refer to this object, so caches can hold it without a cycle."""
        facts, by_relation = self.facts, self._by_relation
        return lambda relation: facts[by_relation[relation]]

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
    def diffused(self) -> Float[np.ndarray, "steps entities dimensions"]:
        return diffused(self.neighbours)

    @functools.cached_property
    def grounder(self) -> Grounder:
        return Grounder(self.adjacency, self.rules)

    @functools.cached_property
    def propagation(self) -> Propagation | None:
        return Propagation(self._propagator, self.adjacency, self.facts) if self._propagator else None

    @functools.cached_property
    def text(self) -> TextMatcher:
        assert self.text_index is not None
        return TextMatcher(self.text_index, self.adjacency)

    @functools.cached_property
    def clues(self) -> Clues | None:
        return Clues(self.text_index, self._types, self.facts_of) if self.text_index else None

    @functools.cached_property
    def attribute_odds(self) -> AttributeOdds:
        return AttributeOdds(self.text.index, self.facts_of)

    @functools.cached_property
    def profiles(self) -> Profiles:
        return Profiles(self.adjacency, len(self.table))

    @functools.cached_property
    def expected_missing(self) -> ExpectedMissing:
        return ExpectedMissing(self.profiles)

    @functools.cached_property
    def derivations(self) -> Derivations:
        return Derivations(self._premises or self.adjacency, self.rules, self._left_to_clauses)

    @functools.cached_property
    def program(self) -> Program | None:
        return (
            Program(self._premises or self.adjacency, self._clauses, self.derivations)
            if self._clauses
            else None
        )

    @functools.cached_property
    def constants(self) -> ConstantRules:
        return ConstantRules(self.adjacency, self._constant_rules)

    @functools.cached_property
    def collaborative(self) -> Collaborative:
        return Collaborative(self.adjacency, self.facts_of)

    @functools.cached_property
    def type_statistics(self) -> TypeStatistics:
        return TypeStatistics(self._types, len(self.entities), self.facts)
