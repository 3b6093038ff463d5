"""`--minutes`: scales a recipe's settings down until the whole run is expected to fit."""

import dataclasses
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from injex_jax.base import progress
from injex_jax.base.errors import InjexError
from injex_jax.embedding.training.config import Config
from injex_jax.run.stages.costs import VECTORS, Work, seconds_after

_EFFORTS = np.geomspace(1, 1e-3, 120)
"""1 stands for the recipe's own settings."""

_MARGIN = 1.2
"""About how far the estimates are off."""

_OF_THE_VECTORS = ("rank", "epochs", "negatives", "learning_rate", "relation_weight", "max_length")

_FEWEST_PROPAGATED = 4_000
"""On fewer queries the network learns too little to pay for its part in every later query."""


@dataclasses.dataclass(frozen=True)
class Budget:
    """Holds a new run to its minutes, which count from the start of the command."""

    work: Work
    fixed: Collection[str]
    """The user's settings, which stay."""

    def at_start(self, config: Config, waiting: float) -> Config:
        """The config of most effort that fits, after `waiting` seconds for what no stage counts."""
        smaller, seconds = self._fitting(config, waiting, self.fixed, None)
        if seconds > 60 * config.minutes:
            kept = ", ".join(f"--{name}" for name in _scaled(config, 1, 0) if name in self.fixed)
            raise InjexError(
                f"--minutes={config.minutes:g} is too short: on this machine the smallest run of this graph"
                f"{f' with your {kept}' * bool(kept)} takes about {seconds:.0f} seconds. Give "
                f"--minutes={math.ceil(seconds * _MARGIN / 6) / 10:g} or more"
                + ", or do without probabilities (--noprobability) or the reranker (--noblend)"
                * config.blend
            )
        return smaller

    def allows_epoch(self, config: Config, done: int, seconds: float) -> bool:
        """Whether one more of that many seconds leaves time for the later stages, which can still shrink."""
        later = sum(seconds_after(VECTORS, config, self.work, done + 1).values())
        return "epochs" in self.fixed or progress.elapsed() + seconds + later / _MARGIN <= 60 * config.minutes

    def after_training(self, config: Config, epochs: int) -> Config:
        """The later stages, sized again for the time that is really left."""
        return self._fitting(config, 0, {*self.fixed, *_OF_THE_VECTORS}, epochs)[0]

    def _fitting(
        self, config: Config, waiting: float, fixed: Collection[str], trained: int | None
    ) -> tuple[Config, float]:
        """It is the smallest if none fits. Also gives when it would end."""
        for effort in _EFFORTS.tolist():
            scaled = {
                name: value
                for name, value in _scaled(config, effort, len(self.work.graph.relations)).items()
                if name not in fixed
            }
            smaller = dataclasses.replace(config, **scaled)
            stages = seconds_after(VECTORS if trained else None, smaller, self.work, trained)
            if (seconds := progress.elapsed() + waiting + sum(stages.values())) <= 60 * config.minutes:
                break
        return smaller, seconds


def _scaled(config: Config, effort: float, relations: int) -> dict[str, Any]:
    """Negatives and held-out facts go first, as they buy least. A shorter training wants a higher rate.

    `refit` stays: a training that has become cheap would be repeated afresh, which takes longer.
    """

    def less(value: int, exponent: float, least: int, step: int = 1) -> int:
        return min(max(round(value * effort**exponent / step) * step, least), value)

    epochs, propagation = less(config.epochs, 0.4, 1), less(config.propagation, 0.8, 0, 100)
    negatives = less(config.negatives, 0.7, 128, 32)
    rate = config.learning_rate * min((config.epochs / epochs) ** 0.6, 3)
    return {
        "rank": less(config.rank, 0.3, 16, 8),
        "epochs": epochs,
        "negatives": negatives,
        # The relation loss scores every row, which can come to more than the negatives.
        "relation_weight": 0.0
        if negatives < min(2 * relations, config.negatives)
        else config.relation_weight,
        "learning_rate": round(min(rate, max(config.learning_rate, 0.3)), 3) if effort < 1 else rate,
        "folds": int(config.folds * effort**0.5),
        "propagation": propagation if effort == 1 or propagation >= _FEWEST_PROPAGATED else 0,
        "propagation_senders": less(config.propagation_senders, 0.4, 64, 16),
        "max_length": less(config.max_length, 0.15, 2),
        "blend_members": less(config.blend_members, 0.3, 1),
        "sample_share": round(max(config.sample_share * effort**0.6, 0.01), 2),
    }
