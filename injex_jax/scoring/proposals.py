"""Candidate generation: cheap guesses at the facts that a graph lacks, for a costlier model to score.

Rules propose what they derive, the embedding among the entities that fit a relation's roles, and text for
the queries that most likely lack an answer. So the work follows the number of facts, not the square of
the number of entities.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from injex_jax.base.jit import kernel
from injex_jax.base.parallel import in_threads, serial_products
from injex_jax.graph.adjacency import Adjacency, EdgeGroups
from injex_jax.graph.graph import Facts, facts_of, one_direction
from injex_jax.rules.grounding.walk import EVERY_END, Trail, span, walk
from injex_jax.rules.rule import LEAST_DOUBT
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.scorers import map_chunks
from injex_jax.scoring.selection import top_indices
from injex_jax.scoring.text.retrieval import TextBatch

_DERIVED_PER_PROPOSAL = 64
"""Rules are walked, strongest first, until they have derived this many facts for each that is wanted."""

_STEPS_PER_FACT, _STEPS_PER_PROPOSAL = 16, 2_000
"""Edges that those walks may follow: enough for a few rules over the whole graph, however few are wanted."""

_RULE_SHARE = 4
"""No rule may take more than one part in this many of either allowance."""

_PAIRS_PER_FACT, _PAIRS_PER_PROPOSAL = 2_000, 20_000
"""Pairs that the embedding scores: no more than either of these allows."""

_FEWEST_TARGETS, _TARGETS_PER_ANSWER = 256, 2
"""A row's candidates are its answers so far, and as many entities again that are most like them."""

_VISITS_PER_FACT, _FEWEST_SEARCHED = 200, 512
"""Searching a relation visits every entity, and the work must not grow with facts times relations."""

_LEAST_BY_TEXT = np.log(0.005)
"""Text that says less than this leaves the budget to the other proposers."""

_PAIRS_AT_ONCE = 1 << 20
"""Their scores then stay in the processor's cache."""


class Scope(NamedTuple):
    """The facts that are wanted."""

    relations: Sequence[int]
    known: Adjacency
    """Facts to leave out."""
    heads: Bool[np.ndarray, "entities"] | None = None
    tails: Bool[np.ndarray, "entities"] | None = None

    def admits(self, facts: Facts) -> Bool[np.ndarray, "facts"]:
        admitted = ~self.known.holds(one_direction(facts))
        for allowed, ends in ((self.heads, facts[:, 0]), (self.tails, facts[:, 2])):
            admitted &= True if allowed is None else allowed[ends]
        return admitted


class Proposals(NamedTuple):
    facts: Facts
    """Distinct, and by rising rank."""
    ranks: Int[np.ndarray, "facts"]
    """The best place, from 1, that any proposer gives each."""
    rules_walked: int
    rules: int
    pairs_scored: int


def propose(knowledge: Knowledge, scope: Scope, wanted: int) -> Proposals:
    """Up to `wanted` facts from each proposer: given rules in layers, mined rules, the embedding and text."""
    by_rules, walked, rules = _by_rules(knowledge, scope, wanted)
    by_embedding, scored = _by_embedding(knowledge, scope, wanted)
    derived = knowledge.derived_facts(scope.relations, _RULE_SHARE * wanted)
    lists = [
        derived[scope.admits(derived)][:wanted],
        by_rules,
        by_embedding,
        _by_text(knowledge, scope, wanted),
    ]
    facts, ranks = np.concatenate(lists), np.concatenate([np.arange(1, len(each) + 1) for each in lists])
    order = np.argsort(ranks, kind="stable")
    first = order[np.sort(np.unique(knowledge.keys(facts[order]), return_index=True)[1])]
    return Proposals(facts[first], ranks[first], walked, rules, scored)


def _by_rules(knowledge: Knowledge, scope: Scope, wanted: int) -> tuple[Facts, int, int]:
    """By the noisy-or of their rules, and lower where a query already has all the answers that it should."""
    rules = knowledge.rules[np.isin(knowledge.rules.heads >> 1, scope.relations)]
    if not len(rules):
        return np.zeros((0, 3), np.int32), 0, 0
    rules = rules[np.argsort(-rules.applied_confidence, kind="stable")]
    groups, entities = knowledge.adjacency.groups, len(knowledge.entities)
    heads, tails = (np.ones(entities, bool) if end is None else end for end in (scope.heads, scope.tails))
    if tails.sum() < heads.sum():  # Walk from the narrower end.
        rules, heads, tails = rules.mirrored(), tails, heads
    found = np.empty((_DERIVED_PER_PROPOSAL * wanted, 3), np.int32)
    count, walked = _derive(
        groups,
        Trail.blank(entities, rules.bodies.shape[1]),
        groups.sources_by_row(len(knowledge.table)),
        (rules.heads, np.ascontiguousarray(rules.bodies), rules.lengths),
        (heads, tails),
        _STEPS_PER_FACT * len(knowledge.facts) + _STEPS_PER_PROPOSAL * wanted,
        found,
    )
    rule = found[:count, 1].copy()
    found[:count, 1] = rules.heads[rule]
    facts = facts_of(found[:count])
    _, first, fact = np.unique(knowledge.keys(facts), return_index=True, return_inverse=True)
    surprise = -np.log1p(-np.minimum(rules.applied_confidence, 1 - LEAST_DOUBT))[rule]
    # Rules that fire together mostly say the same, so the others count for a root of their sum.
    strength = surprise[first] + np.sqrt(np.bincount(fact, surprise, len(first)) - surprise[first] + 1) - 1
    facts = facts[first]
    priority = np.log(-np.expm1(-strength) + 1e-12) + _log_capacity(knowledge, facts)
    return facts[top_indices(np.where(scope.admits(facts), priority, -np.inf), wanted)], walked, len(rules)


def _log_capacity(knowledge: Knowledge, facts: Facts) -> Float[np.ndarray, "facts"]:
    """Half the log-probability that both queries take another answer. One without answers always does."""
    capacity = np.zeros(len(facts))
    for queries in (one_direction(facts)[:, :2], one_direction(facts, backward=True)[:, :2]):
        start, end = knowledge.adjacency.spans(*queries.T)
        capacity += np.where(end > start, np.minimum(knowledge.expected_missing(queries), 0), 0)
    return capacity / 2


@kernel(_nrt=False)
def _derive(
    groups: EdgeGroups,
    trail: Trail,
    sources: tuple[np.ndarray, np.ndarray],
    rules: tuple[np.ndarray, np.ndarray, np.ndarray],
    allowed: tuple[np.ndarray, np.ndarray],
    steps: int,
    found: np.ndarray,
) -> tuple[int, int]:
    """Fills `found` with new (source, rule, target). Returns how many, and the rules walked whole."""
    (starts, owners), (heads, bodies, lengths) = sources, rules
    count, walked, most_steps = 0, 0, steps // _RULE_SHARE
    for rule in range(len(heads)):
        body, allowance = bodies[rule, : lengths[rule]], min(most_steps, steps)
        left, limit = allowance, min(count + len(found) // _RULE_SHARE, len(found))
        for source in owners[starts[body[0]] : starts[body[0] + 1]]:
            if left <= 0 or count == limit:
                break
            if allowed[0][source]:
                left -= walk(groups, trail, body, np.int64(source), np.int64(EVERY_END), left)
                start, end = span(groups, np.int64(source), np.int64(heads[rule]))
                for edge in range(start, end if trail.sizes[0] else start):
                    trail.paths[groups.targets[edge]] = 0
                for target in trail.ends[: trail.sizes[0]]:
                    if trail.paths[target] and allowed[1][target] and count < limit:
                        found[count, 0], found[count, 1], found[count, 2] = source, rule, target
                        count += 1
        walked += left > 0 and count < limit
        steps -= allowance - left
        if steps <= 0 or count == len(found):
            break
    return count, walked


def _searched(scope: Scope, counts: np.ndarray, entities: int) -> list[int]:
    """The relations that the embedding and text search: those of most facts, if there are too many."""
    relations = np.array([relation for relation in scope.relations if counts[relation]], int)
    most = max(_VISITS_PER_FACT * int(counts.sum()) // entities, _FEWEST_SEARCHED)
    return relations[np.sort(np.argsort(-counts[relations], kind="stable")[:most])].tolist()


def _by_embedding(knowledge: Knowledge, scope: Scope, wanted: int) -> tuple[Facts, int]:
    """By the softmax among a row's candidates, times the answers that the query is expected to lack."""
    counts = np.bincount(knowledge.facts[:, 1], minlength=len(knowledge.table) // 2)
    relations = _searched(scope, counts, len(knowledge.entities))
    per_fact = min(_PAIRS_PER_FACT, _PAIRS_PER_PROPOSAL * wanted / max(counts[relations].sum(), 1))
    rows = [2 * relation + side for relation in relations for side in (0, 1)]
    best = _Best(2 * wanted)  # A fact may be there twice, once from each end.

    def search(row: int) -> int:
        sources, targets = _roles(knowledge, scope, row, int(per_fact * counts[row >> 1] / 2))
        vectors, size = knowledge.entities[targets], max(_PAIRS_AT_ONCE // max(len(targets), 1), 1)
        for start in range(0, len(sources) if len(targets) else 0, size):
            queries = np.stack(np.broadcast_arrays(sources[start : start + size], row), axis=1)
            best.offer(queries, targets, _priorities(knowledge, scope.known, queries, targets, vectors))
        return len(sources) * len(targets)

    with serial_products():
        scored = sum(in_threads(search, rows))
    facts = facts_of(best.edges())
    return facts[np.sort(np.unique(knowledge.keys(facts), return_index=True)[1])[:wanted]], scored


def _by_text(knowledge: Knowledge, scope: Scope, wanted: int) -> Facts:
    """By the retriever's probability, times the answers that the query is expected to lack."""
    counts = np.bincount(knowledge.facts[:, 1], minlength=len(knowledge.table) // 2)
    rows = [
        2 * relation + side
        for relation in _searched(scope, counts, len(knowledge.entities))
        for side in (0, 1)
    ]
    if not (model := knowledge.text_model) or not rows:
        return np.zeros((0, 3), np.int32)
    lacking, everyone = _Best(wanted), np.arange(len(knowledge.entities))
    isolated = knowledge.text.likely_queries(np.flatnonzero(knowledge.degrees == 0)[:wanted])
    for row in rows:
        expected, allowed = knowledge.expected_missing.of_row(row).copy(), (scope.heads, scope.tails)[row & 1]
        expected[isolated[isolated[:, 1] == row, 0]] = 0
        lacking.offer(
            np.array([[0, row]]),
            everyone,
            np.where(True if allowed is None else allowed, expected, -np.inf)[None],
        )
    queries, expected = lacking.edges()[:, :0:-1], np.minimum(lacking.values(), 0)

    def search(part: slice) -> tuple[Facts, np.ndarray]:
        found = TextBatch(knowledge.text, queries[part]).answers(model.ranker)
        edges = np.column_stack([queries[part][found.query], found.entities])
        return facts_of(edges), found.lift - np.log(len(everyone)) + expected[part][found.query]

    searched = map_chunks(search, len(queries), 1) or [(np.zeros((0, 3), np.int32), np.zeros(0))]
    facts, priority = map(np.concatenate, zip(*searched, strict=True))
    facts = facts[
        top_indices(
            np.where(scope.admits(facts) & (priority > _LEAST_BY_TEXT), priority, -np.inf), 2 * wanted
        )
    ]
    return facts[np.sort(np.unique(knowledge.keys(facts), return_index=True)[1])[:wanted]]


class _Best:
    """The edges of highest priority among those that threads offer, in whichever order they do."""

    def __init__(self, most: int) -> None:
        self._most, self._least, self._lock = most, np.finfo(np.float32).min, threading.Lock()
        self._edges, self._values = [np.zeros((0, 3), np.int32)], [np.zeros(0, np.float32)]

    def offer(self, queries: np.ndarray, targets: np.ndarray, priority: np.ndarray) -> None:
        query, column = np.nonzero(priority >= self._least)
        values = priority[query, column]
        kept = self._highest(values)
        with self._lock:
            self._edges.append(
                np.column_stack([queries[query[kept]], targets[column[kept]]]).astype(np.int32)
            )
            self._values.append(values[kept])
            if sum(map(len, self._values)) > 2 * self._most:
                edges, values = np.concatenate(self._edges), np.concatenate(self._values)
                kept = self._highest(values)
                self._edges, self._values, self._least = [edges[kept]], [values[kept]], values[kept].min()

    def _highest(self, values: np.ndarray) -> np.ndarray:
        """Ties at the bound are all kept, so that the order of offers decides nothing."""
        least = np.partition(values, -self._most)[-self._most] if len(values) > self._most else -np.inf
        return np.flatnonzero(values >= least)

    def values(self) -> np.ndarray:
        """Of `edges()`."""
        return -np.sort(-np.concatenate(self._values))[: self._most]

    def edges(self) -> np.ndarray:
        edges, values = np.concatenate(self._edges), np.concatenate(self._values)
        return edges[np.lexsort((*edges.T, -values))[: self._most]]


def _roles(knowledge: Knowledge, scope: Scope, row: int, pairs: int) -> tuple[np.ndarray, np.ndarray]:
    """The sources that most likely lack an answer, and the likeliest answers in rising order of id."""
    ends = (scope.tails, scope.heads) if row & 1 else (scope.heads, scope.tails)
    times = knowledge.profiles.answer_counts(row ^ 1)
    fits = knowledge.expected_missing.of_row(row), times + knowledge.profiles.fit(row ^ 1)
    by_source, by_target = (
        f if end is None else np.where(end, f, -np.inf) for f, end in zip(fits, ends, strict=True)
    )
    most = max(_FEWEST_TARGETS, min(_TARGETS_PER_ANSWER * int(np.count_nonzero(times)), 4 * int(pairs**0.5)))
    targets = np.sort(top_indices(by_target, most))
    return top_indices(by_source, max(pairs // max(len(targets), 1), 1)), targets


def _priorities(
    knowledge: Knowledge, known: Adjacency, queries: np.ndarray, targets: np.ndarray, vectors: np.ndarray
) -> Float[np.ndarray, "queries targets"]:
    logits = knowledge.query_vectors(queries) @ vectors.T
    query, answer = known.answers(*queries.T)
    column = np.minimum(np.searchsorted(targets, answer), len(targets) - 1)
    listed = targets[column] == answer
    logits[query[listed], column[listed]] = -np.inf
    logits -= logits.max(axis=1, keepdims=True, initial=-1e30)
    total = np.log(np.exp(logits).sum(axis=1) + 1e-9)
    logits += (knowledge.expected_missing(queries) - total).astype(np.float32)[:, None]
    return logits
