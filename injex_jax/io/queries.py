"""Files of queries: facts with one cell left open, or whole facts to score."""

import dataclasses
import logging
import os
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from injex_jax.base.errors import InjexError, shown
from injex_jax.graph.lookup import clean_label
from injex_jax.io.formats import open_rows
from injex_jax.io.tables.columns import TRIPLES
from injex_jax.io.tables.plans import ONLY_RELATION
from injex_jax.io.tables.rows import Chunk, ReadOptions
from injex_jax.io.text import line_error
from injex_jax.io.values import is_measure

_LOG = logging.getLogger(__name__)

_QUERIES = dataclasses.replace(TRIPLES, fewest=2)


class Query(NamedTuple):
    """A line of a query file. The part that is asked for is None; with no None, the fact is to be scored."""

    line: int
    head: str | None
    relation: str | None
    tail: str | None


def read_queries(
    path: str | os.PathLike[str],
    *,
    columns: str | None = None,
    encoding: str | None = None,
    relations: Collection[str] = (),
) -> list[Query]:
    """Every query of a file in order, repeats included. An empty cell or `?` is the part asked for.

    If `relations`, those of the run, are a single one or include `linked_to`, the file may hold pairs.
    """
    rows = open_rows(Path(path), ReadOptions(_QUERIES, columns, encoding))
    chunks = list(rows.chunks)
    only = next(iter(relations)) if len(relations) == 1 else ONLY_RELATION
    if only in relations:
        chunks = _with_relation(chunks, only, relations, by_position=not rows.plan.header and not columns)
    queries = []
    literals = 0
    for chunk in chunks:
        cells = map(chunk.column, ("literal", *_QUERIES.roles))
        for line, literal, *row in zip(chunk.lines, *cells, strict=True):
            if literal and row[-1] not in ("", "?"):
                literals += 1
                continue
            head, relation, tail = (None if cell in ("", "?") else clean_label(cell) for cell in row)
            if [head, relation, tail].count(None) > 1:
                raise line_error(
                    path, line, f"a query needs two of head, relation and tail, found {shown(row)}"
                )
            queries.append(Query(line, head, relation, tail))
    if literals:
        _LOG.warning("%s: skipped %s statements whose object is a literal", path, f"{literals:,}")
    if not queries:
        raise InjexError(f"{path} holds no queries; expected rows such as `ann,nationality,?`")
    return queries


def _with_relation(
    chunks: list[Chunk], only: str, relations: Collection[str], by_position: bool
) -> list[Chunk]:
    """Pairs as facts of the `only` relation. Without a header, they are rows whose second cell is none."""
    seconds, thirds = (
        {cell for chunk in chunks for cell in chunk.column(role)} - {""} for role in ("relation", "tail")
    )
    weighted = "?" not in seconds and bool(seconds) and all(map(is_measure, thirds))
    if (
        by_position
        and (weighted or not thirds)
        and not any(clean_label(cell) in relations for cell in seconds)
    ):
        chunks = [Chunk(lines, {"head": cells["head"], "tail": cells["relation"]}) for lines, cells in chunks]
    return [Chunk(lines, {"relation": [only] * len(lines), **cells}) for lines, cells in chunks]
