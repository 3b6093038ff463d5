"""Each function computes one group of features for a batch of (query, candidate) pairs."""

from typing import Any

import numpy as np

from injex_jax.embedding.complex import conjugate, multiply
from injex_jax.graph.graph import look_up
from injex_jax.rules.grounding.grounder import RuleMatches
from injex_jax.scoring.ensemble import BASE_SCORE
from injex_jax.scoring.features import kernels
from injex_jax.scoring.features.batch import BlendBatch, PairBatch
from injex_jax.scoring.features.shortlist import Pairs
from injex_jax.scoring.propagation.answering import FLOOR
from injex_jax.scoring.statistics.diffusion import DIFFUSION_FEATURES
from injex_jax.scoring.statistics.types import TYPE_FEATURES

Columns = dict[str, Any]
"""Features by name, each a value for every pair or one for all. A number added under a logarithm stands
for zero, and lies just below the values that occur."""

RULE_FEATURES = (
    *("best", "log best", "second", "third", "noisy or", "paths", "rules", "sharpest", "sharp", "walk"),
    *("long", "entities derived"),
)
GRAPH_FEATURES = (
    *("linked", "is source", "common neighbours", "two steps", "three steps", "degree", "no facts"),
    "source degree",
)
PROPAGATION_FEATURES = (
    "propagated",
    "propagated probability",
    "propagated logit",
    "reached",
    "best propagated",
)
_MASS_RANGE = 10
"""How far the known answers' log-sum-exp may count above or below that of the other entities."""


def base_score(of: PairBatch) -> Columns:
    return {BASE_SCORE: of.batch.shortlist.priority(of.pairs) - of.batch.reference[of.pairs.query]}


def logits(of: PairBatch) -> Columns:
    top, total = of.batch.shortlist.top[of.pairs.query], of.batch.shortlist.total[of.pairs.query]
    probability = np.exp(np.minimum(of.logits - total, 0))
    return {"logit": of.logits, "below top": of.logits - top, "probability": probability}


def embedding(of: PairBatch[BlendBatch]) -> Columns:
    known_mass = (of.batch.known_total - of.batch.shortlist.total)[of.pairs.query]
    return {
        "known mass": np.clip(known_mass, -_MASS_RANGE, _MASS_RANGE),
        "reverse logit": of.reverse_logits,
        "length": np.log(of.knowledge.lengths[of.pairs.candidates] + 1e-3),
    }


def cosine(of: PairBatch) -> Columns:
    entities, lengths, sources = of.knowledge.entities, of.knowledge.lengths, of.queries[:, 0]
    return {"cosine": of.dots(entities[sources] / lengths[sources, None]) / lengths[of.pairs.candidates]}


def rules(matches: RuleMatches, pairs: Pairs, prefix: str = "") -> Columns:
    """What the rules say of each candidate, on scales that a small network can use."""
    place = look_up(matches.keys(), np.arange(len(matches.values)), pairs.keys(), -1)
    values = np.zeros((matches.values.shape[1], len(place)), np.float32)
    values[:, place >= 0] = matches.values[place[place >= 0]].T
    best, second, third, any_of, paths, count, sharpest, sharp, walk, length = values
    columns = {
        "best": best,
        "log best": np.log(best + 1e-3),
        "second": np.sqrt(second),
        "third": np.sqrt(third),
        "noisy or": np.log(any_of + 1e-2),
        "paths": np.log(paths + 1e-2),
        "rules": np.log1p(count),
        "sharpest": np.log(sharpest + 1e-5),
        "sharp": np.log(sharp + 1e-5),
        "walk": np.log(walk + 1e-6),
        "long": np.maximum(length - 2, 0),  # Lengths 1 and 2 look alike, or this would reveal direct links.
        "entities derived": np.log1p(np.diff(matches.offsets))[pairs.query],
    }
    return {prefix + name: column for name, column in columns.items()}


def graph(of: PairBatch) -> Columns:
    """How the pair sits in the graph, whatever the relation."""
    near, pairs, degrees = of.knowledge.neighbours, of.pairs, of.batch.degrees[of.pairs.candidates]
    link, common, two, three = kernels.walks(
        near.offsets, near.targets, np.ascontiguousarray(of.queries[:, 0]), pairs.offsets, pairs.candidates
    )
    return {
        "linked": of.batch.linked(pairs, link),
        "is source": pairs.candidates == of.sources,
        "common neighbours": np.log1p(common),
        "two steps": np.log(two + 1e-6),
        "three steps": np.log(three + 1e-7),
        "degree": np.log1p(degrees),
        "no facts": degrees == 0,
        "source degree": np.log1p(of.knowledge.degrees[of.sources]),
    }


def diffusion(of: PairBatch) -> Columns:
    cosines = (kernels.dots(each, each, of.sources, of.pairs.candidates) for each in of.knowledge.diffused)
    return dict(zip(DIFFUSION_FEATURES, cosines, strict=True))


def known_answers(of: PairBatch) -> Columns:
    """How the candidate compares with the answers that the query has."""
    knowledge = of.knowledge
    start, end = (edge[of.pairs.query] for edge in knowledge.adjacency.spans(*of.queries.T))
    closest, mean = cosines = np.zeros((2, len(start)), np.float32)
    kernels.likeness_to_known(
        knowledge.entities,
        knowledge.lengths,
        knowledge.adjacency.targets,
        start,
        end,
        of.pairs.candidates,
        cosines,
    )
    return {
        "answers": np.log1p(end - start),
        "has answers": end > start,
        "closest known": closest,
        "mean known": mean,
    }


def role(of: PairBatch) -> Columns:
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


def nearest_neighbours(of: PairBatch) -> Columns:
    """How like the query's source the candidate's *voters* are: the sources that have it as an answer."""
    knowledge, pairs, sources = of.knowledge, of.pairs, of.queries[:, 0]
    entities, lengths = knowledge.entities, knowledge.lengths
    units, values = entities[sources] / lengths[sources, None], np.empty((3, len(pairs.query)), np.float32)
    for row, here, distinct, place in of.by_row:
        offsets, voting, strides = kernels.voters_of(knowledge.adjacency.groups, distinct, row ^ 1)
        voters, column = np.unique(voting, return_inverse=True)
        queries, query = np.unique(pairs.query[here], return_inverse=True)
        cosines = units[queries] @ entities[voters].T / lengths[voters]
        found = np.zeros((3, len(here)), np.float32)
        kernels.votes(cosines, query, place, offsets, column, found)
        found[2] *= strides[place]
        values[:, here] = found
    return {
        "closest voter": values[0],
        "mean voter": values[1],
        "votes": np.log(values[2] + 1e-3),
    }


def above_typical(of: PairBatch) -> Columns:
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


def constants(of: PairBatch) -> Columns:
    return of.knowledge.constants.features(of.queries, of.pairs.offsets, of.pairs.candidates)


def collaborative(of: PairBatch) -> Columns:
    values = np.empty(len(of.pairs.query), np.float32)
    for row, here, *_ in of.by_row:
        values[here] = of.knowledge.collaborative.scores(row, of.sources[here], of.pairs.candidates[here])
    return {"goes together": values, "log goes together": np.log(np.maximum(values, 0) + 1e-2)}


def propagation(of: PairBatch[BlendBatch]) -> Columns:
    reached, pairs = of.batch.propagated, of.pairs
    place = look_up(reached.query << 32 | reached.entities, np.arange(len(reached.query)), pairs.keys(), -1)
    values, best = np.append(reached.log_probability, FLOOR)[place], np.full(len(of.queries), FLOOR)
    np.maximum.at(best, reached.query, reached.log_probability)
    columns = (
        values,
        np.exp(values),
        np.append(np.maximum(reached.logits, FLOOR), FLOOR)[place],
        place >= 0,
        best[pairs.query],
    )
    return dict(zip(PROPAGATION_FEATURES, columns, strict=True))


def types(of: PairBatch) -> Columns:
    values = np.empty((len(TYPE_FEATURES), len(of.pairs.query)), np.float32)
    for row, here, *_ in of.by_row:
        values[:, here] = of.knowledge.type_statistics.describe(
            row, of.sources[here], of.pairs.candidates[here]
        )
    return dict(zip(TYPE_FEATURES, values, strict=True))
