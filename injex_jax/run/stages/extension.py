"""A trained run with more facts and rules."""

import dataclasses
import enum
import logging
from collections.abc import Sequence

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.embedding.distributed.devices import Layout
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import Facts, Graph, among, distinct_facts
from injex_jax.io.triples import NewFacts
from injex_jax.rules.grounding.grounder import Grounder
from injex_jax.rules.mining.contradictions import warn_of_contradictions
from injex_jax.rules.rule import RuleTable
from injex_jax.run.run import BLEND, NOT_FITTED, Run, Trained, VectorSource
from injex_jax.run.scorers import knowledge_of
from injex_jax.run.stages import rules
from injex_jax.run.stages.annotations import without_false_facts
from injex_jax.run.stages.calibration import with_calibration, with_false_facts
from injex_jax.run.stages.given_rules import Given, RuleSources, read_given
from injex_jax.run.stages.growth import grow
from injex_jax.run.stages.new_vectors import fine_tune, learn_new
from injex_jax.run.stages.propagation import with_propagator
from injex_jax.run.stages.rankers import with_few_shot_ranker, with_rankers
from injex_jax.run.stages.text import with_text_index
from injex_jax.run.store import format1
from injex_jax.scoring.features.few_shot_paths import example_rules

_LOG = logging.getLogger(__name__)

FEW_FACTS = 100
"""A new relation with fewer facts than this is answered by the few-shot ranker."""

FINE_TUNING_EPOCHS = 3
"""Trained vectors only have to make room for the new facts."""

_MUCH_MORE_TEXT = 1.5

_LARGE_SHARE = 0.05
"""An addition of this share of the training facts changes the rules' counts, so all are mined again."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Addition:
    """What the user gave to `extend`."""

    new: NewFacts
    rules: RuleSources
    fine_tuning_epochs: int
    """0 keeps the old vectors frozen."""


class Learned(enum.Enum):
    AS_BEFORE = enum.auto()
    FEW_SHOT = enum.auto()
    """From its rules and examples, by the few-shot ranker."""
    AS_ORDINARY = enum.auto()
    """Newly with enough facts for mined rules and the blend."""


def how_learned(old: Run, relation: int, facts: int, *, given_rules: bool, fine_tuning: bool) -> Learned:
    """How a relation is learned, now that it has `facts` training facts and perhaps new rules."""
    new = relation >= len(old.graph.relations)
    # A frozen vector that was learned from few facts stays poor, however many arrive later.
    if facts >= FEW_FACTS and (new or (relation in old.few_shot and fine_tuning)):
        return Learned.AS_ORDINARY
    newly_populated = not new and not old.relation_counts[relation] and (facts > 0 or given_rules)
    return Learned.FEW_SHOT if new or newly_populated or relation in old.few_shot else Learned.AS_BEFORE


def extend(
    measured: Trained, answering: Trained | None, addition: Addition, devices: int | None
) -> tuple[Trained, Trained | None]:
    """The model that is measured, and the one of all facts if there is one, each with the addition."""
    old = measured.run
    if addition.rules.mine or addition.rules.none:
        raise InjexError("extend takes files of rules; it mines again by itself if the run mined its rules")
    annotations = old.annotations.updated(addition.new.annotations)
    graph, facts = grow(old.graph, addition.new)
    annotations, false = (
        _retracted(graph, annotations, addition),
        graph.ids(addition.new.annotations.false_facts),
    )
    facts = facts[~among(facts, graph.with_mirrors(false), len(graph.entities))]
    graph = without_false_facts(graph, addition.new.annotations)
    given = read_given(graph, addition.rules, annotations, old.config.rule_types, 0)
    annotations = annotations.without_ontology()
    warn_of_contradictions(given.table, given.graph)
    listed = len(graph.entities) > len(old.graph.entities) or addition.new.weights
    if not (len(facts) or listed or given or addition.fine_tuning_epochs or annotations != old.annotations):
        raise InjexError("there is nothing new to add; give new --triples, --nodes or --rules")
    _LOG.info(
        "adding %d facts, %d entities, %d relations and %d rules",
        len(distinct_facts(graph.oriented(facts))[0]),
        len(given.graph.entities) - len(old.graph.entities),
        len(given.graph.relations) - len(old.graph.relations),
        len(given),
    )
    layout, epochs = Layout.of(len(graph.entities), devices), addition.fine_tuning_epochs
    grown = _grown(measured, given.graph, annotations, facts, given, epochs, layout)
    names = {
        label: name for label, name in old.shown.names.items() if label not in addition.new.annotations.names
    }
    run = dataclasses.replace(grown.run, shown=dataclasses.replace(old.shown, names=names))
    run = _with_fits(measured, with_text_index(run), grown.vectors, epochs)
    if answering is None:
        return Trained(run, grown.vectors), None
    whole, vectors = _grown(
        answering, given.graph.merged(), annotations, facts, given, epochs, layout, run.few_shot
    )
    return Trained(run, grown.vectors), Trained(run.on_all_facts(whole.rules, whole.example_rules), vectors)


def with_cached_ranker(old: Trained, extended: Run) -> Trained:
    """`old` with the few-shot ranker that was trained on it for its extension, if one was."""
    kept = BLEND in old.run.rankers and extended.rankers.get(BLEND) is old.run.rankers[BLEND]
    return old._replace(run=dataclasses.replace(old.run, rankers=extended.rankers)) if kept else old


def _retracted(graph: Graph, annotations: Annotations, addition: Addition) -> Annotations:
    """A fact that was known as false, and is now given as true, is true."""
    mirrors = [fact[::-1] for fact in addition.new.triples if fact[1] in graph.undirected]
    true = {*addition.new.triples, *mirrors}.difference(addition.new.annotations.false_facts)
    return dataclasses.replace(
        annotations, false_facts=tuple(f for f in annotations.false_facts if f not in true)
    )


def _grown(
    old: Trained,
    graph: Graph,
    annotations: Annotations,
    facts: Facts,
    given: Given,
    epochs: int,
    layout: Layout,
    few_shot: tuple[int, ...] | None = None,
) -> Trained:
    """One model with the larger graph, its rules and its vectors. Both models share their `few_shot`."""
    ruled = set(given.heads)
    ways = [
        how_learned(old.run, relation, count, given_rules=relation in ruled, fine_tuning=epochs > 0)
        for relation, count in enumerate(graph.relation_counts().tolist())
    ]
    quiet = few_shot is not None
    if few_shot is None:
        few_shot = tuple(relation for relation, way in enumerate(ways) if way is Learned.FEW_SHOT)
    run = dataclasses.replace(
        format1.upgraded(old.run),
        graph=graph,
        annotations=annotations,
        example_rules=_example_rules(graph, few_shot if old.run.config.blend else ()),
        few_shot=few_shot,
        extended=True,
    )
    run, large = rules.with_given(run, given), len(facts) >= _LARGE_SHARE * len(old.run.graph.train)
    heads = [relation for relation, way in enumerate(ways) if large or way is Learned.AS_ORDINARY]
    if heads and rules.mines(run):
        run = rules.with_mined(run, heads, quiet=quiet)
    vectors = learn_new(run, layout, old.vectors.whole(), facts, thorough=large)
    return Trained(run, fine_tune(run, layout, vectors, epochs) if epochs else vectors)


def _with_fits(old: Trained, run: Run, vectors: VectorSource, fine_tuning_epochs: int) -> Run:
    """A fitted blend stays: it reads features and not vectors, and the folds behind it are gone."""
    if not run.config.blend:
        return run
    newest = max(set(np.flatnonzero(run.relation_counts).tolist()).difference(run.few_shot), default=0)
    if run.wants_propagator or (run.propagator and 2 * newest >= run.propagator.rows):
        run = with_propagator(run)
    unfitted = BLEND not in run.rankers or (fine_tuning_epochs and not run.rankers[BLEND].fitted)
    if unfitted or _has_much_more_text(old.run, run):
        run = with_rankers(dataclasses.replace(run, calibration=NOT_FITTED), vectors.whole())
    knowledge = knowledge_of(run, vectors.whole())
    if run.wants_calibration:
        run = with_calibration(run, knowledge)
    if run.few_shot:  # Episodes come from the old graph, whose vectors and rules are settled.
        settled = dataclasses.replace(old.run, rankers=run.rankers)
        settled = with_few_shot_ranker(settled, knowledge_of(settled, old.vectors.whole()))
        run = dataclasses.replace(run, rankers=settled.rankers)
    changed = run.annotations.false_facts != old.run.annotations.false_facts
    return with_false_facts(run, knowledge) if changed else run


def _has_much_more_text(old: Run, run: Run) -> bool:
    """Whether the old entities do, so that the rankers have seen nothing like it."""
    then, now = (
        each.text_index.terms(len(old.graph.entities)) if each.text_index else 0 for each in (old, run)
    )
    return now > _MUCH_MORE_TEXT * then or now == 0 < then


def _example_rules(graph: Graph, relations: Sequence[int]) -> RuleTable:
    if not relations:
        return RuleTable.empty()
    adjacency = Adjacency.of(graph.train, len(graph.entities))
    grounder = Grounder(adjacency, RuleTable.empty())
    return RuleTable.join(
        *(example_rules(adjacency, grounder, graph.train[graph.train[:, 1] == r]) for r in relations)
    )
