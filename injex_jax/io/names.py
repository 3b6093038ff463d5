"""Files about entities: their readable names, their types, or a list of them."""

import logging
import os
from collections.abc import Collection, Sequence
from pathlib import Path

from injex_jax.base.errors import InjexError, shown
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import Graph
from injex_jax.graph.lookup import clean_label
from injex_jax.io.facts import FactReader
from injex_jax.io.findings import Findings, Node, nodes_of
from injex_jax.io.formats import open_rows
from injex_jax.io.nodes import describe, matched, typed_id
from injex_jax.io.tables.columns import Schema, names
from injex_jax.io.tables.rows import ReadOptions

_LOG = logging.getLogger(__name__)

_IDS = names("id entityid relationid identifier qid mid uri key code entity relation nodeid iri node")
_NAME_TITLES = names("name label entityname relationname entitylabel relationlabel title text nodename")
_TYPE_TITLES = names("type types category class kind entitytype nodetype labels")
_LIST_TITLES = (*_IDS, "candidate", "candidates", "entities", "ids", *_NAME_TITLES[:2], "head", "tail")

_MERGES = Schema(
    roles={
        "id": (*_IDS, "from", "source", "old", "duplicate"),
        "name": names("other into to target new mergedinto"),
    },
    fewest=2,
    remedy="give two columns, or a header that names them entity and other",
    ragged=True,
)
_NAMES = Schema(
    roles={"id": _IDS, "name": _NAME_TITLES},
    fewest=2,
    remedy="quote a name that holds the separator, or add a header that names the columns id and name",
    optional="name",
    extras={"type": _TYPE_TITLES},
    ragged=True,
)
_TYPES = Schema(
    roles={"id": [*_IDS, "name", "label"], "type": [*_TYPE_TITLES, "label"]},
    fewest=2,
    remedy="give one type a row, quote a type that holds the separator, or name the columns id and type",
    optional="type",
)
_LIST = Schema(roles={"id": _LIST_TITLES}, fewest=1, remedy="name the column of entities id", ragged=True)


def read_label_files(paths: Sequence[Path], *, graph: Graph | None = None) -> Annotations:
    """The names in label files, and their types where they have a column of types.

    With the `graph` that they are for, a file of `name, id` rows is turned round, and one that matches
    nothing gets a warning.
    """
    known = {*graph.entities, *graph.relations} if graph and paths else set()
    nodes: list[Node] = []
    for path in paths:
        found = _oriented(path, *read_name_rows(path, None), known)
        if not any(node.name or node.types for node in found):
            raise InjexError(f"{path} holds no names; expected rows of an id and its name")
        if known and not any(node.id in known or typed_id(node) in known for node in found):
            _LOG.warning("%s names nothing in the graph: its ids are such as %s", path, shown(found[0].id))
        nodes += found
    return describe(matched(_without_shared_ids(nodes, graph) if graph else nodes, known))


def read_types(paths: Sequence[Path], *, encoding: str | None = None) -> dict[str, tuple[str, ...]]:
    """The types of each id in files of `id, type` rows. An id may have several rows."""
    types: dict[str, dict[str, None]] = {}
    for path in paths:
        nodes = [node for node in read_name_rows(path, encoding, _TYPES)[0] if node.types]
        if not nodes:
            raise InjexError(f"{path} holds no types; expected rows of an id and its type")
        for node in nodes:
            types.setdefault(node.id, {}).update(dict.fromkeys(node.types))
    return {label: tuple(kinds) for label, kinds in types.items()}


def read_entity_list(path: str | os.PathLike[str], *, encoding: str | None = None) -> list[str]:
    """The distinct labels of a file with one a line, or in the id column of a table with a header."""
    rows = open_rows(Path(path), ReadOptions(_LIST, encoding=encoding))
    labels = [label for chunk in rows.chunks for label in chunk.column("id")]
    if not any(labels):
        raise InjexError(f"{path} lists no entities; expected one label a line")
    return list(dict.fromkeys(map(clean_label, filter(None, labels))))


def read_label_pairs(path: Path) -> list[tuple[str, str]]:
    """Rows of a label and the one that it is merged into."""
    return [(node.id, node.name) for node in read_name_rows(path, None, _MERGES)[0]]


def read_name_rows(path: Path, encoding: str | None, schema: Schema = _NAMES) -> tuple[list[Node], bool]:
    """The rows of a file about entities, and whether it says which column is which."""
    options = ReadOptions(schema, encoding=encoding)
    rows = open_rows(path, options)
    if rows.plan.rdf:
        findings = Findings()
        list(FactReader(rows, findings, options))
        nodes = [
            Node(
                rows.name,
                "",
                clean_label(str(key)),
                clean_label(findings.names.get(key, "")),
                tuple(sorted(map(clean_label, findings.types.get(key, ())))),
            )
            for key in {**findings.names, **findings.types}
        ]
    else:
        nodes = [node for chunk in rows.chunks for node in nodes_of(rows, chunk)]
    return nodes, rows.plan.rdf or bool(rows.plan.header)


def _oriented(path: Path, nodes: list[Node], has_header: bool, known: Collection[str]) -> list[Node]:
    """Swaps the columns of `name, id` rows: by what the graph has, else by which column counts up."""
    if has_header or not nodes:
        return nodes
    ids, texts = {node.id for node in nodes}, {node.name for node in nodes}
    if known:
        backward = not any(key in known for key in ids) and any(text in known for text in texts)
    else:
        counting = ({str(n) for n in range(start, start + len(nodes))} for start in (0, 1))
        backward = texts in counting and not all(map(str.isdecimal, ids))
    if not backward:
        return nodes
    _LOG.info("%s: reading each row as a name and then its id", path)
    return [node._replace(id=node.name, name=node.id) for node in nodes if node.name]


def _without_shared_ids(nodes: list[Node], graph: Graph) -> list[Node]:
    """A label has one name, so an entity and a relation with the same id would show each other's."""
    given: dict[str, set[str]] = {label: set() for label in graph.relations if label in graph.entity_ids}
    for node in nodes:
        given.get(node.id, set()).add(node.name)
    shared = {label for label, texts in given.items() if len(texts - {""}) > 1}
    if shared:
        _LOG.warning(
            "%d ids, such as %s, stand for both an entity and a relation, and stay unnamed; to name them, "
            "give a folder that holds the facts, entities.dict and relations.dict",
            *(len(shared), shown(min(shared))),
        )
    return [node._replace(name="") if node.id in shared else node for node in nodes]
