"""The routes of the API and of the page's files, and the status that each error gets."""

import asyncio
import json
from collections.abc import Awaitable
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

import injex_jax
from injex_jax.base.errors import InjexError
from injex_jax.run.store.decisions import StaleDecision, TableError
from injex_jax.web import schemas
from injex_jax.web.access import refusal
from injex_jax.web.jobs import Unfinished
from injex_jax.web.service import Service

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_ERRORS: dict[int | str, dict[str, Any]] = {"4XX": {"model": schemas.Error, "description": "A mistake"}}
_LONG: dict[int | str, dict[str, Any]] = {202: {"model": schemas.Unfinished, "description": "Ask again"}}

_MOST_SEARCHED = 1_000
"""Characters of a search, each of whose words takes a pass over the labels."""

Top = Annotated[int, Query(ge=1, le=schemas.MOST_ANSWERS)]


def application(service: Service, *, has_token: bool) -> FastAPI:
    # FastAPI's own viewers of the description load scripts from outside, so they are off.
    app = FastAPI(title="injex", version=injex_jax.__version__, docs_url=None, redoc_url=None)
    described = [Depends(HTTPBearer(auto_error=False))] if has_token else []
    api = APIRouter(prefix="/api", responses=_ERRORS, dependencies=described)
    for add_routes in (_questions, _graph, _review, _update):
        add_routes(api, service)
    app.include_router(api)
    _page(app)
    for kind in (InjexError, Unfinished, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _explained)
    return app


def _json(value: Any, status: int = 200) -> Response:
    try:
        text = json.dumps(value, allow_nan=False)
    except ValueError:  # JSON has no infinity.
        text = json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None))
    return Response(text, status, media_type="application/json")


async def _awaited(work: Awaitable[Any]) -> Response:
    try:
        return _json(await work)
    except asyncio.CancelledError:  # Only a server that stops cancels a request.
        return refusal(503, "the server was stopped before the work was done")


def _questions(api: APIRouter, service: Service) -> None:
    @api.post("/predict", response_model=schemas.Answers)
    async def predict(asked: schemas.PredictRequest) -> Response:
        """Ranks a missing head, relation or tail, or scores a fact."""
        return await _awaited(service.predict(asked))

    @api.post("/missing", response_model=schemas.Answers, responses=_LONG)
    async def missing(asked: schemas.MissingRequest) -> Response:
        """The likeliest facts that the graph lacks."""
        return await _awaited(service.missing(asked))

    @api.post("/audit", response_model=schemas.Answers, responses=_LONG)
    async def audit(asked: schemas.AuditRequest) -> Response:
        """The stated facts most likely to be wrong, worst first."""
        return await _awaited(service.audit(asked))

    @api.post("/duplicates", response_model=schemas.Duplicates, responses=_LONG)
    async def duplicates(asked: schemas.DuplicatesRequest) -> Response:
        """The pairs that are likeliest to be one thing under two labels."""
        return await _awaited(service.duplicates(asked))

    @api.post("/similar", response_model=schemas.SimilarEntities)
    def similar(asked: schemas.SimilarRequest) -> Response:
        """The entities whose vectors are most like one entity's."""
        return _json(service.similar(asked))


def _graph(api: APIRouter, service: Service) -> None:
    @api.get("/run", response_model=schemas.Overview)
    async def run() -> Response:
        """The run's size and relations, and the server's state."""
        return _json(await run_in_threadpool(lambda: service.index.overview() | service.state()))

    @api.get("/search", response_model=schemas.Matches)
    def search(
        q: Annotated[str, Query(max_length=_MOST_SEARCHED)] = "",
        kind: Literal["entity", "relation"] = "entity",
        top: Top = 10,
    ) -> Response:
        """The labels that hold each word of `q`, themselves or in their names. Without it, the most used."""
        return _json({"matches": service.index.search(kind, q, top)})

    @api.get("/entity", response_model=schemas.Entity)
    def entity(
        entity: str, relation: str | None = None, top: Top = 10, offset: Annotated[int, Query(ge=0)] = 0
    ) -> Response:
        """An entity's facts, grouped by relation and side. `top` and `offset` apply to each group."""
        return _json(service.index.entity(entity, relation, top, offset))


def _review(api: APIRouter, service: Service) -> None:
    @api.post("/queue", response_model=schemas.Answers, responses=_LONG)
    async def queue(asked: schemas.QueueRequest) -> Response:
        """The likeliest missing facts, with every fourth from further down."""
        return await _awaited(service.queue(asked))

    @api.get("/decisions", response_model=schemas.Decisions)
    def decisions() -> Response:
        """Every decision in the table."""
        return _json(service.review.summary())

    @api.post("/decisions", response_model=schemas.Decided)
    def decide(asked: schemas.DecisionRequest) -> Response:
        """Replies once the decision is on disk, or with 409 if the fact's decision is not `previous`."""
        return _json(
            service.review.decide((asked.head, asked.relation, asked.tail), asked.decision, asked.previous)
        )

    @api.get("/accepted", response_class=Response)
    def accepted(format: str = "tsv", only_new: bool = False) -> Response:
        """The accepted facts as a file. `only_new` leaves out those that the graph holds."""
        content = service.accepted(format, only_new)  # Only a known format gets past this.
        headers = {"content-disposition": f'attachment; filename="accepted.{format.lower().lstrip(".")}"'}
        return Response(content, headers=headers, media_type="application/octet-stream")


def _update(api: APIRouter, service: Service) -> None:
    @api.post("/update", response_model=schemas.Update)
    def start() -> Response:
        """Starts to apply the decisions, as a new run beside this one, which is then served."""
        return _json(service.update())

    @api.get("/update", response_model=schemas.Update)
    def status() -> Response:
        """How the last update stands."""
        return _json(service.updater.status())

    @api.post("/update/cancel", response_model=schemas.Update)
    def cancel() -> Response:
        """Stops the update, and removes what it has written."""
        service.updater.cancel()
        return _json(service.updater.status())


def _page(app: FastAPI) -> None:
    """Each file has a route of its own, so no request names a path."""

    def add(file: Path) -> None:
        async def reply(_: Request) -> Response:
            return Response(content, media_type=_MEDIA_TYPES[file.suffix])

        content = file.read_bytes()
        app.add_route("/" if file.name == "index.html" else f"/{file.name}", reply, include_in_schema=False)

    for file in Path(__file__).parent.glob("static/*"):
        if file.suffix in _MEDIA_TYPES:
            add(file)


async def _explained(request: Request, error: Exception) -> Response:
    match error:
        case Unfinished():
            return _json({"progress": error.progress}, 202)
        case StaleDecision():
            return refusal(409, str(error), decision=error.current)
        case InjexError():
            return refusal(503 if isinstance(error, TableError) else 400, str(error))
        case RequestValidationError():
            return refusal(400, "; ".join(map(_cause, error.errors())))
        case HTTPException():
            cause = f"{request.method} {request.url.path}: {error.detail}; /openapi.json describes the API"
            reply = refusal(error.status_code, cause)
            reply.headers.update(error.headers or {})
            return reply
    return refusal(500, f"the server failed with {type(error).__name__}; its stderr has the details")


def _cause(problem: dict[str, Any]) -> str:
    if problem["type"] == "json_invalid":
        return f"the body is not JSON: {problem['ctx']['error']}"
    if len(problem["loc"]) == 1 and problem["type"] != "string_unicode":
        return "the body must be a JSON object"
    text = "there is no such key" if problem["type"] == "extra_forbidden" else problem["msg"]
    return f"{problem['loc'][:2][-1]}: {text}"
