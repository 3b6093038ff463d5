"""Nodes, false facts, axioms and directions, collected while sources are read."""

import dataclasses
import re
from typing import NamedTuple

from injex_jax.graph.annotations import Annotations, Axiom, Exclusion
from injex_jax.graph.columns import Key
from injex_jax.graph.lookup import clean_label
from injex_jax.io.tables.columns import ATTRIBUTE, header_key
from injex_jax.io.tables.rows import Chunk, Rows
from injex_jax.io.values import split_list

_LONG_ROLES = {"name": "name", "label": "name", "type": "type", "description": "description"}
_LONG_ROLES |= dict.fromkeys(("alias", "aliases", "synonym"), "aliases")
"""In rows of id, attribute and value: the attributes that have a role of their own."""


class Node(NamedTuple):
    """A row that describes an entity. All but its id may be empty."""

    source: str
    row: str
    id: str
    name: str
    types: tuple[str, ...]
    aliases: tuple[str, ...] = ()
    description: str = ""
    values: tuple[tuple[str, str], ...] = ()
    """The titles of attributes, each with a cell."""
    listed: bool = True
    """Whether it is an entity even without facts."""


@dataclasses.dataclass
class Findings:
    names: dict[Key, str] = dataclasses.field(default_factory=dict)
    types: dict[Key, set[str]] = dataclasses.field(default_factory=dict)
    nodes: list[Node] = dataclasses.field(default_factory=list)
    false_facts: list[tuple[Key, Key, Key]] = dataclasses.field(default_factory=list)
    decisions: dict[tuple[Key, Key, Key], bool] = dataclasses.field(default_factory=dict)
    prefixes: dict[str, str] = dataclasses.field(default_factory=dict)
    axioms: list[Axiom] = dataclasses.field(default_factory=list)
    exclusions: list[Exclusion] = dataclasses.field(default_factory=list)
    id_spaces: set[str] = dataclasses.field(default_factory=set)
    undirected: set[str] = dataclasses.field(default_factory=set)
    """The relations whose edges a source calls undirected."""
    given: Annotations = dataclasses.field(default_factory=Annotations)
    """Those of sources that are graphs already."""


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
    attributes = [role for role in chunk.cells if role.startswith(ATTRIBUTE)]
    titles = [role.removeprefix(ATTRIBUTE) for role in attributes]
    roles = ("id", "name", "type", "typed_id", "aliases", "description", "attribute", "value", *attributes)
    for line, key, name, kind, typed_id, aliases, description, attribute, value, *cells in zip(
        chunk.lines, *map(chunk.column, roles), strict=True
    ):
        if role := _LONG_ROLES.get(header_key(attribute)) if attribute else None:
            own = {"name": name, "type": kind, "aliases": aliases, "description": description} | {role: value}
            (name, kind, aliases, description), value = own.values(), ""
        values = [*zip(titles, cells, strict=True), (attribute, value)]
        node = Node(
            source=rows.name,
            row=f"{rows.unit} {line}",
            id=clean_label(f"{space}:{key}" if space else key),
            name=clean_label(name),
            types=tuple(map(clean_label, type_names(kind or space or ""))),
            aliases=tuple(map(clean_label, split_list(aliases, "|" if "|" in aliases else ";"))),
            description=description,
            values=tuple(each for each in values if all(each)),
            listed=not typed_id,  # Of a node's two ids, the facts use only one.
        )
        nodes += [node] if key else []
        nodes += [node._replace(id=clean_label(f"{kind}:{typed_id}"))] if typed_id and kind else []
    return nodes
