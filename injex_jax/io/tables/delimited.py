"""Lines of separated cells as rows."""

import dataclasses
import itertools
import logging
import re
from collections.abc import Iterable, Iterator

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.tables.bulk import read_bulk
from injex_jax.io.tables.cells import (
    COMMENT,
    GAPS,
    SPACES,
    declared_separator,
    is_blank,
    join_quoted,
    split_cells,
)
from injex_jax.io.tables.layout import Sample, TableLayout, find_layout
from injex_jax.io.tables.rows import Chunk, Column, ReadOptions, Rows, warn_of_skipped
from injex_jax.io.text import Block, Source, line_error

_LOG = logging.getLogger(__name__)

_SAMPLE = 200
_SKIPPED = "was skipped as a bad row"
_RULER = re.compile(r"[\s|:+]*+[-=]{3}[-=\s|:+]*+")


def read_delimited(source: Source, options: ReadOptions) -> Rows:
    """The data rows of a text table. A row that lacks a cell it needs is an error."""
    return read_lines_as_rows(str(source.path), source.blocks(), options, source=source)


def read_pairs(source: Source, options: ReadOptions) -> Rows:
    return read_delimited(source, dataclasses.replace(options, likely_pairs=True))


def read_openke(source: Source, options: ReadOptions) -> Rows:
    """OpenKE's files start with a count of their rows, and put the relation last."""
    if options.schema.complete and options.columns is None:
        options = dataclasses.replace(options, columns="head,tail,relation")
    blocks = ((first, ["", *lines[1:]] if first == 1 else lines) for first, lines in source.blocks())
    return read_lines_as_rows(str(source.path), blocks, options, source=source)


def read_lines_as_rows(
    name: str,
    blocks: Iterator[Block],
    options: ReadOptions,
    *,
    separator: str = "",
    source: Source | None = None,
) -> Rows:
    """The rows of some lines. Given their `source`, a large and clean table of facts is read in bulk."""
    schema = options.schema
    sample, rest = _peek(blocks)
    if not sample:
        raise InjexError(f"{name} is empty; expected rows of {', '.join(schema.roles)}")
    layout = find_layout(name, sample, options, separator)
    start = next((number for number, _ in sample if number >= layout.start), layout.start)
    bulk = read_bulk(source, dataclasses.replace(layout, start=start)) if source and schema.complete else None
    return Rows(name, layout.plan, iter(bulk) if bulk else _chunks(name, rest, options, layout))


def _chunks(name: str, blocks: Iterable[Block], options: ReadOptions, layout: TableLayout) -> Iterator[Chunk]:
    rows = _Rows(name, options, layout)
    for (first, lines), (after, following) in itertools.pairwise(itertools.chain(blocks, [(0, [])])):
        skipped = max(layout.start - first, 0)
        first, lines = first + skipped, lines[skipped:]
        adjacent = following if after == first + len(lines) else []
        yield _plain_chunk(first, lines, layout) or rows.chunk(first, lines, adjacent)
    rows.warn()


def _peek(blocks: Iterator[Block]) -> tuple[Sample, Iterable[Block]]:
    """The first lines that hold something, and the blocks as if none had been read."""
    sample: Sample = []
    held = []
    wanted = _SAMPLE
    for first, lines in blocks:
        held.append((first, lines))
        for number, line in enumerate(lines, first):
            comment = COMMENT.match(line)
            if is_blank(line) or (comment and len(sample) >= _SAMPLE):
                continue
            sample.append((number, line))
            wanted -= not comment
            if not wanted:
                return sample, itertools.chain(held, blocks)
        if len(held) >= 8 and wanted < _SAMPLE:
            break
        if wanted == _SAMPLE:  # Nothing but comments so far.
            held.clear()
    return sample, itertools.chain(held, blocks)


def _plain_chunk(first: int, lines: list[str], layout: TableLayout) -> Chunk | None:
    """The fast path: a whole block split at once, if every line is a full row with nothing special."""
    separator, width = layout.separator, layout.width
    if separator == GAPS or set(map(str.count, lines, itertools.repeat(separator))) != {width - 1}:
        return None
    text = separator.join(lines)
    if separator == SPACES and "\t" in text:
        return None
    cells = list(map(str.strip, text.split(separator)))
    if '"' in text and any(cell.startswith('"') for cell in cells):
        return None
    if "#" in text and any(cell.startswith("#") for cell in cells[::width]):
        return None
    columns: dict[str, Column] = {role: cells[c::width] for role, c in layout.plan.columns.items()}
    if not all(map(all, columns.values())):
        return None
    header = layout.plan.header
    if (
        "```" in text
        or "---" in text
        or "===" in text
        or (header and header[-1] in cells[width - 1 :: width])
    ):
        return None
    return Chunk(range(first, first + len(lines)), columns)


class _Rows:
    """The line-by-line reader, which handles quotes, comments and errors."""

    def __init__(self, path: str, options: ReadOptions, layout: TableLayout) -> None:
        self._path, self._schema, self._layout = path, options.schema, layout
        self._skips = options.skip_bad_rows
        self._warnings: dict[str, tuple[int, str, int]] = {}

    def chunk(self, first: int, lines: list[str], following: list[str]) -> Chunk:
        numbers = []
        picked: list[str] = []
        for number, line in enumerate(
            join_quoted(lines, following, self._layout.separator, self._layout.width), first
        ):
            if line and (row := self._row(number, line)):
                numbers.append(number)
                picked += row.values()
        roles = self._layout.plan.columns
        return Chunk(numbers, {role: picked[index :: len(roles)] for index, role in enumerate(roles)})

    def warn(self) -> None:
        for warning, (number, line, count) in self._warnings.items():
            more = f" (and {count - 1:,} more lines)" if count > 1 else ""
            if warning == _SKIPPED:
                warn_of_skipped(f"{self._path}, line {number}", count)
            else:
                _LOG.warning("%s, line %d%s: %s %s", self._path, number, more, shown(line), warning)

    def _row(self, number: int, line: str) -> dict[str, str] | None:
        layout, schema = self._layout, self._schema
        cells = split_cells(line, layout.separator)
        if not cells or tuple(cells) == layout.plan.header or _RULER.fullmatch(line):
            return None
        row = {role: cells[c] if c < len(cells) else "" for role, c in layout.plan.columns.items()}
        too_long = len(cells) > layout.width and not (schema.ragged and layout.separator == "\t")
        missing = schema.lacks(row)
        fits = not too_long and not missing
        if cells[0].startswith("#"):
            if not fits:
                return None
            if not line.lstrip().startswith('"'):
                if COMMENT.match(cells[0]):
                    if layout.separator != SPACES:
                        warning = "was skipped as a comment; if it is a row, quote the label"
                        self._note_warning(warning, number, line)
                    return None
                self._note_warning("was read as a row; a comment needs a space after its #", number, line)
        if fits and not (len(cells) == 1 and is_blank(line)):
            return row
        if missing == [schema.optional] and not too_long and layout.separator in line.lstrip():
            return row
        if is_blank(line) or declared_separator(line):
            return None
        if self._skips:
            self._note_warning(_SKIPPED, number, line)
            return None
        found = f"found {len(cells)} {'cell' if len(cells) == 1 else 'cells'} in {shown(line)}"
        if too_long:
            raise line_error(self._path, number, f"expected {layout.width} columns, {found}; {schema.remedy}")
        expected = ", ".join(role for role in schema.roles if role in row)
        problem = f"expected {expected}, {found} and no {' or '.join(missing)}"
        remedy = (
            "complete or remove the line" + ", or pass over such rows with --skip_bad_rows" * schema.complete
        )
        raise line_error(self._path, number, f"{problem}; {remedy}")

    def _note_warning(self, warning: str, number: int, line: str) -> None:
        number, line, count = self._warnings.get(warning, (number, line, 0))
        self._warnings[warning] = number, line, count + 1
