"""Gets a run its rules: mined, read or none."""

import dataclasses
import logging
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from injex_jax.base.errors import InjexError
from injex_jax.graph.graph import Graph
from injex_jax.rules.formats.binding import BoundRules, bind_rules
from injex_jax.rules.formats.files import read_rules
from injex_jax.rules.rule import Rule, RuleTable
from injex_jax.training.config import Config
from injex_jax.training.injection import injected

if TYPE_CHECKING:
    from injex_jax.rules.mining.miner import Mined

_LOG = logging.getLogger(__name__)

RuleSource = str | os.PathLike[str] | Iterable[str | Rule]


def mine_graph(graph: Graph, **options: Any) -> "Mined":
    from injex_jax.rules.mining.miner import mine_rules  # Numba is slow to import.

    mined = mine_rules(graph.train, len(graph.entities), len(graph.relations), **options)
    for note in mined.notes:
        _LOG.warning("%s", note)
    return mined


def mined_rules(graph: Graph, config: Config, heads: Sequence[int] | None = None) -> BoundRules:
    table = mine_graph(
        graph,
        max_length=1 if config.rule_types == "hierarchy" else config.max_length,
        min_confidence=config.min_confidence,
        min_support=config.min_support,
        per_head=config.rules_per_head or None,
        heads=heads,
        seed=config.seed,
    ).table
    return BoundRules(table=table, new_relations=(), read=len(table), skipped={})


def with_given(graph: Graph, source: RuleSource) -> tuple[Graph, BoundRules]:
    """A user's rules, and the graph with the relations that only they define."""
    bound = bind_rules(read_rules(source), graph.relations)
    return dataclasses.replace(graph, relations=graph.relations + bound.new_relations), bound


def select(rules: BoundRules, source: str, graph: Graph, config: Config) -> tuple[RuleTable, dict[str, Any]]:
    """The rules that the config admits, and a summary of what became of all."""
    table, skipped = rules.table, dict(rules.skipped)
    wrong_type = {"all": table.lengths < 0, "hierarchy": table.lengths > 1, "composition": table.lengths == 1}
    unwanted = wrong_type[config.rule_types]
    weak = (table.applied_confidence < config.min_confidence) & ~unwanted
    reasons = {
        f"not --rule_types={config.rule_types}": unwanted,
        f"below --min_confidence={config.min_confidence:g}": weak,
    }
    skipped.update({reason: int(mask.sum()) for reason, mask in reasons.items() if mask.any()})
    table = table[~(unwanted | weak)]
    counts = {
        "read": rules.read,
        "used": len(table),
        "injected": len(injected(table, graph.relation_counts(), config)),
    }
    summary = {"source": source, **counts, "skipped": skipped}
    if source == "file" and not len(table):
        raise InjexError(f"no rule is left: {describe(summary)}")
    return table, summary


def describe(summary: dict[str, Any]) -> str:
    if summary["source"] == "none":
        return "none"
    verb = "mined" if summary["source"] == "mine" else "read"
    skipped = "; ".join(f"{count:,} {reason}" for reason, count in summary["skipped"].items())
    text = f"{summary['read']:,} {verb}, {summary['used']:,} used ({summary['injected']:,} injected)"
    return f"{text}, {sum(summary['skipped'].values()):,} skipped" + (f" ({skipped})" if skipped else "")
