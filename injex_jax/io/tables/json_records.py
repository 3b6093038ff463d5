"""JSON Lines, and JSON documents that hold one list of records."""

import json
import re
from collections.abc import Iterator
from typing import Any

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.tables.records import read_numbered
from injex_jax.io.tables.rows import ReadOptions, Rows
from injex_jax.io.text import Source, line_error

_LISTS = ("triples", "facts", "edges", "links", "answers")
_DOCUMENT = re.compile(
    rf"""\[\s*+[\[{{]|[\[{{][ \t]*+\n|\{{(?!.*\n\s*+\S).*?"(?:{"|".join(_LISTS)})"\s*+:\s*+\[\s*+[\[{{]"""
)
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")


def read_json(source: Source, options: ReadOptions) -> Rows:
    """Each record is an object, whose keys are a header, or a list."""
    if _DOCUMENT.match(source.opening):
        return read_numbered(enumerate(_listed(source), 1), str(source.path), options, unit="record")
    return read_numbered(_lines(source), str(source.path), options, unit="line")


def _lines(source: Source) -> Iterator[tuple[int, Any]]:
    for number, line in source.lines():
        if line.strip()[:1] not in ("", "#"):
            yield number, _parse(source, line, number)


def _listed(source: Source) -> list[Any]:
    document = _parse(source, "".join(source.text()), 1)
    if isinstance(document, dict):
        return next((document[key] for key in _LISTS if isinstance(document.get(key), list)), [document])
    return list(document)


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
