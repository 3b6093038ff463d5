"""Prints or writes answers, for one query or for a file of them."""

import logging
from pathlib import Path
from typing import Any

from injex_jax.api.answering.answers import Answers
from injex_jax.api.model import Model, labels_of
from injex_jax.base.errors import InjexError, printable
from injex_jax.base.tables import Cell, Table
from injex_jax.cli import reading_flags
from injex_jax.io.queries import Query, read_queries
from injex_jax.io.write import check_format, write_answers

_LOG = logging.getLogger(__name__)
_PARTS = ("head", "relation", "tail")


def check_options(options: dict[str, Any]) -> None:
    if options["out"] is not None:
        check_format(options["out"])
    if options.get("queries") is not None and any(options[part] is not None for part in _PARTS):
        raise InjexError("give either --queries, or --head, --relation and --tail")


def limits(options: dict[str, Any]) -> dict[str, Any]:
    """`type` and `candidates` as `Model` takes them. A side's own flag counts before the general one."""
    found = {}
    for name in ("type", "candidates"):
        sides = {side: options[f"{side}_{name}"] for side in ("head", "tail")}
        by_side = {side: value or options[name] for side, value in sides.items()}
        found[name] = by_side if any(sides.values()) else options[name]
    return found


def listed(model: Model, answers: Answers, out: str | None) -> tuple[dict[str, Any], str]:
    result = answers.to_dict()
    if not out:
        return result, repr(answers)
    for note in answers.notes:
        _LOG.info("%s", note)
    return result, _write(model, answers.table(), result["answers"], out)


def _write(model: Model, table: Table, records: list[dict[str, Any]], out: str) -> str:
    notes = model.graph.annotations
    count = write_answers(Path(out), table, records, notes.prefixes, notes.id_spaces)
    return printable(f"wrote {count:,} rows to {out}")


def predict(model: Model, options: dict[str, Any]) -> tuple[dict[str, Any], str]:
    asking = {name: options[name] for name in ("top", "scorer", "include_known", "min_probability")} | limits(
        options
    )
    if options["queries"] is None:
        return listed(model, model.predict(*(options[part] for part in _PARTS), **asking), options["out"])
    reading = {flag.name: options[flag.name] for flag in reading_flags.TABLE}
    queries = read_queries(options["queries"], relations=model.graph.relations, **reading)
    errors = [_error(model, query, options["queries"]) for query in queries]
    if queries and all(errors):
        raise InjexError(
            f"no query in {options['queries']} can be answered; line {queries[0].line}: {errors[0]}"
        )
    good = [_parts(query) for query, error in zip(queries, errors, strict=True) if not error]
    answered = iter(model.predict_many(good, **asking))
    results = [
        (query, error, Answers() if error else next(answered))
        for query, error in zip(queries, errors, strict=True)
    ]
    entries: list[dict[str, Any]] = [
        {
            "line": query.line,
            **dict(zip(_PARTS, _parts(query), strict=True)),
            "error": error,
            **answers.to_dict(),
        }
        for query, error, answers in results
    ]
    flat = [{**answer, "line": entry["line"]} for entry in entries for answer in entry["answers"]]
    text = (
        _write(model, _table(results), flat, options["out"])
        if options["out"]
        else "\n\n".join(_block(*each) for each in results)
    )
    return {"answers": flat, "queries": entries}, text


def _parts(query: Query) -> tuple[str | None, ...]:
    return query.head, query.relation, query.tail


def _error(model: Model, query: Query, path: str) -> str | None:
    try:
        labels_of(model).question(*_parts(query))
    except InjexError as error:
        _LOG.warning("%s, line %d: %s", path, query.line, error)
        return str(error)
    return None


def _block(query: Query, error: str | None, answers: Answers) -> str:
    title = printable(f"line {query.line}: " + " ".join(part or "?" for part in _parts(query)))
    return f"{title}\n" + (printable(f"  error: {error}") if error else repr(answers))


def _table(results: list[tuple[Query, str | None, Answers]]) -> Table:
    """A query without answers still gets a row, so that no input line goes missing."""
    together = Answers(answer for *_, answers in results for answer in answers).table()
    cells = iter(together.rows)
    rows: list[list[Cell]] = []
    for query, error, answers in results:
        rows += [[query.line, *next(cells), ""] for _ in answers]
        if not answers:
            blanks = [""] * (len(together.header) - 3)
            rows.append(
                [query.line, *(part or "?" for part in _parts(query)), *blanks, error or "no answers"]
            )
    return Table(("line", *together.header, "error"), rows)
