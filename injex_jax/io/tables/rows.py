"""The readers' options, and their result: rows whose cells are grouped by role."""

import dataclasses
import functools
import logging
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from injex_jax.io.tables.choice import Choice
from injex_jax.io.tables.columns import Plan, Schema

_LOG = logging.getLogger(__name__)

Column = Collection[str]


class Chunk(NamedTuple):
    """Some rows: their numbers, and the trimmed cells of each role. A missing cell is empty."""

    lines: Sequence[int]
    cells: dict[str, Column]

    def column(self, role: str) -> Column:
        """The cells of a role, which are all empty if the table lacks it."""
        return self.cells[role] if role in self.cells else [""] * len(self.lines)

    def where(self, keep: Sequence[Any]) -> "Chunk":
        def kept(cells: Collection[Any]) -> list[Any]:
            return [cell for cell, wanted in zip(cells, keep, strict=True) if wanted]

        return Chunk(kept(self.lines), {role: kept(cells) for role, cells in self.cells.items()})


@dataclasses.dataclass(frozen=True)
class Rows:
    """An opened source."""

    name: str
    """What messages call it."""
    plan: Plan
    chunks: Iterator[Chunk]
    unit: str = "line"
    """What the numbers of its rows count."""
    prefixes: dict[str, str] = dataclasses.field(default_factory=dict)
    """RDF prefixes, complete once the chunks have been read."""
    nodes: "Rows | None" = None
    """The nodes, where a source has them beside these rows of edges."""


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """What kind of table is wanted, and the user's options for reading it."""

    schema: Schema
    columns: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    weight_column: str | None = None
    id_column: str | None = None
    relation_columns: tuple[str, ...] = ()
    attribute_columns: tuple[str, ...] = ()
    list_separator: str | None = None
    skip_bad_rows: bool = False
    header: tuple[str, ...] = ()
    """The header for a file that has none, from an earlier file that held nothing else."""
    likely_pairs: bool = False
    """Whether the file's name or comments say it is an edge list, whose third column is no tail."""
    edge_properties: bool = False
    """Whether columns with unknown titles are properties of an edge, and so never its relation."""
    scope: str = ""
    """Sets this file's anonymous blank nodes apart from those of other files."""
    shares_blank_nodes: bool = True
    """Whether `_:x` is the same node as in other files, as it is among the splits of one graph."""

    @functools.cached_property
    def choice(self) -> Choice:
        return Choice.parse(self.columns)


def warn_of_skipped(first: str, count: int) -> None:
    _LOG.warning("skipped %s bad %s, the first at %s", f"{count:,}", "row" if count == 1 else "rows", first)
