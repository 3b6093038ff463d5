"""Prints or writes answers, for one query or for a file of them."""

import logging
from pathlib import Path
from typing import Any

from injex_jax.base.errors import InjexError, printable
from injex_jax.base.files import write_file
from injex_jax.base.tables import Cell, Table
from injex_jax.graph.queries import Query, read_queries
from injex_jax.inference.answers import Answers

_LOG = logging.getLogger(__name__)
_PARTS = ("head", "relation", "tail")


def check_options(options: dict[str, Any]) -> None:
    out, queries = options["out"], options.get("queries")
    if out is not None and Path(out).suffix.lower() not in (".tsv", ".csv"):
        raise InjexError(f"--out={out} must end in .tsv or .csv")
    if queries is not None and any(options[part] is not None for part in _PARTS):
        raise InjexError("give either --queries, or --head, --relation and --tail")
    if queries is not None and out is not None and Path(out).resolve() == Path(queries).resolve():
        raise InjexError(f"--out={out} is the query file; name another")


def listed(answers: Answers, out: str | None) -> tuple[dict[str, Any], str]:
    return {"answers": [answer.to_dict() for answer in answers]}, _write(
        answers.table(), out
    ) if out else repr(answers)


def _write(table: Table, out: str) -> str:
    data = table.csv().encode() if out.lower().endswith(".csv") else table.tsv().encode()
    write_file(Path(out), lambda file: file.write(data))
    return printable(f"wrote {len(table.rows):,} rows to {out}")


def predict(model: Any, options: dict[str, Any]) -> tuple[dict[str, Any], str]:
    asking = {name: options[name] for name in ("top", "scorer", "include_known")}
    if options["queries"] is None:
        return listed(model.predict(*(options[part] for part in _PARTS), **asking), options["out"])
    queries = read_queries(options["queries"], columns=options["columns"], encoding=options["encoding"])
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
    entries = [
        {
            "line": query.line,
            **dict(zip(_PARTS, _parts(query), strict=True)),
            "error": error,
            "answers": [a.to_dict() for a in answers],
        }
        for query, error, answers in results
    ]
    flat = [{**answer, "line": entry["line"]} for entry in entries for answer in entry["answers"]]  # type: ignore[union-attr, dict-item]
    text = (
        _write(_table(results), options["out"])
        if options["out"]
        else "\n\n".join(_block(*each) for each in results)
    )
    return {"answers": flat, "queries": entries}, text


def _parts(query: Query) -> tuple[str | None, ...]:
    return query.head, query.relation, query.tail


def _error(model: Any, query: Query, path: str) -> str | None:
    try:
        model._labels.question(*_parts(query))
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
