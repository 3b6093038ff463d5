"""JSON Lines, and JSON documents that hold a list of records or a whole graph."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.graphs.documents import (
    EDGE_KEYS,
    NODE_KEYS,
    WRAPPERS,
    graph_of_documents,
    is_graph_document,
)
from injex_jax.io.graphs.record import flattened
from injex_jax.io.tables.records import read_numbered
from injex_jax.io.tables.rows import ReadOptions, Rows
from injex_jax.io.text import Source, line_error

MAX_BYTES = 2**30
"""The size of a document, which is parsed whole. JSON Lines may have any size."""

_LISTS = (*EDGE_KEYS, "answers", *NODE_KEYS)
_KEYS = "|".join((*_LISTS, *WRAPPERS, "graph_dict"))
_DOCUMENT = re.compile(
    rf"""\[\s*+[\[{{]|[\[{{][ \t]*+\n|\{{(?!.*\n\s*+\{{).*?"(?:{_KEYS})"\s*+:\s*+[\[{{]"""
    rf"""|\{{.*[,\[{{][ \t]*+\n"""
)
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")


def read_json(source: Source, options: ReadOptions) -> Rows:
    """Each record is an object, whose keys are a header; or a list; or a graph of nodes and edges."""
    name, whole = str(source.path), _DOCUMENT.match(source.opening)
    records = enumerate(_listed(source), 1) if whole else _lines(source)
    top = list(itertools.islice(records, 1))
    records = itertools.chain(top, records)
    if top and is_graph_document(top[0][1]):
        return graph_of_documents((record for _, record in records), name).rows(name, options)
    flat = ((number, _with_properties(record)) for number, record in records)
    return read_numbered(flat, name, options, unit="record" if whole else "line")


def _with_properties(record: Any) -> Any:
    nested = isinstance(record, dict) and isinstance(record.get("properties"), dict)
    return flattened(record) if nested else record


def _lines(source: Source) -> Iterator[tuple[int, Any]]:
    for number, line in source.lines():
        if line.strip()[:1] not in ("", "#"):
            yield number, _parse(source, line, number)


def _listed(source: Source) -> list[Any]:
    document = _parse(source, "".join(source.limited(MAX_BYTES).text()), 1)
    if not isinstance(document, dict):
        return list(document)
    lists = (document[key] for key in _LISTS if isinstance(document.get(key), list))
    return [document] if is_graph_document(document) else next(filter(_holds_records, lists), [document])


def _holds_records(items: list[Any]) -> bool:
    return not items or isinstance(items[0], list | dict)


def _parse(source: Source, text: str, line: int) -> Any:
    try:
        value = json.loads(text)
        if _SURROGATE_ESCAPE.search(text):
            json.dumps(value, ensure_ascii=False).encode()
        return value
    except json.JSONDecodeError as error:
        problem = f"not valid JSON: {error.msg}, near {shown(text[max(error.pos - 20, 0) : error.pos + 20])}"
        raise line_error(source.path, line + error.lineno - 1, problem) from None
    except (RecursionError, ValueError) as error:
        raise InjexError(f"{source.path}, line {line}: this JSON cannot be read: {error}") from None
