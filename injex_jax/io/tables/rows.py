"""What every reader is asked, and what it gives: rows whose cells are sorted by role."""

import dataclasses
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from injex_jax.io.tables.columns import Plan, Schema


@dataclasses.dataclass(frozen=True)
class Coded(Collection[str]):
    """A column as its distinct labels, and the index of each cell among them."""

    labels: Sequence[str]
    indices: np.ndarray

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[str]:
        return map(self.labels.__getitem__, self.indices.tolist())

    def __contains__(self, label: object) -> bool:
        return any(cell == label for cell in self)


Column = Collection[str]


def coded_facts(entities: Sequence[str], relations: Sequence[str], facts: np.ndarray) -> list[Column]:
    """The three columns of facts given as indices, without the labels that no fact uses."""

    def used(labels: Sequence[str], indices: np.ndarray) -> tuple[list[str], np.ndarray]:
        kept = np.bincount(indices.ravel(), minlength=len(labels)) > 0
        return [labels[index] for index in np.flatnonzero(kept).tolist()], (np.cumsum(kept) - 1)[indices]

    entities, ends = used(entities, facts[:, ::2])
    return [Coded(entities, ends[:, 0]), Coded(*used(relations, facts[:, 1])), Coded(entities, ends[:, 1])]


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
class Request:
    """What kind of table is wanted, and the user's options for reading it."""

    schema: Schema
    columns: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    scope: str = ""
    """Sets this file's anonymous blank nodes apart from those of other files."""
    shares_blank_nodes: bool = True
    """Whether `_:x` is the same node as in other files, as it is among the splits of one graph."""
