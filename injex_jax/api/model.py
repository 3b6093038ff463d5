"""A trained model, and `load`."""

import dataclasses
import functools
import logging
import numbers
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from injex_jax.api import additions, exports, inputs
from injex_jax.api.answering import evaluation
from injex_jax.api.answering.answerer import Answerer
from injex_jax.api.answering.answers import Answers
from injex_jax.api.answering.duplicates import Duplicates, likeliest_duplicates
from injex_jax.api.answering.labels import Labels
from injex_jax.api.answering.limits import CandidateLists, Limits, Types
from injex_jax.api.answering.metrics import Metrics
from injex_jax.api.answering.missing import likeliest_missing
from injex_jax.api.answering.similar import SimilarEntities, similar
from injex_jax.api.answering.suspects import Auditor
from injex_jax.api.inputs import FilePath, LabelSource, TypeSource
from injex_jax.base import console
from injex_jax.base.arguments import explained
from injex_jax.base.errors import InjexError, check_whole, unknown_label
from injex_jax.base.paths import local_path
from injex_jax.embedding.training.config import Config
from injex_jax.graph.graph import Facts, Graph
from injex_jax.graph.lookup import clean_label
from injex_jax.io.read import read_triples
from injex_jax.rules.syntax import Rules
from injex_jax.run.run import Run, Trained, VectorSource
from injex_jax.run.scorers import scorer_name
from injex_jax.run.store import export, folder, models
from injex_jax.run.store.decisions import DECISIONS, DecisionTable
from injex_jax.scoring.probability.calibration import Uncalibrated

if TYPE_CHECKING:
    from injex_jax.run.stages.audit import Audit
    from injex_jax.run.stages.given_rules import RuleSource

_LOG = logging.getLogger(__name__)


class Model:
    """A trained model, as `train`, `load`, `extend` and `update` return it. No call changes it."""

    def __init__(
        self,
        run: Run,
        vectors: VectorSource,
        devices: int | None = None,
        all_facts: Trained | None = None,
        home: Path | None = None,
    ) -> None:
        """Internal. `run` and `vectors` are the held-out model; `all_facts` is the one refitted on all."""
        self._run = run
        self._vectors = vectors
        self._devices = devices
        self._all_facts = all_facts
        self._home = home

        self._with_cached_ranker = self._measured
        """The held-out model, with the few-shot ranker once `extend` has trained one."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Indexes and compiled code are left behind, and built again on first use."""
        all_facts = self._all_facts and self._all_facts._replace(vectors=self._all_facts.vectors.whole())
        return Model, (self._run, self._vectors.whole(), self._devices, all_facts, self._home)

    @functools.cached_property
    def graph(self) -> Graph:
        """What the model was trained on, with its annotations."""
        return dataclasses.replace(self._run.graph.each_pair_once(), annotations=self._run.displayed)

    @property
    def config(self) -> Config:
        return self._run.config

    @property
    def history(self) -> list[dict[str, Any]]:
        """For each epoch: `epoch`, `loss`, `valid_mrr` and `seconds` so far."""
        return self._run.history

    @functools.cached_property
    def rules(self) -> Rules:
        """The chain rules of the model that predictions come from."""
        return Rules(self._answering.run.rules.to_rules(self.graph.relations))

    @property
    def missing_share(self) -> float | None:
        """How many facts the probabilities assume to be missing, as a share of the stated ones."""
        if isinstance(calibration := self._run.calibration, Uncalibrated):
            return None
        return self.config.missing_share or calibration.estimated_share

    @property
    def _measured(self) -> Trained:
        return Trained(self._run, self._vectors)

    @property
    def _answering(self) -> Trained:
        return self._all_facts or self._measured

    @property
    def _decisions(self) -> Path | None:
        return self._home and self._home / DECISIONS

    @functools.cached_property
    def _labels(self) -> Labels:
        return Labels(self._run)

    @functools.cached_property
    def _answerer(self) -> Answerer:
        return Answerer(self._answering, self._labels, self._devices)

    @functools.cached_property
    def _measurer(self) -> Answerer:
        run = self._run
        if self._all_facts or (run.graph.is_split and (len(run.given_rules) or run.compiled_clauses)):
            return Answerer(self._measured, self._labels, self._devices, blind=True)
        return self._answerer

    @functools.cached_property
    def _audited(self) -> Run:
        return self._run.on_all_facts(self._answering.run.rules, self._answering.run.example_rules)

    @functools.cached_property
    def _audit(self) -> "Audit":
        from injex_jax.run.stages.audit import Audit

        return Audit(self._audited, self._home, self._devices)

    @functools.cached_property
    def _auditor(self) -> Auditor:
        return Auditor(self._audit, self._audited, self._labels, self._devices)

    def __repr__(self) -> str:
        config, rules = self.config, len(self._answering.run.rules)
        return f"Model({config.recipe}, rank {config.rank}, {rules:,} rules, {self.graph!r})"

    @explained(
        split='"test" or "valid".',
        triples="Facts to rank instead, by the model that `predict` uses: a file, a frame or an iterable.",
        side='"both", or only "head" or "tail" queries.',
        known="More true triples to filter out, besides all splits and `triples`.",
    )
    def evaluate(
        self,
        split: str = "test",
        *,
        triples: Any = None,
        scorer: str | None = None,
        side: str = "both",
        candidates: CandidateLists = None,
        known: Any = None,
        type: Types = None,
    ) -> Metrics:
        """Filtered ranks of a split, by the held-out model, which never trained on it."""
        graph = self.graph
        if split not in ("valid", "test") or side not in ("both", "head", "tail"):
            raise InjexError(
                f"--split must be test or valid, and --side both, head or tail; not {split!r}, {side!r}"
            )
        facts = getattr(graph, split) if triples is None else self._facts(triples)
        if not len(facts):
            raise InjexError(f"the run has no {split} facts to measure on; give some with --triples")
        more = [] if known is None else read_triples(known, known=graph.entity_ids)
        also_true = graph.ids(map(self._labels.resolved, more)) if len(more) else facts[:0]
        limits = Limits(self._labels, type, candidates)
        return self._rank(facts, scorer, side, limits, also_true, of_split=triples is None)

    def _rank(
        self, facts: Facts, scorer: str | None, side: str, limits: Limits, also_true: Facts, *, of_split: bool
    ) -> Metrics:
        return evaluation.evaluate(
            (self._measurer if of_split or not self._all_facts else self._answerer).in_bulk,
            facts,
            scorer=scorer_name(self._run, scorer),
            side=side,
            limits=limits,
            true=np.concatenate([self.graph.all_facts(), also_true]),
            fitted_on=self._run.graph.valid,
            held_out_model=of_split and self._all_facts is not None,
        )

    def _facts(self, triples: Any) -> Facts:
        given = [
            self._labels.resolved(triple) for triple in read_triples(triples, known=self.graph.entity_ids)
        ]
        for relation in dict.fromkeys(relation for _, relation, _ in given):
            self._labels.relation(relation)
        return evaluation.as_facts(self.graph, given)

    @explained()
    def predict(
        self,
        head: str | None = None,
        relation: str | None = None,
        tail: str | None = None,
        *,
        top: int = 10,
        scorer: str | None = None,
        include_known: bool = False,
        min_probability: float | None = None,
        type: Types = None,
        candidates: CandidateLists = None,
    ) -> Answers:
        """Ranks whichever of head, relation and tail is not given, or scores the fact if all are."""
        return self.predict_many(
            [(head, relation, tail)],
            top=top,
            scorer=scorer,
            include_known=include_known,
            min_probability=min_probability,
            type=type,
            candidates=candidates,
        )[0]

    @explained(queries="`(head, relation, tail)` triples, with None for the part that is asked for.")
    def predict_many(
        self,
        queries: Iterable[Sequence[str | None]],
        *,
        top: int = 10,
        scorer: str | None = None,
        include_known: bool = False,
        min_probability: float | None = None,
        type: Types = None,
        candidates: CandidateLists = None,
    ) -> list[Answers]:
        """`predict` for each query, in order, and faster than one at a time."""
        self._check(top, min_probability)
        questions = [self._labels.question(*query) for query in queries]
        limits = Limits(self._labels, type, candidates)
        found = self._answerer.answer(questions, scorer_name(self._run, scorer), top, include_known, limits)
        return [answers.at_least(min_probability) if min_probability else answers for answers in found]

    @explained(budget="How many proposed facts get a probability. The result's `coverage` says more.")
    def missing(
        self,
        relation: str | None = None,
        *,
        top: int = 100,
        scorer: str | None = None,
        min_probability: float | None = None,
        type: Types = None,
        candidates: CandidateLists = None,
        budget: int | None = None,
    ) -> Answers:
        """The likeliest facts that the graph lacks, of one relation, or else of the run's targets or all."""
        self._check(top, min_probability)
        check_whole("--budget", 1 if budget is None else budget, 1)
        limits, name = Limits(self._labels, type, candidates), scorer_name(self._run, scorer)
        return likeliest_missing(
            self._answerer.in_bulk,
            self._searched(relation),
            name,
            top,
            limits,
            budget,
            least=min_probability or 0,
        )

    def _searched(self, relation: str | None) -> Sequence[int]:
        if relation is not None:
            return [self._labels.relation(relation)]
        targets, few_shot = self._run.targets, self._run.few_shot
        return (*targets, *few_shot) if targets else range(len(self.graph.relations))

    def _check(self, top: int, min_probability: float | None) -> None:
        check_whole("--top", top, 1)
        if min_probability is not None and not (
            isinstance(min_probability, numbers.Real) and 0 <= min_probability <= 1
        ):
            raise InjexError(f"--min_probability must be from 0 to 1, not {min_probability!r}")

    @explained()
    def audit(self, relation: str | None = None, *, top: int = 100, progress: bool = True) -> Answers:
        """The stated facts most likely to be wrong, worst first, of one relation or of all.

        Each is judged by cross-validation. The first call trains the folds, which the run's folder keeps.
        """
        check_whole("--top", top, 1)
        asked = None if relation is None else self._labels.relation(relation)
        with console.reporting(logging.INFO if progress else logging.WARNING):
            if self._run.has_constraints and not self._audit.possible:
                return self._auditor.violations(self._answerer, asked, top)
            return self._auditor.suspects(asked, top, scorer_name(self._run, None))

    @explained()
    def similar(self, entity: str, *, top: int = 10, type: Types = None) -> SimilarEntities:
        """The entities whose vectors, and texts if the run has any, are most like this one's."""
        check_whole("--top", top, 1)
        return similar(
            self._answerer, self._labels.entity(entity), top, Limits(self._labels, type).allowed("tail", 0)
        )

    @explained(label="A label or a readable name.", kind='"entity" or "relation", for a label that is both.')
    def vector(self, label: str, *, kind: str | None = None) -> np.ndarray:
        """An entity's or a relation's vector, as complex64."""
        graph, vectors, text = self.graph, self._answering.vectors.whole(), clean_label(str(label))
        tables = {
            "entity": (self._labels.entity, graph.entity_ids, vectors.entities),
            "relation": (self._labels.relation, graph.relation_ids, vectors.relations[:, 0]),
        }
        if kind not in (None, *tables):
            raise InjexError(f"kind must be 'entity' or 'relation', not {kind!r}")
        found = (name for name, (lookup, ids, _) in tables.items() if lookup.label(text) in ids)
        kinds = [kind] if kind else list(found)
        if not kinds:
            raise unknown_label("entity or relation", text, [*graph.entities, *graph.relations])
        if len(kinds) > 1:
            raise InjexError(f"{text!r} is an entity and a relation; give kind='entity' or kind='relation'")
        lookup, _, table = tables[kinds[0]]
        return export.to_complex(table[lookup(text)])

    @explained(
        triples="New facts, as anything that `read_graph` takes.",
        rules="New rules: a file, or a list of files and of rules as text or `Rule`s.",
        out="A new run folder. Without one, the model lives in memory only.",
        fine_tune="Whether to train the old vectors too; they stay frozen otherwise.",
        epochs="Epochs of fine-tuning; 3 by default.",
        remove="Facts to take out without calling them false, as anything that `read_graph` takes.",
    )
    def extend(
        self,
        triples: Any = None,
        *,
        rules: "RuleSource | None" = None,
        out: FilePath | None = None,
        fine_tune: bool = False,
        epochs: int | None = None,
        nodes: Any = None,
        labels: LabelSource | None = None,
        types: TypeSource | None = None,
        false_facts: Any = None,
        remove: Any = None,
        progress: bool = True,
    ) -> "Model":
        """A new model that also knows more facts, entities, relations or rules."""
        from injex_jax.run.stages import extension
        from injex_jax.run.stages.given_rules import RuleSources

        home = None if out is None else models.unused(out)
        check_whole("--epochs", 1 if epochs is None else epochs, 1)
        with console.reporting(logging.INFO if progress else logging.WARNING):
            if epochs is not None and not fine_tune:
                _LOG.warning("--epochs counts only with --fine_tune, and is ignored")
            given = inputs.labels_of(labels, None).updated(inputs.types_of(types))
            given = given.updated(inputs.false_facts_of(false_facts, self.graph))
            new, reviewed = additions.read_addition(self._run, triples, nodes, given)
            removed = [] if remove is None else read_triples(remove, known=self.graph.entity_ids)
            addition = extension.Addition(
                new=new,
                rules=RuleSources() if rules is None else RuleSources.of(rules),
                fine_tuning_epochs=(epochs or extension.FINE_TUNING_EPOCHS) * fine_tune,
                removed=list(map(self._labels.resolved, removed)),
                reviewed=reviewed,
            )
            held_out, all_facts = extension.extend(
                self._with_cached_ranker, self._all_facts, addition, self._devices
            )
            self._with_cached_ranker = extension.with_cached_ranker(self._with_cached_ranker, held_out.run)
            return self._successor(held_out, all_facts, home, self._decisions)

    @explained(
        data="The graph as it stands now, as anything that `read_graph` takes; by default the old facts.",
        out="A new run folder. Without one, the model lives in memory only.",
        merge="Pairs of a label and the one that it is merged into: a mapping, a list or a file.",
        decisions="A table of decisions; by default `decisions.tsv` in the run's folder.",
    )
    def update(
        self,
        data: Any = None,
        *,
        out: FilePath | None = None,
        nodes: Any = None,
        merge: Any = None,
        decisions: FilePath | None = None,
        progress: bool = True,
    ) -> "Model":
        """A new model of the graph as it stands now, with all decisions applied, from the old vectors."""
        from injex_jax.run.stages.update import update

        home, table = None if out is None else models.unused(out), additions.table_of(decisions, self._home)
        with console.reporting(logging.INFO if progress else logging.WARNING):
            graph = additions.read_current(self._run, data, nodes)
            verdicts = DecisionTable(table).verdicts() if table else {}
            verdicts |= additions.read_merges(self._run, graph, merge)
            return self._successor(
                *update(self._measured, self._all_facts, graph, verdicts, self._devices), home, table
            )

    def _successor(
        self, held_out: Trained, all_facts: Trained | None, home: Path | None, table: Path | None
    ) -> "Model":
        model = Model(*held_out, self._devices, all_facts, home)
        if home is not None:
            models.write(home, held_out, all_facts, table)
            if self._home and (self._home / folder.FOLDS).exists():
                self._audit.hand_on(model._audit)
        return model

    @explained(relations="Whether to list pairs of relations, and not of entities.")
    def duplicates(self, *, top: int = 100, relations: bool = False) -> Duplicates:
        """The pairs that are likeliest to be one thing under two labels, but for those that were decided."""
        check_whole("--top", top, 1)
        return likeliest_duplicates(self._run, self._labels, top, of_relations=relations)

    @explained(out="A new or empty folder.")
    def save(self, out: FilePath) -> None:
        """Writes a run that `load` opens. It has no optimiser state, so training cannot resume from it."""
        models.write(models.unused(out), self._measured, self._all_facts, self._decisions)

    @explained(
        out="A folder for the vectors, as complex64 `.npy` files, and the labels as JSON in row order.",
        facts="A file for the graph, in the format that its ending names.",
        changes="A table for what differs from the data that was read.",
    )
    def export(
        self, out: FilePath | None = None, *, facts: FilePath | None = None, changes: FilePath | None = None
    ) -> None:
        """Writes the vectors, the curated graph, or its changes."""
        if out is None and facts is None and changes is None:
            raise InjexError("export needs --out=DIR for the vectors, --facts=FILE or --changes=FILE")
        with console.reporting(logging.WARNING):
            exports.write_curated(self._run, self._home, facts, changes)
        if out is not None:
            export.export(local_path(out, "out"), self.graph, *self._answering.vectors.whole())


def contents(model: Model) -> Trained:
    """The model that predictions come from. Up to `load`, these calls are for `cli` and `web`."""
    return model._answering


def measured(model: Model) -> Model:
    """The held-out model, which never saw the validation and test facts."""
    return Model(*model._measured, model._devices) if model._all_facts else model


def evaluate_sample(model: Model, facts: Facts) -> Metrics:
    """As `evaluate`, for some of the test facts."""
    return model._rank(facts, None, "both", Limits(model._labels), facts[:0], of_split=True)


def assumption_of(model: Model) -> str:
    """What its probabilities rest on, if it has any."""
    return model._run.assumption


def review_queue(model: Model, relation: str | None, top: int) -> Answers:
    """As `missing`, with some facts from further down the list mixed in."""
    scorer, limits = scorer_name(model._run, None), Limits(model._labels)
    return likeliest_missing(
        model._answerer.in_bulk, model._searched(relation), scorer, top, limits, mixed=True
    )


def has_audit(model: Model) -> bool:
    """Whether its folder holds the folds of an audit."""
    return model._home is not None and (model._home / folder.FOLDS).exists() and model._audit.has_folds


def unadjusted(model: Model, facts: Facts) -> np.ndarray:
    """The facts' fitted probabilities before any decision, or NaN."""
    return model._answerer.probabilities(facts).said


def home_of(model: Model) -> Path | None:
    """The run's folder, if it has one."""
    return model._home


def labels_of(model: Model) -> Labels:
    """Looks up and shows a model's labels."""
    return model._labels


@explained(run="The run folder.")
def load(run: FilePath, *, labels: LabelSource | None = None, devices: int | None = None) -> Model:
    """Opens a run at its best checkpoint."""
    home = local_path(run, "run")
    stored = folder.read(home)
    if devices is not None:  # Simulated devices must be asked for before JAX starts.
        from injex_jax.embedding.distributed.devices import Layout

        Layout.of(len(stored.graph.entities), devices)
    given = inputs.labels_of(labels, stored.graph)
    # The types that the rankers were fitted with stay; a run without any can still be limited by new ones.
    given = dataclasses.replace(given, types={}) if stored.annotations.types else given
    held_out, all_facts = models.read(home, dataclasses.replace(stored, shown=stored.shown.updated(given)))
    return Model(*held_out, devices, all_facts, home.absolute())
