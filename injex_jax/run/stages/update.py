"""A trained run carried over to its graph as that stands now."""

import dataclasses
import logging
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.graph.annotations import Annotations, Triple
from injex_jax.graph.curation import Difference, Merges, curated
from injex_jax.graph.editing import relabelled
from injex_jax.graph.graph import Graph, among
from injex_jax.rules.clause import renamed
from injex_jax.rules.rule import PAD, RuleTable
from injex_jax.run.run import Run, Trained, Vectors
from injex_jax.run.stages import extension
from injex_jax.run.stages.given_rules import RuleSources, read_given
from injex_jax.run.stages.rules import latest_of_each
from injex_jax.run.stages.text import with_text_index
from injex_jax.scoring.probability.calibration import Calibration

_LOG = logging.getLogger(__name__)

_EPOCHS_PER_CHANGE = 2
"""Training goes on for this many times as large a share of its epochs as that of the facts that changed."""

_SHOWN = 3


def update(
    measured: Trained,
    answering: Trained | None,
    data: Graph,
    decisions: Mapping[Triple, bool],
    devices: int | None,
) -> tuple[Trained, Trained | None]:
    """Both models, trained on from their old vectors."""
    old = measured.run
    before = dataclasses.replace(old.graph.each_pair_once(), annotations=old.annotations)
    graph = curated(before, data, decisions, _named_entities(old))
    notes, merges = graph.annotations, Merges.of(graph.annotations.decisions)
    difference = Difference.between(before, graph)
    _announce(difference, before, merges)
    if not len(graph.train):
        raise InjexError("no training fact is left, so there is nothing to update the run with")
    judged = extension.judged_so_far(answering or measured, decisions)
    measured, answering = (
        _narrowed(measured, graph, merges),
        answering and _narrowed(answering, graph, merges),
    )
    graph = dataclasses.replace(graph, annotations=Annotations()).both_ways()
    # An ontology that the data holds may have grown.
    given = read_given(graph, RuleSources(), notes, old.config.rule_types, 0)
    changed = sum(map(len, difference)) / len(before.all_facts())
    epochs = max(round(min(_EPOCHS_PER_CHANGE * changed, 1) * old.best_epochs), extension.FINE_TUNING_EPOCHS)
    change = extension.Change(
        given=given,
        annotations=notes.without_ontology(),
        facts=graph.train[~among(graph.train, measured.run.graph.train, len(graph.entities))],
        fine_tuning_epochs=epochs,
        mine_again=True,
        retraining=True,
        judged=judged._replace(relations=_relation_ids(old.graph, graph, merges)[judged.relations]),
    )
    return extension.changed(measured, answering, change, devices)


def _announce(difference: Difference, old: Graph, merges: Merges) -> None:
    for verb, facts in zip(difference._fields, difference, strict=True):
        examples = "; ".join(" ".join(fact) for fact in facts[:_SHOWN])
        _LOG.info("%s %s facts%s", verb, f"{len(facts):,}", f", such as {examples}" * bool(facts))
    for into, labels in zip(merges, (old.entity_ids, old.relation_ids), strict=True):
        for label in [label for label in into if label in labels][:_SHOWN]:
            _LOG.info("merged %s into %s", label, into[label])


def _named_entities(run: Run) -> Iterator[str]:
    ids = np.union1d(run.constant_rules.constants, run.constant_rules.ends)
    yield from (run.graph.entities[index] for index in ids[ids != PAD])
    yield from (term for clause in run.clauses for term in clause.terms() if term in run.graph.entity_ids)


def _relation_ids(old: Graph, new: Graph, merges: Merges) -> np.ndarray:
    return np.array(
        [new.relation_ids[merges.relations.get(label, label)] for label in old.relations], np.int32
    )


def _narrowed(trained: Trained, graph: Graph, merges: Merges) -> Trained:
    """The model with the labels that `graph` keeps, which are its first, and with the merges made."""
    run, (entities, relations) = trained.run, trained.vectors.whole()
    old = run.graph
    kept_entities = np.array([old.entity_ids[e] for e in graph.entities if e in old.entity_ids], np.int64)
    kept_relations = np.array(
        [old.relation_ids[r] for r in graph.relations if r in old.relation_ids], np.int64
    )
    if not len(kept_entities) or not len(kept_relations):
        raise InjexError("the data shares no entity with the run, so it is another graph; use `injex train`")
    labels = graph.entities[: len(kept_entities)], graph.relations[: len(kept_relations)]
    undirected = tuple(relation for relation in graph.undirected if relation in labels[1])
    like = Graph(*labels, *[old.train[:0]] * 3, undirected=undirected)
    entity_ids = np.array(
        [graph.entity_ids.get(merges.entities.get(e, e), PAD) for e in old.entities], np.int32
    )
    relation_ids = _relation_ids(old, graph, merges)
    narrow = dataclasses.replace(
        run,
        graph=relabelled(old, like, *merges).both_ways(),
        constant_rules=_renumbered(run.constant_rules, relation_ids, entity_ids),
        clauses=tuple(renamed(clause, *merges) for clause in run.clauses),
    )
    if len(kept_relations) < len(old.relations):
        narrow = _with_relations(narrow, relation_ids, kept_relations)
    own = run.text_index.vectors[kept_entities] if run.text_index else None
    return Trained(with_text_index(narrow, own), Vectors(entities[kept_entities], relations[kept_relations]))


def _renumbered(table: Any, relation_ids: np.ndarray, entity_ids: np.ndarray | None = None) -> Any:
    def rows(old: np.ndarray) -> np.ndarray:
        return np.where(old == PAD, PAD, 2 * relation_ids[old >> 1] + (old & 1)).astype(np.int32)

    table = dataclasses.replace(table, heads=rows(table.heads), bodies=rows(table.bodies))
    if entity_ids is None:
        return table
    ids = np.append(entity_ids, np.int32(PAD))
    return dataclasses.replace(table, constants=ids[table.constants], ends=ids[table.ends])


def _with_relations(run: Run, relation_ids: np.ndarray, kept: np.ndarray) -> Run:
    """The run with all that goes by relation renumbered. A propagation network is to be fitted anew."""
    rows, count = (2 * kept[:, None] + np.arange(2)).ravel(), len(kept)

    def rules(table: RuleTable) -> RuleTable:
        table = _renumbered(table, relation_ids)
        return latest_of_each(table[(table.lengths > 1) | (table.bodies[:, 0] != table.heads)])

    calibration, text_model = run.calibration, run.text_model
    if isinstance(calibration, Calibration):
        calibration = calibration.with_classifiers(lambda each: each.with_rows(rows))
        if calibration.seen is not None:
            seen = np.bincount(relation_ids[: len(calibration.seen)], calibration.seen, count)
            calibration = dataclasses.replace(calibration, seen=seen)
    return dataclasses.replace(
        run,
        rules=rules(run.rules),
        given_rules=rules(run.given_rules),
        clause_paths=rules(run.clause_paths),
        example_rules=rules(run.example_rules),
        few_shot=tuple(np.flatnonzero(np.isin(kept, run.few_shot)).tolist()),
        targets=tuple(np.unique(relation_ids[list(run.targets)]).tolist()),
        propagator=None,
        rankers={name: ranker.with_rows(rows) for name, ranker in run.rankers.items()},
        text_model=text_model and dataclasses.replace(text_model, ranker=text_model.ranker.with_rows(rows)),
        calibration=calibration,
    )
