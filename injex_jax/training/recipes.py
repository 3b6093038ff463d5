"""Recipes: named defaults for the one config, sized to the graph. BUILD_NOTES.md gives the reasons."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Graph
from injex_jax.graph.split import FOLD_SHARE
from injex_jax.rules.mining.miner import path_counts
from injex_jax.training.config import Config

FOR_GIVEN_RULES = {"min_confidence": 0.0}
"""Rules that a user brings are all kept, unless the user sets a threshold."""

_PAPER_RULES = {"penalty": "paper", "inject_confidence": 0.5}
_RECIPES: dict[str, dict[str, Any]] = {
    "auto": {
        "penalty": "calibrated",
        "mu": 4.0,
        "min_confidence": 0.01,
        "inject_confidence": 0.1,
        "blend": True,
    },
    "paper": {
        "loss": "logistic",
        "bounds": "all",
        "reciprocal": False,
        "mu": 0.1,
        "n3": 0.001,
        **_PAPER_RULES,
    },
    "bounded": {"bounds": "all", "score_scale": 3.0, "n3": 0.025, "mu": 0.01, **_PAPER_RULES},
    "complex-n3": {},
    "complex-nne": {
        "loss": "logistic",
        "bounds": "entities",
        "reciprocal": False,
        "rule_types": "hierarchy",
        "mu": 0.1,
        "n3": 0.001,
        **_PAPER_RULES,
    },
}

_MOST_WALKS = 2e9
"""`auto` mines the longest rules for which the graph has at most this many walks."""


_TARGET_LENGTH = 4
"""A few heads can afford long rules even among hubs, since each length has one budget for all heads."""

_FOLD_OPERATIONS, _STEP_OPERATIONS = 1.6e11, 300
"""An epoch of all folds together may take this many operations. A step costs each of a table's numbers as
much as a product with this many queries does, whatever the batch."""

_ENOUGH_HELD_OUT = 3_000
"""More held-out facts than this hardly improve the blend."""


def epoch_operations(config: Config, graph: Graph) -> float:
    """About what an epoch costs, in floating-point operations."""
    queries = 2 * len(graph.train)
    steps = queries / min(config.batch_size, max(queries, 1))
    return (
        (12 * queries + 2 * _STEP_OPERATIONS * steps)
        * (config.negatives or len(graph.entities))
        * config.rank
    )


def resolve(settings: dict[str, Any], graph: Graph, targets: Sequence[int] = ()) -> Config:
    """The config for a graph: the user's settings, then the recipe's, then those that follow from size."""
    recipe = settings.get("recipe", "auto")
    chosen = {**_sized(graph), **_RECIPES[recipe]}
    if recipe == "auto":
        chosen.update(_auto(graph))
    if recipe == "bounded":  # Non-negative vectors converge slowly, and gain much from more steps.
        chosen["batch_size"] = min(chosen["batch_size"], 128)
    if settings.get("loss", chosen.get("loss")) == "logistic":
        chosen.update(negatives=64, popular_share=0.0, averaging=False)
    if settings.get("penalty", chosen.get("penalty")) != chosen.get("penalty"):  # Each has its own scale.
        chosen["mu"] = _RECIPES["auto" if settings["penalty"] == "calibrated" else "bounded"]["mu"]
    if "epochs" in settings:
        chosen["patience"] = 0
    chosen["all_facts"] = "test" in graph.held_out
    chosen["target_length"] = settings.get("max_length", max(chosen.get("max_length", 0), _TARGET_LENGTH))
    chosen["probability"] = settings.get("blend", chosen.get("blend", False))
    config = Config(**{**chosen, **settings})
    return (
        config if "folds" in settings else dataclasses.replace(config, folds=_folds(config, graph, targets))
    )


def _folds(config: Config, graph: Graph, targets: Sequence[int]) -> int:
    """As many as are cheap, up to those that give the blend enough facts."""
    facts = np.isin(graph.train[:, 1], targets).sum() if targets else len(graph.train)
    useful = (_ENOUGH_HELD_OUT - len(graph.valid)) / max(facts / FOLD_SHARE, 1)
    return int(
        np.clip(
            min(np.ceil(useful), _FOLD_OPERATIONS // max(epoch_operations(config, graph), 1)), 0, FOLD_SHARE
        )
    )


def _is_sparse(graph: Graph) -> bool:
    return len(graph.train) < 5 * len(graph.entities)


def _is_tiny_and_dense(graph: Graph) -> bool:
    return len(graph.entities) <= 1_000 and len(graph.train) >= 20 * len(graph.entities)


def _sized(graph: Graph) -> dict[str, Any]:
    entities, facts = len(graph.entities), len(graph.train)
    sampled, large = entities > 2_500, entities > 8_000
    epochs = int(np.clip(3e6 / facts, 5, 20 if large else 50))
    return {
        "rank": 192 if 1_000 < entities <= 200_000 else 128,
        "negatives": 1024 if sampled else 0,
        "popular_share": 0.5 if sampled and not _is_sparse(graph) else 0.0,
        "batch_size": int(np.clip(2 ** np.round(np.log2(facts / 32)), 64, 1024)),
        "averaging": entities <= 200_000,
        "epochs": epochs,
        "patience": max(3, epochs // 4),
        **_rate_and_n3(graph, large),
    }


def _rate_and_n3(graph: Graph, large: bool) -> dict[str, float]:
    if large:
        return {"learning_rate": 0.3, "n3": 0.1} if _is_sparse(graph) else {"learning_rate": 0.1, "n3": 0.05}
    if _is_tiny_and_dense(graph):  # Validation MRR is noisy here, so converge before it can stop the run.
        return {"learning_rate": 0.2, "n3": 0.01}
    return {"learning_rate": 0.1, "n3": 0.01 if len(graph.entities) > 1_000 else 0.012}


def _auto(graph: Graph) -> dict[str, Any]:
    walks = path_counts(Adjacency.of(graph.train, len(graph.entities)), 4 if _is_sparse(graph) else 3)
    few_relations = 0.03 if _is_tiny_and_dense(graph) else 0.05 if _is_sparse(graph) else 0.1
    return {
        "relation_weight": 0.5 if len(graph.relations) > 100 else few_relations,
        "max_length": max([2] + [length for length, count in enumerate(walks, 1) if count <= _MOST_WALKS]),
        "rules_per_head": 300,
        "blend_members": 2 if len(graph.valid) > 10_000 else 4,
    }
