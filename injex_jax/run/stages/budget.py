"""`--minutes`: scales a recipe's settings down until the whole run is expected to fit."""

import dataclasses
import logging
import math
from collections.abc import Collection

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.embedding.training.config import Config
from injex_jax.run.stages.costs import Work, stage_seconds

_LOG = logging.getLogger(__name__)

_EFFORTS = np.geomspace(1, 1e-3, 120)
"""1 stands for the recipe's own settings."""

_FEWEST_PROPAGATED = 4_000
"""On fewer queries the network learns too little to pay for its part in every later query."""


def fitted_to(config: Config, work: Work, spent: float, fixed: Collection[str]) -> Config:
    """The config of most effort that ends within `config.minutes`, of which `spent` seconds are gone.

    The `fixed` settings are the user's, and stay.
    """
    for effort in _EFFORTS.tolist():
        scaled = {name: value for name, value in _scaled(config, effort).items() if name not in fixed}
        smaller = dataclasses.replace(config, **scaled)
        seconds = spent + sum(stage_seconds(smaller, work).values())
        if seconds <= 60 * config.minutes:
            if effort == 1:
                _LOG.info("the usual settings fit into --minutes=%g", config.minutes)
            return smaller
    kept = ", ".join(f"--{name}" for name in _scaled(config, 1) if name in fixed)
    raise InjexError(
        f"--minutes={config.minutes:g} is too short: on this machine the smallest run of this graph"
        f"{f' with your {kept}' * bool(kept)} takes about {seconds:.0f} seconds. Give "
        f"--minutes={math.ceil(seconds * 1.15 / 6) / 10:g} or more"
        + ", or do without probabilities (--noprobability) or the reranker (--noblend)"
        * config.blend
    )


def _scaled(config: Config, effort: float) -> dict[str, float]:
    """Negatives and held-out facts go first, as they buy least. A shorter training wants a higher rate."""

    def less(value: int, exponent: float, least: int, step: int = 1) -> int:
        return min(max(round(value * effort**exponent / step) * step, least), value)

    epochs, propagation = less(config.epochs, 0.4, 1), less(config.propagation, 0.8, 0, 100)
    rate = config.learning_rate * min((config.epochs / epochs) ** 0.6, 3)
    return {
        "rank": less(config.rank, 0.3, 16, 8),
        "epochs": epochs,
        "negatives": less(config.negatives, 0.7, 128, 32),
        "learning_rate": round(min(rate, max(config.learning_rate, 0.3)), 3) if effort < 1 else rate,
        "folds": int(config.folds * effort**0.5),
        "propagation": propagation if effort == 1 or propagation >= _FEWEST_PROPAGATED else 0,
        "propagation_senders": less(config.propagation_senders, 0.4, 64, 16),
        "max_length": less(config.max_length, 0.15, 2),
        "blend_members": less(config.blend_members, 0.3, 1),
        "sample_share": round(max(config.sample_share * effort**0.6, 0.01), 2),
    }
