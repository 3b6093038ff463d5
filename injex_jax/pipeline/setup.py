"""Decides what a `train` call trains: a new run, or the stored one that it must match."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.distributed import devices
from injex_jax.graph.graph import SPLITS, Graph
from injex_jax.pipeline import rules as rule_sources
from injex_jax.pipeline.job import Job
from injex_jax.pipeline.rules import RuleSource
from injex_jax.rules.formats.binding import BoundRules
from injex_jax.rules.rule import RuleTable
from injex_jax.store import folder
from injex_jax.store.retention import has_checkpoint
from injex_jax.store.run import Run
from injex_jax.training import recipes
from injex_jax.training.memory import check_memory

_LOG = logging.getLogger(__name__)
BLEND_SETTINGS = ("blend", "linked_feature", "shortlist", "blend_members")
_FREE_ON_RESUME = ("epochs", "patience", *BLEND_SETTINGS)
_SHOWN = ("rank", "negatives", "batch_size", "epochs", "patience", "learning_rate", "n3", "mu")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """What the user gave to `train`."""

    graph: Graph
    rules: RuleSource | None
    settings: dict[str, Any]
    names: dict[str, str]


@contextlib.contextmanager
def set_up(out: Path, request: Request, layout: devices.Layout) -> Iterator[Job]:
    """The leader makes or checks the run folder, and holds it; other hosts then read it."""
    graph, rules, settings = request.graph, request.rules, request.settings
    with contextlib.ExitStack() as lock:
        if devices.is_leader():
            # Bad input is found before a new folder is made.
            fresh = None if out.exists() else new_run(graph, rules, settings, layout)
            lock.enter_context(folder.claim(out))
            if has_checkpoint(out):
                stored = folder.read(out)
                run = resumed_run(out, stored, graph, rules, settings)
                if any(getattr(run.config, name) != getattr(stored.config, name) for name in BLEND_SETTINGS):
                    folder.drop_weights(out)
            else:  # Without a checkpoint there is nothing to lose.
                run = fresh or new_run(graph, rules, settings, layout)
                folder.write_data(out, run)
            folder.write_settings(out, dataclasses.replace(run, names={**run.names, **request.names}))
        devices.gather_from_hosts(np.zeros(1))
        yield Job(out=out, run=folder.read(out), layout=layout)


def _kind(rules: RuleSource) -> str:
    return rules if isinstance(rules, str) and rules in ("mine", "none") else "file"


def new_run(graph: Graph, rules: RuleSource | None, settings: dict[str, Any], layout: devices.Layout) -> Run:
    config = recipes.resolve(settings, graph)
    if rules is None:
        rules = "mine" if config.blend or config.penalty != "none" else "none"
    if _kind(rules) == "file":
        config = recipes.resolve({**recipes.FOR_GIVEN_RULES, **settings}, graph)
    _LOG.info("recipe %s: %s", config.recipe, ", ".join(f"{name} {getattr(config, name)}" for name in _SHOWN))
    check_memory(config, layout, len(graph.relations), 2 * len(graph.train))
    if _kind(rules) == "file":
        graph, bound = rule_sources.with_given(graph, rules)
    elif rules == "mine":
        _LOG.info("mining rules to length %d", config.max_length)
        bound = rule_sources.mined_rules(graph, config)
    else:
        bound = BoundRules(table=RuleTable.empty(), new_relations=(), read=0, skipped={})
    table, summary = rule_sources.select(bound, _kind(rules), graph, config)
    _LOG.info("rules: %s", rule_sources.describe(summary))
    without_facts = np.flatnonzero(graph.relation_counts() == 0)
    few_shot = tuple(np.intersect1d(without_facts, table.heads >> 1).tolist())
    return Run(config=config, graph=graph, rules=table, rule_summary=summary, few_shot=few_shot)


def resumed_run(
    out: Path, stored: Run, graph: Graph, rules: RuleSource | None, settings: dict[str, Any]
) -> Run:
    """The stored run, with the settings that may change. What is not given stays as stored."""

    def refusal(difference: str) -> InjexError:
        return InjexError(
            f"{out} was trained with {difference}. Give the same to resume it, or name another --out"
        )

    if stored.extended:
        raise InjexError(f"{out} was made by extend or save, and cannot be resumed; name another --out")
    for name, value in settings.items():
        if name not in _FREE_ON_RESUME and value != getattr(stored.config, name):
            raise refusal(f"--{name}={getattr(stored.config, name)}, not {value}")
    old = stored.graph
    same_labels = old.entities == graph.entities and old.relations[: len(graph.relations)] == graph.relations
    if not same_labels or not all(np.array_equal(getattr(old, s), getattr(graph, s)) for s in SPLITS):
        raise refusal(f"other --data: {old!r}, whose facts differ from this {graph!r}")
    if rules is not None and not _same_rules(stored, graph, rules):
        raise refusal(f"other --rules ({stored.rule_summary['source']})")
    changes = {"patience": 0, **settings} if "epochs" in settings else settings
    return dataclasses.replace(stored, config=dataclasses.replace(stored.config, **changes))


def _same_rules(stored: Run, graph: Graph, rules: RuleSource) -> bool:
    if _kind(rules) != "file" or stored.rule_summary["source"] != "file":
        return _kind(rules) == stored.rule_summary["source"]
    graph, bound = rule_sources.with_given(graph, rules)
    table, _ = rule_sources.select(bound, "file", graph, stored.config)
    return table.to_rules(graph.relations) == stored.rules.to_rules(stored.graph.relations)
