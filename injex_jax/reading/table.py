"""A file of triples, queries or labels as columns of text."""

import itertools
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from injex_jax.base.errors import InjexError
from injex_jax.reading.cells import GAPS, SPACES, declared_separator, is_blank, join_quoted, split_cells
from injex_jax.reading.columns import Choice, Schema
from injex_jax.reading.layout import Layout, Sample, find_layout
from injex_jax.reading.ntriples import is_statement, read_statements
from injex_jax.reading.text import Block, line_error, read_blocks, shown

_LOG = logging.getLogger(__name__)

_SAMPLE = 200
_COMMENT = re.compile(r"#+(?:\s|$)")
_RULER = re.compile(r"[\s|:+]*+[-=]{3}[-=\s|:+]*+")

Chunk = tuple[Sequence[int], list[list[str]]]
"""The line numbers of some rows, and for each role its trimmed cells. A missing cell is empty."""


def read_table(path: Path, schema: Schema, *, columns: str | None, encoding: str | None) -> Iterator[Chunk]:
    """The data rows of a file, a chunk at a time. A row that lacks a cell it needs is an error."""
    choice = Choice.parse(columns)
    sample, blocks = _peek(read_blocks(path, encoding))
    if not sample:
        raise InjexError(f"{path} is empty; expected rows of {', '.join(schema.roles)}")
    if len(schema.roles) == 3 and any(is_statement(line) for _, line in sample[:20]):
        yield from read_statements(path, blocks)
        return
    layout = find_layout(path, sample, schema, choice)
    rows = _Rows(path, schema, layout)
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
            comment = _COMMENT.match(line)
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


def _plain_chunk(first: int, lines: list[str], layout: Layout) -> Chunk | None:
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
    columns = [[] if column is None else cells[column::width] for column in layout.positions]
    if not all(column and all(column) for column in columns):
        return None
    if "---" in text or "===" in text or (layout.header and layout.header[-1] in cells[width - 1 :: width]):
        return None
    return range(first, first + len(lines)), columns


class _Rows:
    """The careful path: one line at a time."""

    def __init__(self, path: Path, schema: Schema, layout: Layout) -> None:
        self._path, self._schema, self._layout = path, schema, layout
        self._doubts: dict[str, tuple[int, str, int]] = {}

    def chunk(self, first: int, lines: list[str], following: list[str]) -> Chunk:
        numbers = []
        picked: list[str] = []
        for number, line in enumerate(join_quoted(lines, following, self._layout.separator), first):
            if line and (row := self._row(number, line)):
                numbers.append(number)
                picked += row
        count = len(self._schema.roles)
        return numbers, [picked[role::count] for role in range(count)]

    def warn(self) -> None:
        for doubt, (number, line, count) in self._doubts.items():
            more = f" (and {count - 1:,} more lines)" if count > 1 else ""
            _LOG.warning("%s, line %d%s: %s %s", self._path, number, more, shown(line), doubt)

    def _row(self, number: int, line: str) -> list[str] | None:
        layout, schema = self._layout, self._schema
        cells = split_cells(line, layout.separator)
        if not cells or tuple(cells) == layout.header or _RULER.fullmatch(line):
            return None
        row = [cells[c] if c is not None and c < len(cells) else "" for c in layout.positions]
        fits = len(cells) <= layout.width and sum(map(bool, row)) >= schema.fewest
        if cells[0].startswith("#"):
            if not fits:
                return None
            if not line.lstrip().startswith('"'):
                if _COMMENT.match(cells[0]):
                    if layout.separator == "\t" or len(cells[0]) == 1 and layout.separator != SPACES:
                        self._doubt("has the cells of a row but was skipped as a comment", number, line)
                    return None
                self._doubt("was read as a row; a comment needs a space after its #", number, line)
        if fits:
            return row
        if schema.optional and row[0] and len(cells) <= layout.width and layout.separator in line.lstrip():
            return row
        if is_blank(line) or declared_separator(line):
            return None
        found = f"found {len(cells)} {'cell' if len(cells) == 1 else 'cells'} in {shown(line)}"
        if len(cells) > layout.width:
            raise line_error(self._path, number, f"expected {layout.width} columns, {found}; {schema.remedy}")
        missing = " or ".join(role for role, cell in zip(schema.roles, row, strict=True) if not cell)
        problem = f"expected {', '.join(schema.roles)}, {found} and no {missing}; complete or remove the line"
        raise line_error(self._path, number, problem)

    def _doubt(self, doubt: str, number: int, line: str) -> None:
        number, line, count = self._doubts.get(doubt, (number, line, 0))
        self._doubts[doubt] = number, line, count + 1
