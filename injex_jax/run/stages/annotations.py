"""Checks what a user says about a graph against the graph."""

import logging

from injex_jax.base.errors import InjexError
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import Graph

_LOG = logging.getLogger(__name__)


def without_false_facts(graph: Graph, annotations: Annotations) -> Graph:
    """The graph less the facts that are known to be false."""
    if not annotations.false_facts:
        return graph
    false = graph.ids(annotations.false_facts)
    smaller = graph.without(false)
    if stated := len(graph.each_pair_once().all_facts()) - len(smaller.each_pair_once().all_facts()):
        _LOG.warning("%s of the graph's facts are listed as false, and are left out of it", f"{stated:,}")
    if unknown := len(annotations.false_facts) - len(false):
        _LOG.warning(
            "%s of the false facts have a label that the graph lacks, and are not used", f"{unknown:,}"
        )
    return smaller


def check_types(graph: Graph, given: Annotations) -> None:
    """Refuses a file of types that is about some other graph."""
    typed = sum(label in graph.entity_ids for label in given.types)
    if given.types and not typed:
        raise InjexError(
            f"--types names none of the graph's entities: it has {next(iter(given.types))!r}, and the graph "
            f"has {graph.entities[0]!r}. Its rows must be an id and a type"
        )
    if given.types:
        _LOG.info("%s of %s entities have a type", f"{typed:,}", f"{len(graph.entities):,}")
