"""A sheet of an xlsx workbook, through python-calamine, once the workbook is known to fit in memory."""

import itertools
import logging
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.libraries import library
from injex_jax.io.tables.delimited import read_lines_as_rows
from injex_jax.io.tables.records import ROWS_AT_ONCE, as_text
from injex_jax.io.tables.rows import ReadOptions, Rows
from injex_jax.io.text import ANY_RATIO, MAX_RATIO, Block, Source

_LOG = logging.getLogger(__name__)

MAX_BYTES = 2**30
"""What a workbook may unpack to, and the text that its cells may hold once shared strings are copied out."""

MAX_CELLS = 25_000_000
"""Cells from A1 to a sheet's last row and column. Each takes 32 bytes, even if it is empty."""

_TITLE_ROWS = 20  # Where a sheet's header is looked for, to choose among sheets.
_REFERENCE = re.compile(r"([A-Za-z]*)(\d*)")
_NEEDS_QUOTES = re.compile(r'[",\n]|^#')


def read_workbook(source: Source, options: ReadOptions) -> Rows:
    name, content = str(source.path), source.seekable()
    _check_size(name, content)
    calamine = library("python_calamine", name)
    try:
        if hasattr(content, "seek"):
            content.seek(0)
        with calamine.CalamineWorkbook.from_object(content) as book:
            title, sheet = _choose(name, book, options, calamine.SheetVisibleEnum.Visible)
    except calamine.CalamineError as error:
        raise InjexError(f"{name} is a damaged workbook ({error}); save it again") from None
    # As lines of CSV, a sheet gets the same care for titles, comments and headers as a text table.
    return read_lines_as_rows(f"{name}, sheet {shown(title)}", _blocks(sheet), options, separator=",")


def _choose(name: str, book: Any, options: ReadOptions, visible: Any) -> tuple[str, Any]:
    """The sheet asked for; else the first with a known header; else the first that looks like a table."""
    if options.sheet is not None:
        if options.sheet not in book.sheet_names:
            raise InjexError(
                f"{name} has no sheet {shown(options.sheet)}, only {shown(book.sheet_names, 200)}"
            )
        return options.sheet, book.get_sheet_by_name(options.sheet)
    best: tuple[int, str, Any] | None = None
    filled = []
    for title in (each.name for each in book.sheets_metadata if each.visible == visible):
        sheet = book.get_sheet_by_name(title)
        if sheet.start is None:
            continue
        filled.append(title)
        top = [list(filter(None, map(as_text, row))) for row in sheet.to_python(nrows=_TITLE_ROWS)]
        named = any(options.schema.match(row).keys() >= options.schema.roles.keys() for row in top)
        merit = named + any(len(row) >= options.schema.fewest for row in top)
        if best is None or merit > best[0]:
            best = merit, title, sheet
    if best is None:
        raise InjexError(f"{name} is empty: no visible sheet holds anything")
    if others := [title for title in filled if title != best[1]]:
        _LOG.warning(
            "%s: reading the sheet %s and not %s; --sheet chooses another",
            *(name, shown(best[1]), shown(others, 200)),
        )
    return best[1:]


def _blocks(sheet: Any) -> Iterator[Block]:
    lines = (",".join(map(_cell, row)) for row in (sheet.iter_rows() if sheet.start else ()))
    first = 1
    while block := list(itertools.islice(lines, ROWS_AT_ONCE)):
        yield first, block
        first += len(block)


def _cell(value: Any) -> str:
    text = as_text(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _check_size(name: str, content: Any) -> None:
    try:
        with zipfile.ZipFile(content) as archive:
            parts = archive.infolist()
            if not any(part.filename.lower().endswith("workbook.xml") for part in parts):
                raise InjexError(
                    f"{name} is a zip archive, or a workbook that is not xlsx; "
                    "unpack it, or save it as xlsx or CSV"
                )
            packed = sum(part.compress_size for part in parts)
            if sum(part.file_size for part in parts) > min(MAX_BYTES, max(ANY_RATIO, MAX_RATIO * packed)):
                raise _too_large(name, f"{MAX_RATIO} times its size or {MAX_BYTES >> 30} GiB")
            estimate = _SizeEstimate(name)
            # Reading a part to its end also proves the size that the archive states for it.
            for part in sorted(parts, key=lambda part: "sharedstrings" not in part.filename.lower()):
                with archive.open(part) as stream:
                    if part.filename.lower().endswith((".xml", ".rels")) and part.file_size:
                        estimate.measure(stream)
    except (zipfile.BadZipFile, zlib.error, EOFError, expat.ExpatError, RuntimeError, OSError) as error:
        raise InjexError(f"{name} is a damaged workbook or zip archive ({error}); save it again") from None


def _too_large(name: str, limit: str) -> InjexError:
    return InjexError(f"{name} expands past the limit of {limit}; if you trust it, save the sheet as CSV")


class _SizeEstimate:
    """Adds up what calamine would allocate: a dense grid for a sheet, and a copy of a string for each use."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._lengths: list[int] = []
        self._text = 0

    def measure(self, stream: Any) -> None:
        self._row = self._column = self._rows = self._columns = 0
        self._in_strings = self._shared = False
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._characters
        parser.EntityDeclHandler = self._entity
        parser.ParseFile(stream)

    def _entity(self, *_: Any) -> None:
        raise InjexError(f"{self._name} declares XML entities, which no workbook needs; save it again")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self._shared = attributes.get("t") == "s"
            self._move(attributes.get("r", ""), self._row, self._column + 1)
        elif tag == "row":
            self._move(attributes.get("r", ""), self._row + 1, 0)
        elif tag in ("v", "is"):  # A value. Formatting alone, as on a painted row, takes no room.
            self._grow()
        elif tag == "si":
            self._in_strings = True
            self._lengths.append(0)
        elif tag == "sst" and self._number(attributes.get("uniqueCount", "")) > MAX_CELLS:
            raise _too_large(self._name, f"{MAX_CELLS:,} cells")

    def _move(self, reference: str, row: int, column: int) -> None:
        letters, digits = found.groups() if (found := _REFERENCE.match(reference[:20])) else ("", "")
        self._row, self._column = int(digits) if digits else row, 0 if letters else column
        for letter in letters.upper():
            self._column = 26 * self._column + ord(letter) - ord("A") + 1

    def _grow(self) -> None:
        self._rows, self._columns = max(self._rows, self._row), max(self._columns, self._column)
        if self._rows * self._columns > MAX_CELLS:
            size = f"a sheet reaches row {self._rows:,} and column {self._columns:,}"
            raise _too_large(self._name, f"{MAX_CELLS:,} cells, empty ones included: {size}")

    def _characters(self, text: str) -> None:
        if self._in_strings:
            self._lengths[-1] += len(text)
        elif self._shared and 0 <= (index := self._number(text)) < len(self._lengths):
            self._text += self._lengths[index]
            if self._text > MAX_BYTES:
                raise _too_large(self._name, f"{MAX_BYTES >> 30} GiB of text")

    @staticmethod
    def _number(text: str) -> int:
        return int(text[:20]) if text.isdecimal() else -1
