"""Names, types, false facts and axioms, collected while sources are read."""

import dataclasses
import re
from typing import NamedTuple

from injex_jax.graph.annotations import Axiom
from injex_jax.graph.columns import Key
from injex_jax.io.tables.rows import Chunk, Rows


class Node(NamedTuple):
    """A row that describes an entity. Its name or its types may be empty."""

    place: str
    id: str
    name: str
    types: tuple[str, ...]


@dataclasses.dataclass
class Findings:
    names: dict[Key, str] = dataclasses.field(default_factory=dict)
    types: dict[Key, set[str]] = dataclasses.field(default_factory=dict)
    nodes: list[Node] = dataclasses.field(default_factory=list)
    false_facts: list[tuple[Key, Key, Key]] = dataclasses.field(default_factory=list)
    prefixes: dict[str, str] = dataclasses.field(default_factory=dict)
    axioms: list[Axiom] = dataclasses.field(default_factory=list)


def type_names(cell: str) -> tuple[str, ...]:
    """The types in a cell: one, or several as `A|B`, `A;B`, `:A:B` or `["A", "B"]`."""
    if re.fullmatch(r"(?::\w[^:]*+)++", cell):
        parts = cell.split(":")
    elif re.fullmatch(r"\[.*\]", cell):
        parts = [part.strip(" '\"") for part in cell[1:-1].split(",")]
    else:
        parts = re.split(r"[|;]", cell)
    return tuple(filter(None, map(str.strip, parts)))


def nodes_of(rows: Rows, chunk: Chunk) -> list[Node]:
    """The entities that the rows describe."""
    nodes = []
    space = rows.plan.spaces.get("id")
    columns = map(chunk.column, ("id", "name", "type", "alias"))
    for line, key, name, kind, alias in zip(chunk.lines, *columns, strict=True):
        place, types = f"{rows.name}, {rows.unit} {line}", type_names(kind or space or "")
        if key:
            nodes.append(Node(place, f"{space}:{key}" if space else key, name, types))
        if alias and kind:
            nodes.append(Node(place, f"{kind}:{alias}", name, types))
    return nodes
