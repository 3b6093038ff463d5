"""Changes to a graph before it is split: directions, a cut by weight, and the set of labels."""

import dataclasses
import itertools
import logging
from collections.abc import Collection, Iterable

import numpy as np

from injex_jax.graph.graph import SPLITS, Facts, Graph, Weights, among, distinct_facts

_LOG = logging.getLogger(__name__)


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
    entity_ids, relation_ids = _new_ids(graph.entities, entities), _new_ids(graph.relations, relations)

    def renumbered(old: Facts) -> Facts:
        return np.stack([entity_ids[old[:, 0]], relation_ids[old[:, 1]], entity_ids[old[:, 2]]], axis=1)

    weights = graph.weights
    if weights is not None:
        weighted = renumbered(weights.facts)
        remain = (weighted >= 0).all(axis=1)
        weights = Weights(weighted[remain], weights.values[remain])
    train, valid, test = map(renumbered, (graph.train, graph.valid, graph.test))
    undirected = tuple(relation for relation in graph.undirected if relation in relations)
    return Graph(
        entities,
        relations,
        train,
        valid,
        test,
        held_out=graph.held_out,
        annotations=graph.annotations,
        undirected=undirected,
        weights=weights,
    )


def _new_ids(old: Iterable[str], new: Iterable[str]) -> np.ndarray:
    ids = {label: index for index, label in enumerate(new)}
    return np.array([ids.get(label, -1) for label in old], np.int32)
