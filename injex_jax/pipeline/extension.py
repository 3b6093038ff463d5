"""A run with more facts and rules."""

import dataclasses
import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.distributed.devices import Layout
from injex_jax.fewshot.growth import grow
from injex_jax.fewshot.paths import example_rules
from injex_jax.fewshot.vectors import fine_tune, learn_new
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Graph, Triple
from injex_jax.pipeline import rules as rule_sources
from injex_jax.pipeline.rules import RuleSource
from injex_jax.rules.grounding.grounder import Grounder
from injex_jax.rules.rule import RuleTable
from injex_jax.store.run import Run, Vectors
from injex_jax.training.injection import injected

_LOG = logging.getLogger(__name__)

FEW_FACTS = 100
"""A new relation with fewer facts than this is answered by the few-shot ranker."""


def extended(
    run: Run,
    vectors: Vectors,
    triples: Sequence[Triple],
    rules: RuleSource | None,
    fine_tuning_epochs: int,
    devices: int | None,
) -> tuple[Run, Vectors]:
    """The new run keeps the old one's rankers; the caller refits them where needed."""
    graph, facts = grow(run.graph, triples)
    added, summaries = [], []
    if rules is not None:
        graph, bound = rule_sources.with_given(graph, rules)
        table, summary = rule_sources.select(
            bound, "file", graph, dataclasses.replace(run.config, min_confidence=0)
        )
        _LOG.info("rules: %s", rule_sources.describe(summary))
        added, summaries = [table], [summary]
    if not len(facts) and not added and not fine_tuning_epochs:
        raise InjexError("there is nothing new to add; give new facts with --triples, or rules with --rules")

    counts = graph.relation_counts()
    new = range(len(run.graph.relations), len(graph.relations))
    # A frozen vector that was learned from few facts stays poor, however many arrive later.
    settled = [r for r in (*new, *(run.few_shot if fine_tuning_epochs else ())) if counts[r] >= FEW_FACTS]
    factless = np.flatnonzero(run.graph.relation_counts() == 0).tolist()
    ruled = {head >> 1 for table in added for head in table.heads.tolist()}
    few_shot = sorted({*run.few_shot, *new, *(r for r in factless if counts[r] or r in ruled)} - set(settled))
    if settled and run.rule_summary["source"] == "mine":
        table, summary = rule_sources.select(
            rule_sources.mined_rules(graph, run.config, settled), "mine", graph, run.config
        )
        added, summaries = [*added, table], [*summaries, summary]

    table = _latest_of_each(RuleTable.join(run.rules, *added))
    larger = dataclasses.replace(
        run,
        graph=graph,
        rules=table,
        rule_summary=_merged(run, summaries, len(table), len(injected(table, counts, run.config))),
        example_rules=_example_rules(graph, few_shot if run.config.blend else []),
        few_shot=tuple(few_shot),
        extended=True,
    )
    _LOG.info(
        "adding %d facts, %d entities and %d relations",
        len(facts),
        len(graph.entities) - len(vectors.entities),
        len(new),
    )
    layout = Layout.of(len(graph.entities), devices)
    vectors = learn_new(larger, layout, vectors, facts)
    return larger, fine_tune(larger, layout, vectors, fine_tuning_epochs) if fine_tuning_epochs else vectors


def _latest_of_each(table: RuleTable) -> RuleTable:
    """A rule that is given again replaces the stored one."""
    keys = np.column_stack([table.heads, table.bodies])[::-1]
    return table[np.sort(len(table) - 1 - np.unique(keys, axis=0, return_index=True)[1])]


def _merged(run: Run, more: list[dict[str, Any]], used: int, in_penalty: int) -> dict[str, Any]:
    summaries = [run.rule_summary, *more]
    skipped = dict(sum((Counter(summary["skipped"]) for summary in summaries), Counter[str]()))
    source = next((summary["source"] for summary in summaries if summary["source"] != "none"), "none")
    read = sum(summary["read"] for summary in summaries)
    return {"source": source, "read": read, "used": used, "injected": in_penalty, "skipped": skipped}


def _example_rules(graph: Graph, relations: Sequence[int]) -> RuleTable:
    if not relations:
        return RuleTable.empty()
    adjacency = Adjacency.of(graph.train, len(graph.entities))
    grounder = Grounder(adjacency, RuleTable.empty())
    return RuleTable.join(
        *(example_rules(adjacency, grounder, graph.train[graph.train[:, 1] == r]) for r in relations)
    )
