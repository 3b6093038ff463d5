"""Reads what `extend` is to add to a run."""

import dataclasses
from typing import Any

from injex_jax.api.answering.labels import Labels
from injex_jax.api.inputs import new_facts_of
from injex_jax.graph.annotations import Annotations
from injex_jax.io.read import read_nodes
from injex_jax.io.triples import NewFacts
from injex_jax.run.run import Run


def read_addition(run: Run, triples: Any, nodes: Any, given: Annotations) -> NewFacts:
    """The facts, nodes and other annotations together, with readable names turned into labels."""
    new, (described, listed) = new_facts_of(triples, run.graph), read_nodes(nodes, run.graph)
    notes = new.annotations.updated(described).updated(given)
    resolved = Labels(dataclasses.replace(run, annotations=run.annotations.updated(notes))).resolved
    return new._replace(
        triples=list(map(resolved, new.triples)),
        annotations=dataclasses.replace(
            notes,
            false_facts=tuple(dict.fromkeys(map(resolved, notes.false_facts))),
            decisions={resolved(fact): verdict for fact, verdict in notes.decisions.items()},
        ),
        entities=[*new.entities, *listed],
        weights={resolved(triple): weight for triple, weight in new.weights.items()},
    )
