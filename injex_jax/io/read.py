"""Reads graphs, lists of triples and node tables from files, frames and other libraries' objects."""

import dataclasses
import logging
import math
import numbers
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from injex_jax.base.console import informing
from injex_jax.base.errors import InjexError, shown
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.build import GraphBuilder
from injex_jax.graph.editing import with_min_weight, with_undirected, with_used_labels
from injex_jax.graph.graph import Graph, Weights
from injex_jax.graph.lookup import Lookup
from injex_jax.graph.split import drawn_splits
from injex_jax.io.attributes import some_of, with_repeats
from injex_jax.io.facts import FactBatch
from injex_jax.io.labelling import annotations_of
from injex_jax.io.literals import literal_attributes, literal_relations, warn_of_lists
from injex_jax.io.sources import FactSources, has_splits
from injex_jax.io.triples import read_annotated, read_false_facts, read_triples, warn_of_true_and_false

__all__ = ["read_annotated", "read_false_facts", "read_graph", "read_nodes", "read_triples"]

_LOG = logging.getLogger(__name__)


@informing()
def read_graph(
    source: Any,
    *,
    columns: str | None = None,
    encoding: str | None = None,
    seed: int = 0,
    sheet: str | None = None,
    ids_by_type: bool | None = None,
    nodes: Any = None,
    undirected: bool | str | Sequence[bool | str] | None = None,
    min_weight: float | None = None,
    weight_column: str | None = None,
    skip_bad_rows: bool = False,
    list_separator: str | None = None,
    numbers_as_entities: bool = False,
    id_column: str | None = None,
    relation_columns: str | Sequence[str] | None = None,
    attribute_columns: str | Sequence[str] | None = None,
) -> Graph:
    """Reads facts and, unless they come split, holds some out for validation and test.

    Args:
        source: A file, a folder of splits or of nodes and edges, a benchmark's name, a list of those, a
            pandas or polars frame, an iterable of triples or pairs, a graph of NetworkX, rdflib, SciPy, PyG
            or PyKEEN, a mapping from split names to any of those, or a `Graph`.
        columns: The order of the columns, as in `"head,tail,relation"` or `"head,tail,weight"`, or the header
            names or numbers of the head, relation and tail columns.
        encoding: The encoding of files that are neither UTF-8 nor marked.
        seed: Decides which facts are held out.
        sheet: The sheet of a workbook.
        ids_by_type: Whether, in a table with columns of types, each type has ids of its own, so that
            entities are labelled `type:id`. By default, numbers are if two types share one.
        nodes: A path, a frame or a list of them, with names, aliases, types, descriptions and attributes.
        undirected: True if all relations hold both ways, or the relation or relations that do, beside those
            that the source calls undirected. False reads every edge as directed.
        min_weight: Facts whose weight is lower are left out.
        weight_column: The header name of the weights, or `"none"`. By default, a column whose name says
            strength or confidence.
        skip_bad_rows: Whether rows that lack a part are counted and passed over, instead of being an error.
        list_separator: What stands between several heads or tails in one cell, such as `"|"`.
        numbers_as_entities: Whether a relation whose tails are all numbers or dates stays a relation,
            instead of becoming an attribute.
        id_column: The column of ids in a table with a row for each entity.
        relation_columns: The columns of such a table that become relations, as a list or with commas.
        attribute_columns: The columns that become attributes. By default, all that have no other role.

    Returns:
        A graph that does not depend on the order of the facts.
    """
    if isinstance(source, Graph):
        return _amended(source, nodes, undirected, min_weight, encoding, id_column)
    sources = FactSources(
        source,
        nodes=nodes,
        columns=columns,
        encoding=encoding,
        sheet=sheet,
        weight_column=weight_column,
        skip_bad_rows=bool(skip_bad_rows),
        list_separator=list_separator,
        id_column=id_column,
        relation_columns=relation_columns,
        attribute_columns=attribute_columns,
    )
    graph, listed, marked = _built(sources, ids_by_type)
    count = len(graph.all_facts())
    if sources.has_plain_tails() and not numbers_as_entities:
        graph = _with_literals_as_attributes(graph, listed)
    graph = _with_directions(graph, undirected, marked)
    graph = _with_weights_checked(_without_false_facts(graph), min_weight)
    if not len(graph.train):
        raise sources.no_facts()
    if listed or len(graph.all_facts()) < count:
        graph = _with_listed(graph, listed)
    if sources.is_tabular() and not list_separator:
        warn_of_lists(graph.entities)
    graph = dataclasses.replace(graph, annotations=with_repeats(graph.annotations, graph))
    given = sources.splits.keys()
    if not has_splits(source) and "valid" not in given:
        graph = drawn_splits(graph, ("valid",) if "test" in given else ("valid", "test"), seed)
    _warn_of_empty_splits(graph, split_here=len(given) == 1 and not has_splits(source))
    return graph


@informing()
def read_nodes(
    sources: Any, graph: Graph, encoding: str | None = None, *, id_column: str | None = None
) -> tuple[Annotations, list[str]]:
    """What node tables say about a graph's entities, and the ids that they list, which may be new.

    Args:
        sources: A path, a frame or a list of them. None gives nothing.
        graph: The graph that they describe.
        encoding: The encoding of files that are neither UTF-8 nor marked.
        id_column: The column of ids, where the guess is wrong.
    """
    if sources is None or (isinstance(sources, list | tuple) and not sources):
        return Annotations(), []
    tables = FactSources(None, nodes=sources, encoding=encoding, id_column=id_column)
    tables.read_node_tables()
    found, listed = annotations_of(tables.findings, *tables.labellers(None), graph.entities)
    return with_repeats(found, graph), _entities_among(listed, graph)


def _built(sources: FactSources, ids_by_type: bool | None) -> tuple[Graph, list[str], set[str]]:
    """The graph as the sources give it, the entities that they list, and the relations called undirected."""
    builder, weighted = GraphBuilder(), []

    def numbered(batches: Iterable[FactBatch]) -> np.ndarray:
        parts = []
        for columns, values in batches:
            parts.append(builder.add([columns]))
            if values is not None and (known := ~np.isnan(values)).any():
                weighted.append((parts[-1][known], values[known]))
        return parts[0] if len(parts) == 1 else np.concatenate([builder.add([]), *parts])

    facts = {split: numbered(sources.facts(split)) for split in sources.splits}
    if not len(facts["train"]):
        facts = {
            split: np.concatenate([own, numbered(sources.fallback_facts(split))])
            for split, own in facts.items()
        }
    if not len(facts["train"]):
        raise sources.no_facts()
    entity, relation = sources.labellers(ids_by_type)
    graph = builder.finish(
        facts,
        entity_labels=entity.settle,
        relation_labels=relation.settle,
        table=sources.name() if sources.options.columns is None and sources.is_tabular() else "",
        weights=Weights(*map(np.concatenate, zip(*weighted, strict=True))) if weighted else None,
    )
    annotations, listed = annotations_of(sources.findings, entity, relation, graph.entities)
    marked = set(map(relation, sources.findings.undirected)).intersection(graph.relations)
    return dataclasses.replace(graph, annotations=annotations), _entities_among(listed, graph), marked


def _amended(
    graph: Graph,
    nodes: Any,
    undirected: Any,
    min_weight: float | None,
    encoding: str | None,
    id_column: str | None,
) -> Graph:
    """A graph that is split already, with the options that still apply. Its ids stay as they are."""
    found, listed = read_nodes(nodes, graph, encoding, id_column=id_column)
    if found != Annotations() or listed:
        entities = (*graph.entities, *(label for label in listed if label not in graph.entity_ids))
        graph = dataclasses.replace(graph, entities=entities, annotations=graph.annotations.updated(found))
    graph = _with_directions(graph, undirected, ())
    return graph if min_weight is None else _with_weights_checked(graph, min_weight)


def _entities_among(listed: list[str], graph: Graph) -> list[str]:
    """A table of names may name relations too."""
    return [label for label in listed if label not in graph.relation_ids or label in graph.entity_ids]


def _with_literals_as_attributes(graph: Graph, listed: Collection[str]) -> Graph:
    relations = literal_relations(graph, {*listed, *graph.annotations.names, *graph.annotations.types})
    if not relations or np.isin(graph.train[:, 1], relations).all():
        return graph
    annotations = literal_attributes(graph, relations).updated(graph.annotations)
    kept = graph.with_splits(lambda facts: facts[~np.isin(facts[:, 1], relations)])
    return dataclasses.replace(kept, annotations=annotations)


def _with_directions(graph: Graph, undirected: Any, marked: Collection[str]) -> Graph:
    """The graph with the relations that the user names, and those `marked` in the source, as undirected."""
    if undirected is False:
        return graph
    asked = [undirected] if isinstance(undirected, bool | str) else list(undirected or ())
    find = Lookup("relation", graph.relation_ids, graph.annotations.names, graph.annotations.prefixes)
    named = {graph.relations[find(each)] for each in asked if not isinstance(each, bool)}
    relations = sorted(graph.relations if True in asked else {*named, *marked})
    if relations:
        _LOG.info("undirected, so that each pair is one fact: %s", some_of(relations))
    return with_undirected(graph, relations)


def _without_false_facts(graph: Graph) -> Graph:
    if not graph.annotations.false_facts:
        return graph
    kept = graph.without(graph.ids(graph.annotations.false_facts))
    warn_of_true_and_false(len(graph.all_facts()) - len(kept.all_facts()))
    return kept


def _with_weights_checked(graph: Graph, min_weight: float | None) -> Graph:
    """Announces the weights, and cuts at `min_weight`."""
    if min_weight is not None and (not isinstance(min_weight, numbers.Real) or math.isnan(min_weight)):
        raise InjexError(f"--min_weight must be a number, not {shown(min_weight)}")
    if graph.weights is None:
        if min_weight is not None:
            raise InjexError(
                "--min_weight needs weights, and none were read; name their column with "
                "--weight_column, or as in --columns=head,tail,weight"
            )
        return graph
    least, most = graph.weights.values.min(), graph.weights.values.max()
    _LOG.info(
        "weights run from %g to %g; a higher one means a stronger or surer fact. "
        "--weight_column=none leaves them out",
        least,
        most,
    )
    if min_weight is None:
        if least < 0:
            _LOG.warning(
                "a fact with a negative weight still counts as true; --min_weight=0 leaves those out"
            )
        return graph
    graph = with_min_weight(graph, min_weight)
    if not len(graph.train):
        raise InjexError(
            f"--min_weight={min_weight:g} leaves no facts to train on; the highest weight is {most:g}"
        )
    return graph


def _with_listed(graph: Graph, listed: list[str]) -> Graph:
    graph = with_used_labels(graph, listed)
    degrees = np.bincount(graph.all_facts()[:, ::2].ravel(), minlength=len(graph.entities))
    if len(lone := np.flatnonzero(degrees == 0)):
        _LOG.info(
            "entities that are listed without any fact: %s, such as %s",
            f"{len(lone):,}",
            shown(graph.entities[lone[0]]),
        )
    return graph


def _warn_of_empty_splits(graph: Graph, split_here: bool) -> None:
    if split_here and not len(graph.test):
        _LOG.warning("too few facts can be spared for validation and test, so accuracy cannot be measured")
    elif not len(graph.test):
        _LOG.warning("there are no test facts, so test accuracy cannot be measured")
    if not split_here and not len(graph.valid):
        _LOG.warning("there are no validation facts, so progress in training cannot be measured")
