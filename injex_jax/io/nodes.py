"""Turns the rows of node tables into annotations, and matches their ids to a graph's entities."""

import itertools
import logging
from collections.abc import Collection, Iterator, Sequence

from injex_jax.base.errors import shown
from injex_jax.graph.annotations import Annotations
from injex_jax.io.attributes import Cells, attributes_of, joined_texts
from injex_jax.io.findings import Node

_LOG = logging.getLogger(__name__)


def matched(nodes: Sequence[Node], known: Collection[str]) -> list[Node]:
    """The nodes under their labels: `type:id` where the graph has it so, or where types share ids."""
    firsts: dict[str, Node] = {}
    by_type = not known and any(
        (first := firsts.setdefault(node.id, node)).name != node.name and first.types != node.types
        for node in nodes
        if node.id.isdecimal()
    )
    typed = {node.types[0] for node in nodes if node.types and typed_id(node) in known}

    def has_typed_label(node: Node) -> bool:
        like_its_kind = node.listed and node.id not in known and not typed.isdisjoint(node.types[:1])
        return typed_id(node) in known or like_its_kind or (by_type and node.id.isdecimal())

    return [node._replace(id=typed_id(node)) if has_typed_label(node) else node for node in nodes]


def typed_id(node: Node) -> str:
    return f"{node.types[0]}:{node.id}" if node.types else node.id


def joined(nodes: Sequence[Node], known: Collection[str]) -> Iterator[Node]:
    """As `matched`, but a table goes by its names if the facts do. What describes no entity is left out."""
    for source, group in itertools.groupby(matched(nodes, known), key=lambda node: node.source):
        table = list(group)
        by_id, by_name = (
            {key for key in keys if key in known}
            for keys in zip(*((n.id, n.name) for n in table), strict=True)
        )
        if len(by_name) > 2 * len(by_id):
            _LOG.info("%s: the facts use its names and not its ids, so it is joined on those", source)
            table = [node._replace(id=node.name or node.id) for node in table]
        elif known and not by_id and table[0].listed:
            _LOG.warning(
                "%s: none of its ids, such as %s, occurs in a fact; if another column holds the ids, name it "
                "with --id_column",
                *(source, shown(table[0].id)),
            )
        yield from (node for node in table if node.listed or node.id in known)


def _holds_ids(cells: Cells) -> bool:
    """Whether a column only repeats the ids, as the labels in GEXF and GML often do."""
    return len(cells) > 1 and all(set(own) == {label} for label, own in cells.items())


def describe(nodes: Sequence[Node]) -> Annotations:
    """All that the nodes say. An id keeps its first name, and gathers the rest from all its rows."""
    names: dict[str, str] = {}
    types: dict[str, dict[str, None]] = {}
    aliases: dict[str, dict[str, None]] = {}
    descriptions: dict[str, list[str]] = {}
    columns: dict[str, dict[str, list[str]]] = {}
    conflicts = []
    for node in nodes:
        if node.name and names.setdefault(node.id, node.name) != node.name:
            conflicts.append(node)
        for gathered, own in (types, node.types), (aliases, node.aliases):
            if own:
                gathered.setdefault(node.id, {}).update(dict.fromkeys(own))
        if node.description:
            descriptions.setdefault(node.id, []).append(node.description)
        for title, cell in node.values:
            columns.setdefault(title, {}).setdefault(node.id, []).append(cell)
    if conflicts:
        node = conflicts[0]
        _LOG.warning(
            "%s, %s: %s is already named %s, and keeps that name (%d such lines)",
            *(node.source, node.row, shown(node.id), shown(names[node.id]), len(conflicts)),
        )
    return Annotations(
        names=names,
        aliases={label: tuple(own) for label, own in aliases.items()},
        types={label: tuple(own) for label, own in types.items()},
        descriptions=joined_texts(descriptions, "descriptions"),
        attributes=attributes_of({title: cells for title, cells in columns.items() if not _holds_ids(cells)}),
    )
