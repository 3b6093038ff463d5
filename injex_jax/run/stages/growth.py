"""A graph with more facts, in which every old label keeps its id."""

import dataclasses
import logging

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from injex_jax.base.errors import InjexError
from injex_jax.graph.annotations import Triple
from injex_jax.graph.graph import Facts, Graph, Weights, among
from injex_jax.io.triples import NewFacts

_LOG = logging.getLogger(__name__)


def grow(graph: Graph, new: NewFacts) -> tuple[Graph, Facts]:
    """The larger graph, and the facts that are new to its training split."""
    used = {label for head, _, tail in new.triples for label in (head, tail)}
    entities = sorted(used.union(new.entities) - graph.entity_ids.keys())
    relations = sorted({relation for _, relation, _ in new.triples} - graph.relation_ids.keys())
    larger = dataclasses.replace(
        graph,
        entities=(*graph.entities, *entities),
        relations=(*graph.relations, *relations),
        undirected=(*graph.undirected, *(relation for relation in relations if relation in new.undirected)),
    )
    larger = _with_weights(larger, new.weights)
    facts = larger.with_mirrors(larger.ids(new.triples))
    repeated = among(facts, graph.train, len(larger.entities))
    if repeated.any():
        _LOG.warning("%d of the given facts are training facts already", repeated.sum())
    facts, held = facts[~repeated], np.concatenate([graph.valid, graph.test])
    again = among(facts, held, len(larger.entities))
    # If the whole file has been given again, the split must survive that.
    if 2 * again.sum() > len(held) and 2 * repeated.sum() > len(graph.train):
        _LOG.warning(
            "%d of the given facts are held out already, and stay so; see `injex update`", again.sum()
        )
        facts = facts[~again]
    larger = larger.without(facts)
    if moved := len(graph.valid) + len(graph.test) - len(larger.valid) - len(larger.test):
        _LOG.warning("%d of the given facts were validation or test facts, and move to training", moved)
    larger = dataclasses.replace(larger, train=np.concatenate([graph.train, facts]))
    _check_anchored(larger, facts, graph)
    return larger, facts


def _with_weights(graph: Graph, weights: dict[Triple, float]) -> Graph:
    """A fact that is given again takes its new weight."""
    if not weights:
        return graph
    facts = graph.ids(weights)
    values = np.array([weights[triple] for triple in graph.triples(facts)], np.float32)
    if graph.weights is not None:
        kept = ~among(graph.weights.facts, graph.with_mirrors(facts), len(graph.entities))
        facts, values = (
            np.concatenate([old[kept], new]) for old, new in zip(graph.weights, (facts, values), strict=True)
        )
    return dataclasses.replace(graph, weights=Weights(facts, values))


def _check_anchored(graph: Graph, facts: Facts, old: Graph) -> None:
    """New entities are placed by known entities or by known relations, so their part must have one."""
    ends = np.maximum(facts[:, ::2] - len(old.entities) + 1, 0)  # All old entities are node 0.
    nodes = len(graph.entities) - len(old.entities) + 1
    _, component = connected_components(
        scipy.sparse.coo_array((np.ones(len(ends)), ends.T), (nodes, nodes)), False
    )
    parts = component[ends[:, 0]]
    apart = parts != component[0]
    if not apart.any():
        return
    message = (
        f"{apart.sum()} of the {len(facts)} new facts connect to no known entity, for example "
        f"{graph.triples(facts[apart][:1])[0]!r}"
    )
    if apart.all() and (facts[:, 1] >= len(old.relations)).all():
        raise InjexError(
            f"{message}, and none has a known relation, so the run knows nothing of them. Check the "
            "spelling, or train on them as a graph of their own"
        )
    _LOG.warning(
        "%s. They form a new part of the graph; if you did not mean that, check the spelling", message
    )
