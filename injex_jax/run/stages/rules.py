"""A run's rules: those given, and those mined from whichever facts a model is trained on."""

import collections
import dataclasses
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from injex_jax.embedding.training.injection import injected
from injex_jax.graph.graph import Graph
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.mining.miner import Mined, mine_rules
from injex_jax.rules.rule import RuleTable
from injex_jax.run.run import Run
from injex_jax.run.stages.clause_paths import clause_paths
from injex_jax.run.stages.given_rules import Given, admitted

_LOG = logging.getLogger(__name__)

NO_RULES = {"source": "none", "read": 0, "used": 0, "injected": 0, "skipped": {}}


def mine_graph(graph: Graph, *, quiet: bool = False, **options: Any) -> Mined:
    mined = mine_rules(
        graph.train, len(graph.entities), len(graph.relations), undirected=graph.undirected_ids, **options
    )
    for note in () if quiet else mined.notes:
        _LOG.warning("%s", note)
    return mined


def mines(run: Run) -> bool:
    return "mine" in run.rule_summary["source"]


def rules_for(run: Run, graph: Graph, *, quiet: bool) -> RuleTable:
    """The run's rules for a model of `graph`."""
    mined = (
        mined_rules(run, graph, range(len(graph.relations)), quiet=quiet)[0]
        if mines(run)
        else RuleTable.empty()
    )
    return latest_of_each(RuleTable.join(mined, run.given_rules))


def mined_rules(
    run: Run, graph: Graph, heads: Sequence[int], *, quiet: bool
) -> tuple[RuleTable, dict[str, int]]:
    """The rules of `heads` that the config admits, and why others are not. Targets get longer ones."""
    config, heads = run.config, [head for head in heads if head not in run.few_shot]
    lengths = [config.target_length if head in run.targets else config.max_length for head in heads]
    tables = [
        mine_graph(
            graph,
            quiet=quiet,
            max_length=1 if config.rule_types == "hierarchy" else length,
            min_confidence=config.min_confidence,
            min_support=config.min_support,
            per_head=config.rules_per_head or None,
            heads=[head for head, each in zip(heads, lengths, strict=True) if each == length],
            seed=config.seed,
        ).table
        for length in sorted(set(lengths))
    ]
    return admitted(RuleTable.join(RuleTable.empty(), *tables), config.rule_types, config.min_confidence)


def with_mined(run: Run, heads: Sequence[int], *, quiet: bool = False) -> Run:
    """The run with the rules of `heads` mined from its training facts, in place of any mined before."""
    table, skipped = mined_rules(run, run.graph, heads, quiet=quiet)
    kept = run.rules[~np.isin(run.rules.heads >> 1, heads)]
    rules = latest_of_each(RuleTable.join(kept, table, run.given_rules))
    read = max(len(rules) - len(run.rules), 0) + sum(skipped.values())
    return _summarised(dataclasses.replace(run, rules=rules), "mine", read, skipped)


def with_given(run: Run, given: Given) -> Run:
    """The run with more given rules. Its graph must have their relations."""
    run = dataclasses.replace(
        run,
        rules=latest_of_each(RuleTable.join(run.rules, given.table)),
        given_rules=latest_of_each(RuleTable.join(run.given_rules, given.table)),
        constant_rules=ConstantTable.join(run.constant_rules, given.constants),
        clauses=tuple(
            {(each.head, each.body, each.tests): each for each in (*run.clauses, *given.clauses)}.values()
        ),
    )
    if given.clauses or len(given.constants):
        run = dataclasses.replace(run, rule_summary={**run.rule_summary, "layered": True})
    run = dataclasses.replace(run, clause_paths=clause_paths(run))
    return _summarised(run, "file", given.read, given.skipped) if given.read else run


def latest_of_each(table: RuleTable) -> RuleTable:
    """A rule that is given again replaces the earlier one."""
    keys = np.column_stack([table.heads, table.bodies])[::-1]
    return table[np.sort(len(table) - 1 - np.unique(keys, axis=0, return_index=True)[1])]


def _summarised(run: Run, source: str, read: int, skipped: dict[str, int]) -> Run:
    old = run.rule_summary
    summary = {
        **old,
        "source": "+".join(kind for kind in ("mine", "file") if kind == source or kind in old["source"]),
        "read": old["read"] + read,
        "used": run.rule_count,
        "injected": len(injected(run.to_inject(), run.graph.relation_counts(), run.config)),
        "skipped": dict(collections.Counter(old["skipped"]) + collections.Counter(skipped)),
    }
    return dataclasses.replace(run, rule_summary=summary)


def describe(summary: dict[str, Any]) -> str:
    if summary["source"] == "none":
        return "none"
    verb = {"mine": "mined", "file": "read"}.get(summary["source"], "read or mined")
    skipped = "; ".join(f"{count:,} {reason}" for reason, count in summary["skipped"].items())
    text = f"{summary['read']:,} {verb}, {summary['used']:,} used ({summary['injected']:,} injected)"
    return f"{text}, {sum(summary['skipped'].values()):,} skipped" + (f" ({skipped})" if skipped else "")
