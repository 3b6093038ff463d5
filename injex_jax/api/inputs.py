"""Reads and checks the arguments that several calls share."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from injex_jax.base.paths import local_path
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import Graph
from injex_jax.graph.lookup import Lookup, clean_label
from injex_jax.io.names import read_label_files, read_types
from injex_jax.io.read import read_false_facts
from injex_jax.io.triples import NewFacts, read_new_facts
from injex_jax.io.vectors import read_vectors

FilePath = str | os.PathLike[str]
LabelSource = Mapping[str, str] | FilePath | Sequence[FilePath]
TypeSource = Mapping[str, str | Sequence[str]] | FilePath | Sequence[FilePath]


class Reading(NamedTuple):
    """A file of facts, with the keywords that it is to be read with."""

    path: FilePath
    options: dict[str, Any]


def new_facts_of(source: Any, graph: Graph) -> NewFacts:
    """Facts for `graph`, with their weights and directions, and the nodes that their source lists."""
    if source is None:
        return NewFacts([], Annotations(), [], {}, ())
    source, options = source if isinstance(source, Reading) else (source, {})
    return read_new_facts(source, graph, **options)


def labels_of(source: LabelSource | None, graph: Graph | None) -> Annotations:
    """Readable names, and the types that label files hold."""
    if source is None or isinstance(source, Mapping):
        return Annotations(names={str(label): str(name) for label, name in (source or {}).items()})
    return read_label_files(_paths(source, "labels"), graph=graph)


def types_of(source: TypeSource | None) -> Annotations:
    if source is not None and not isinstance(source, Mapping):
        return Annotations(types=read_types(_paths(source, "types")))
    listed = {label: [types] if isinstance(types, str) else types for label, types in (source or {}).items()}
    return Annotations(
        types={
            clean_label(str(label)): tuple(clean_label(str(t)) for t in types)
            for label, types in listed.items()
        }
    )


def false_facts_of(source: Any, graph: Graph) -> Annotations:
    """`source` may be a list of `Reading`s."""
    listed = isinstance(source, list | tuple) and all(isinstance(each, Reading) for each in source)
    found = Annotations()
    for each, options in () if source is None else source if listed else [(source, {})]:
        found = found.updated(read_false_facts(each, known=graph.entity_ids, **options))
    return found


def vectors_of(source: Any, graph: Graph, notes: Annotations) -> np.ndarray | None:
    """Rows may name their entity in any way that a query can."""
    if source is None:
        return None
    lookup = Lookup("entity", graph.entity_ids, notes.names, notes.prefixes)
    return read_vectors(
        source, len(graph.entities), lambda text: graph.entity_ids.get(lookup.label(clean_label(text)))
    )


def _paths(source: FilePath | Sequence[FilePath], flag: str) -> list[Path]:
    return [
        local_path(path, flag) for path in ([source] if isinstance(source, str | os.PathLike) else source)
    ]
