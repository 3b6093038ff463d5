"""The readers' options, and their result: rows whose cells are grouped by role."""

import dataclasses
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from injex_jax.io.tables.columns import Plan, Schema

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


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """What kind of table is wanted, and the user's options for reading it."""

    schema: Schema
    columns: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    scope: str = ""
    """Sets this file's anonymous blank nodes apart from those of other files."""
    shares_blank_nodes: bool = True
    """Whether `_:x` is the same node as in other files, as it is among the splits of one graph."""
