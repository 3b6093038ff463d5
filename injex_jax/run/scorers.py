"""Builds a run's scorers. JAX is imported only for work that goes to the devices."""

import logging
import os
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.embedding.distributed.hardware import accelerator
from injex_jax.graph.adjacency import Adjacency
from injex_jax.rules.rule import RuleTable
from injex_jax.run.run import BLEND, FEW_SHOT, Fold, Run, Vectors
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.ranker.scorers import Shortlisted, blend_scorer, few_shot_scorer
from injex_jax.scoring.scorers import Scorer, embedding_scorer, rule_scorer

if TYPE_CHECKING:
    from injex_jax.embedding.distributed.devices import Layout

_LOG = logging.getLogger(__name__)

_ACCELERATED_FROM = 100_000
"""Entities. With fewer, products are a small part of answering, and not worth keeping others off a device."""


def bulk_layout(entities: int, devices: int | None) -> "Layout | None":
    """Where dense work on many queries runs: on accelerators, or on as many devices as the user asks for.

    None stands for NumPy, which is faster on a CPU, and serves a leader that works without the other hosts.
    """
    if "jax" not in sys.modules:
        if (devices or 1) == 1 and (entities < _ACCELERATED_FROM or not accelerator()):
            return None
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # JAX would take most of a GPU.
    import jax

    from injex_jax.embedding.distributed.devices import Layout

    layout = Layout.of(entities, devices)
    wanted = (devices or 1) > 1 or layout.devices[0].platform != "cpu"
    return layout if wanted and jax.process_count() == 1 else None


def _sharded(vectors: Vectors, layout: "Layout") -> Any:
    from injex_jax.scoring.ranker.on_devices import ShardedTable

    return ShardedTable(vectors.entities, layout)


def knowledge_of(
    run: Run, vectors: Vectors, layout: "Layout | None" = None, premises: Adjacency | None = None
) -> Knowledge:
    rules = RuleTable.join(run.rules, run.example_rules)
    ids = run.graph.entity_ids if run.annotations.types else {}
    return run.knowledge_class(
        *vectors,
        run.graph.train,
        rules,
        run.config.score_scale,
        constant_rules=run.constant_rules,
        clauses=run.compiled_clauses,
        types={ids[label]: types for label, types in run.annotations.types.items() if label in ids},
        propagator=run.propagator,
        text_index=run.text_index,
        text_model=run.text_model,
        sharded=layout and _sharded(vectors, layout),
        left_to_clauses=run.left_to_clauses,
        premises=premises,
    )


def fold_knowledge(run: Run, fold: Fold, layout: "Layout | None" = None) -> Knowledge:
    return knowledge_of(run.without(fold), fold.vectors, layout)


def scorer_name(run: Run, name: str | None) -> str:
    """The scorer that a request means, if the run has it."""
    if name is None:
        if run.config.blend and BLEND not in run.rankers:
            _LOG.warning("this run has no blend yet, so the embedding answers; give its train command again")
        return "blend" if BLEND in run.rankers else "embedding"
    if name not in ("blend", "embedding", "rules"):
        raise InjexError(f"--scorer must be blend, embedding or rules, not {name!r}")
    if name == "blend" and BLEND not in run.rankers:
        raise InjexError(
            "this run has no blend; give its train command again with --blend, or use --scorer=embedding"
        )
    if name == "rules" and not run.rule_count + len(run.example_rules):
        raise InjexError("this run has no rules; train with --rules=mine, or use another --scorer")
    return name


def forward_if_undirected(run: Run, queries: np.ndarray) -> np.ndarray:
    """Queries or edges, in which an undirected relation is asked for its tails whichever side was meant."""
    turned = queries.copy()
    turned[np.isin(queries[:, 1] >> 1, run.graph.undirected_ids), 1] &= ~1
    return turned


def make_scorer(name: str, knowledge: Knowledge, run: Run, seen: list[Shortlisted] | None = None) -> Scorer:
    scorer = _scorer(name, knowledge, run, seen)
    return lambda queries, allowed=None: scorer(forward_if_undirected(run, queries), allowed)


def _scorer(name: str, knowledge: Knowledge, run: Run, seen: list[Shortlisted] | None) -> Scorer:
    if name != "blend":
        return embedding_scorer(knowledge) if name == "embedding" else rule_scorer(knowledge)

    blend = blend_scorer(knowledge, run.rankers[BLEND], run.config.shortlist, seen)
    if not run.few_shot:
        return blend
    rules, linked = (run.rules, run.example_rules), run.config.linked_feature
    return few_shot_scorer(knowledge, run.rankers[FEW_SHOT], run.few_shot, rules, blend, linked=linked)
