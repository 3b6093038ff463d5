"""The stated facts that are most likely wrong, and likelier facts to put in their place."""

import dataclasses

import numpy as np

from injex_jax.api.answering.answerer import Answerer, likeliest_first
from injex_jax.api.answering.answers import Answer, Answers
from injex_jax.api.answering.labels import Labels
from injex_jax.api.answering.limits import Limits
from injex_jax.api.answering.probabilities import probabilities
from injex_jax.graph.graph import Facts, both_directions
from injex_jax.run.run import Run, Trained
from injex_jax.run.stages.audit import Audit
from injex_jax.scoring import search

_INSTEAD = 3
"""Replacements that are shown, and tried for each end."""


class Auditor:
    def __init__(self, audit: Audit, run: Run, labels: Labels, devices: int | None) -> None:
        """`run` is the one that `audit` was made for."""
        self._audit, self._run, self._labels, self._devices = audit, run, labels, devices
        self._of_fold: dict[int, Answerer] = {}

    def suspects(self, relation: int | None, top: int, scorer: str) -> Answers:
        facts, scores = self._run.graph.train, self._audit.scores
        worst = search.top_indices(
            -scores if relation is None else np.where(facts[:, 1] == relation, -scores, -np.inf), top
        )
        answers: dict[int, Answer] = {}
        for fold in np.unique(self._audit.fold_of[worst]).tolist():
            here = worst[self._audit.fold_of[worst] == fold]
            answers.update(
                zip(
                    here.tolist(),
                    self._judged(self._fold(fold), facts[here], scores[here], scorer),
                    strict=True,
                )
            )
        return Answers(answers[index] for index in worst.tolist())

    def _fold(self, index: int) -> Answerer:
        """Answers from the fold's model, for which the fold's facts are a test split."""
        if index not in self._of_fold:
            fold, graph = self._audit.fold(index), self._run.graph
            graph = dataclasses.replace(
                graph, train=np.delete(graph.train, fold.held, axis=0), test=graph.train[fold.held]
            )
            run = dataclasses.replace(self._run, graph=graph, rules=fold.rules)
            self._of_fold[index] = Answerer(Trained(run, fold.vectors), self._labels, self._devices)
        return self._of_fold[index]

    def _judged(self, blind: Answerer, facts: Facts, scores: np.ndarray, scorer: str) -> list[Answer]:
        """A replacement must beat the fact in its own query, and be no less likely."""
        knowledge, edges, count = blind.knowledge, both_directions(facts), len(facts)
        chances = probabilities(blind.run, knowledge, facts, knowledge.adjacency, blind.false)
        own = search.edge_scores(blind.scorer(scorer), edges, len(knowledge.entities))
        questions = [(h, r, None) for h, r, _ in facts.tolist()] + [
            (None, r, t) for _, r, t in facts.tolist()
        ]
        rivals = blind.answer(questions, scorer, _INSTEAD, False, Limits(blind.labels))
        answers = []
        for index, answer in enumerate(blind.described(edges[:count], scores, chances)):
            better = [
                rival
                for side in (index, count + index)
                for rival in rivals[side]
                if rival.score > own[side] and (rival.probability or 0) >= (answer.probability or 0)
            ]
            order = likeliest_first(
                np.array([a.probability for a in better], float), np.array([a.score for a in better])
            )
            answers.append(dataclasses.replace(answer, instead=tuple(better[i] for i in order[:_INSTEAD])))
        return answers
