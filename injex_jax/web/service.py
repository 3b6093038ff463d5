"""What each route does, apart from HTTP."""

import functools
import logging
from pathlib import Path
from typing import Any

from starlette.concurrency import run_in_threadpool

from injex_jax.api.answering.answers import Answer, Answers
from injex_jax.api.model import Model, has_audit, home_of, labels_of, load, review_queue
from injex_jax.base.errors import InjexError
from injex_jax.base.tables import Table
from injex_jax.graph.annotations import MERGES, Triple
from injex_jax.io.write import FORMATS, render
from injex_jax.run.store.decisions import DECISIONS, DecisionTable
from injex_jax.web import schemas
from injex_jax.web.batching import Batcher
from injex_jax.web.browsing import GraphIndex
from injex_jax.web.jobs import JobQueue, start_thread
from injex_jax.web.reviewing import Review, record_of
from injex_jax.web.updating import Updater

Json = dict[str, Any]

_LOG = logging.getLogger(__name__)
_PARTS = ("head", "relation", "tail")

_ENTITY_BUDGET = 200
"""Candidates judged for each side of one entity, which has few likely facts and a person waiting."""


class Service:
    """The coroutines run on the event loop, and the other methods on any thread."""

    def __init__(self, model: Model, table: DecisionTable, name: str) -> None:
        self.updater = Updater(self._move_to)
        self._open(model, table, name)

    def _open(self, model: Model, table: DecisionTable, name: str) -> None:
        self.index, self._model, self._name = GraphIndex(model), model, name
        self.review = Review(model, table, self.index)
        self._labels, self._batcher, self._warm = labels_of(model), Batcher(model), False
        # Apart, so that an audit holds up no queue, and a queue no entity's page.
        self._of_graph = JobQueue("searching the graph for missing facts")
        self._of_entity = JobQueue("searching for the entity's missing facts")
        self._audits = JobQueue("auditing the stated facts")

    def update(self) -> Json:
        self.updater.start(home_of(self._model), self.review.table.path)
        return self.updater.status()

    def _move_to(self, home: Path) -> None:
        """A run's own table of decisions is copied again, for those that were made during the update."""
        model, table, old = load(home), self.review.table, home_of(self._model)
        if old and table.path.resolve() == (old / DECISIONS).resolve():
            previous, table = table, DecisionTable(home / DECISIONS)
            table.start_from(previous.path, model.graph.annotations.decisions)
        self._open(model, table, home.name)
        _LOG.info("now serving %s", home)
        start_thread(self.warm_up)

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
            "audited": self._audits.used or has_audit(self._model),
            "updatable": home_of(self._model) is not None,
        }

    async def predict(self, asked: schemas.PredictRequest) -> Json:
        query = asked.head, asked.relation, asked.tail
        if query.count(None) > 1:
            raise InjexError(
                "give two of head, relation and tail to rank the third, or all three to score it"
            )
        found = await self._batcher.predict(query, asked.model_dump(exclude={*_PARTS, "min_probability"}))
        if not self.review.table.path.exists():
            return self._shown(found, asked.min_probability)
        return await run_in_threadpool(self._shown, found, asked.min_probability)

    async def missing(self, asked: schemas.MissingRequest) -> Json:
        # The least probability applies once the decisions have adjusted the probabilities.
        options = asked.model_dump(exclude={"wait", "entity", "min_probability"})
        key = asked.model_dump_json(exclude={"wait", "min_probability"})
        if asked.entity is None:
            found = await self._of_graph.result(key, lambda: self._model.missing(**options), asked.wait)
        else:
            work = functools.partial(self._missing_of, asked.entity, options)
            found = await self._of_entity.result(key, work, asked.wait)
        return await run_in_threadpool(self._shown, found, asked.min_probability, reordered=True)

    async def queue(self, asked: schemas.QueueRequest) -> Json:
        work = functools.partial(review_queue, self._model, asked.relation, asked.top)
        found = await self._of_graph.result((asked.relation, asked.top), work, asked.wait)
        return await run_in_threadpool(self._shown, found, None)

    def _shown(self, found: Answers, least: float | None, *, reordered: bool = False) -> Json:
        answers = self.review.adjusted(found)
        if reordered and answers is not found:
            answers = answers.likeliest(len(answers))
        return (answers.at_least(least) if least else answers).to_dict()

    async def duplicates(self, asked: schemas.DuplicatesRequest) -> Json:
        def work() -> Json:
            found = self._model.duplicates(top=asked.top, relations=asked.relations)
            return {"duplicates": [each.to_dict() for each in found]}

        return await self._of_graph.result(("duplicates", asked.relations, asked.top), work, asked.wait)

    def _missing_of(self, entity: str, options: Json) -> Answers:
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
        return Answers(found.values()).likeliest(options["top"])

    def _pair(self, fact: Triple) -> Triple:
        """The same for a fact and its mirror, if the relation is undirected."""
        return min(fact, fact[::-1]) if fact[1] in self._model.graph.undirected else fact

    async def audit(self, asked: schemas.AuditRequest) -> Json:
        def work() -> Json:
            return self._model.audit(asked.relation, top=asked.top).to_dict()

        return await self._audits.result((asked.relation, asked.top), work, asked.wait)

    def similar(self, asked: schemas.SimilarRequest) -> Json:
        return {"similar": [each.to_dict() for each in self._model.similar(**asked.model_dump())]}

    def accepted(self, format: str, only_new: bool) -> bytes:
        """The accepted facts as `missing --out` would write them. One with an unknown label has no score."""
        facts = [
            fact for fact, true in self.review.table.verdicts().items() if true and fact[1] not in MERGES
        ]
        stated = self.index.states(facts) if only_new else set()
        known = [fact for fact in facts if self.index.knows(fact) and fact not in stated]
        others = [fact for fact in facts if not self.index.knows(fact)]
        answers = Answers(answer for found in self._model.predict_many(known) for answer in found)
        table = answers.table()
        blanks = [""] * (len(table.header) - len(_PARTS))
        return render(
            format,
            Table(table.header, [*table.rows, *([*fact, *blanks] for fact in others)]),
            [*answers.to_dict()["answers"], *map(record_of, others)],
            self._model.graph.annotations.prefixes,
            self._model.graph.annotations.id_spaces,
        )
