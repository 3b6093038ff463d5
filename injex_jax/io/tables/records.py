"""Data frames, JSON records and Python iterables as rows, without importing a frame library."""

import itertools
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from typing import Any

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.tables.columns import COLUMNS_HELP, TRIPLES, Choice, Plan, header_key
from injex_jax.io.tables.conventions import TRUTH_COLUMNS
from injex_jax.io.tables.plans import announce, plan_by_header, plan_by_values
from injex_jax.io.tables.rows import Chunk, Column, ReadOptions, Rows
from injex_jax.io.tables.spellings import with_spelling

ROWS_AT_ONCE = 50_000
SAMPLE = 200
"""Rows whose values help to choose the columns."""

Numbered = Iterable[tuple[int, Any]]

_FRAME_ADVICE = (
    ", or if the label is a word such as NA or null, read the frame with dtype=str and keep_default_na=False"
)


def read_records(source: Any, name: str, options: ReadOptions) -> Rows:
    """The rows of a frame or an Arrow table, or of an iterable of sequences or dicts, numbered from 1."""
    if hasattr(source, "collect_schema") and hasattr(source, "collect"):
        source = source.collect()
    if hasattr(source, "itertuples"):
        header, rows = list(source.columns), source.itertuples(index=False, name=None)
    elif hasattr(source, "iter_rows"):
        header, rows = list(source.columns), source.iter_rows()
    elif hasattr(source, "to_batches"):
        header, rows = [], (row for batch in source.to_batches() for row in batch.to_pylist())
    elif isinstance(source, Iterable) and not isinstance(source, bytes):
        header, rows = [], source
    else:
        raise InjexError(
            f"cannot read facts from {shown(source)}; give a path, a data frame or a list of triples"
        )
    return read_numbered(enumerate(rows, 1), name, options, header=header)


def read_numbered(
    records: Numbered, name: str, options: ReadOptions, *, header: Sequence[Any] = (), unit: str = "row"
) -> Rows:
    """The rows of numbered sequences or dicts."""
    records = iter(records)
    batch = list(itertools.islice(records, ROWS_AT_ONCE))
    if not header and batch:
        header, batch = _split_header(batch, options)
    if not batch:
        return Rows(name, Plan({}), iter(()), unit)
    place = f"{name}, {unit}"
    sample = [_cells(place, number, row, header) for number, row in batch[:SAMPLE]]
    plan = plan_of_records(name, header, sample, options)
    width = len(header or sample[0])

    def chunks(batch: list[tuple[int, Any]]) -> Iterator[Chunk]:
        while batch:
            rows = [_cells(place, number, row, header) for number, row in batch]
            for (number, _), row in zip(batch, rows, strict=True):
                if len(row) != width:
                    raise InjexError(f"{place} {number}: expected {width} values, found {shown(row)}")
            values = {role: [row[column] for row in rows] for role, column in plan.columns.items()}
            yield checked_chunk(place, [number for number, _ in batch], values, options)
            batch = list(itertools.islice(records, ROWS_AT_ONCE))
            _refuse_late_truth(place, batch, header)

    return Rows(name, plan, chunks(batch), unit)


def plan_of_records(
    name: str, header: Sequence[Any], sample: Sequence[Sequence[Any]], options: ReadOptions
) -> Plan:
    """The plan for records with these keys, or with none. It is announced."""
    schema, choice = options.schema, Choice.parse(options.columns)
    titles, rows = [str(key) for key in header], [[as_text(value) for value in row] for row in sample]
    width = len(titles or rows[0])
    try:
        plan = plan_by_header(titles, rows, schema, choice, first=True)
    except InjexError as error:
        raise InjexError(f"{name}: {error}") from None
    if plan is None and choice.positions:
        plan = Plan(dict(zip(schema.roles, choice.positions, strict=True)), tuple(titles))
    elif plan is None and not choice.names:
        columns, fitting = dict(zip(schema.roles, range(width), strict=False)), len(schema.roles)
        if schema.complete and all(map(str.isdigit, titles)):
            by_values, fitting = plan_by_values(rows)
            columns = dict(by_values.columns)
        plan = Plan(columns, tuple(titles)) if schema.fewest <= width <= fitting else None
    if plan is None or max(plan.columns.values()) >= width:
        remedy = COLUMNS_HELP if "head" in schema.roles else schema.remedy
        raise InjexError(
            f"{name}: cannot find {', '.join(schema.roles)} in {shown(titles or rows[0])}; {remedy}"
        )
    announce(name, plan, width, schema)
    return with_spelling(plan, rows)


def checked_chunk(
    place: str, lines: Sequence[int], values: Mapping[str, Sequence[Any]], options: ReadOptions
) -> Chunk:
    """The values of each role as text. A row that lacks a label, or has a list for one, is an error."""
    schema = options.schema
    cells: dict[str, Column] = {}
    for role, column in values.items():
        if set(map(type, column)) == {str}:
            cells[role] = list(map(str.strip, column))
            continue
        for line, value in zip(lines, column, strict=True):
            if role in TRIPLES.roles and isinstance(value, list | tuple | Mapping | Set):
                raise InjexError(
                    f"{place} {line}: expected a label, found {shown(value)}; give one triple a row"
                )
        cells[role] = list(map(as_text, column))
    if not all(all(column) for role, column in cells.items() if role in schema.roles or role == "id"):
        for line, *row in zip(lines, *cells.values(), strict=True):
            missing = schema.lacks(dict(zip(cells, row, strict=True)))
            if missing and missing != [schema.optional]:
                advice = _FRAME_ADVICE if "DataFrame" in place else ""
                problem = f"a value is missing for the {missing[0]} in {shown(tuple(row))}"
                raise InjexError(f"{place} {line}: {problem}; drop the row{advice}")
    return Chunk(lines, cells)


def as_text(value: Any) -> str:
    """A value as the cell that a text table would hold for it: empty if it is missing."""
    if isinstance(value, str):
        return str.strip(value)
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace").strip()
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        # A frame turns whole numbers into floats, and 7.0 must stay the entity that 7 is elsewhere.
        return "" if value != value else str(int(float(value)) if float(value).is_integer() else value)
    if isinstance(value, list | tuple):
        return "|".join(str(each).strip() for each in value)
    return str(value).strip()


def _split_header(
    batch: list[tuple[int, Any]], options: ReadOptions
) -> tuple[list[Any], list[tuple[int, Any]]]:
    """The keys of dicts, the fields of named tuples, or the header that `csv.reader` passes on."""
    row = batch[0][1]
    if isinstance(row, Mapping):
        return list({key: None for _, each in batch if isinstance(each, Mapping) for key in each}), batch
    if hasattr(row, "_fields"):
        return list(row._fields), batch
    if isinstance(row, list | tuple) and all(isinstance(cell, str) for cell in row):
        below = [list(map(as_text, each)) for _, each in batch[1:SAMPLE] if isinstance(each, list | tuple)]
        choice = Choice.parse(options.columns)
        plan = plan_by_header(row, below, options.schema, choice, first=not choice.positions)
        worded = plan and all(len(row[c]) > 1 for c in plan.columns.values() if c < len(row))
        if plan and worded and not plan.guessed and "head" in plan.columns:
            return list(row), batch[1:]
    return [], batch


def _cells(place: str, number: int, row: Any, header: Sequence[Any]) -> Sequence[Any]:
    if isinstance(row, tuple | list):
        return row
    if isinstance(row, Mapping) and header:
        return [row.get(key) for key in header]
    if isinstance(row, str | bytes | Set | Mapping) or not isinstance(row, Iterable):
        path = ", or the path of a file that exists" if isinstance(row, str) else ""
        raise InjexError(
            f"{place} {number}: expected a (head, relation, tail) triple{path}, found {shown(row)}"
        )
    return list(row)


def _refuse_late_truth(place: str, batch: Numbered, header: Sequence[Any]) -> None:
    """Passing over a key that first marks a false fact after the columns were chosen would make it true."""
    seen = set(header)
    for number, row in batch:
        for key in row.keys() - seen if isinstance(row, Mapping) else ():
            seen.add(key)
            if header_key(str(key)) in TRUTH_COLUMNS["negated"]:
                raise InjexError(
                    f"{place} {number}: {shown(key)} first appears here; give it in the first row too"
                )
