"""Rules with constants, as features of a ranker and as evidence. docs/rules.md defines them."""

import functools
import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from injex_jax.base.parallel import Workspaces
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Edges, Facts, fact_of, facts_of
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.grounding.atoms import Atoms
from injex_jax.rules.grounding.constant_evidence import Counted, HeadCounts, strongest
from injex_jax.rules.grounding.constant_features import BEST, SECOND, SUPPORT, Workspace, weigh
from injex_jax.rules.grounding.given_constants import GivenConstants
from injex_jax.rules.grounding.grounder import Fact
from injex_jax.rules.grounding.walk import check_entities, group_of
from injex_jax.rules.rule import PAD

FEATURES = (
    "source_constant_best",
    "source_constant_second",
    "source_constant_support",
    "candidate_constant_best",
    "candidate_constant_second",
    "candidate_constant_support",
    "given_constant_best",
)
"""`source_` rules have a body that holds for the source, and `candidate_` rules one for the candidate."""

_MOST_LISTED = 256  # Rules whose consequences are listed; each takes a pass over its body's entities.
_CACHED_HEADS = 256  # A query's answers share one head, and a hub, which takes longest, comes up often.
_LOG_SUPPORT_UNIT = 5.0  # Brings log(1 + support) to the scale of a confidence: 1 is about 150 facts.


class Firing(NamedTuple):
    """A table of one rule, and the facts of its body."""

    rule: ConstantTable
    facts: list[Fact]
    confidence: float

    @classmethod
    def along(cls, rule: ConstantTable, path: list[int], confidence: float) -> "Firing":
        return cls(rule, list(map(fact_of, path, rule.bodies[0].tolist(), path[1:])), confidence)

    def order(self) -> tuple[float, int, bool]:
        return -self.confidence, len(self.facts), self.rule.ends[0] == PAD


class ConstantRules:
    """One-atom rules counted on demand from a graph's facts, and given rules. Threads may share it."""

    def __init__(self, adjacency: Adjacency, given: ConstantTable | None = None) -> None:
        self._adjacency, self._entities = adjacency, len(adjacency.offsets) - 1
        self._atoms = Atoms.of(adjacency)
        self._table, self._given = given or ConstantTable.empty(), None
        if given is not None and len(given):
            check_entities(np.concatenate([given.constants, given.ends[given.ends != PAD]]), self._entities)
            self._given = GivenConstants(self._atoms.groups, given)
        self._workspaces = Workspaces(functools.partial(Workspace.blank, self._atoms))
        self._of_head = functools.lru_cache(_CACHED_HEADS)(
            functools.partial(_of_head, self._atoms, self._workspaces)
        )

    def features(
        self,
        queries: Int[np.ndarray, "queries 2"],
        offsets: Int[np.ndarray, "queries+1"],
        candidates: Int[np.ndarray, "pairs"],
    ) -> dict[str, Float[np.ndarray, "pairs"]]:
        """`FEATURES` of each pair. Query `i` has the candidates `candidates[offsets[i]:offsets[i + 1]]`."""
        queries, candidates = np.array(queries, np.int32, order="C"), np.array(candidates, np.int32)
        check_entities(np.concatenate([queries[:, 0], candidates]), self._entities)
        edges = np.column_stack([np.repeat(queries, np.diff(offsets), axis=0), candidates])
        values = np.zeros((2, len(candidates), 3), np.float32)
        with self._workspaces.borrow() as workspace:
            weigh(self._atoms, workspace, queries, np.array(offsets, np.int64), candidates, values)
        values[..., SUPPORT] = np.log1p(values[..., SUPPORT]) / _LOG_SUPPORT_UNIT
        columns = [end[:, column] for end in values for column in (BEST, SECOND, SUPPORT)]
        return dict(zip(FEATURES, [*columns, self._given_confidence(edges).astype(np.float32)], strict=True))

    def answers(self, sources: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the given rules derive and is not stated, as (index of the query, entity, confidence)."""
        check_entities(sources, self._entities)
        found = [(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0))]
        if self._given is not None:
            starts, ends = self._adjacency.spans(sources, rows)
            for query, (source, row) in enumerate(zip(sources.tolist(), rows.tolist(), strict=True)):
                stated = self._adjacency.targets[starts[query] : ends[query]]
                targets = np.setdiff1d(self._given.candidates(source, row), stated, assume_unique=True)
                edges = np.column_stack([np.tile([source, row], (len(targets), 1)), targets])
                confidence = self._given_confidence(edges)
                fires = confidence > 0
                found.append(
                    (np.full(fires.sum(), query), targets[fires].astype(np.int32), confidence[fires])
                )
        queries, entities, confidences = map(np.concatenate, zip(*found, strict=True))
        return queries, entities, confidences

    def facts(self, relations: Sequence[int], most: int) -> tuple[Facts, Float[np.ndarray, "facts"]]:
        """Up to `most` new facts that the strongest given rules derive for the relations, surest first."""
        table = self._table[np.isin(self._table.heads >> 1, relations)]
        table = table[np.argsort(-table.applied_confidence, kind="stable")[:_MOST_LISTED]]
        queries = np.unique(np.stack([table.constants, table.heads ^ 1], axis=1), axis=0)
        query, entity, confidence = self.answers(*queries.T)
        best = np.argsort(-confidence, kind="stable")[:most]
        return facts_of(np.column_stack([queries[query[best]], entity[best]])), confidence[best]

    def explain(self, source: int, row: int, target: int, most: int = 3) -> Iterator[Firing]:
        """The best rules that derive an edge: from each end, `most` given, `most` counted and one dangling.

        The strongest come first, and among equals the shortest, with a dangling one last. Counts are exact.
        A stated fact is among them, but its rules need `MIN_SUPPORT` without it.
        """
        check_entities(np.array([source, target]), self._entities)
        edges = [(source, row, target), (target, row ^ 1, source)] if source != target else []
        given = sorted((each for edge in edges for each in self._given_firings(edge, most)), key=Firing.order)
        counted = [each for edge in edges for each in self._counted(*edge, most)]
        counted.sort(key=lambda each: (-each.applied_confidence, each.dangles))
        firings = (
            Firing.along(each.table(), [each.member, each.end], each.applied_confidence) for each in counted
        )
        return iter(heapq.merge(given, firings, key=Firing.order))

    def _given_firings(self, edge: tuple[int, int, int], most: int) -> Iterator[Firing]:
        if self._given is not None:
            for index, path in self._given.firing(*edge, most):
                rule = self._given.table[index : index + 1]
                yield Firing.along(rule, path, float(rule.applied_confidence[0]))

    def _counted(self, member: int, row: int, constant: int, most: int) -> list[Counted]:
        head = group_of(self._atoms.groups, int(constant), int(row) ^ 1)
        return strongest(self._atoms, self._of_head(head), int(member), most) if head >= 0 else []

    def _given_confidence(self, edges: Edges) -> Float[np.ndarray, "edges"]:
        if self._given is None:
            return np.zeros(len(edges))
        return np.maximum(self._given.confidence(edges), self._given.confidence(edges[:, ::-1] ^ [0, 1, 0]))


def _of_head(atoms: Atoms, workspaces: Workspaces[Workspace], head: int) -> HeadCounts:
    with workspaces.borrow() as workspace:
        return HeadCounts.of(atoms, workspace.tally, head)
