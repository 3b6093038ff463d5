"""A network that judges a fact from both of its ends. It answers in NumPy, and is fitted under JAX."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from injex_jax.scoring import ensemble
from injex_jax.scoring.ensemble import Weights
from injex_jax.scoring.probability.features import FactFeatures

_MOST_SPREADS = 6
"""Features are clipped this far from their mean, so that a fact unlike any seen is not extrapolated."""


class Classifier(ensemble.Ensemble):
    def logits(self, facts: FactFeatures) -> Float[np.ndarray, "facts"]:
        """The mean over the members."""
        features, members = standardise(self.weights, facts.features), ensemble.members(self.weights)
        return np.mean([member_logits(member, features, facts.relations) for member in members], axis=0)


def standardise(scaling: Weights, features: np.ndarray) -> np.ndarray:
    return np.clip(ensemble.standardise(scaling, features), -_MOST_SPREADS, _MOST_SPREADS)


def initial_member(linear: np.ndarray, rows: int, random: np.random.Generator) -> Weights:
    member = ensemble.initial_member(linear, rows, random, ["own", "other"])
    return {**member, "linear_bias": np.zeros(1, np.float32)}


def member_logits(
    member: Weights, features: Float[Any, "facts 2 features"], relations: Int[Any, "facts"]
) -> Float[Any, "facts"]:
    """Both ends go through the same weights, so what is learned of heads serves for tails."""
    xp = member["first"].__array_namespace__()
    rows = xp.minimum(2 * relations[:, None] + xp.arange(2), len(member["row_bias"]) - 1)

    def times(inputs: Any, name: str) -> Any:
        return (inputs.reshape(-1, inputs.shape[-1]) @ member[name]).reshape(
            len(rows), 2, member[name].shape[1]
        )

    hidden = xp.maximum(times(features, "first") + member["first_bias"] + member["row_bias"][rows], 0)
    hidden = xp.maximum(times(hidden, "own") + times(hidden, "other")[:, ::-1] + member["second_bias"], 0)
    linear = (features * (member["linear"] + member["row_linear"][rows])).sum(axis=-1)
    return (hidden @ member["last"] + linear).mean(axis=1) + member["linear_bias"]
