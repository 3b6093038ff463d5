"""A batch of queries with their shortlists: what features are computed from."""

import dataclasses
import functools
from typing import Generic, TypeVar

import numpy as np
from jaxtyping import Float, Int

from injex_jax.embedding.complex import conjugate, multiply
from injex_jax.rules.grounding.grounder import RuleMatches
from injex_jax.scoring.features import kernels
from injex_jax.scoring.features.priority import Priority
from injex_jax.scoring.features.shortlist import Pairs, Shortlist
from injex_jax.scoring.knowledge import Knowledge, Queries
from injex_jax.scoring.scorers import Allowed
from injex_jax.scoring.text.retrieval import TextBatch

_NO_KNOWN_MASS = -30.0
"""The log-sum-exp of a query's known answers' logits, if it has none."""
_PROPAGATION_BONUS, _BONUS_FROM = np.float32(1.5), -10
"""The priority gains this much for each unit by which propagation's log-probability exceeds that."""


@dataclasses.dataclass
class QueryBatch:
    """What both rankers' batches have. A feature that both read is defined in these terms."""

    knowledge: Knowledge
    queries: Queries
    matches: RuleMatches
    shortlist: Shortlist
    reference: Float[np.ndarray, "queries"]
    """A candidate's base score is its priority less this."""
    degrees: Int[np.ndarray, "entities"]
    """Counted over the *background*: the facts that the queries may look at."""

    def linked(self, pairs: Pairs, by_any_fact: np.ndarray) -> np.ndarray:
        """Whether a fact of the background joins each pair."""
        return by_any_fact


class BlendBatch(QueryBatch):
    """Queries of relations that have facts. The priority is the embedding's logit, plus bonuses."""

    def __init__(self, knowledge: Knowledge, queries: Queries, allowed: Allowed, size: int) -> None:
        vectors = knowledge.query_vectors(queries)
        known, table = knowledge.adjacency.answers(*queries.T), knowledge.sharded
        priority = (
            table.priority(vectors, known, allowed)
            if table
            else Priority(kernels.products(vectors, knowledge.entities), known, allowed)
        )
        matches = knowledge.matches(queries)
        self.known_total = np.full(len(queries), _NO_KNOWN_MASS)
        np.logaddexp.at(self.known_total, known[0], kernels.dots(knowledge.entities, vectors, *known))
        if knowledge.propagation:
            self.propagated = reached = knowledge.propagation(queries)
            bonus = _PROPAGATION_BONUS * np.maximum(reached.log_probability - _BONUS_FROM, 0)
            priority.add((reached.query, reached.entities), bonus)
        found = None
        if model := knowledge.text_model:
            self.text = TextBatch(knowledge.text, queries)
            self.retrieved = found = self.text.answers(model.ranker)
            # Nothing but text speaks for an entity without facts.
            alone = (
                np.minimum(knowledge.degrees[queries[found.query, 0]], knowledge.degrees[found.entities]) == 0
            )
            weights = np.where(alone, max(model.weight, 1), model.weight).astype(np.float32)
            priority.add((found.query, found.entities), weights * found.lift)
        shortlist = Shortlist(priority, known, [matches], size, knowledge, found)
        super().__init__(knowledge, queries, matches, shortlist, shortlist.total, knowledge.degrees)


Batch = TypeVar("Batch", bound=QueryBatch, covariant=True)


class PairBatch(Generic[Batch]):
    """Some candidates of a batch's queries, and what several groups of features need of them."""

    def __init__(self, batch: Batch, pairs: Pairs) -> None:
        self.batch, self.pairs, self.knowledge, self.queries = batch, pairs, batch.knowledge, batch.queries
        self.sources = self.queries[pairs.query, 0]

    def dots(self, vectors: Float[np.ndarray, "queries 2d"]) -> Float[np.ndarray, "pairs"]:
        return kernels.dots(self.knowledge.entities, vectors, self.pairs.query, self.pairs.candidates)

    @functools.cached_property
    def logits(self) -> Float[np.ndarray, "pairs"]:
        return self.dots(self.knowledge.query_vectors(self.queries))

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
