"""Reads what `extend` and `update` are to change in a run."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from injex_jax.api.answering.labels import Labels
from injex_jax.api.inputs import FilePath, new_facts_of
from injex_jax.base.errors import InjexError, unknown_label
from injex_jax.base.paths import local_path
from injex_jax.graph.annotations import SAME_ENTITY, SAME_RELATION, Annotations, Triple
from injex_jax.graph.graph import Graph
from injex_jax.graph.lookup import clean_label
from injex_jax.io.names import read_label_pairs
from injex_jax.io.read import read_graph, read_nodes
from injex_jax.io.triples import NewFacts
from injex_jax.run.run import Run
from injex_jax.run.store.decisions import DECISIONS


def read_addition(run: Run, triples: Any, nodes: Any, given: Annotations) -> tuple[NewFacts, bool]:
    """The facts, nodes and other annotations together, with readable names turned into labels; and whether
    the facts are a review's."""
    new, (described, listed) = new_facts_of(triples, run.graph), read_nodes(nodes, run.graph)
    notes = new.annotations.updated(described).updated(given)
    resolved = Labels(dataclasses.replace(run, annotations=run.annotations.updated(notes))).resolved
    addition = new._replace(
        triples=list(map(resolved, new.triples)),
        annotations=dataclasses.replace(
            notes,
            false_facts=tuple(dict.fromkeys(map(resolved, notes.false_facts))),
            decisions={resolved(fact): verdict for fact, verdict in notes.decisions.items()},
        ),
        entities=[*new.entities, *listed],
        weights={resolved(triple): weight for triple, weight in new.weights.items()},
    )
    return addition, bool(new.annotations.decisions)


def table_of(decisions: FilePath | None, home: Path | None) -> Path | None:
    if decisions is None:
        return home and home / DECISIONS
    if not (path := local_path(decisions, "decisions")).is_file():
        raise InjexError(f"--decisions={path} is not a file")
    return path


def read_current(run: Run, data: Any, nodes: Any) -> Graph:
    """The user's graph as it stands now. Without `data` it has the run's labels and no fact."""
    if data is not None:
        return read_graph(data, nodes=nodes, seed=run.config.seed).each_pair_once()
    notes, listed = read_nodes(nodes, run.graph)
    entities = tuple(dict.fromkeys([*run.graph.entities, *listed]))
    return Graph(entities, run.graph.relations, *[run.graph.train[:0]] * 3, annotations=notes)


def read_merges(run: Run, data: Graph, source: Any) -> dict[Triple, bool]:
    """As decisions. A pair is one of entities if it can be."""
    if source is None:
        return {}
    if isinstance(source, str | os.PathLike):
        source = read_label_pairs(local_path(source, "merge"))
    labels, merges = Labels(run), {}
    kinds = {SAME_ENTITY: (labels.entity, "entities"), SAME_RELATION: (labels.relation, "relations")}
    known = {
        kind: {label for graph in (run.graph, data) for label in getattr(graph, name)}
        for kind, (_, name) in kinds.items()
    }
    for label, kind, _ in (triple for triple in run.annotations.decisions if triple[1] in known):
        known[kind].add(label)  # It may have been merged in an earlier round.
    for pair in source.items() if isinstance(source, Mapping) else source:
        if isinstance(pair, str) or len(pair) != 2:
            raise InjexError(f"a merge is a label and the one that it is merged into, not {pair!r}")
        found = {kind: [kinds[kind][0].label(clean_label(str(text))) for text in pair] for kind in kinds}
        kind = next((kind for kind in kinds if known[kind].issuperset(found[kind])), SAME_ENTITY)
        for label in set(found[kind]) - known[kind]:
            raise unknown_label("entity in --merge:", label, known[kind])
        merges[found[kind][0], kind, found[kind][1]] = True
    return merges
