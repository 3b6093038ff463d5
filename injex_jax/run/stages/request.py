"""What a user gives to `train`, and the new run that it describes."""

import dataclasses
import logging
from collections.abc import Collection
from typing import Any

import numpy as np

from injex_jax.base import progress
from injex_jax.base.errors import InjexError
from injex_jax.embedding.distributed.devices import Layout
from injex_jax.embedding.training import recipes
from injex_jax.embedding.training.memory import check_memory
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.curation import Difference
from injex_jax.graph.graph import Graph
from injex_jax.graph.lookup import Lookup
from injex_jax.graph.split import redrawn_splits
from injex_jax.rules.mining.contradictions import warn_of_contradictions
from injex_jax.rules.rule import RuleTable
from injex_jax.run import precompile
from injex_jax.run.run import Run
from injex_jax.run.stages import costs, rules
from injex_jax.run.stages.annotations import warn_of_refuted, without_false_facts
from injex_jax.run.stages.budget import Budget
from injex_jax.run.stages.given_rules import RuleSources, read_given
from injex_jax.run.stages.text import with_text_index

_LOG = logging.getLogger(__name__)
_SHOWN = ("rank", "negatives", "batch_size", "epochs", "learning_rate", "n3", "mu")

_FOCUSED_BELOW, _ENOUGH_VALID = 0.5, 50
"""A given validation split of at least this many facts is taken to ask for its own relations alone, if those
hold less than this share of the training facts. A random split would hold nearly all."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrainRequest:
    graph: Graph
    rules: RuleSources | None
    """None leaves them to the recipe, or as stored."""
    settings: dict[str, Any]
    annotations: Annotations
    """The graph's own, and those given beside it."""
    targets: tuple[str, ...]
    vectors: np.ndarray | None = None
    """The user's own, with a line for each entity."""

    def target_ids(self) -> tuple[int, ...]:
        notes = self.annotations
        relation = Lookup("relation", self.graph.relation_ids, notes.names, notes.prefixes)
        return tuple(sorted(set(map(relation, self.targets))))


def new_run(request: TrainRequest, layout: Layout) -> Run:
    graph, targets = _split(request)
    settings, sources = request.settings, request.rules
    if sources and sources.given and not sources.mine:
        settings = {**recipes.FOR_GIVEN_RULES, **settings}
    config = recipes.resolve(settings, graph, targets)
    sources = sources or RuleSources(mine=config.blend or config.penalty != "none")
    least = request.settings.get("min_confidence", 0)
    given = read_given(graph, sources, request.annotations, config.rule_types, least)
    warn_of_contradictions(given.table, given.graph)
    dropped = Difference.between(request.graph, graph).after({}) if request.annotations.false_facts else {}
    run = Run(
        config=config,
        graph=dataclasses.replace(given.graph, annotations=Annotations()),
        rules=RuleTable.empty(),
        rule_summary={**rules.NO_RULES, "given_from": least, "layered": True},
        few_shot=tuple(
            np.intersect1d(np.flatnonzero(given.graph.relation_counts() == 0), given.heads).tolist()
        ),
        targets=targets,
        annotations=dataclasses.replace(request.annotations.without_ontology(), changes=dropped),
    )
    run = rules.with_given(run, given)
    warn_of_refuted(run)
    run = _planned(with_text_index(run, request.vectors), layout, mines=sources.mine, fixed=settings)
    if sources.mine:
        longer = f", and to length {config.target_length} for the targets" if targets else ""
        progress.stage(costs.MINING, f"mining rules to length {run.config.max_length}{longer}")
        run = rules.with_mined(run, range(len(run.graph.relations)))
    _LOG.info("rules: %s", rules.describe(run.rule_summary))
    return run


def _planned(run: Run, layout: Layout, *, mines: bool, fixed: Collection[str]) -> Run:
    """The run within its `minutes`. The display gets its stages."""
    config, work = run.config, costs.work_of(run, layout, mines=mines)
    if config.minutes:
        compiling = precompile.SECONDS * work.machine.serial * precompile.is_due()
        config = Budget(work, fixed).at_start(config, compiling)
    shown = [*_SHOWN, *(name for name in ("folds", "propagation") if getattr(config, name))]
    _LOG.info("recipe %s: %s", config.recipe, ", ".join(f"{name} {getattr(config, name)}" for name in shown))
    check_memory(config, layout, len(run.graph.relations), 2 * len(run.graph.train))
    progress.plan(costs.seconds_after(None, config, work))
    return dataclasses.replace(run, config=config)


def _split(request: TrainRequest) -> tuple[Graph, tuple[int, ...]]:
    """The graph as it is trained on, and its target relations."""
    graph, targets = without_false_facts(request.graph, request.annotations), request.target_ids()
    if not len(graph.train):
        raise InjexError("every training fact is listed as false, so there is nothing to train on")
    if targets and graph.held_out:
        graph = redrawn_splits(graph, request.settings.get("seed", 0), targets)
    counts = graph.relation_counts()
    for target in (target for target in targets if not counts[target]):
        raise InjexError(f"--target={graph.relations[target]} has no training facts; name another relation")
    asked = np.unique(graph.valid[counts[graph.valid[:, 1]] > 0, 1])
    focused = len(graph.valid) >= _ENOUGH_VALID and 0 < counts[asked].sum() < _FOCUSED_BELOW * counts.sum()
    if focused and not targets and not graph.held_out:
        names = ", ".join(graph.relations[relation] for relation in asked[:5]) + (", ..." * (len(asked) > 5))
        _LOG.info("the validation split asks only for %s, so rules are mined and fitted for that", names)
        targets = tuple(asked.tolist())
    return graph, targets
