"""What the table of decisions means for a served run: its effects, and what it teaches the probabilities."""

import functools
import threading
from typing import Any

import numpy as np

from injex_jax.api.answering.answers import Answers, adjusted
from injex_jax.api.model import Model, contents, labels_of, unadjusted
from injex_jax.base.errors import InjexError
from injex_jax.graph.annotations import MERGES, SAME_ENTITY, Triple
from injex_jax.run.store.decisions import ACCEPTED, DecisionTable
from injex_jax.scoring.probability.calibration import Calibration
from injex_jax.scoring.probability.feedback import Adjustment, Judged
from injex_jax.web.browsing import GraphIndex

_EFFECTS = {
    (True, False): "adds",
    (True, True): "confirms",
    (False, True): "removes",
    (False, False): "rules out",
}
"""Of a decision on a fact, by whether it is accepted and whether the fact is stated."""

_MIRRORED = 0.75


class Review:
    """Threads may share it."""

    def __init__(self, model: Model, table: DecisionTable, index: GraphIndex) -> None:
        self.table, self._model, self._index, self._run = table, model, index, contents(model).run
        self._said, self._lock = dict[Triple, float](), threading.Lock()
        self._kept: tuple[dict[Triple, bool], tuple[Judged, Adjustment | None]] | None = None

    def judged(self) -> Judged:
        """The run's own record, and the decisions that it has not applied."""
        return self._learned()[0]

    def adjusted(self, answers: Answers) -> Answers:
        return adjusted(answers, self._learned()[1], self._run.graph)

    def _learned(self) -> tuple[Judged, Adjustment | None]:
        """Every served query needs these, so they are kept for as long as the table's verdicts stand."""
        verdicts = self.table.verdicts()
        with self._lock:
            if self._kept is None or self._kept[0] != verdicts:
                judged = self._judged(verdicts)
                self._kept = verdicts, (judged, judged.adjustment())
            return self._kept[1]

    def _judged(self, verdicts: dict[Triple, bool]) -> Judged:
        if not isinstance(calibration := self._run.calibration, Calibration):
            return Judged()
        graph, known = self._run.graph, list(filter(self._index.knows, verdicts))
        if len(new := graph.ids(fact for fact in known if fact not in self._said)):
            self._said.update(zip(graph.triples(new), unadjusted(self._model, new).tolist(), strict=True))
        rows = [(graph.relation_ids[fact[1]], self._said[fact], verdicts[fact]) for fact in known]
        if not rows:
            return calibration.judged
        return calibration.judged.joined(Judged(*map(np.array, zip(*rows, strict=True))))

    def summary(self) -> dict[str, Any]:
        decided = self.table.read()
        stated, applied = self._index.states(list(decided)), self._run.annotations.decisions

        def effect(fact: Triple, accepted: bool) -> str:
            if applied.get(fact) == accepted:
                return "applied"
            if fact[1] in MERGES:
                return "merges" if accepted else "keeps apart"
            return _EFFECTS[accepted, fact in stated]

        return {
            "decisions": [record_of(fact, decision=decision) for fact, decision in decided.items()],
            "effects": [effect(fact, decision == ACCEPTED) for fact, decision in decided.items()],
            "names": labels_of(self._model).names(label for fact in decided for label in fact),
            "record": self.judged().record(),
        }

    def decide(self, fact: Triple, decision: str | None, previous: str | None) -> dict[str, Any]:
        fact = self._as_in_table(fact)
        applied = self._run.annotations.decisions.get(fact)
        if applied is not None and decision is None:
            raise InjexError("this decision is part of the run already, so it can no longer be taken back")
        if applied and fact[1] in MERGES and decision != ACCEPTED:
            raise InjexError("this merge is part of the run already; go back to the run before it to undo it")
        self.table.decide(fact, decision, previous)
        mirror = self._mirror(fact) if decision and decision != ACCEPTED else None
        return record_of(fact, decision=decision) | ({"mirror": record_of(mirror)} if mirror else {})

    def _as_in_table(self, fact: Triple) -> Triple:
        """In labels. A pair has one row, whichever way round it was first decided."""
        graph, labels, decided = self._run.graph, labels_of(self._model), self.table.read()
        if fact in decided:  # A table that several runs share may hold labels that this one lacks.
            return fact
        if fact[1] in MERGES:
            lookup, own = (
                (labels.entity, graph.entities)
                if fact[1] == SAME_ENTITY
                else (labels.relation, graph.relations)
            )
            head, tail = (label if label in own else own[lookup(label)] for label in fact[::2])
            if head == tail:
                raise InjexError("a merge takes two different labels")
            fact = head, fact[1], tail
        elif not self._index.knows(fact):
            [fact] = graph.triples(np.array([labels.question(*fact)]))
        return fact[::-1] if fact[1] in (*graph.undirected, *MERGES) and fact[::-1] in decided else fact

    def _mirror(self, fact: Triple) -> Triple | None:
        """The undecided, stated fact that says the same the other way round."""
        mirrors = [(fact[2], other, fact[0]) for other in self._inverses.get(fact[1], ())]
        return min(self._index.states(mirrors) - self.table.read().keys(), default=None)

    @functools.cached_property
    def _inverses(self) -> dict[str, list[str]]:
        """From the rules that say that a relation is mostly another one backwards."""
        rules, relations, inverses = self._run.rules, self._run.graph.relations, dict[str, list[str]]()
        rules = rules[(rules.lengths == 1) & (rules.bodies[:, 0] & 1 == 1) & (rules.confidence >= _MIRRORED)]
        for head, body in zip(rules.heads.tolist(), rules.bodies[:, 0].tolist(), strict=True):
            inverses.setdefault(relations[head >> 1], []).append(relations[body >> 1])
        return inverses


def record_of(fact: Triple, **more: Any) -> dict[str, Any]:
    return {**dict(zip(("head", "relation", "tail"), fact, strict=True)), **more}
