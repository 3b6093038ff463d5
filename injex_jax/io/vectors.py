"""Reads the user's own vectors of entities."""

import csv
import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from injex_jax.base.errors import InjexError, shown
from injex_jax.base.paths import local_path
from injex_jax.io.libraries import library
from injex_jax.io.tables.parquet import arrow_errors
from injex_jax.io.text import Source

_LOG = logging.getLogger(__name__)
_MOST_DIMENSIONS, _SAMPLE = 128, 20_000
"""Longer vectors are projected on so many principal components, which so many of them determine."""

_NUMBER = re.compile(r" *[-+]?\.?\d")
_BEFORE_ROWS = re.compile(r"#.*|\d+ \d+ *")
"""A comment, or word2vec's two counts."""

_Row = tuple[str, Any, Any]
"""Where it stands, its id, and its numbers or their texts."""


def read_vectors(
    source: Any, entities: int, find: Callable[[str], int | None]
) -> Float[np.ndarray, "entities v"]:
    """Centred and at length 1, or zero for an entity that has none. `find` gives an id's entity."""
    is_file = isinstance(source, str | os.PathLike)
    name, table, unknown = str(source) if is_file else "vectors", None, []
    given = np.zeros(entities, bool)
    for place, label, cells in _file_rows(source) if is_file else _object_rows(source):
        if (entity := find(str(label))) is None:
            unknown.append(str(label))
            continue
        vector = _numbers(place, cells)
        table = np.zeros((entities, len(vector)), np.float32) if table is None else table
        if len(vector) != table.shape[1]:
            raise InjexError(f"{place}: {len(vector)} numbers, where earlier rows have {table.shape[1]}")
        if given[entity] and not np.array_equal(table[entity], vector):
            raise InjexError(f"{place}: {shown(label)} has another vector already; keep one of them")
        table[entity], given[entity] = vector, vector.any()
    if table is None or not given.any():
        example = f", such as {shown(unknown[0])}" if unknown else ""
        raise InjexError(
            f"{name} has no vector for any of the graph's entities; its rows must be an id and numbers, "
            f"and {len(unknown):,} have other ids{example}"
        )
    others = f"; {len(unknown):,} other ids, such as {shown(unknown[0])}, are left out" if unknown else ""
    _LOG.info(
        "%s: %s of %s entities have a vector of %d numbers%s",
        name,
        f"{given.sum():,}",
        f"{entities:,}",
        table.shape[1],
        others,
    )
    return _prepared(table, given)


def _numbers(place: str, cells: Any) -> np.ndarray:
    try:
        with np.errstate(over="ignore"):
            vector = np.array(cells, np.float32)
    except (ValueError, TypeError) as error:
        raise InjexError(f"{place}: a vector must be numbers ({error})") from None
    if vector.ndim != 1 or not len(vector) or not np.isfinite(vector).all():
        raise InjexError(
            f"{place}: a vector must be a list of finite numbers; leave the row out if there is none"
        )
    return vector


def _prepared(table: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Language models' vectors mostly share one direction, which would make every cosine high."""
    rows = table[given] / np.abs(table[given]).max()
    rows -= rows.mean(axis=0) * (len(rows) > 2)
    if rows.shape[1] > _MOST_DIMENSIONS:
        sample = rows[:: 1 + len(rows) // _SAMPLE]
        rows = rows @ np.linalg.eigh(sample.T @ sample)[1][:, -_MOST_DIMENSIONS:]
    result = np.zeros((len(table), rows.shape[1]), np.float32)
    result[given] = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-20)
    return result


def _object_rows(source: Any) -> Iterator[_Row]:
    if isinstance(source, Mapping):
        return ((f"vectors[{shown(label)}]", label, cells) for label, cells in source.items())
    if hasattr(source, "columns"):
        return _column_rows("vectors", {str(title): list(source[title]) for title in source.columns})
    raise InjexError(f"vectors must be a file, a frame or a mapping from labels, not {type(source).__name__}")


def _column_rows(name: str, columns: dict[str, list[Any]], first: int = 1) -> Iterator[_Row]:
    """The id is the column of that name, or the first. The vector is a column of lists, or all the others."""
    lists = [
        title
        for title, cells in columns.items()
        if any(isinstance(each, list | np.ndarray) for each in cells)
    ]
    plain = [title for title in columns if title not in lists]
    if not plain or len(lists) > 1:
        raise InjexError(f"{name} must have a column of ids, and one of lists or several of numbers")
    labels = columns.pop(next((title for title in plain if title.lower() == "id"), plain[0]))
    vectors = columns[lists[0]] if lists else zip(*columns.values(), strict=True)
    for number, (label, cells) in enumerate(zip(labels, vectors, strict=False), first):
        if cells is not None:
            yield f"{name}, row {number}", label, cells


def _file_rows(path: Any) -> Iterator[_Row]:
    source, first = Source(local_path(path, "vectors"), None), 1
    if not source.start.startswith(b"PAR1"):
        yield from _text_rows(source)
        return
    with arrow_errors(str(path)):
        for batch in library("pyarrow.parquet", path).ParquetFile(source.seekable()).iter_batches(4096):
            yield from _column_rows(str(path), batch.to_pydict(), first)
            first += len(batch)


def _text_rows(source: Source) -> Iterator[_Row]:
    mark = None
    for number, line in source.lines():
        if not line.strip() or (mark is None and _BEFORE_ROWS.fullmatch(line)):
            continue
        first = mark is None
        mark = mark or next((m for m in "\t,;" if m in line.split(" ", 1)[-1] or m == "\t" in line), " ")
        label, *cells = (
            next(csv.reader([line.strip()], delimiter=mark, skipinitialspace=True))
            if mark in ",;"
            else line.rstrip().split(mark)
        )
        if len(cells) == 1:  # The whole vector is in one cell.
            cells = cells[0].strip("[]() ").replace(",", " ").split()
        is_header = first and (
            cells == list(map(str, range(len(cells)))) or not any(map(_NUMBER.match, cells))
        )
        if not is_header:
            yield f"{source.path}, line {number}", label, cells
