"""The batches of the few-shot ranker, and the features that only they have."""

import numpy as np

from injex_jax.embedding.complex import multiply
from injex_jax.scoring.features.batch import PairBatch, QueryBatch
from injex_jax.scoring.features.few_shot_task import Task, unit
from injex_jax.scoring.features.groups import Columns
from injex_jax.scoring.features.priority import Cells, Priority
from injex_jax.scoring.features.shortlist import Pairs, Shortlist
from injex_jax.scoring.knowledge import Knowledge, Queries
from injex_jax.scoring.scorers import Allowed
from injex_jax.scoring.text.examples import COMPARISONS

TEXT_FEATURES = ("text as examples", "text like examples", *(f"text {name} of pair" for name in COMPARISONS))

LINK = "linked among candidates"
LIMIT_FEATURES = ("limited", LINK, "linked candidates", "answer among candidates")

_SHORTLIST = 128
"""Longer than the blend's, since the base score has less to go on."""

_VECTOR_WEIGHT, _LINK_WEIGHT, _TEXT_WEIGHT = np.float32(0.4), 2, 20
"""In the base score, beside the weights of `task`, and chosen with them."""

_SAMPLED_ENTITIES = 2048
"""Enough for the mean and spread of a query's scores."""


class FewShotBatch(QueryBatch):
    """Queries of one task. The background is the facts of all other relations."""

    def __init__(
        self, knowledge: Knowledge, task: Task, queries: Queries, known: Cells, allowed: Allowed, linked: bool
    ) -> None:
        """Direct links count only if `linked`."""
        self.task, self.sources = task, unit(knowledge.entities[queries[:, 0]])
        self.by_rules, self.by_examples = (
            _standard_scores(knowledge.entities, self.sources, v) for v in task.vectors
        )
        self._links = _other_links(knowledge, queries[:, 0], task.row) * linked
        self.limited = allowed is not None
        self.linked_candidates = (self._links if allowed is None else self._links[:, allowed]).sum(axis=1)
        matches = knowledge.matches(queries, task.by_rules)
        self.path_matches = task.by_paths.matches(*queries.T)
        scores = _VECTOR_WEIGHT * (self.by_rules + np.float32(task.example_weight) * self.by_examples)
        priority = Priority(scores + task.prior + _LINK_WEIGHT * self._links, known, allowed)
        if task.text:
            query, alike = task.text.candidates(queries[:, 0])
            priority.add((query, alike), _TEXT_WEIGHT * task.text.match(queries[query, 0], alike))
        shortlist = Shortlist(priority, known, [matches, self.path_matches], _SHORTLIST, knowledge)
        super().__init__(knowledge, queries, matches, shortlist, shortlist.values[:, 0], task.degrees)

    def linked(self, pairs: Pairs, by_any_fact: np.ndarray) -> np.ndarray:
        return self._links[pairs.query, pairs.candidates]


def vectors(of: PairBatch[FewShotBatch]) -> Columns:
    batch, cells = of.batch, (of.pairs.query, of.pairs.candidates)
    return {
        "by rules": batch.by_rules[cells],
        "by examples": batch.by_examples[cells],
        "closest source": (batch.sources @ batch.task.sources.T).max(axis=1, initial=0)[of.pairs.query],
    }


def candidates(of: PairBatch[FewShotBatch]) -> Columns:
    return {name: column[of.pairs.candidates] for name, column in of.batch.task.entity_columns.items()}


def limits(of: PairBatch[FewShotBatch]) -> Columns:
    """Most entities that are linked to a query's are of the wrong kind, so a link says far more once the
    user has limited the candidates."""
    batch, pairs = of.batch, of.pairs
    values = (
        batch.limited,
        batch.limited * batch.linked(pairs, pairs.query),
        np.log1p(batch.linked_candidates)[pairs.query],
        batch.limited * batch.task.entity_columns["is example"][pairs.candidates],
    )
    return dict(zip(LIMIT_FEATURES, values, strict=True))


def text(of: PairBatch[FewShotBatch]) -> Columns:
    examples, candidates, spaces = of.batch.task.text, of.pairs.candidates, of.knowledge.text.spaces
    assert examples
    similarities = (spaces[name].similarity(of.sources, candidates) for name in COMPARISONS)
    values = examples.match(of.sources, candidates), examples.like_answers[candidates], *similarities
    return dict(zip(TEXT_FEATURES, values, strict=True))


def _standard_scores(entities: np.ndarray, sources: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """ComplEx scores under a relation vector, as z-scores over the entities."""
    if not vector.any():
        return np.zeros((len(sources), len(entities)), np.float32)
    scores = multiply(sources, vector) @ entities.T
    sample = scores[:, :: 1 + len(entities) // _SAMPLED_ENTITIES]
    scores -= sample.mean(axis=1, keepdims=True)
    return scores / (sample.std(axis=1, keepdims=True) + np.float32(1e-12))


def _other_links(knowledge: Knowledge, sources: np.ndarray, row: int) -> np.ndarray:
    """Which entities a fact of another relation joins to each source."""
    offsets, rows, targets = knowledge.adjacency
    links = np.zeros((len(sources), len(offsets) - 1), np.int8)
    for index, source in enumerate(sources):
        edges = slice(offsets[source], offsets[source + 1])
        links[index, targets[edges][rows[edges] >> 1 != row >> 1]] = 1
    return links
