"""What a run holds."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from injex_jax.embedding.training.config import Config
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import Facts, Graph
from injex_jax.rules.clause import Clause, single_valued
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.grounding.derivation import Derivations
from injex_jax.rules.grounding.joins import Clauses
from injex_jax.rules.layers import all_clauses
from injex_jax.rules.rule import RuleTable
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.probability.calibration import Calibration, Uncalibrated
from injex_jax.scoring.probability.rivals import exception_rates
from injex_jax.scoring.propagation.network import Propagator
from injex_jax.scoring.ranker.network import Ranker
from injex_jax.scoring.text.index import TextIndex
from injex_jax.scoring.text.retrieval import TextModel

if TYPE_CHECKING:
    from jaxtyping import Array

    from injex_jax.embedding.distributed.devices import Layout

BLEND, FEW_SHOT = "blend", "few_shot_ranker"
"""The rankers that a run can have."""

_ENOUGH_VALID = 500
"""With fewer validation facts, the best epoch is mostly noise."""

NOT_FITTED = Uncalibrated("none were fitted; give the run's train command again with --blend --probability")


class Vectors(NamedTuple):
    """A model's parameters, whole and on the host."""

    entities: Float[np.ndarray, "entities 2d"]
    relations: Float[np.ndarray, "relations sides 2d"]

    def whole(self) -> "Vectors":
        return self

    def stacked(self, layout: "Layout") -> "tuple[Array, Array]":
        return layout.shard(self.entities), layout.replicate(self.relations)


class VectorSource(Protocol):
    """`Vectors`, or a checkpoint that holds them."""

    def whole(self) -> Vectors: ...

    def stacked(self, layout: "Layout") -> "tuple[Array, Array]": ...


@dataclasses.dataclass(frozen=True, kw_only=True)
class Run:
    """Everything that a run holds, but for its vectors."""

    config: Config
    graph: Graph
    """With each undirected fact both ways, so that nothing below a run needs to know of those."""
    rules: RuleTable
    """Those given, and those mined from the training facts."""
    rule_summary: dict[str, Any]
    """`source` (mine, none, file or mine+file), `read`, `used`, `injected` and `skipped` (by reason)."""
    given_rules: RuleTable = dataclasses.field(default_factory=RuleTable.empty)
    constant_rules: ConstantTable = dataclasses.field(default_factory=ConstantTable.empty)
    """Given rules that name an entity."""
    clauses: tuple[Clause, ...] = ()
    """Given rules of any other shape, and constraints."""
    clause_paths: RuleTable = dataclasses.field(default_factory=RuleTable.empty)
    """What is injected of those."""
    example_rules: RuleTable = dataclasses.field(default_factory=RuleTable.empty)
    """Paths that join the examples of the few-shot relations."""
    few_shot: tuple[int, ...] = ()
    """Relations that the few-shot ranker answers for."""
    targets: tuple[int, ...] = ()
    """The relations that the run is validated, mined and fitted for, if not all."""
    extended: bool = False
    """Whether `extend` or `save` wrote the run, so that it has no training state to resume."""
    annotations: Annotations = dataclasses.field(default_factory=Annotations)
    shown: Annotations = dataclasses.field(default_factory=Annotations)
    """What `load` was given for display. No score depends on it."""
    history: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    propagator: Propagator | None = None
    text_index: TextIndex | None = None
    """Of a run that learns from text, if its entities have any."""
    text_model: TextModel | None = None
    rankers: dict[str, Ranker] = dataclasses.field(default_factory=dict)
    """Those that have been made so far."""
    calibration: Calibration | Uncalibrated = NOT_FITTED

    knowledge_class: ClassVar[type[Knowledge]] = Knowledge
    ranks_by_probability: ClassVar[bool] = True
    """Whether a pair's relations are ordered by probability, and not by score."""

    @functools.cached_property
    def relation_counts(self) -> Int[np.ndarray, "relations"]:
        return self.graph.relation_counts()

    @functools.cached_property
    def false_facts(self) -> Facts:
        return self.graph.with_mirrors(self.graph.ids(self.annotations.false_facts))

    @functools.cached_property
    def refuted(self) -> Facts:
        """The false facts that given chain rules derive."""
        false, given = self.false_facts, self.given_rules[~self.given_rules.counted]
        if not len(false := false[np.isin(false[:, 1], given.heads >> 1)]):
            return false
        stated = Adjacency.of(self.graph.all_facts(), len(self.graph.entities))
        return false[Derivations(stated, given).derives(false)]

    @functools.cached_property
    def compiled_clauses(self) -> Clauses | None:
        constants = self.constant_rules if self.layered else ConstantTable.empty()
        refuted = {self.graph.relations[relation] for relation in self.refuted[:, 1]}
        clauses = all_clauses(self.clauses, self.given_rules, constants, self.graph, refuted)
        return Clauses(clauses, self.graph, self.annotations) if clauses else None

    @functools.cached_property
    def left_to_clauses(self) -> list[int]:
        """The relations that `Derivations` must not read, as it would build on a false fact."""
        if not len(self.refuted) or not self.compiled_clauses:
            return []
        heads = (rule.head.relation for rule in self.compiled_clauses.all if rule.head)
        return sorted({*self.refuted[:, 1].tolist(), *heads})

    @functools.cached_property
    def exception_rates(self) -> Float[np.ndarray, "rows"]:
        """How often a query has a second answer, for rows that are functional by constraint or by count."""
        graph = self.graph
        rates = exception_rates(
            Adjacency.of(graph.all_facts(), len(graph.entities)), 2 * len(graph.relations)
        )
        for relation, backward in filter(None, map(single_valued, self.clauses)):
            rates[2 * graph.relation_ids[relation] + backward] = 0
        return rates

    def to_inject(self, rules: RuleTable | None = None) -> RuleTable:
        """The run's chain rules, or those of another of its models, and the paths of its clauses."""
        rules = self.rules if rules is None else rules
        return RuleTable.join(rules, self.clause_paths) if len(self.clause_paths) else rules

    @property
    def rule_count(self) -> int:
        return len(self.rules) + len(self.constant_rules) + len(self.clauses)

    @property
    def has_constraints(self) -> bool:
        return any(clause.head is None for clause in self.clauses)

    @property
    def layered(self) -> bool:
        """Whether rules with constants are chained. In formats 1 and 2 they read stated facts only."""
        return bool(self.rule_summary.get("layered"))

    @functools.cached_property
    def displayed(self) -> Annotations:
        return self.annotations.updated(self.shown)

    @property
    def text_fingerprint(self) -> str:
        return self.text_index.fingerprint if self.text_index else ""

    @property
    def defined_by_rules(self) -> Bool[np.ndarray, "relations"]:
        """A relation that has rules and no facts holds just where they derive it, as surely as they say."""
        return np.isin(np.arange(len(self.graph.relations)), self.few_shot) & (self.relation_counts == 0)

    @property
    def assumption(self) -> str:
        """What its probabilities rest on, if it has any."""
        fitted = self.calibration
        return fitted.assumption(self.config.missing_share) if isinstance(fitted, Calibration) else ""

    @property
    def wants_all_facts(self) -> bool:
        """Whether a second model, trained on every fact, is to answer."""
        return self.config.all_facts and self.graph.is_split

    @property
    def wants_propagator(self) -> bool:
        return self.wants_blend and self.config.propagation > 0 and self.propagator is None

    @property
    def wants_blend(self) -> bool:
        return self.config.blend and BLEND not in self.rankers

    @property
    def wants_calibration(self) -> bool:
        return self.config.blend and self.config.probability and self.calibration == NOT_FITTED

    @property
    def best_epochs(self) -> int:
        """How many epochs to train another model of these facts for: as many as reached the plateau.

        On few validation facts the best epoch is mostly noise, and too many cost less than too few. So it
        is then halfway to the last.
        """
        measured = [(e["valid_mrr"], e["epoch"]) for e in self.history if e["valid_mrr"] is not None]
        trained = len(self.history) or self.config.epochs
        highest, best = max(measured, default=(0, trained))
        best = next((epoch for mrr, epoch in measured if mrr * (1 + self.config.tolerance) > highest), best)
        return best if len(self.graph.valid) >= _ENOUGH_VALID else (best + trained + 1) // 2

    def usable(self, held: Facts) -> Facts:
        """The held-out facts to validate and fit on: those of the targets, or of any trained relation."""
        wanted = self.relation_counts > 0
        if self.targets:
            wanted &= np.isin(np.arange(len(wanted)), self.targets)
        return held[wanted[held[:, 1]]]

    def for_folds(self) -> "Run":
        """The run whose training facts the blend's folds are cut from.

        They include a validation split that injex drew, as a denser graph is more like the whole one.
        A given one stays apart, to judge the folds.
        """
        graph = self.graph
        if "valid" in graph.held_out:
            graph = dataclasses.replace(
                graph, train=np.concatenate([graph.train, graph.valid]), valid=graph.valid[:0]
            )
        return dataclasses.replace(self, graph=graph)

    def on_all_facts(self, rules: RuleTable, example_rules: RuleTable | None = None) -> "Run":
        """The same run with every fact as a training fact, and the rules that go with those."""
        example_rules = self.example_rules if example_rules is None else example_rules
        return dataclasses.replace(self, graph=self.graph.merged(), rules=rules, example_rules=example_rules)

    def without(self, fold: "Fold") -> "Run":
        """The run as a fold's model sees it: the fold's facts are its test split."""
        train = self.graph.train
        graph = dataclasses.replace(
            self.graph, train=np.delete(train, fold.held, axis=0), test=train[fold.held]
        )
        return dataclasses.replace(self, graph=graph, rules=fold.rules)


class Trained(NamedTuple):
    """A run, and vectors that were trained on its training facts."""

    run: Run
    vectors: VectorSource


class Fold(NamedTuple):
    """A model that was trained and mined without some of the training facts."""

    held: Int[np.ndarray, "fold"]
    """Their indices."""
    vectors: Vectors
    rules: RuleTable
