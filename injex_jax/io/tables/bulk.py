"""Large, clean tables of facts through pyarrow. Anything unusual is left to the line-by-line reader."""

import codecs
import re
from collections.abc import Iterator
from typing import Any

from injex_jax.base.parallel import in_threads
from injex_jax.graph.columns import Coded
from injex_jax.io.tables.cells import GAPS, SPACES, unquote
from injex_jax.io.tables.columns import PARTS
from injex_jax.io.tables.layout import TableLayout
from injex_jax.io.tables.numbering import Bucketed, bucketed, number
from injex_jax.io.tables.rows import Chunk
from injex_jax.io.text import MAX_LINE, Source, read_bytes

_SMALLEST = 2**21  # Bytes. Below this, importing pyarrow takes longer than it saves.
_PARSED_AT_ONCE = 2**22  # Bytes: several blocks for pyarrow's threads, yet few enough to stay in cache.
_CODED_AT_ONCE = 2**29  # Bytes of text held before they become ids. Each round looks its labels up in Python.
_RULER_CELL = re.compile(r"[-=\s|:+]*")
_LINE = re.compile(rb"[^\r\n]*+(?:\r\n?|\n)")


class _NeedsLineReader(Exception):
    """The line-by-line reader might read the file differently, or warn about it."""


def read_bulk(source: Source, layout: TableLayout) -> list[Chunk] | None:
    """All the facts from line `layout.start` on, or None if the file is small, or is not for pyarrow."""
    path = source.path
    if not {"head", "tail"} <= layout.plan.columns.keys() <= {*PARTS, "weight"} or layout.plan.spelling:
        return None
    if layout.separator == GAPS or not layout.separator.isascii():
        return None
    if codecs.lookup(source.encoding or "utf-8").name != "utf-8":
        return None
    if not path.is_file() or path.stat().st_size < _SMALLEST:
        return None
    try:
        import pyarrow
    except ImportError:
        return None
    chunks: list[Chunk] = []
    held: list[list[Bucketed]] = []
    size = 0
    try:
        for data in _whole_lines(source, layout.start):
            held.append(in_threads(lambda column: bucketed(column.combine_chunks()), _parse(data, layout)))
            if (size := size + len(data)) >= _CODED_AT_ONCE:
                chunks.append(_coded(held, layout))
                held, size = [], 0
        return chunks + ([_coded(held, layout)] if held else [])
    except (_NeedsLineReader, pyarrow.ArrowInvalid):
        return None
    finally:
        del held
        pyarrow.default_memory_pool().release_unused()


def _whole_lines(source: Source, start: int) -> Iterator[bytes]:
    held: list[bytes] = []
    size, to_skip = 0, start
    for piece in read_bytes(source.path):
        held.append(piece)
        if (size := size + len(piece)) < _PARSED_AT_ONCE and piece:
            continue
        data = b"".join(held)
        if to_skip:
            data, to_skip = _from_line(data.removeprefix(codecs.BOM_UTF8), start), 0
        end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 if piece else len(data)
        if piece and not end:
            raise _NeedsLineReader
        held, size = [data[end:]], 0
        if end:
            yield data[:end]


def _from_line(data: bytes, start: int) -> bytes:
    position = 0
    for _ in range(start - 1):
        if not (line := _LINE.match(data, position)):
            raise _NeedsLineReader
        position = line.end()
    if b"\0" in data[:position] or "\ufffd" in data[:position].decode(errors="replace"):
        raise _NeedsLineReader
    return data[position:]


def _parse(data: bytes, layout: TableLayout) -> list[Any]:
    """The plan's columns, with any quotes still on."""
    import pyarrow
    from pyarrow import compute, csv

    spaced = layout.separator == SPACES
    if b"\0" in data or b"\x1a" in data or (b"\xef" in data and codecs.BOM_UTF8 in data):
        raise _NeedsLineReader
    if spaced and b"\t" in data:
        raise _NeedsLineReader
    names = [str(column) for column in range(layout.width)]
    table = csv.read_csv(
        pyarrow.py_buffer(data),
        # A line cannot span more than two blocks, so this also upholds the limit on its length.
        csv.ReadOptions(column_names=names, block_size=MAX_LINE // 2),
        csv.ParseOptions(delimiter=layout.separator, quote_char=False),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
    )

    def holds(column: Any, pattern: str) -> bool:
        return bool(compute.any(compute.match_substring_regex(column, pattern)).as_py())

    # Only quotes that enclose a whole cell, with no separator or quote inside, split alike in both readers.
    if b'"' in data and any(holds(c, r'^[^"]+"|^"[^"]*$|^"[^"]*"[\s\S]') for c in table.columns):
        raise _NeedsLineReader
    if b"#" in data and holds(table[0], r'^[\s\pZ\pC"]*#'):
        raise _NeedsLineReader
    if spaced and any(holds(column, r"^[\s\pZ\pC]*$") for column in table.columns):
        raise _NeedsLineReader
    if not table.num_rows:
        raise _NeedsLineReader
    if "weight" in layout.plan.columns:  # Raises unless they are plain numbers.
        table[layout.plan.columns["weight"]].cast(pyarrow.float64())
    return [table[column] for column in layout.plan.columns.values()]


def _coded(held: list[list[Bucketed]], layout: TableLayout) -> Chunk:
    plan = layout.plan
    pieces = dict(zip(plan.columns, zip(*held, strict=True), strict=True))
    entities, ends = number(pieces.pop("head") + pieces.pop("tail"))
    entities, count = _labels(entities), len(ends) // 2
    columns = {"head": Coded(entities, ends[:count]), "tail": Coded(entities, ends[count:])}
    for role, arrays in pieces.items():
        distinct, indices = number(arrays)
        columns[role] = Coded(_labels(distinct), indices)
    # A repeated header or a ruler shows in any column, so one with few labels is searched if there is one.
    role = "relation" if "relation" in columns else "head"
    title = plan.header[plan.columns[role]] if plan.header else None
    if title in columns[role].labels or any(map(_RULER_CELL.fullmatch, columns[role].labels)):
        raise _NeedsLineReader
    return Chunk(range(layout.start, layout.start + count), dict(columns))


def _labels(dictionary: Any) -> list[str]:
    from pyarrow import compute

    labels = list(map(str.strip, dictionary.to_pylist()))
    if compute.any(compute.starts_with(dictionary, '"')).as_py():
        labels = list(map(unquote, labels))
    if not all(labels):
        raise _NeedsLineReader
    return labels
