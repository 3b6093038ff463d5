"""Data frames, JSON records and Python iterables as rows, without importing a frame library."""

import itertools
import json
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from typing import Any

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.tables.columns import COLUMNS_HELP, NODES, PARTS, WIDE_HELP, Plan, header_key
from injex_jax.io.tables.conventions import TRUTH_COLUMNS
from injex_jax.io.tables.node_plans import plan_of_untitled_nodes, with_node_columns
from injex_jax.io.tables.pair_plans import plan_by_values
from injex_jax.io.tables.plans import announce, plan_by_header
from injex_jax.io.tables.rows import Chunk, Column, ReadOptions, Rows, warn_of_skipped
from injex_jax.io.tables.sample import TableSample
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
                if len(row) != width and not options.skip_bad_rows:
                    raise InjexError(f"{place} {number}: expected {width} values, found {shown(row)}")
            rows = [row if len(row) == width else [None] * width for row in rows]
            values = {role: [row[column] for row in rows] for role, column in plan.columns.items()}
            yield checked_chunk(place, [number for number, _ in batch], values, options)
            batch = list(itertools.islice(records, ROWS_AT_ONCE))
            _refuse_late_truth(place, batch, header)

    return Rows(name, plan, chunks(batch), unit)


def plan_of_records(
    name: str, header: Sequence[Any], sample: Sequence[Sequence[Any]], options: ReadOptions
) -> Plan:
    """The plan for records with these keys, or with none. It is announced."""
    schema, choice = options.schema, options.choice
    titles, rows = [str(key) for key in header], [[as_text(value) for value in row] for row in sample]
    width = len(titles or rows[0])
    try:
        plan = plan_by_header(titles, rows, options, first=True)
    except InjexError as error:
        raise InjexError(f"{name}: {error}") from None
    if plan is None and choice.positions:
        plan = Plan(choice.columns, tuple(titles))
    elif plan is None and schema is NODES:
        named = not all(map(str.isdigit, titles))
        plan = (
            with_node_columns(Plan({"id": 0}, tuple(titles)), TableSample(titles, rows), options)
            if named
            else plan_of_untitled_nodes(rows)
        )
    elif plan is None and not choice.names:
        columns, fitting = dict(zip(schema.roles, range(width), strict=False)), len(schema.roles)
        if schema.complete and all(map(str.isdigit, titles)):
            by_values, fitting = plan_by_values(rows)
            columns = dict(by_values.columns)
        elif schema.complete and width == 2 and not schema.match(titles).keys() & {"relation"}:
            columns = {"head": 0, "tail": 1}
        enough = width >= schema.fewest or "tail" in columns
        plan = Plan(columns, tuple(titles)) if enough and width <= fitting else None
    if plan is None or max(plan.columns.values()) >= width:
        remedy = f"{COLUMNS_HELP}; {WIDE_HELP}" if "head" in schema.roles else schema.remedy
        raise InjexError(
            f"{name}: cannot find {', '.join(schema.roles)} in {shown(titles or rows[0])}; {remedy}"
        )
    announce(name, plan, width, options)
    return with_spelling(plan, rows)


def checked_chunk(
    place: str, lines: Sequence[int], values: Mapping[str, Sequence[Any]], options: ReadOptions
) -> Chunk:
    """The values of each role as text. A list of heads or tails gives a row for each of them."""
    schema = options.schema
    for role in ("head", "tail") if schema.complete else ():
        if role in values and set(map(type, values[role])) != {str} and any(map(_is_list, values[role])):
            items = [list(value) if _is_list(value) else [value] for value in values[role]]
            rows = [row for row, each in enumerate(items) for _ in each]
            lines = [lines[row] for row in rows]
            values = {other: [column[row] for row in rows] for other, column in values.items()}
            values[role] = list(itertools.chain.from_iterable(items))
    chunk = Chunk(lines, {role: _texts(place, lines, role, column) for role, column in values.items()})
    if all(all(column) for role, column in chunk.cells.items() if role in schema.roles or role == "id"):
        return chunk
    good = []
    for line, *row in zip(lines, *chunk.cells.values(), strict=True):
        missing = schema.lacks(dict(zip(chunk.cells, row, strict=True)))
        good.append(not missing or missing == [schema.optional])
        if not good[-1] and not options.skip_bad_rows:
            advice = " or pass over such rows with --skip_bad_rows" * schema.complete
            advice += _FRAME_ADVICE if "DataFrame" in place else ""
            problem = f"a value is missing for the {missing[0]} in {shown(tuple(row))}"
            raise InjexError(f"{place} {line}: {problem}; drop the row{advice}")
    if not all(good):
        warn_of_skipped(f"{place} {lines[good.index(False)]}", good.count(False))
    return chunk.where(good)


def _texts(place: str, lines: Sequence[int], role: str, values: Sequence[Any]) -> Column:
    if set(map(type, values)) == {str}:
        return list(map(str.strip, values))
    for line, value in zip(lines, values, strict=True) if role in PARTS else ():
        if _is_list(value) or isinstance(value, tuple | Mapping):
            raise InjexError(f"{place} {line}: expected a label, found {shown(value)}; give one triple a row")
    if ":" not in role and role not in ("aliases", "value"):
        return list(map(as_text, values))
    return [
        json.dumps(list(map(as_text, value)))
        if _is_list(value) or isinstance(value, tuple)
        else as_text(value)
        for value in values
    ]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | set | frozenset) or getattr(value, "ndim", 0) > 0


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
    if _is_list(value) or isinstance(value, tuple):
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
        plan = plan_by_header(row, below, options, first=not options.choice.positions)
        worded = plan and all(len(row[c]) > 1 for c in plan.columns.values() if c < len(row))
        if plan and worded and not plan.guessed and plan.columns.keys() & {"head", "id"}:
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
