"""The rescoring network, as one function that runs on NumPy to answer and under JAX to be fitted."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

Weights = dict[str, Any]

_WIDTHS = (64, 32)
"""Of the hidden layers. A few thousand queries support no more."""

_SCALING = ("mean", "spread")


def initial_member(features: int, rows: int, safe_scale: float, random: np.random.Generator) -> Weights:
    """A network whose output is exactly the safe score. One spare row serves relations added later."""
    wide, narrow = _WIDTHS
    member = {
        "first": random.normal(0, features**-0.5, (features, wide)),
        "first_bias": np.zeros(wide),
        "second": random.normal(0, wide**-0.5, (wide, narrow)),
        "context": np.zeros((wide, narrow)),
        "second_bias": np.zeros(narrow),
        "last": np.zeros(narrow),
        "linear": np.eye(features)[0] * safe_scale,
        "row_bias": np.zeros((rows + 1, wide)),
        "row_linear": np.zeros((rows + 1, features)),
    }
    return {name: value.astype(np.float32) for name, value in member.items()}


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


def standardise(weights: Weights, features: np.ndarray) -> np.ndarray:
    return (features - weights["mean"]) / weights["spread"]


def stack_members(fitted: list[Weights]) -> Weights:
    return {name: np.stack([member[name] for member in fitted]) for name in fitted[0]}


def members(weights: Weights) -> list[Weights]:
    """The inverse of `stack_members`, without the features' scaling."""
    parts = [name for name in weights if name not in _SCALING]
    return [{name: weights[name][index] for name in parts} for index in range(len(weights["first"]))]


def scaling_of(sample: Float[np.ndarray, "n features"]) -> Weights:
    """The least spread keeps a feature that is nearly constant in the sample from exploding later."""
    return {"mean": sample.mean(axis=0), "spread": np.maximum(sample.std(axis=0), np.float32(0.1))}
