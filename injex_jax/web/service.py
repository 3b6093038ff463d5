"""What each route does, apart from HTTP."""

import functools
import logging
from typing import Any

import numpy as np

from injex_jax.api.answering.answers import Answer, Answers
from injex_jax.api.model import Model, labels_of
from injex_jax.base.errors import InjexError
from injex_jax.base.tables import Table
from injex_jax.graph.annotations import Triple
from injex_jax.io.write import FORMATS, render
from injex_jax.run.store.decisions import ACCEPTED, DecisionTable
from injex_jax.web import schemas
from injex_jax.web.batching import Batcher
from injex_jax.web.browsing import GraphIndex
from injex_jax.web.jobs import JobQueue

Json = dict[str, Any]

_LOG = logging.getLogger(__name__)
_PARTS = ("head", "relation", "tail")

_ENTITY_BUDGET = 200
"""Candidates judged for each side of one entity, which has few likely facts and a person waiting."""


class Service:
    """The coroutines run on the event loop, and the other methods on any thread."""

    def __init__(self, model: Model, table: DecisionTable, name: str) -> None:
        self.index, self._model, self._table, self._name = GraphIndex(model), model, table, name
        self._labels, self._batcher, self._warm = labels_of(model), Batcher(model), False
        # Apart, so that an audit holds up no queue, and a queue no entity's page.
        self._of_graph = JobQueue("searching the graph for missing facts")
        self._of_entity = JobQueue("searching for the entity's missing facts")
        self._audits = JobQueue("auditing the stated facts")

    def warm_up(self) -> None:
        """Builds the indexes and compiles the kernels that the first requests would wait for."""
        graph = self._model.graph
        try:
            self.index.search("entity", "", 1)
            for head, relation, _ in graph.triples(graph.train[:1]):
                self._model.predict(head, relation)
                self._model.missing(relation, candidates={"head": [head]}, budget=1, top=1)
        except InjexError as error:
            _LOG.warning("%s", error)
        finally:
            self._warm = True

    def state(self) -> Json:
        return {
            "name": self._name,
            "probabilities": self._model.missing_share is not None,
            "formats": sorted(FORMATS),
            "most_answers": schemas.MOST_ANSWERS,
            "warm": self._warm,
            "audited": self._audits.used,
        }

    async def predict(self, asked: schemas.PredictRequest) -> Json:
        query = asked.head, asked.relation, asked.tail
        if query.count(None) > 1:
            raise InjexError(
                "give two of head, relation and tail to rank the third, or all three to score it"
            )
        return await self._batcher.predict(query, asked.model_dump(exclude=set(_PARTS)))

    async def missing(self, asked: schemas.MissingRequest) -> Json:
        options, key = asked.model_dump(exclude={"wait", "entity"}), asked.model_dump_json(exclude={"wait"})
        if asked.entity is None:
            return await self._of_graph.result(
                key, lambda: self._model.missing(**options).to_dict(), asked.wait
            )
        work = functools.partial(self._missing_of, asked.entity, options)
        return await self._of_entity.result(key, work, asked.wait)

    def _missing_of(self, entity: str, options: Json) -> Json:
        """`type` and `candidates` limit the other end."""
        label, found = self._model.graph.entities[self._labels.entity(entity)], dict[Triple, Answer]()
        for side, other in (("head", "tail"), ("tail", "head")):
            limits = {
                "candidates": {side: [label], other: options["candidates"]},
                "type": {other: options["type"]},
                "budget": options["budget"] or max(_ENTITY_BUDGET, options["top"]),
            }
            for answer in self._model.missing(**options | limits):
                found.setdefault(self._pair((answer.head, answer.relation, answer.tail)), answer)
        return Answers(found.values()).likeliest(options["top"]).to_dict()

    def _pair(self, fact: Triple) -> Triple:
        """The same for a fact and its mirror, if the relation is undirected."""
        return min(fact, fact[::-1]) if fact[1] in self._model.graph.undirected else fact

    async def audit(self, asked: schemas.AuditRequest) -> Json:
        def work() -> Json:
            return self._model.audit(asked.relation, top=asked.top).to_dict()

        return await self._audits.result((asked.relation, asked.top), work, asked.wait)

    def similar(self, asked: schemas.SimilarRequest) -> Json:
        return {"similar": [each.to_dict() for each in self._model.similar(**asked.model_dump())]}

    def decisions(self) -> Json:
        decided = self._table.read()
        return {
            "decisions": [_record(fact, decision=decision) for fact, decision in decided.items()],
            "names": self._labels.names(label for fact in decided for label in fact),
        }

    def decide(self, asked: schemas.DecisionRequest) -> Json:
        fact, graph = (asked.head, asked.relation, asked.tail), self._model.graph
        # A table that several runs share may hold labels that this one lacks.
        if not self.index.knows(fact) and fact not in self._table.read():
            [fact] = graph.triples(np.array([self._labels.question(*fact)]))
        if fact[1] in graph.undirected:  # A pair has one row, whichever way round it was first decided.
            fact = next((each for each in self._table.read() if self._pair(each) == self._pair(fact)), fact)
        self._table.decide(fact, asked.decision, asked.previous)
        return _record(fact, decision=asked.decision)

    def accepted(self, format: str, only_new: bool) -> bytes:
        """The accepted facts as `missing --out` would write them. One with an unknown label has no score."""
        facts = [fact for fact, decision in self._table.read().items() if decision == ACCEPTED]
        stated = self.index.states(facts) if only_new else set()
        known = [fact for fact in facts if self.index.knows(fact) and fact not in stated]
        others = [fact for fact in facts if not self.index.knows(fact)]
        answers = Answers(answer for found in self._model.predict_many(known) for answer in found)
        table = answers.table()
        blanks = [""] * (len(table.header) - len(_PARTS))
        return render(
            format,
            Table(table.header, [*table.rows, *([*fact, *blanks] for fact in others)]),
            [*answers.to_dict()["answers"], *map(_record, others)],
            self._model.graph.annotations.prefixes,
            self._model.graph.annotations.id_spaces,
        )


def _record(fact: Triple, **more: str | None) -> Json:
    return {**dict(zip(_PARTS, fact, strict=True)), **more}
