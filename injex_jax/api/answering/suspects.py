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
from injex_jax.api.answering.limits import SIDES, Limits
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.curation import verdicts_of
from injex_jax.graph.graph import Edges, Facts, among, both_directions, one_direction
from injex_jax.rules.grounding.grounder import Fact
from injex_jax.run.probabilities import Chances, probabilities
from injex_jax.run.run import Fold, Run, Trained
from injex_jax.scoring import search
from injex_jax.scoring.features.groups import PROPAGATION_FEATURES
from injex_jax.scoring.probability.calibration import Calibration
from injex_jax.scoring.selection import top_indices

_INSTEAD = 3
"""Replacements that are shown, and tried for each end. A query gets none if it has more other answers, or
the one that it may have: a further answer would replace nothing."""

_LEAST_EVIDENCE, _LEAST_FOR_REPLACEMENT = 0.1, 0.3
"""A weaker rule does not speak for a fact. A replacement needs such a rule, or such a probability."""

_BREAKS = "it breaks a constraint"

_UNSTATED = (
    "a suspect's probability is what it would get as a suggestion, if it were not stated. That is low for "
    "many right facts too, so the order is by score"
)

_UNUSUAL_FIT = 0.02
"""If fewer of the entities like it have a role, an entity is out of place in it."""


class Audited(Protocol):
    """A score for each training fact, from the cross-validation fold that held it out."""

    @property
    def scores(self) -> np.ndarray: ...

    @property
    def fold_of(self) -> np.ndarray: ...

    def fold(self, index: int) -> Fold: ...


class Auditor:
    def __init__(self, audit: Audited, run: Run, labels: Labels, devices: int | None) -> None:
        """`run` is the one that `audit` was made for."""
        self._audit, self._run = audit, _without_propagation(run)
        self._labels, self._devices = labels, devices
        self._of_fold: dict[int, Answerer] = {}

    def suspects(self, relation: int | None, top: int, scorer: str) -> Answers:
        """Those that break a constraint come first. One that a reviewer confirmed is left out."""
        graph, scores = self._run.graph, self._audit.scores
        facts, entities = graph.train, len(graph.entities)
        confirmed = graph.with_mirrors(
            graph.ids(f for f, true in verdicts_of(self._run.annotations.decisions).items() if true)
        )
        wanted = (graph.oriented(facts) == facts).all(axis=1) & ~among(facts, confirmed, entities)
        order = np.where(wanted & ((facts[:, 1] == relation) | (relation is None)), -scores, -np.inf)
        broken = among(facts, np.array(list(self._violations), np.int32).reshape(-1, 3), entities)
        worst = np.concatenate(
            [top_indices(np.where(broken == kind, order, -np.inf), top) for kind in (True, False)]
        )[:top]
        answers: dict[int, Answer] = {}
        for fold in np.unique(self._audit.fold_of[worst]).tolist():
            here = worst[self._audit.fold_of[worst] == fold]
            judged = self._judged(self._fold(fold), facts[here], scores[here], scorer)
            answers.update(zip(here.tolist(), judged, strict=True))
        suspect = int(np.sum(broken[worst] | (scores[worst] < 0)))
        end = (
            f"suspicion ends after the first {suspect:,}: the others look more like facts than like mistakes"
        )
        remarks = [
            _UNSTATED * any(a.probability is not None for a in answers.values()),
            end * (suspect < len(worst)),
        ]
        return Answers((answers[index] for index in worst.tolist()), remarks=remarks)

    def violations(self, answerer: Answerer, relation: int | None, top: int) -> Answers:
        """The facts that break a constraint, for a graph that is too small for any other audit."""
        facts = np.array([f for f in self._violations if relation in (None, f[1])][:top], np.int32).reshape(
            -1, 3
        )
        found = answerer.described(
            one_direction(facts), np.zeros(len(facts)), Chances.none(len(facts)), self._violations
        )
        return Answers(
            (dataclasses.replace(a, instead=(), why=_BREAKS, no_probability=None) for a in found),
            remarks=["the graph is too small to learn what is usual, so only its constraints were checked"],
        )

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
            self._of_fold[index] = Answerer(trained, self._labels, self._devices, blind=True)
        return self._of_fold[index]

    def _judged(self, of_fold: Answerer, facts: Facts, scores: np.ndarray, scorer: str) -> list[Answer]:
        """A replacement must outscore the fact in the fact's own query, and be at least as likely."""
        knowledge, edges, count = of_fold.knowledge, both_directions(facts), len(facts)
        chances = probabilities(of_fold.run, knowledge, facts, knowledge.adjacency, of_fold.false)
        own = search.edge_scores(of_fold.scorer(scorer), edges, len(knowledge.entities))
        questions: list[Question] = [(head, relation, None) for head, relation, _ in facts.tolist()]
        questions += [(None, relation, tail) for _, relation, tail in facts.tolist()]
        rivals = of_fold.answer(questions, scorer, _INSTEAD, False, Limits(of_fold.labels))
        start, end = of_fold.stated.spans(*edges[:, :2].T)  # The suspect itself is one of these answers.
        replaceable = end - start - 1 <= _INSTEAD * np.isnan(self._run.exception_rates[edges[:, 1]])
        answers = []
        for index, answer in enumerate(of_fold.described(edges[:count], scores, chances, self._violations)):
            better = [
                rival
                for side in (index, count + index)
                if replaceable[side]
                for rival in rivals[side]
                if rival.score > own[side] and (rival.probability or 0) >= (answer.probability or 0)
                if max([rival.probability or 0, *(e.confidence for e in rival.evidence)])
                >= _LEAST_FOR_REPLACEMENT
            ]
            evidence = tuple(each for each in answer.evidence if each.confidence >= _LEAST_EVIDENCE)
            answer = dataclasses.replace(
                answer, evidence=evidence, instead=tuple(Answers(better).likeliest(_INSTEAD))
            )
            answers.append(dataclasses.replace(answer, why=self._why(answer, edges[index::count], of_fold)))
        return answers

    def _why(self, answer: Answer, edges: Edges, of_fold: Answerer) -> str:
        """The plainest thing that speaks against a fact, whose two `edges` these are."""
        graph, stated, profiles = self._run.graph, of_fold.stated, of_fold.knowledge.profiles
        if any(each.kind == "conflict" for each in answer.evidence):
            return _BREAKS
        if answer.score >= 0:
            return "little speaks against it"
        for (source, row, target), sides in zip(edges.tolist(), (SIDES, SIDES[::-1]), strict=True):
            name = self._labels.shown(graph.entities[source])
            others = np.setdiff1d(stated.answers(np.array([source]), np.array([row]))[1], [target])
            if len(others) == 1 and not np.isnan(self._run.exception_rates[row]):
                other = self._labels.shown(graph.entities[others[0]])
                return (
                    f"{name} also has the {sides[1]} {other}, and nearly every {sides[0]} here has just one"
                )
            if (
                not len(others)
                and of_fold.knowledge.degrees[source]
                and profiles.fit(row)[source] < _UNUSUAL_FIT
            ):
                return f"entities like {name} are hardly ever the {sides[0]} of this relation"
        if answer.instead:
            return "the other facts point to another answer"
        return (
            "its support is unusually weak for this relation"
            if answer.evidence
            else "no other fact supports it"
        )


def _without_propagation(run: Run) -> Run:
    """The propagation network was fitted on the facts in question, and would vouch for them."""
    if run.propagator is None:
        return run
    calibration = run.calibration
    if isinstance(calibration, Calibration):
        calibration = calibration.with_classifiers(lambda each: each.without(PROPAGATION_FEATURES))
    rankers = {name: ranker.without(PROPAGATION_FEATURES) for name, ranker in run.rankers.items()}
    return dataclasses.replace(run, propagator=None, rankers=rankers, calibration=calibration)
