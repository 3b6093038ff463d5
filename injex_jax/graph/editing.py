"""Changes to a whole graph: directions, a cut by weight, and the set of labels."""

import dataclasses
import itertools
import logging
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType

import numpy as np

from injex_jax.graph.graph import SPLITS, Facts, Graph, Weights, among, distinct_facts, fact_keys

_LOG = logging.getLogger(__name__)
_NONE: Mapping[str, str] = MappingProxyType({})


def with_undirected(graph: Graph, relations: Collection[str]) -> Graph:
    """The graph with these relations undirected too: one fact for each pair, in its earliest split."""
    if not relations:
        return graph
    graph = dataclasses.replace(graph, undirected=tuple(sorted({*graph.undirected, *relations})))
    kept: dict[str, Facts] = {}
    mirrors = 0
    for split in SPLITS:
        facts = distinct_facts(graph.oriented(getattr(graph, split)))[0]
        mirrors += len(getattr(graph, split)) - len(facts)
        for earlier, known in kept.items() if len(facts) else ():
            if (shared := among(facts, known, len(graph.entities))).any():
                _LOG.warning("dropped %s %s facts whose mirror is in %s", f"{shared.sum():,}", split, earlier)
                facts = facts[~shared]
        kept[split] = facts[np.lexsort(facts.T[::-1])]
    if mirrors:
        _LOG.info("%s undirected pairs are given both ways, and are kept once", f"{mirrors:,}")
    return dataclasses.replace(graph, train=kept["train"], valid=kept["valid"], test=kept["test"])


def with_min_weight(graph: Graph, least: float) -> Graph:
    """The graph without the facts that weigh less. A fact without a weight stays."""
    kept = graph.with_splits(lambda facts: facts[~(graph.weights_of(facts) < np.float32(least))])
    before, after = len(graph.all_facts()), len(kept.all_facts())
    _LOG.info(
        "left out %s of %s facts, whose weight is below %g", f"{before - after:,}", f"{before:,}", least
    )
    return kept


def with_used_labels(graph: Graph, listed: Iterable[str] = ()) -> Graph:
    """The graph with the labels that its facts use, and the `listed` entities, in sorted order."""
    facts = graph.all_facts()
    used = np.bincount(facts[:, ::2].ravel(), minlength=len(graph.entities)) > 0
    entities = tuple(sorted({*itertools.compress(graph.entities, used), *listed}))
    relations = tuple(itertools.compress(graph.relations, np.bincount(facts[:, 1])))
    if (entities, relations) == (graph.entities, graph.relations):
        return graph
    undirected, none = tuple(relation for relation in graph.undirected if relation in relations), facts[:0]
    return relabelled(
        graph,
        Graph(entities, relations, none, none, none, annotations=graph.annotations, undirected=undirected),
    )


def _new_ids(old: Iterable[str], new: Iterable[str]) -> np.ndarray:
    ids = {label: index for index, label in enumerate(new)}
    return np.array([ids.get(label, -1) for label in old], np.int32)


def relabelled(
    graph: Graph, like: Graph, entity_of: Mapping[str, str] = _NONE, relation_of: Mapping[str, str] = _NONE
) -> Graph:
    """The facts over the labels and directions of `like`, after the mappings have merged some labels.

    A fact stays once, in its earliest split. It goes if `like` lacks a label of it, or if merging joins its
    two ends.
    """
    entity_ids = _new_ids((entity_of.get(label, label) for label in graph.entities), like.entities)
    relation_ids = _new_ids((relation_of.get(label, label) for label in graph.relations), like.relations)

    def renumbered(old: Facts) -> tuple[Facts, np.ndarray]:
        new = np.stack([entity_ids[old[:, 0]], relation_ids[old[:, 1]], entity_ids[old[:, 2]]], axis=1)
        kept = (new >= 0).all(axis=1) & ((new[:, 0] != new[:, 2]) | (old[:, 0] == old[:, 2]))
        return like.oriented(new[kept]), kept

    facts, kept = renumbered(graph.all_facts())
    split = np.repeat(np.arange(len(SPLITS)), [len(getattr(graph, name)) for name in SPLITS])[kept]
    first = np.sort(np.unique(fact_keys(facts, len(like.entities)), return_index=True)[1])
    train, valid, test = (facts[first[split[first] == index]] for index in range(len(SPLITS)))
    weights = graph.weights
    if weights is not None:
        weighted, kept = renumbered(weights.facts)
        weights = Weights(weighted, weights.values[kept])
    return dataclasses.replace(
        like, train=train, valid=valid, test=test, weights=weights, held_out=graph.held_out
    )
