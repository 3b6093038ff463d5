"""Answers the queries that wait at the same moment together, which is faster than threads would be."""

import asyncio
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from injex_jax.api.answering.answers import Answers
from injex_jax.api.model import Model
from injex_jax.base.errors import InjexError
from injex_jax.web.jobs import in_background

Query = tuple[str | None, str | None, str | None]
Outcome = Answers | Exception

_MOST_TOGETHER = 32
"""Larger batches gain little, and their first query waits for the last."""


class _Waiting(NamedTuple):
    query: Query
    options: dict[str, Any]
    reply: "asyncio.Future[Answers]"


class Batcher:
    """No query waits for company: a batch is whatever came in while the one before was answered."""

    def __init__(self, model: Model) -> None:
        self._model, self._waiting = model, list[_Waiting]()
        self._worker: asyncio.Task[None] | None = None

    async def predict(self, query: Query, options: dict[str, Any]) -> Answers:
        """`options` are those of `Model.predict`."""
        reply = asyncio.get_running_loop().create_future()
        self._waiting.append(_Waiting(query, options, reply))
        if self._worker is None or self._worker.done():
            self._worker = asyncio.create_task(self._work())
        return await reply

    async def _work(self) -> None:
        while self._waiting:
            options = self._waiting[0].options
            batch = [each for each in self._waiting if each.options == options][:_MOST_TOGETHER]
            taken = {each.reply for each in batch}
            self._waiting = [each for each in self._waiting if each.reply not in taken]
            work = functools.partial(self._outcomes, [each.query for each in batch], options)
            for each, outcome in zip(batch, await in_background(work), strict=True):
                if each.reply.cancelled():
                    continue
                if isinstance(outcome, Exception):
                    each.reply.set_exception(outcome)
                else:
                    each.reply.set_result(outcome)

    def _outcomes(self, queries: Sequence[Query], options: dict[str, Any]) -> list[Outcome]:
        try:
            return [*self._model.predict_many(queries, **options)]
        except Exception as error:
            if len(queries) > 1 and isinstance(error, InjexError):  # One client's mistake fails no other.
                return [outcome for query in queries for outcome in self._outcomes([query], options)]
            return [error] * len(queries)
