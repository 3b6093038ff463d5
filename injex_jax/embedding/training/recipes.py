"""Recipes: named defaults for the one config, sized to the graph. BUILD_NOTES.md gives the reasons."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from injex_jax.embedding.training.config import AUTO, Config
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Graph
from injex_jax.graph.split import FOLD_SHARE
from injex_jax.rules.mining.miner import path_counts

_LOG = logging.getLogger(__name__)

FOR_GIVEN_RULES = {"min_confidence": 0.0}
"""Rules that a user brings are all kept, unless the user sets a threshold."""

_PAPER_RULES = {"penalty": "paper", "inject_confidence": 0.5}
_RECIPES: dict[str, dict[str, Any]] = {
    "auto": AUTO,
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

_MOST_WALKS, _WALKS_PER_PAIR = 2e9, 1_000
"""`auto` mines the longest rules for which the graph has at most this many walks, in all and for each pair of
entities. Where so many join every pair, a longer rule tells nothing new."""

MANY_RELATIONS = 1_024
"""With more, as free text gives, a step updates only those in its batch, and nothing is fitted for all."""

_SAMPLED_FROM, _LEAN_FROM = 2_500, 200_000
"""Entities from which sampling negatives pays, and from which memory counts more than the last bit of MRR."""

_MORE_NEGATIVES_FROM = 20_000
"""Entities. A smaller table is covered as well by half as many."""

_TOLERANCE, _PRECISE_FROM = 0.005, 1_000
"""A smaller relative gain of validation MRR is noise. But under a full softmax the MRR creeps up for many
epochs, which so many validation facts can show; and a continued refit would not get as far."""

_FACTS_SEEN = 3e6
"""Over all epochs, within their bounds: a larger graph repeats its patterns, and needs fewer passes."""

_SHORT_LIST_UP_TO = 1_000
"""Entities. With so few, and enough facts for each, an answer is nearly always among the first 32."""

_TARGET_LENGTH = 4
"""A few heads can afford long rules even among hubs, since each length has one budget for all heads."""

_FOLD_OPERATIONS, _STEP_OPERATIONS = 5.75e11, 300
"""All folds together may take this many operations, a few seconds on a laptop. Besides its products, a
step spends this many on each number of the rows that it updates."""

_AFRESH_UP_TO = 2e12
"""Operations of all epochs, of which early stopping leaves some ten seconds on a laptop. A costlier training
is continued on all facts, not repeated."""

_KEPT_BELOW = 0.01
"""If the held-out facts are a smaller share than this, learning them is not worth a pass over all others."""

_PROPAGATION_FACTS, _PROPAGATION_QUERIES = 20_000, (10_000, 80_000)
"""Propagation is learned from this many facts on. Training queries stay within the two bounds."""

_HUBS = (20, 40)
"""The mean degree of a neighbour. Between these, short rules come to say most of what propagation would, so
it gets down to a quarter of the queries and half of the beam."""

_QUERIES_PER_TARGET_FACT = 8
"""Four passes from both ends. With many more, the network would learn a few facts by heart."""

_ENOUGH_HELD_OUT, _NEARLY_ENOUGH = 3_000, 0.1
"""More held-out facts than this hardly improve the blend, and no fold is added for less than this share."""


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
        chosen.update(_auto(graph), **_propagation(graph, targets))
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
    if recipe == "paper":
        _LOG.warning(
            "the paper's printed objective learns little here: far less than ComplEx-N3, and nearly nothing "
            "on a sparse graph. --recipe=bounded keeps its bounds and penalty under a loss that works"
        )
    derived = {"folds": _folds(config, graph, targets), "refit": _refit(config, graph)}
    return dataclasses.replace(config, **{name: settings.get(name, value) for name, value in derived.items()})


def _refit(config: Config, graph: Graph) -> str:
    if _creeps(graph) or config.epochs * epoch_operations(config, graph) <= _AFRESH_UP_TO:
        return "afresh"
    return "kept" if len(graph.valid) + len(graph.test) < _KEPT_BELOW * len(graph.train) else "continued"


def refit_epochs(config: Config, epochs: int) -> int:
    """For the model of all facts, if the held-out one took `epochs`. A quarter learns the added facts."""
    return {"afresh": epochs, "continued": min(max(-(-epochs // 4), 2), epochs), "kept": 0}[config.refit]


def _asked_facts(graph: Graph, targets: Sequence[int]) -> int:
    return int(np.isin(graph.train[:, 1], targets).sum()) if targets else len(graph.train)


def _propagation(graph: Graph, targets: Sequence[int]) -> dict[str, int]:
    """A query for each fact of a sparse graph, but only a few for each fact of the targets."""
    (fewest, most), facts = _PROPAGATION_QUERIES, len(graph.train)
    wanted = min(facts, most, _QUERIES_PER_TARGET_FACT * _asked_facts(graph, targets))
    queries = round(_Traits.of(graph).sparse * wanted, -3)
    if facts < _PROPAGATION_FACTS or queries < fewest or len(graph.relations) > MANY_RELATIONS:
        return {}
    degrees = np.bincount(graph.train[:, ::2].ravel())
    lessened = 0.5 ** _ramp(np.average(degrees, weights=degrees), *_HUBS)
    return {
        "propagation": max(int(round(queries * lessened**2, -3)), fewest),
        "propagation_senders": 16 * round(Config.propagation_senders * lessened / 16),
    }


def _folds(config: Config, graph: Graph, targets: Sequence[int]) -> int:
    """As many as are cheap, up to those that give the blend enough facts."""
    useful = (_ENOUGH_HELD_OUT - len(graph.valid)) / max(_asked_facts(graph, targets) / FOLD_SHARE, 1)
    allowed = _FOLD_OPERATIONS * 4 ** _Traits.of(graph).sparse  # Its queries are cheap, which leaves time.
    affordable = allowed / max(config.epochs * epoch_operations(config, graph), 1)
    return int(np.clip(min(np.ceil(useful - _NEARLY_ENOUGH), round(affordable)), 0, FOLD_SHARE))


class _Traits(NamedTuple):
    """The graph's traits that the defaults depend on, each rising smoothly from 0 to 1."""

    sparse: float
    """From 6 facts for each entity down to 2.5."""
    dense: float
    """From 20 facts for each entity up to 35."""
    large: float
    """From 3,100 entities up to 10,000."""

    @classmethod
    def of(cls, graph: Graph) -> "_Traits":
        density, entities = max(len(graph.train), 1) / len(graph.entities), len(graph.entities)
        large = _ramp(entities, 3_100, 10_000)
        return cls(_ramp(density, 6, 2.5), _ramp(density, 20, 35) * (1 - large), large)


def _ramp(value: float, zero: float, one: float) -> float:
    return float(np.clip(np.log(value / zero) / np.log(one / zero), 0, 1))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _creeps(graph: Graph) -> bool:
    return len(graph.entities) <= _SAMPLED_FROM and len(graph.valid) >= _PRECISE_FROM


def _sized(graph: Graph) -> dict[str, Any]:
    entities, facts, (sparse, dense, large) = len(graph.entities), len(graph.train), _Traits.of(graph)
    sampled, lean = entities > _SAMPLED_FROM, entities > _LEAN_FROM
    rank = 128 if lean else np.clip(1.2 * facts**0.5, min(64 * 4**sparse, 128), 192)
    epochs = round(np.clip(_FACTS_SEEN / facts, 5, 50 * 0.4 ** max(sparse, large)))
    return {
        "rank": 32 * round(rank / 32),
        "negatives": (1024 if entities > _MORE_NEGATIVES_FROM else 512) * sampled,
        "popular_share": _rounded(0.5 * (1 - sparse)) if sampled else 0.0,
        "batch_size": int(np.clip(2 ** np.round(np.log2(max(facts, 1) / 32)), 64, 1024)),
        "averaging": not lean,
        "epochs": epochs,
        "patience": max(3, epochs // (4 if _creeps(graph) else 10)),
        "learning_rate": _rounded(0.1 * 3**sparse * 2**dense),
        "n3": _rounded(0.01 * max(10**sparse, 5**large)),
    }


def _auto(graph: Graph) -> dict[str, Any]:
    sparse, dense, _ = _Traits.of(graph)
    walks = path_counts(Adjacency.of(graph.train, len(graph.entities)), 4 if sparse > 0 else 3)
    few_relations, many = 0.1 * 0.5**sparse * 0.3**dense, _ramp(len(graph.relations), 50, 200)
    most = min(_MOST_WALKS, _WALKS_PER_PAIR * len(graph.entities) ** 2)
    return {
        "tolerance": 0.0 if _creeps(graph) else _TOLERANCE,
        "relation_weight": _rounded(few_relations ** (1 - many) * 0.5**many)
        * (len(graph.relations) <= MANY_RELATIONS),
        "max_length": max([2] + [length for length, count in enumerate(walks, 1) if count <= most]),
        "shortlist": 32 if len(graph.entities) <= _SHORT_LIST_UP_TO and not sparse else 64,
        "blend_members": 2 if len(graph.valid) > 10_000 else 4,
    }
