"""Reads graphs and lists of triples from files, frames and iterables."""

import dataclasses
import logging
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from injex_jax.base.console import informing
from injex_jax.graph.annotations import Annotations, Triple
from injex_jax.graph.build import GraphBuilder
from injex_jax.graph.columns import Columns, coded_facts
from injex_jax.graph.graph import SPLITS, Graph
from injex_jax.graph.split import drawn_splits
from injex_jax.io.labelling import annotations_of
from injex_jax.io.sources import FactSources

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
) -> Graph:
    """Reads facts and, unless they come split, holds some out for validation and test.

    Args:
        source: A file, a folder of train, valid and test files, a benchmark's name, a list of those, a
            pandas or polars frame, an iterable of triples, a mapping from split names to any of those, or
            a `Graph`.
        columns: The order of the columns, as in `"head,tail,relation"`, or the header names or numbers of
            the head, relation and tail columns.
        encoding: The encoding of files that are neither UTF-8 nor marked.
        seed: Decides which facts are held out.
        sheet: The sheet of a workbook.
        ids_by_type: Whether, in a table with columns of types, each type has ids of its own, so that
            entities are labelled `type:id`. By default, numbers are if two types share one.

    Returns:
        A graph that does not depend on the order of the facts.
    """
    if isinstance(source, Graph):
        return source
    sources, builder = FactSources(source, columns=columns, encoding=encoding, sheet=sheet), GraphBuilder()
    facts = {split: builder.add(sources.facts(split)) for split in sources.splits}
    if not len(facts["train"]):
        for split, own in facts.items():
            facts[split] = np.concatenate([own, builder.add(sources.fallback_facts(split))])
    if not len(facts["train"]):
        raise sources.no_facts()
    plans = [reader.rows.plan for reader in sources.readers.get("train", ())]
    table = sources.name() if columns is None and not any(plan.rdf for plan in plans) else ""
    entity, relation = sources.labellers(ids_by_type)
    graph = builder.finish(facts, entity_labels=entity.settle, relation_labels=relation.settle, table=table)
    annotations = annotations_of(sources.findings, entity, relation, graph.entities)
    graph = dataclasses.replace(_without(graph, annotations.false_facts), annotations=annotations)
    if not len(graph.train):
        raise sources.no_facts()
    if not isinstance(source, Mapping) and "valid" not in facts:
        graph = drawn_splits(graph, ("valid",) if "test" in facts else ("valid", "test"), seed)
    _warn_of_empty_splits(graph, split_here=len(facts) == 1 and not isinstance(source, Mapping))
    return graph


def read_triples(
    source: Any,
    *,
    columns: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    known: Collection[str] = (),
) -> list[Triple]:
    """The distinct true facts of anything that `read_graph` takes, as labels, in their order and unsplit.

    `known` holds the entities of a graph that the facts are for. Where it has `type:id`, so do they.
    """
    sources = FactSources(source, columns=columns, encoding=encoding, sheet=sheet)
    triples, _ = _read(sources, known)
    if not triples:
        raise sources.no_facts()
    return triples


def read_annotated(
    source: Any, *, known: Collection[str] = (), **options: Any
) -> tuple[list[Triple], Annotations]:
    """As `read_triples`, with the source's annotations. A source may hold annotations alone."""
    sources = FactSources(source, **options)
    sources.scope = f"e{len(known)}" if known else ""
    triples, annotations = _read(sources, known)
    if not triples and annotations == Annotations(prefixes=annotations.prefixes):
        raise sources.no_facts()
    return triples, annotations


def read_false_facts(source: Any, *, known: Collection[str] = (), **options: Any) -> list[Triple]:
    """Every row of a plain table, or only the false rows of one that says which are true."""
    sources = FactSources(source, **options)
    sources.take_as_false()
    return list(_labelled(sources, [], known)[1].false_facts)


def _read(sources: FactSources, known: Collection[str]) -> tuple[list[Triple], Annotations]:
    chunks = [chunk for split in sources.splits for chunk in sources.facts(split)]
    if not any(len(heads) for heads, *_ in chunks) and not sources.findings.false_facts:
        chunks = [chunk for split in sources.splits for chunk in sources.fallback_facts(split)]
    return _labelled(sources, chunks, known)


def _labelled(
    sources: FactSources, chunks: list[Columns], known: Collection[str]
) -> tuple[list[Triple], Annotations]:
    keys = [fact for chunk in chunks for fact in zip(*chunk, strict=True)]
    entity, relation = sources.labellers(None, known)
    stated = [*keys, *sources.findings.false_facts]
    labels = entity.settle(list({key for fact in stated for key in fact[::2]}))
    relation.settle(list({fact[1] for fact in stated}))
    annotations = annotations_of(sources.findings, entity, relation, labels)
    distinct = dict.fromkeys((entity(h), relation(r), entity(t)) for h, r, t in keys)
    if len(distinct) < len(keys):
        _LOG.warning("dropped %s repeated facts", f"{len(keys) - len(distinct):,}")
    false = set(annotations.false_facts)
    triples = [fact for fact in distinct if fact not in false]
    _warn_of_contradictions(len(distinct) - len(triples))
    return triples, annotations


def _without(graph: Graph, false_facts: tuple[Triple, ...]) -> Graph:
    """The graph without the facts that are also said to be false, and without labels that only they have."""
    if not false_facts:
        return graph
    kept = graph.without(graph.ids(false_facts))
    dropped = len(graph.all_facts()) - len(kept.all_facts())
    _warn_of_contradictions(dropped)
    if not dropped:
        return graph
    builder = GraphBuilder()
    return builder.finish(
        {
            split: builder.add([coded_facts(graph.entities, graph.relations, getattr(kept, split))])
            for split in SPLITS
        }
    )


def _warn_of_contradictions(count: int) -> None:
    if count:
        _LOG.warning("%s facts are given as both true and false, and are taken as false", f"{count:,}")


def _warn_of_empty_splits(graph: Graph, split_here: bool) -> None:
    if split_here and not len(graph.test):
        _LOG.warning("too few facts can be spared for validation and test, so accuracy cannot be measured")
    elif not len(graph.test):
        _LOG.warning("there are no test facts, so test accuracy cannot be measured")
    if not split_here and not len(graph.valid):
        _LOG.warning("there are no validation facts, so progress in training cannot be measured")
