"""A graph with more facts, in which every old label keeps its id."""

import logging
from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from injex_jax.base.errors import InjexError
from injex_jax.graph.graph import Facts, Graph, Triple

_LOG = logging.getLogger(__name__)


def _among(facts: Facts, others: Facts) -> np.ndarray:
    """Which facts are among the (few) others."""
    wanted = set(map(tuple, others.tolist()))
    found = np.isin(facts[:, 0], others[:, 0]) & np.isin(facts[:, 2], others[:, 2])
    found[found] = [tuple(fact) in wanted for fact in facts[found].tolist()]
    return found


def grow(graph: Graph, triples: Sequence[Triple]) -> tuple[Graph, Facts]:
    """The larger graph, and the facts that are new to its training split."""
    entities = sorted(
        {label for head, _, tail in triples for label in (head, tail)} - graph.entity_ids.keys()
    )
    relations = sorted({relation for _, relation, _ in triples} - graph.relation_ids.keys())
    labels = graph.entities + tuple(entities), graph.relations + tuple(relations)
    entity, relation = ({label: index for index, label in enumerate(kind)} for kind in labels)
    facts = np.array(sorted({(entity[h], relation[r], entity[t]) for h, r, t in triples}), np.int32).reshape(
        -1, 3
    )
    repeated = _among(facts, graph.train[_among(graph.train, facts)])
    if repeated.any():
        _LOG.warning("%d of the given facts are training facts already", repeated.sum())
    facts = facts[~repeated]
    valid, test = (split[~_among(split, facts)] for split in (graph.valid, graph.test))
    if moved := len(graph.valid) + len(graph.test) - len(valid) - len(test):
        _LOG.warning("%d of the given facts were validation or test facts, and move to training", moved)
    larger = Graph(*labels, np.concatenate([graph.train, facts]), valid, test)
    _check_anchored(larger, facts, len(graph.entities))
    return larger, facts


def _check_anchored(graph: Graph, facts: Facts, old: int) -> None:
    """A new entity learns its vector from known ones, so some chain of facts must lead to one."""
    ends = np.maximum(facts[:, ::2] - old + 1, 0)  # All old entities are node 0.
    nodes = len(graph.entities) - old + 1
    _, component = connected_components(
        scipy.sparse.coo_array((np.ones(len(ends)), ends.T), (nodes, nodes)), False
    )
    adrift = facts[component[ends[:, 0]] != component[0]]
    if len(adrift):
        message = (
            f"{len(adrift)} of the {len(facts)} new facts connect to no known entity, for example "
            f"{graph.triples(adrift[:1])[0]!r}, so nothing places their entities among the known ones. "
            "Check the spelling, or add a fact that links them to a known entity"
        )
        if len(adrift) == len(facts):
            raise InjexError(message)
        _LOG.warning("%s", message)
