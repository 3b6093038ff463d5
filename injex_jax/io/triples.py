"""Reads facts as lists of labels, for a graph that exists already."""

import dataclasses
import logging
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from injex_jax.graph.annotations import Annotations, Triple
from injex_jax.graph.columns import Coded
from injex_jax.graph.graph import Graph
from injex_jax.io.facts import FactBatch
from injex_jax.io.labelling import annotations_of
from injex_jax.io.literals import literal_attributes, literal_relations
from injex_jax.io.sources import FactSources

_LOG = logging.getLogger(__name__)


class NewFacts(NamedTuple):
    """All that a source adds to a graph, by label."""

    triples: list[Triple]
    annotations: Annotations
    entities: list[str]
    """Those that it lists as nodes, with or without facts."""
    weights: dict[Triple, float]
    undirected: tuple[str, ...]
    """The relations whose edges it calls undirected."""


def read_triples(source: Any, *, known: Collection[str] = (), **options: Any) -> list[Triple]:
    """The distinct true facts of anything that `read_graph` takes, as labels, in their order and unsplit.

    `known` holds the entities of a graph that the facts are for. Where it has `type:id`, so do they. The
    `options` are those of `read_graph` that say how to read a table.
    """
    sources = FactSources(source, **options)
    if not (triples := _read(sources, known).triples):
        raise sources.no_facts()
    return triples


def read_annotated(
    source: Any, *, known: Collection[str] = (), **options: Any
) -> tuple[list[Triple], Annotations]:
    """As `read_triples`, with the source's annotations. A source may hold annotations alone."""
    return _read_new(FactSources(source, **options), known)[:2]


def read_new_facts(source: Any, graph: Graph, **options: Any) -> NewFacts:
    """As `read_annotated`, with weights and directions. Numbers under a new relation become attributes."""
    sources = FactSources(source, **options)
    new = _read_new(sources, graph.entity_ids)
    unknown = [fact for fact in new.triples if fact[1] not in graph.relation_ids]
    if not unknown or not sources.has_plain_tails():
        return new
    ends = Coded.of([label for fact in unknown for label in fact[::2]])
    relations = Coded.of([fact[1] for fact in unknown])
    facts = np.insert(ends.indices.reshape(-1, 2), 1, relations.indices, axis=1)
    part = Graph(tuple(ends.labels), tuple(relations.labels), facts, facts[:0], facts[:0])
    entities = {*graph.entities, *new.entities, *new.annotations.types, *(head for head, *_ in new.triples)}
    if not (literal := literal_relations(part, entities)):
        return new
    found = literal_attributes(part, literal).updated(new.annotations)
    dropped = {part.relations[relation] for relation in literal}
    return new._replace(triples=[fact for fact in new.triples if fact[1] not in dropped], annotations=found)


def read_false_facts(source: Any, *, known: Collection[str] = (), **options: Any) -> Annotations:
    """Every row of a plain table, or only the false rows of one that says which are true.

    Those of a review's table are among the `decisions` too.
    """
    sources = FactSources(source, **options)
    sources.take_as_false()
    found = _labelled(sources, [], known).annotations
    rejected = {fact: False for fact, verdict in found.decisions.items() if not verdict}
    return Annotations(false_facts=found.false_facts, decisions=rejected)


def warn_of_true_and_false(count: int) -> None:
    if count:
        _LOG.warning("%s facts are given as both true and false, and are taken as false", f"{count:,}")


def _read_new(sources: FactSources, known: Collection[str]) -> NewFacts:
    sources.scope = f"e{len(known)}" if known else ""
    new = _read(sources, known)
    if not (
        new.triples or new.entities or dataclasses.replace(new.annotations, prefixes={}) != Annotations()
    ):
        raise sources.no_facts()
    return new


def _read(sources: FactSources, known: Collection[str]) -> NewFacts:
    batches = [batch for split in sources.splits for batch in sources.facts(split)]
    if not any(len(batch.columns[0]) for batch in batches) and not sources.findings.false_facts:
        batches = [batch for split in sources.splits for batch in sources.fallback_facts(split)]
    return _labelled(sources, batches, known)


def _labelled(sources: FactSources, batches: list[FactBatch], known: Collection[str]) -> NewFacts:
    keys = [fact for batch in batches for fact in zip(*batch.columns, strict=True)]
    entity, relation = sources.labellers(None, known)
    stated = [*keys, *sources.findings.false_facts]
    labels = entity.settle(list({key for fact in stated for key in fact[::2]}))
    relation.settle(list({fact[1] for fact in stated}))
    annotations, listed = annotations_of(sources.findings, entity, relation, [*labels, *known])
    distinct = dict.fromkeys((entity(h), relation(r), entity(t)) for h, r, t in keys)
    if len(distinct) < len(keys):
        _LOG.warning("dropped %s repeated facts", f"{len(keys) - len(distinct):,}")
    false = set(annotations.false_facts)
    triples = [fact for fact in distinct if fact not in false]
    warn_of_true_and_false(len(distinct) - len(triples))
    weights: dict[Triple, float] = {}
    for columns, values in batches:
        for h, r, t, value in zip(*columns, values.tolist(), strict=True) if values is not None else ():
            if not math.isnan(value):
                fact = entity(h), relation(r), entity(t)
                weights[fact] = max(value, weights.get(fact, value))
    return NewFacts(
        triples, annotations, listed, weights, tuple(sorted(map(relation, sources.findings.undirected)))
    )
