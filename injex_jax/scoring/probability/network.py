"""A network that judges a fact from both of its ends. It answers in NumPy, and is fitted under JAX."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from injex_jax.scoring.probability.features import Described
from injex_jax.scoring.ranker import network
from injex_jax.scoring.ranker.network import Weights

_WIDTHS = (64, 32)
"""Of the hidden layers, as in the blend."""

_MOST_SPREADS = 6
"""Features are clipped this far from their mean, so that a fact unlike any seen is not extrapolated."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Classifier:
    """Weights, and the names of the features that they read."""

    features: tuple[str, ...]
    weights: Weights

    def logits(self, facts: Described) -> Float[np.ndarray, "facts"]:
        """The mean over the members."""
        features = standardise(self.weights, facts.features)
        return np.mean(
            [member_logits(each, features, facts.relations) for each in network.members(self.weights)], axis=0
        )


def standardise(scaling: Weights, features: np.ndarray) -> np.ndarray:
    return np.clip(network.standardise(scaling, features), -_MOST_SPREADS, _MOST_SPREADS)


def initial_member(linear: np.ndarray, rows: int, random: np.random.Generator) -> Weights:
    """A network whose output is `linear` in the features. One spare row serves relations added later."""
    wide, narrow = _WIDTHS
    member = {
        "first": random.normal(0, len(linear) ** -0.5, (len(linear), wide)),
        "first_bias": np.zeros(wide),
        "own": random.normal(0, (2 * wide) ** -0.5, (wide, narrow)),
        "other": random.normal(0, (2 * wide) ** -0.5, (wide, narrow)),
        "second_bias": np.zeros(narrow),
        "last": np.zeros(narrow),
        "linear": linear,
        "linear_bias": np.zeros(1),
        "row_bias": np.zeros((rows + 1, wide)),
        "row_linear": np.zeros((rows + 1, len(linear))),
    }
    return {name: value.astype(np.float32) for name, value in member.items()}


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
