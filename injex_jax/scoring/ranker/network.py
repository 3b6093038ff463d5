"""The reranking network. The same functions run on NumPy to answer, and under JAX to be fitted."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from injex_jax.scoring import ensemble
from injex_jax.scoring.ensemble import BASE_SCORE, Weights

_PAIRS_AT_ONCE = 2048
"""Their hidden layers then stay in the processor's cache."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Ranker(ensemble.Ensemble):
    """The blend and the few-shot ranker are each one of these. Its first feature is the base score."""

    fitted: bool = True

    @classmethod
    def unfitted(cls) -> "Ranker":
        """The ranker that gives the base score, for when there is too little to fit one on."""
        member = initial_member(1, 0, 1.0, np.random.default_rng(0))
        scaling = {"mean": np.zeros(1, np.float32), "spread": np.ones(1, np.float32)}
        return cls(features=(BASE_SCORE,), weights=ensemble.stacked(scaling, [member]), fitted=False)

    def mixed(self, share: float, feature: str, weight: float) -> "Ranker":
        """The ranker that has this `share` of the score, and a linear score the rest.

        That one is the base score, plus `weight` times a feature.
        """
        spread, place = self.weights["spread"], self.features.index(feature)
        members = [shrunk(member, share, spread[0]) for member in ensemble.members(self.weights)]
        for member in members:
            member["linear"][place] += (1 - share) * weight * spread[place]
        return dataclasses.replace(self, weights=ensemble.stacked(self.weights, members))

    def logits(
        self,
        features: Float[np.ndarray, "queries k features"],
        present: Bool[np.ndarray, "queries k"],
        rows: Int[np.ndarray, "queries"],
    ) -> Float[np.ndarray, "queries k"]:
        size = max(_PAIRS_AT_ONCE // present.shape[1], 1)
        parts = (slice(start, start + size) for start in range(0, len(rows), size))
        each = [mean_logits(self.weights, features[part], present[part], rows[part]) for part in parts]
        return np.concatenate([np.zeros((0, present.shape[1]), np.float32), *each])


def initial_member(features: int, rows: int, base_scale: float, random: np.random.Generator) -> Weights:
    """A network whose output is exactly the base score."""
    member = ensemble.initial_member(np.eye(features)[0] * base_scale, rows, random, ["second"])
    return {**member, "context": np.zeros(ensemble.WIDTHS, np.float32)}


def shrunk(member: Weights, weight: float, base_scale: float) -> Weights:
    """The member whose logit is `weight` times its own plus `1 - weight` times the base score."""
    scaled = {name: member[name] * np.float32(weight) for name in ("last", "linear", "row_linear")}
    scaled["linear"][0] += (1 - weight) * base_scale
    return {**member, **scaled}


def mean_logits(weights: Weights, features: Any, present: Any, rows: Any) -> Float[Any, "queries k"]:
    """The mean over an ensemble's members."""
    xp, features = weights["first"].__array_namespace__(), ensemble.standardise(weights, features)
    each = [member_logits(member, features, present, rows) for member in ensemble.members(weights)]
    return xp.mean(xp.stack(each), axis=0)


def member_logits(
    member: Weights,
    features: Float[Any, "queries k features"],
    present: Bool[Any, "queries k"],
    rows: Int[Any, "queries"],
) -> Float[Any, "queries k"]:
    """Global linear weights, corrections for each row, and two layers that also see the list's mean."""
    xp = member["first"].__array_namespace__()
    rows = xp.minimum(rows, len(member["row_bias"]) - 1)

    def layer(inputs: Any, weights: Any, bias: Any) -> Any:
        product = (inputs.reshape(-1, inputs.shape[-1]) @ weights).reshape(*present.shape, -1)
        product += bias[:, None]
        return np.maximum(product, 0, out=product) if xp is np else xp.maximum(product, 0)

    hidden = layer(features, member["first"], member["first_bias"] + member["row_bias"][rows])
    # The head of the list counts most.
    share = (present / (1 + xp.arange(present.shape[1]))).astype(features.dtype)
    context = (share[:, None] @ hidden)[:, 0] / (share.sum(axis=1, keepdims=True) + 1e-6)
    hidden = layer(hidden, member["second"], member["second_bias"] + context @ member["context"])
    return (
        hidden @ member["last"]
        + (features @ (member["linear"] + member["row_linear"][rows])[..., None])[..., 0]
    )
