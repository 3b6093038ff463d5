"""Data frames and Python iterables of triples as columns of text, without importing a frame library."""

import itertools
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from typing import Any

from injex_jax.base.errors import InjexError
from injex_jax.reading.columns import COLUMNS_HELP, TRIPLES, Choice
from injex_jax.reading.table import Chunk
from injex_jax.reading.text import shown

_ROWS = 50_000


def read_records(source: Any, name: str, columns: str | None) -> Iterator[Chunk]:
    """The rows of a pandas or polars frame, or of an iterable of sequences or dicts, numbered from 1."""
    choice = Choice.parse(columns)
    if hasattr(source, "collect_schema") and hasattr(source, "collect"):
        source = source.collect()
    if hasattr(source, "itertuples"):
        header, rows = list(source.columns), source.itertuples(index=False, name=None)
    elif hasattr(source, "iter_rows"):
        header, rows = list(source.columns), source.iter_rows()
    elif isinstance(source, Iterable) and not isinstance(source, bytes):
        header, rows = _split_header(iter(source), choice)
    else:
        raise InjexError(
            f"cannot read facts from {shown(source)}; give a path, a data frame or a list of triples"
        )
    first = 1
    while batch := list(itertools.islice(rows, _ROWS)):
        lines = range(first, first + len(batch))
        batch = [_cells(name, number, row, header) for number, row in zip(lines, batch, strict=True)]
        if first == 1:
            width = len(header or batch[0])
            positions = _positions(name, header, batch[0], choice)
        for number, row in zip(lines, batch, strict=True):
            if len(row) != width:
                raise InjexError(f"{name}, row {number}: expected {width} values, found {shown(row)}")
        yield lines, [[_label(name, first + i, row, c) for i, row in enumerate(batch)] for c in positions]
        first += len(batch)


def _split_header(rows: Iterator[Any], choice: Choice) -> tuple[list[Any], Iterator[Any]]:
    """The keys of dicts, the fields of named tuples, or the header that `csv.reader` passes on."""
    for row in rows:
        rest = itertools.chain([row], rows)
        if isinstance(row, Mapping):
            return list(row), rest
        if hasattr(row, "_fields"):
            return list(row._fields), rest
        words = isinstance(row, list | tuple) and all(
            isinstance(cell, str) and len(cell) != 1 for cell in row
        )
        if words and choice.header(row, TRIPLES, first=False):
            return list(row), rows
        return [], rest
    return [], rows


def _cells(name: str, number: int, row: Any, header: list[Any]) -> Sequence[Any]:
    if isinstance(row, tuple | list):
        return row
    if isinstance(row, Mapping) and header:
        return [row.get(key) for key in header]
    if isinstance(row, str | bytes | Set | Mapping) or not isinstance(row, Iterable):
        raise InjexError(
            f"{name}, row {number}: expected a (head, relation, tail) triple, found {shown(row)}"
        )
    return list(row)


def _positions(name: str, header: list[Any], row: Sequence[Any], choice: Choice) -> list[int]:
    found = choice.header([str(cell) for cell in header], TRIPLES, first=True) or choice.positions
    if not found and not choice.names and len(row) == 3:
        return [0, 1, 2]
    positions = [column for column in found if column is not None and column < len(row)]
    if len(positions) != 3:
        raise InjexError(
            f"{name}: cannot find head, relation and tail in {shown(header or row)}; {COLUMNS_HELP}"
        )
    return positions


def _label(name: str, number: int, row: Sequence[Any], column: int) -> str:
    value = row[column]
    if isinstance(value, str):
        text = str.strip(value)
    elif isinstance(value, bytes):
        text = value.decode("utf-8", "backslashreplace").strip()
    elif value is None or type(value).__name__ in ("NAType", "NaTType"):
        text = ""
    elif isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        # A frame turns whole numbers into floats, and 7.0 must stay the entity that 7 is elsewhere.
        text = "" if value != value else str(int(float(value)) if float(value).is_integer() else value)
    elif isinstance(value, list | tuple | Mapping | Set):
        raise InjexError(
            f"{name}, row {number}: expected a label, found {shown(value)}; give one triple a row"
        )
    else:
        text = str(value).strip()
    if not text:
        raise InjexError(
            f"{name}, row {number}: a value is missing in {shown(tuple(row))}; drop the row, or if the "
            "label is a word such as NA or null, read the frame with dtype=str and keep_default_na=False"
        )
    return text
