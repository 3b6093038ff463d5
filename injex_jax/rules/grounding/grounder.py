"""Applying rules to queries: the evidence for each candidate, and the facts behind it."""

import copy
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from injex_jax.base.jit import kernel
from injex_jax.base.parallel import Workspaces, in_threads
from injex_jax.graph.adjacency import Adjacency, EdgeGroups
from injex_jax.graph.graph import fact_of
from injex_jax.rules.grounding.walk import EVERY_PATH, NO_CAP, Integer, Trail, check_entities, span, walk
from injex_jax.rules.mining.joining import joining
from injex_jax.rules.rule import LEAST_DOUBT, PAD, RuleTable

COLUMNS = (
    "best",
    "second",
    "third",
    "noisy_or",
    "paths",
    "rules",
    "sharpest",
    "sharp",
    "walk",
    "length",
)
"""The columns of `RuleMatches.values`, which docs/mining.md defines."""

STEP_CAP = 10_000
"""A body of three or more atoms is abandoned after this many edges, for each rule and query."""

_BEST, _SECOND, _THIRD, _NOISY_OR, _PATHS, _RULES, _SHARPEST, _SHARP, _WALK, _LENGTH = range(len(COLUMNS))
_LOG1P = np.log1p(np.arange(256))
_QUERIES_PER_TASK = 32
"""Enough to outweigh handing them to a thread."""

_JOINING_CAP = 5_000_000
"""Steps in search of the paths between one pair: some hundredths of a second."""


Fact = tuple[int, int, int]


class RuleMatches(NamedTuple):
    """What rules say of the entities that they derive. Query `q`'s lie at `offsets[q]:offsets[q + 1]`."""

    offsets: Int[np.ndarray, "queries+1"]
    candidates: Int[np.ndarray, "candidates"]
    values: Float[np.ndarray, "candidates columns"]

    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The (query, entity) pair of each line of `values`."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets)), self.candidates

    def keys(self) -> Int[np.ndarray, "candidates"]:
        """Those pairs as `query << 32 | entity`, which rises."""
        return self.cells()[0] << 32 | self.candidates

    def with_derived(self, query: np.ndarray, entity: np.ndarray, confidences: np.ndarray) -> "RuleMatches":
        """A derivation that beats a candidate's best rule counts as one more rule, of two atoms."""
        if not len(query):
            return self
        queries, old = len(self.offsets) - 1, self.keys()
        keys, place = np.unique(np.concatenate([old, query << 32 | entity]), return_inverse=True)
        values, confidence = np.zeros((len(keys), len(COLUMNS)), np.float32), np.zeros(len(keys), np.float32)
        values[place[: len(old)]] = self.values
        np.maximum.at(confidence, place[len(old) :], confidences.astype(np.float32))
        better = confidence > values[:, 0]
        best, second, _, noisy_or, paths, rules, sharpest, sharp, walk, _ = values[better].T
        confidence = confidence[better]
        share = confidence / np.bincount(query, minlength=queries)[keys[better] >> 32]
        values[better] = np.column_stack(
            [
                *(confidence, best, second),
                noisy_or - np.log(np.maximum(1 - confidence, LEAST_DOUBT)),
                *(paths + confidence * np.log(2), rules + 1),
                *(np.maximum(sharpest, share), sharp + share, walk + share, np.full(len(share), 2)),
            ]
        )
        return RuleMatches(np.searchsorted(keys >> 32, np.arange(queries + 1)), keys.astype(np.int32), values)


class _Rules(NamedTuple):
    """A table followed by its mirror, and their `order` by head row and falling confidence."""

    bodies: Int[np.ndarray, "rules length"]
    lengths: Int[np.ndarray, "rules"]
    confidence: Float[np.ndarray, "rules"]
    order: Int[np.ndarray, "rules"]


class _Workspace(NamedTuple):
    """One thread's working memory. `values` is all zero between queries."""

    trail: Trail
    candidates: Int[np.ndarray, "entities"]
    values: Float[np.ndarray, "entities columns"]

    @classmethod
    def blank(cls, entities: int, length: int) -> "_Workspace":
        values = np.zeros((entities, len(COLUMNS)), np.float32)
        return cls(Trail.blank(entities, length), np.zeros(entities, np.int32), values)


class Grounder:
    """Walks the bodies of a table's rules through one graph. Threads may share it."""

    def __init__(self, adjacency: Adjacency, table: RuleTable) -> None:
        self._groups = adjacency.groups
        self._entities = len(adjacency.offsets) - 1
        self._index(table)

    def with_rules(self, table: RuleTable) -> "Grounder":
        """A grounder for other rules, which shares this one's index of the graph."""
        other = copy.copy(self)
        other._index(table)
        return other

    def _index(self, table: RuleTable) -> None:
        both = RuleTable.join(table, table.mirrored())
        confidence, lengths = both.applied_confidence.astype(np.float64), both.lengths
        order = np.lexsort((lengths, -confidence, both.heads))
        self._rules = _Rules(np.ascontiguousarray(both.bodies, np.int32), lengths, confidence, order)
        self._heads = both.heads[order].astype(np.int64)
        self._workspaces = Workspaces(
            functools.partial(_Workspace.blank, self._entities, both.bodies.shape[1])
        )

    def matches(self, sources: Int[np.ndarray, "queries"], rows: Int[np.ndarray, "queries"]) -> RuleMatches:
        """What the rules say of every entity that they derive for each query `(source, row, ?)`."""
        check_entities(sources, self._entities)
        queries = list(zip(np.asarray(sources).tolist(), *self._rules_of(rows), strict=True))
        tasks = [queries[at : at + _QUERIES_PER_TASK] for at in range(0, len(queries), _QUERIES_PER_TASK)]
        answers = [answer for task in in_threads(self._answer, tasks) for answer in task]
        nothing = np.zeros(0, np.int32), np.zeros((0, len(COLUMNS)), np.float32)
        candidates, values = zip(nothing, *answers, strict=True)
        offsets = np.cumsum([len(each) for each in candidates])
        return RuleMatches(offsets, np.concatenate(candidates), np.concatenate(values))

    def firings(self, source: int, row: int, target: int) -> Iterator[tuple[int, list[Fact]]]:
        """The rules that derive `target`, strongest first: each one's index, and a path from X to Y."""
        check_entities(np.array([source, target]), self._entities)
        (first,), (stop,) = self._rules_of(np.array([row]))
        rules = self._rules
        while first < stop:
            with self._workspaces.borrow() as (trail, _, _):
                first, rule = _next_path(self._groups, trail, rules, first, stop, int(source), int(target))
                path = trail.path.tolist()
            if rule >= 0:
                facts = list(map(fact_of, path, rules.bodies[rule, : rules.lengths[rule]].tolist(), path[1:]))
                mirrored, index = divmod(rule, len(rules.order) // 2)
                yield index, facts[::-1] if mirrored else facts

    def _rules_of(self, rows: np.ndarray) -> tuple[list[int], list[int]]:
        """Where each row's rules start and end in the order."""
        return self._heads.searchsorted(rows).tolist(), self._heads.searchsorted(rows, "right").tolist()

    def _answer(self, queries: list[tuple[int, int, int]]) -> list[tuple[np.ndarray, np.ndarray]]:
        answers = []
        with self._workspaces.borrow() as workspace:
            for source, first, stop in queries:
                found = _weigh(self._groups, workspace, self._rules, first, stop, source)
                candidates = np.sort(workspace.candidates[:found])
                values = np.empty((found, len(COLUMNS)), np.float32)
                _move_rows(workspace.values, candidates, values)
                answers.append((candidates, values))
        return answers


def joining_bodies(
    adjacency: Adjacency, source: int, target: int, max_length: int, most: int
) -> Int[np.ndarray, "bodies max_length"]:
    """Up to `most` distinct bodies of paths from `source` to `target`, shortest first, filled with PAD.

    The search of each length stops after a fixed number of steps.
    """
    pair, degrees = np.array([[source, target]]), adjacency.degrees
    check_entities(pair, len(degrees))
    rows = int(adjacency.rows.max(initial=1)) + 1
    bodies = np.zeros((0, max_length), np.int32)
    for length in range(1, max_length + 1 if source != target else 1):
        room = most - len(bodies)
        found = joining(adjacency, pair, degrees, rows=rows, length=length, most=room, cap=_JOINING_CAP)
        padded = np.pad(found.bodies, ((0, 0), (0, max_length - length)), constant_values=PAD)
        bodies = np.concatenate([bodies, padded])
    return bodies


@kernel(_nrt=False)
def _follow(groups: EdgeGroups, trail: Trail, rules: _Rules, rule: int, source: int, goal: Integer) -> int:
    """Walks one rule under its step cap, and returns how many distinct ends it reached."""
    length = rules.lengths[rule]
    walk(groups, trail, rules.bodies[rule, :length], source, goal, NO_CAP if length <= 2 else STEP_CAP)
    return trail.sizes[0]


@kernel(_nrt=False)
def _weigh(
    groups: EdgeGroups, workspace: _Workspace, rules: _Rules, first: int, stop: int, source: int
) -> int:
    """Adds up one query's evidence in the workspace, and returns the number of candidates.

    Rules come strongest first, so the first three to reach a candidate are its best three.
    """
    trail, candidates, values = workspace
    found = 0
    for rule in rules.order[first:stop]:
        reached = _follow(groups, trail, rules, rule, source, np.int64(EVERY_PATH))
        if not reached:
            continue
        confidence = rules.confidence[rule]
        surprise, share = -math.log(max(1 - confidence, LEAST_DOUBT)), np.float32(confidence / reached)
        for place in range(reached):
            entity = np.uint32(trail.ends[place])
            fired, paths = int(values[entity, _RULES]), trail.paths[entity]
            if fired == 0:
                candidates[found], values[entity, _LENGTH] = entity, rules.lengths[rule]
                found += 1
            if fired <= _THIRD:
                values[entity, _BEST + fired] = confidence
            values[entity, _NOISY_OR] += surprise
            values[entity, _PATHS] += confidence * (_LOG1P[paths] if paths < 256 else math.log(1 + paths))
            values[entity, _RULES] = fired + 1
            values[entity, _SHARPEST] = max(values[entity, _SHARPEST], share)
            values[entity, _SHARP] += share
            values[entity, _WALK] += confidence * trail.chance[entity]
    return found


@kernel(_nrt=False)
def _move_rows(values: np.ndarray, entities: np.ndarray, into: np.ndarray) -> None:
    """Copies the entities' rows out and zeroes them, in one pass."""
    for place in range(len(entities)):
        entity = entities[place]
        for column in range(len(COLUMNS)):
            into[place, column], values[entity, column] = values[entity, column], 0


@kernel(_nrt=False)
def _next_path(
    groups: EdgeGroups, trail: Trail, rules: _Rules, first: int, stop: int, source: int, target: int
) -> tuple[int, int]:
    """Finds the next rule that derives `target`. Returns where to resume, and the rule walked or -1.

    A short body is walked from its narrower end, as its mirror if need be. A long one is walked from
    the source, as for evidence, because the step cap could hide the path from the other end.
    """
    for place in range(first, stop):
        rule = rules.order[place]
        mirror = (rule + len(rules.order) // 2) % len(rules.order)
        start, end = span(groups, source, np.int64(rules.bodies[rule, 0]))
        back_start, back_end = span(groups, target, np.int64(rules.bodies[mirror, 0]))
        if back_start == back_end:
            continue
        if rules.lengths[rule] <= 2 and back_end - back_start < end - start:
            if _follow(groups, trail, rules, mirror, target, source):
                return place + 1, mirror
        elif _follow(groups, trail, rules, rule, source, target):
            return place + 1, rule
    return stop, -1
