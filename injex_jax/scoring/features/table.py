"""Features of a candidate answer for a relation that has facts of its own.

A stored ranker asks for its features by name. So a name keeps its meaning for good, and a new feature gets
a new name in `GROUPS`.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from injex_jax.embedding.complex import conjugate, multiply
from injex_jax.graph.graph import look_up
from injex_jax.rules.grounding.constants import FEATURES as CONSTANT_FEATURES
from injex_jax.scoring.features import columns, kernels
from injex_jax.scoring.features.columns import Columns
from injex_jax.scoring.features.priority import HostPriority, Priority
from injex_jax.scoring.features.shortlist import Pairs, Shortlist
from injex_jax.scoring.knowledge import Knowledge, Queries
from injex_jax.scoring.propagation.answering import FLOOR
from injex_jax.scoring.ranker.record import SAFE, Ranker
from injex_jax.scoring.scorers import Allowed
from injex_jax.scoring.statistics.types import TYPE_FEATURES

_NO_KNOWN_MASS, _MASS_RANGE = -30.0, 10
"""The log-mass of a query without known answers, and how far from the open entities' it may count."""

_PROPAGATION_BONUS, _BONUS_FROM = np.float32(1.5), -10
"""The priority gains this much for each unit by which propagation's log-probability exceeds that."""

_PROPAGATION_FEATURES = (
    "propagated",
    "propagated probability",
    "propagated logit",
    "reached",
    "best propagated",
)


class Asked:
    """Some queries with their shortlists, whose priority is the safe score."""

    def __init__(self, knowledge: Knowledge, queries: Queries, allowed: Allowed, size: int) -> None:
        self.knowledge, self.queries = knowledge, queries
        self.vectors = knowledge.query_vectors(queries) * np.float32(knowledge.score_scale)
        known, table = knowledge.adjacency.answers(*queries.T), knowledge.sharded
        priority: Priority = (
            table.priority(self.vectors, known, allowed)
            if table
            else HostPriority(kernels.products(self.vectors, knowledge.entities), known, allowed)
        )
        self.evidence = knowledge.evidence(queries)
        self.known_total = np.full(len(queries), _NO_KNOWN_MASS)
        np.logaddexp.at(self.known_total, known[0], kernels.dots(knowledge.entities, self.vectors, *known))
        if knowledge.propagation:
            self.propagated = reached = knowledge.propagation(queries)
            bonus = _PROPAGATION_BONUS * np.maximum(reached.log_probability - _BONUS_FROM, 0)
            priority.add((reached.query, reached.entities), bonus)
        size = min(size, len(knowledge.entities))
        self.shortlist = Shortlist(priority, known, [self.evidence], size, layered=knowledge.layered)

    def logits(self, ranker: Ranker, features: np.ndarray) -> Float[np.ndarray, "queries k"]:
        """The ranker's verdict on the shortlists, from their features."""
        inputs, table = (features, self.shortlist.present, self.queries[:, 1]), self.knowledge.sharded
        return table.logits(ranker, *inputs) if table else ranker.logits(*inputs)

    def describe(self, pairs: Pairs, names: Sequence[str]) -> Float[np.ndarray, "pairs features"]:
        """The named features. A group that none of them belongs to is not computed."""
        described, found = _Described(self, pairs), {}
        for group, compute in GROUPS.items():
            if not set(group).isdisjoint(names):
                found.update(compute(described))
        return columns.stack(found, names, len(pairs.query))

    def describe_shortlist(self, names: Sequence[str]) -> Float[np.ndarray, "queries k features"]:
        return self.shortlist.padded(self.describe(self.shortlist.pairs(), names))

    def describe_with_shortlist(
        self, pairs: Pairs, names: Sequence[str], shortlist_names: Sequence[str]
    ) -> tuple[Float[np.ndarray, "pairs features"], Float[np.ndarray, "queries k features"]]:
        """`describe` and `describe_shortlist` in one pass, which shares their work for each query."""
        listed, both = self.shortlist.pairs(), list(dict.fromkeys([*shortlist_names, *names]))
        joined = [np.concatenate(columns) for columns in zip(listed[1:], pairs[1:], strict=True)]
        order = np.argsort(joined[0], kind="stable")
        features = self.describe(Pairs(listed.offsets + pairs.offsets, *(c[order] for c in joined)), both)
        on_list = order < len(listed.query)
        return (
            features[~on_list][:, [both.index(name) for name in names]],
            self.shortlist.padded(features[on_list, : len(shortlist_names)]),
        )


class _Described:
    """Pairs, and what several groups of features need of them."""

    def __init__(self, asked: Asked, pairs: Pairs) -> None:
        self.asked, self.pairs, self.knowledge, self.queries = asked, pairs, asked.knowledge, asked.queries

    def dots(self, vectors: Float[np.ndarray, "queries 2d"]) -> Float[np.ndarray, "pairs"]:
        return kernels.dots(self.knowledge.entities, vectors, self.pairs.query, self.pairs.candidates)

    @functools.cached_property
    def logits(self) -> Float[np.ndarray, "pairs"]:
        return self.dots(self.asked.vectors)

    @functools.cached_property
    def reverse_logits(self) -> Float[np.ndarray, "pairs"]:
        """The score of the same fact, asked from its other end."""
        knowledge, (sources, rows) = self.knowledge, self.queries.T
        reverse = multiply(knowledge.entities[sources], conjugate(knowledge.table[rows ^ 1]))
        return knowledge.score_scale * self.dots(reverse)

    @functools.cached_property
    def by_row(self) -> list[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """Each row, with its pairs, their distinct candidates, and each pair's place among those."""
        rows = self.queries[self.pairs.query, 1]
        groups = [(row, np.flatnonzero(rows == row)) for row in np.unique(rows).tolist()]
        return [
            (row, here, *np.unique(self.pairs.candidates[here], return_inverse=True)) for row, here in groups
        ]


def _embedding(of: _Described) -> Columns:
    pairs, shortlist = of.pairs, of.asked.shortlist
    total = shortlist.total[pairs.query]
    return {
        SAFE: shortlist.priority(pairs) - total,
        "logit": of.logits,
        "below top": of.logits - shortlist.top[pairs.query],
        "probability": np.exp(np.minimum(of.logits - total, 0)),
        "place": np.log1p(pairs.places),
        "known mass": np.clip(of.asked.known_total[pairs.query] - total, -_MASS_RANGE, _MASS_RANGE),
        "reverse logit": of.reverse_logits,
        "length": np.log(of.knowledge.lengths[pairs.candidates] + 1e-3),
    }


def _known_answers(of: _Described) -> Columns:
    """How the candidate compares with the answers that the query has."""
    knowledge = of.knowledge
    start, end = (edge[of.pairs.query] for edge in knowledge.adjacency.spans(*of.queries.T))
    closest, mean = kernels.likeness_to_known(
        knowledge.entities, knowledge.lengths, knowledge.adjacency.targets, start, end, of.pairs.candidates
    )
    return {
        "answers": np.log1p(end - start),
        "has answers": end > start,
        "closest known": closest,
        "mean known": mean,
    }


def _role(of: _Described) -> Columns:
    """How well the candidate suits the relation, whatever the query."""
    profiles, values = of.knowledge.profiles, np.empty((3, len(of.pairs.query)), np.float32)
    for row, here, distinct, place in of.by_row:
        counts = profiles.answer_counts(row ^ 1)[distinct], profiles.answer_counts(row)[distinct]
        values[:, here] = np.stack([*counts, profiles.fit(row ^ 1)[distinct]])[:, place]
    return {
        "times an answer": np.log1p(values[0]),
        "ever an answer": values[0] > 0,
        "times a source": np.log1p(values[1]),
        "type fit": np.log(values[2] + 1e-3),
    }


def _voters(of: _Described) -> Columns:
    """How like the query's source the candidate is, and the sources that have it as their answer."""
    knowledge, pairs, sources = of.knowledge, of.pairs, of.queries[:, 0]
    entities, lengths = knowledge.entities, knowledge.lengths
    units, values = entities[sources] / lengths[sources, None], np.empty((3, len(pairs.query)), np.float32)
    groups = of.by_row
    backward = [(distinct, np.full_like(distinct, row ^ 1)) for row, _, distinct, _ in groups]
    spans = np.stack(
        knowledge.adjacency.spans(*np.concatenate([np.zeros((2, 0), np.int32), *backward], axis=1))
    )
    ends = np.cumsum([len(distinct) for distinct, _ in backward], dtype=np.int64)
    for (_, here, _, place), of_row in zip(groups, np.split(spans, ends, axis=1), strict=False):
        offsets, edges, strides = kernels.voter_edges(*of_row)
        voters, column = np.unique(knowledge.adjacency.targets[edges], return_inverse=True)
        queries, query = np.unique(pairs.query[here], return_inverse=True)
        cosines = units[queries] @ entities[voters].T / lengths[voters]
        values[:, here] = kernels.votes(cosines, query, place, offsets, column)
        values[2, here] *= strides[place]
    return {
        "cosine": of.dots(units) / lengths[pairs.candidates],
        "closest voter": values[0],
        "mean voter": values[1],
        "votes": np.log(values[2] + 1e-3),
    }


def _above_typical(of: _Described) -> Columns:
    """Each direction's logit, less what the row's typical sources get with the same candidate.

    For the reverse direction that stands in for a softmax over all sources, which would cost too much.
    """
    knowledge, typical = of.knowledge, np.zeros((2, len(of.pairs.query)), np.float32)
    for row, here, distinct, place in of.by_row:
        sources = knowledge.entities[knowledge.typical_sources(row)]
        if len(sources):
            rows = np.stack([knowledge.table[row], conjugate(knowledge.table[row ^ 1])])
            scores = multiply(sources, rows[:, None] * knowledge.score_scale) @ knowledge.entities[distinct].T
            top = scores.max(axis=1)
            scores -= top[:, None]
            typical[:, here] = (top + np.log(np.exp(scores, out=scores).mean(axis=1)))[:, place]
    return {"above typical": of.logits - typical[0], "reverse above typical": of.reverse_logits - typical[1]}


def _constants(of: _Described) -> Columns:
    return of.knowledge.constants.features(of.queries, of.pairs.offsets, of.pairs.candidates)


def _collaborative(of: _Described) -> Columns:
    values = np.empty(len(of.pairs.query), np.float32)
    for row, here, *_ in of.by_row:
        sources = of.queries[of.pairs.query[here], 0]
        values[here] = of.knowledge.collaborative.scores(row, sources, of.pairs.candidates[here])
    return {"goes together": values, "log goes together": np.log(np.maximum(values, 0) + 1e-2)}


def _propagation(of: _Described) -> Columns:
    reached, pairs = of.asked.propagated, of.pairs
    place = look_up(
        reached.query << 32 | reached.entities,
        np.arange(len(reached.query)),
        pairs.query << 32 | pairs.candidates,
        -1,
    )
    values, best = np.append(reached.log_probability, FLOOR)[place], np.full(len(of.queries), FLOOR)
    np.maximum.at(best, reached.query, reached.log_probability)
    columns = (
        values,
        np.exp(values),
        np.append(np.maximum(reached.logits, FLOOR), FLOOR)[place],
        place >= 0,
        best[pairs.query],
    )
    return dict(zip(_PROPAGATION_FEATURES, columns, strict=True))


def _types(of: _Described) -> Columns:
    values = np.empty((len(TYPE_FEATURES), len(of.pairs.query)), np.float32)
    for row, here, *_ in of.by_row:
        sources = of.queries[of.pairs.query[here], 0]
        values[:, here] = of.knowledge.type_statistics.describe(row, sources, of.pairs.candidates[here])
    return dict(zip(TYPE_FEATURES, values, strict=True))


GROUPS: dict[tuple[str, ...], Callable[[_Described], Columns]] = {
    (SAFE, "logit", "below top", "probability", "place", "known mass", "reverse logit", "length"): _embedding,
    columns.RULE_FEATURES: lambda of: columns.rule_columns(of.asked.evidence, of.pairs),
    columns.GRAPH_FEATURES: lambda of: columns.graph_columns(of.knowledge, of.queries, of.pairs),
    ("answers", "has answers", "closest known", "mean known"): _known_answers,
    ("times an answer", "ever an answer", "times a source", "type fit"): _role,
    ("cosine", "closest voter", "mean voter", "votes"): _voters,
    ("above typical", "reverse above typical"): _above_typical,
    ("goes together", "log goes together"): _collaborative,
    CONSTANT_FEATURES: _constants,
    TYPE_FEATURES: _types,
    _PROPAGATION_FEATURES: _propagation,
}
"""Features that are computed together, and the function that does so."""


def feature_names(*, linked: bool, types: bool, propagation: bool) -> tuple[str, ...]:
    """What a ranker that is fitted today reads."""
    lacking = () if types else TYPE_FEATURES, () if propagation else _PROPAGATION_FEATURES
    groups = (group for group in GROUPS if group not in lacking)
    return tuple(name for group in groups for name in group if linked or name != "linked")
