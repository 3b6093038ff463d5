"""A ranker: weights, and the names of the features that they read."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

from injex_jax.scoring.ranker import network
from injex_jax.scoring.ranker.network import Weights

SAFE = "safe"
"""The feature that is a usable score by itself. Every ranker lists it first."""

_PAIRS_AT_ONCE = 2048
"""Their hidden layers then stay in the processor's cache."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Ranker:
    """The blend and the few-shot ranker are each one of these."""

    features: tuple[str, ...]
    weights: Weights
    """The features' `mean` and `spread`, and the networks' parts stacked over members."""
    fitted: bool = True

    @classmethod
    def safe(cls) -> "Ranker":
        """The ranker that gives the safe score, for when there is too little to fit one on."""
        member = network.initial_member(1, 0, 1.0, np.random.default_rng(0))
        scaling = {"mean": np.zeros(1, np.float32), "spread": np.ones(1, np.float32)}
        return cls(features=(SAFE,), weights={**scaling, **network.stack_members([member])}, fitted=False)

    def logits(
        self,
        features: Float[np.ndarray, "queries k features"],
        present: Bool[np.ndarray, "queries k"],
        rows: Int[np.ndarray, "queries"],
    ) -> Float[np.ndarray, "queries k"]:
        """The mean over the members."""
        members, logits = network.members(self.weights), np.empty(present.shape, np.float32)
        size = max(_PAIRS_AT_ONCE // present.shape[1], 1)
        for part in (slice(start, start + size) for start in range(0, len(rows), size)):
            inputs = network.standardise(self.weights, features[part]), present[part], rows[part]
            logits[part] = np.mean([network.member_logits(each, *inputs) for each in members], axis=0)
        return logits
