"""Checks what a user says about a graph against the graph."""

import logging

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import Graph, one_direction
from injex_jax.rules.grounding.derivation import Derivations
from injex_jax.rules.grounding.program import Program
from injex_jax.run.run import Run

_LOG = logging.getLogger(__name__)
_MOST_EXPLAINED = 1_000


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


def warn_of_refuted(run: Run) -> None:
    """Reports the false facts that follow from given rules of confidence 1."""
    if not len(run.false_facts) or not (len(run.given_rules) or run.clauses):
        return
    graph, false = run.graph, run.false_facts
    stated = Adjacency.of(graph.all_facts(), len(graph.entities))
    follows = Derivations(stated, run.given_rules[run.given_rules.confidence >= 1]).derives(false)
    if clauses := run.compiled_clauses:
        program = Program(stated, clauses, Derivations(stated, run.given_rules, run.left_to_clauses))
        for index in np.flatnonzero(np.isin(false[:, 1], program.heads))[:_MOST_EXPLAINED]:
            derivations = program.derivations(*one_direction(false)[index].tolist())
            follows[index] |= any(steps[-1].confidence >= 1 for steps in derivations)
    if follows.any():
        _LOG.warning(
            "the rules contradict %s of the false facts, such as %s. They stay false, and nothing is derived "
            "from them; check the rules, and the facts that they start from",
            *(f"{follows.sum():,}", " ".join(graph.triples(false[follows])[0])),
        )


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
