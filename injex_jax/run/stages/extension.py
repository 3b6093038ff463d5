"""A trained run with more facts and rules."""

import dataclasses
import enum
import logging
from collections.abc import Mapping, Sequence

import numpy as np

from injex_jax.base import progress
from injex_jax.base.errors import InjexError
from injex_jax.embedding.distributed.devices import Layout
from injex_jax.graph import split
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Annotations, Triple
from injex_jax.graph.curation import Difference
from injex_jax.graph.graph import Facts, Graph, among
from injex_jax.io.triples import NewFacts
from injex_jax.rules.grounding.grounder import Grounder
from injex_jax.rules.mining.contradictions import warn_of_contradictions
from injex_jax.rules.rule import RuleTable
from injex_jax.run.probabilities import judged
from injex_jax.run.run import BLEND, NOT_FITTED, Fold, Run, Trained, VectorSource
from injex_jax.run.scorers import knowledge_of
from injex_jax.run.stages import rules
from injex_jax.run.stages.annotations import warn_of_refuted, without_false_facts
from injex_jax.run.stages.calibration import with_calibration, with_false_facts
from injex_jax.run.stages.given_rules import Given, RuleSources, read_given
from injex_jax.run.stages.growth import grow
from injex_jax.run.stages.new_vectors import fine_tune, learn_new, retrain
from injex_jax.run.stages.propagation import with_propagator
from injex_jax.run.stages.rankers import with_few_shot_ranker, with_rankers
from injex_jax.run.stages.text import with_text_index
from injex_jax.run.store import format1
from injex_jax.scoring.features.few_shot_paths import example_rules
from injex_jax.scoring.probability.calibration import Calibration
from injex_jax.scoring.probability.feedback import Judged

_LOG = logging.getLogger(__name__)

FEW_FACTS = 100
"""A new relation with fewer facts than this is answered by the few-shot ranker."""

FINE_TUNING_EPOCHS = 3
"""Trained vectors only have to make room for the new facts."""

_MUCH_MORE_TEXT, _TERMS_FOR_EACH = 1.5, 0.05
"""The rankers are fitted again if the text grows by this factor, and by this many terms for each entity."""

_NEW_PART = 0.15
"""Facts of new entities get folds of their own from this share of the training facts."""

_LARGE_SHARE = 0.05
"""An addition of this share of the training facts changes the rules' counts, so all are mined again."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Addition:
    """What the user gave to `extend`."""

    new: NewFacts
    rules: RuleSources
    fine_tuning_epochs: int
    """0 keeps the old vectors frozen."""
    removed: Sequence[Triple] = ()
    reviewed: bool = False
    """Whether the new facts come from a table of decisions. Rejections alone are a biased sample of those."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Change:
    """What `extend` or `update` makes of a run."""

    given: Given
    """The new graph, and any new rules."""
    annotations: Annotations
    facts: Facts
    """Those that are new to the training split."""
    fine_tuning_epochs: int
    mine_again: bool
    judged: Judged
    retraining: bool = False
    """Whether those epochs are to make the vectors forget what has been removed."""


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
    new, notes = addition.new, _retracted(old, addition)
    graph, facts = grow(old.graph, new)
    graph = without_false_facts(graph, new.annotations).without(_removed(old.graph, addition.removed))
    if not len(graph.train):
        raise InjexError("every training fact would be removed, so there is nothing left to learn from")
    facts = facts[among(facts, graph.train, len(graph.entities))]
    given = read_given(graph, addition.rules, notes, old.config.rule_types, 0)
    warn_of_contradictions(given.table, given.graph)
    notes, difference = notes.without_ontology(), Difference.between(old.graph, graph)
    listed = len(graph.entities) > len(old.graph.entities) or new.weights or difference.removed
    if not (len(facts) or listed or given or addition.fine_tuning_epochs or notes != old.annotations):
        raise InjexError("there is nothing new to add; give new --triples, --nodes or --rules")
    _LOG.info(
        "adding %d facts, %d entities, %d relations and %d rules, and removing %d facts",
        len(difference.added),
        len(given.graph.entities) - len(old.graph.entities),
        len(given.graph.relations) - len(old.graph.relations),
        len(given),
        len(difference.removed),
    )
    # Whatever is called false after training was first seen as a suggestion, or could have been.
    rejected = dict.fromkeys(new.annotations.false_facts, False)
    notes = dataclasses.replace(
        notes, decisions=notes.decisions | rejected, changes=difference.after(notes.changes)
    )
    names = {label: name for label, name in old.shown.names.items() if label not in new.annotations.names}
    measured = measured._replace(
        run=dataclasses.replace(old, shown=dataclasses.replace(old.shown, names=names))
    )
    change = Change(
        given=given,
        annotations=notes,
        facts=facts,
        fine_tuning_epochs=addition.fine_tuning_epochs,
        mine_again=bool(addition.removed),
        judged=judged_so_far(answering or measured, new.annotations.decisions if addition.reviewed else {}),
    )
    return changed(measured, answering, change, devices)


def judged_so_far(trained: Trained, decisions: Mapping[Triple, bool]) -> Judged:
    """The run's record of decisions, with those of these that are new to it."""
    calibration = trained.run.calibration
    if not isinstance(calibration, Calibration):
        return Judged()
    # One that was applied is on a stated or a false fact by now, and so has no fitted probability.
    new = judged(trained, decisions)
    for sentence in new.record():
        _LOG.info("%s", sentence)
    return calibration.judged.joined(new)


def changed(
    measured: Trained, answering: Trained | None, change: Change, devices: int | None
) -> tuple[Trained, Trained | None]:
    """Both models over the changed graph, in which every label of theirs keeps its id."""
    graph = change.given.graph
    layout = Layout.of(len(graph.entities), devices)
    run, vectors = _grown(measured, graph, change, layout)
    warn_of_refuted(run)
    run = _with_fits(measured, with_text_index(run), vectors, change, layout)
    if isinstance(run.calibration, Calibration):
        run = dataclasses.replace(run, calibration=dataclasses.replace(run.calibration, judged=change.judged))
    if answering is None:
        return Trained(run, vectors), None
    whole, of_all = _grown(answering, graph.merged(), change, layout, run.few_shot)
    return Trained(run, vectors), Trained(run.on_all_facts(whole.rules, whole.example_rules), of_all)


def with_cached_ranker(old: Trained, extended: Run) -> Trained:
    """`old` with the few-shot ranker that was trained on it for its extension, if one was."""
    kept = BLEND in old.run.rankers and extended.rankers.get(BLEND) is old.run.rankers[BLEND]
    return old._replace(run=dataclasses.replace(old.run, rankers=extended.rankers)) if kept else old


def _retracted(old: Run, addition: Addition) -> Annotations:
    """The old and the new annotations. A fact that was known as false, and is now given as true, is true."""
    new, notes = addition.new, old.annotations.updated(addition.new.annotations)
    mirrors = [fact[::-1] for fact in new.triples if fact[1] in old.graph.undirected]
    true = {*new.triples, *mirrors}.difference(new.annotations.false_facts)
    removed = set(addition.removed)
    return dataclasses.replace(
        notes,
        false_facts=tuple(fact for fact in notes.false_facts if fact not in true),
        decisions={f: v for f, v in notes.decisions.items() if f not in (removed if v else true)},
    )


def _removed(graph: Graph, triples: Sequence[Triple]) -> Facts:
    facts = graph.ids(triples)
    facts = facts[among(facts, graph.all_facts(), len(graph.entities))]
    if absent := set(triples).difference(graph.triples(facts)):
        _LOG.warning(
            "%s of the facts to remove are not in the graph, such as %r", f"{len(absent):,}", min(absent)
        )
    return facts


def _grown(
    old: Trained, graph: Graph, change: Change, layout: Layout, few_shot: tuple[int, ...] | None = None
) -> Trained:
    """One model with the larger graph, its rules and its vectors. Both models share their `few_shot`."""
    ruled, facts, epochs = set(change.given.heads), change.facts, change.fine_tuning_epochs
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
        annotations=change.annotations,
        example_rules=_example_rules(graph, few_shot if old.run.config.blend else ()),
        few_shot=few_shot,
        extended=True,
    )
    run, large = rules.with_given(run, change.given), len(facts) >= _LARGE_SHARE * len(old.run.graph.train)
    again = large or change.mine_again
    heads = [relation for relation, way in enumerate(ways) if again or way is Learned.AS_ORDINARY]
    if heads and rules.mines(run):
        run = rules.with_mined(run, heads, quiet=quiet)
    vectors = learn_new(run, layout, old.vectors.whole(), facts, thorough=large)
    if change.retraining:
        return Trained(run, retrain(run, layout, vectors, epochs, old.run.graph.train))
    return Trained(run, fine_tune(run, layout, vectors, epochs) if epochs else vectors)


def _with_fits(old: Trained, run: Run, vectors: VectorSource, change: Change, layout: Layout) -> Run:
    """A fitted blend stays, since it reads features and not vectors, unless the graph has grown by much."""
    if not run.config.blend:
        return run
    newest = max(set(np.flatnonzero(run.relation_counts).tolist()).difference(run.few_shot), default=0)
    if run.config.propagation and (run.propagator is None or 2 * newest >= run.propagator.rows):
        with progress.whole_run():
            run = with_propagator(run)
    unfitted = BLEND not in run.rankers or (change.fine_tuning_epochs and not run.rankers[BLEND].fitted)
    folds = _folds_of_new_part(old, run, change.facts, layout)
    if folds or unfitted or _has_much_more_text(old.run, run):
        run = with_rankers(dataclasses.replace(run, calibration=NOT_FITTED), vectors.whole(), folds=folds)
    elif old.run.text_index is None:  # The rankers have not learned to read it.
        run = dataclasses.replace(run, text_index=None)
    knowledge = knowledge_of(run, vectors.whole())
    if run.wants_calibration:
        run = with_false_facts(with_calibration(run, knowledge, folds), knowledge)
    if run.few_shot:  # Episodes come from the old graph, whose vectors and rules are settled.
        settled = dataclasses.replace(old.run, rankers=run.rankers)
        settled = with_few_shot_ranker(settled, knowledge_of(settled, old.vectors.whole()))
        run = dataclasses.replace(run, rankers=settled.rankers)
    return run


def _folds_of_new_part(old: Trained, run: Run, facts: Facts, layout: Layout) -> list[Fold]:
    """Folds of many new facts about new entities, which may be unlike those that the blend was fitted on."""
    graph, config = run.graph, run.config
    facts = facts[
        (facts[:, ::2].max(axis=1) >= len(old.run.graph.entities)) & ~np.isin(facts[:, 1], run.few_shot)
    ]
    if not config.folds or len(facts) < _NEW_PART * len(old.run.graph.train):
        return []
    places, folds = np.flatnonzero(among(graph.train, facts, len(graph.entities))), []
    facts = graph.train[places]
    parts = split.folds(
        facts, split.FOLD_SHARE, config.seed + 1, run.targets, undirected=graph.undirected_ids
    )
    for index, held in enumerate(filter(len, parts)):
        _LOG.info("fold %d of the new facts: mining and training without %s", index + 1, f"{len(held):,}")
        rest = dataclasses.replace(graph, train=np.delete(graph.train, places[held], axis=0))
        seen = dataclasses.replace(run, graph=rest, rules=rules.rules_for(run, rest, quiet=True))
        vectors = learn_new(seen, layout, old.vectors.whole(), np.delete(facts, held, axis=0), thorough=True)
        folds.append(Fold(places[held], vectors, seen.rules))
    return folds


def _has_much_more_text(old: Run, run: Run) -> bool:
    """Whether the old entities do, so that the rankers have seen nothing like it; or now have none."""
    if run.text_index is None:
        return old.text_index is not None
    entities = len(old.graph.entities)
    then = old.text_index.shared_terms(entities) if old.text_index else 0
    return run.text_index.shared_terms(entities) > max(
        _MUCH_MORE_TEXT * then, then + _TERMS_FOR_EACH * entities
    )


def _example_rules(graph: Graph, relations: Sequence[int]) -> RuleTable:
    if not relations:
        return RuleTable.empty()
    adjacency = Adjacency.of(graph.train, len(graph.entities))
    grounder = Grounder(adjacency, RuleTable.empty())
    return RuleTable.join(
        *(example_rules(adjacency, grounder, graph.train[graph.train[:, 1] == r]) for r in relations)
    )
