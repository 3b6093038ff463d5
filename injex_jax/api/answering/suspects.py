"""The stated facts that are most likely wrong, and likelier facts to put in their place."""

import dataclasses
import functools
from typing import Protocol

import numpy as np

from injex_jax.api.answering.answerer import Answerer
from injex_jax.api.answering.answers import Answer, Answers
from injex_jax.api.answering.conflicts import Conflicts
from injex_jax.api.answering.evidence import Evidence
from injex_jax.api.answering.labels import Labels, Question
from injex_jax.api.answering.limits import Limits
from injex_jax.api.answering.probabilities import probabilities
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, among, both_directions
from injex_jax.rules.grounding.grounder import Fact
from injex_jax.run.run import Fold, Run, Trained
from injex_jax.scoring import search
from injex_jax.scoring.selection import top_indices

_INSTEAD = 3
"""Replacements that are shown, and tried for each end."""


class Audited(Protocol):
    """A score for each training fact, from the cross-validation fold that held it out."""

    scores: np.ndarray
    fold_of: np.ndarray

    def fold(self, index: int) -> Fold: ...


class Auditor:
    def __init__(self, audit: Audited, run: Run, labels: Labels, devices: int | None) -> None:
        """`run` is the one that `audit` was made for."""
        self._audit, self._run, self._labels, self._devices = audit, run, labels, devices
        self._of_fold: dict[int, Answerer] = {}

    def suspects(self, relation: int | None, top: int, scorer: str) -> Answers:
        """Those that break a constraint come first."""
        facts, scores = self._run.graph.train, self._audit.scores
        wanted = (self._run.graph.oriented(facts) == facts).all(axis=1) & (
            (facts[:, 1] == relation) | (relation is None)
        )
        order, entities = np.where(wanted, -scores, -np.inf), len(self._run.graph.entities)
        broken = among(facts, np.array(list(self._violations), np.int32).reshape(-1, 3), entities)
        worst = np.concatenate(
            [top_indices(np.where(broken == kind, order, -np.inf), top) for kind in (True, False)]
        )[:top]
        answers: dict[int, Answer] = {}
        for fold in np.unique(self._audit.fold_of[worst]).tolist():
            here = worst[self._audit.fold_of[worst] == fold]
            judged = self._judged(self._fold(fold), facts[here], scores[here], scorer)
            answers.update(zip(here.tolist(), judged, strict=True))
        return Answers(answers[index] for index in worst.tolist())

    @functools.cached_property
    def _violations(self) -> dict[Fact, list[Evidence]]:
        run = self._run
        return (
            Conflicts(run, Adjacency.of(run.graph.train, len(run.graph.entities))).violations()
            if run.has_constraints
            else {}
        )

    def _fold(self, index: int) -> Answerer:
        """Answers from the fold's model, for which the fold's facts are a test split."""
        if index not in self._of_fold:
            fold = self._audit.fold(index)
            # A replacement may conflict with the fact that it replaces.
            rules = tuple(clause for clause in self._run.clauses if clause.head)
            trained = Trained(dataclasses.replace(self._run.without(fold), clauses=rules), fold.vectors)
            self._of_fold[index] = Answerer(trained, self._labels, self._devices)
        return self._of_fold[index]

    def _judged(self, of_fold: Answerer, facts: Facts, scores: np.ndarray, scorer: str) -> list[Answer]:
        """A replacement must outscore the fact in the fact's own query, and be at least as likely."""
        knowledge, edges, count = of_fold.knowledge, both_directions(facts), len(facts)
        chances = probabilities(of_fold.run, knowledge, facts, knowledge.adjacency, of_fold.false)
        own = search.edge_scores(of_fold.scorer(scorer), edges, len(knowledge.entities))
        questions: list[Question] = [(head, relation, None) for head, relation, _ in facts.tolist()]
        questions += [(None, relation, tail) for _, relation, tail in facts.tolist()]
        rivals = of_fold.answer(questions, scorer, _INSTEAD, False, Limits(of_fold.labels))
        answers = []
        for index, answer in enumerate(of_fold.described(edges[:count], scores, chances, self._violations)):
            better = [
                rival
                for side in (index, count + index)
                for rival in rivals[side]
                if rival.score > own[side] and (rival.probability or 0) >= (answer.probability or 0)
            ]
            answers.append(dataclasses.replace(answer, instead=tuple(Answers(better).likeliest(_INSTEAD))))
        return answers
