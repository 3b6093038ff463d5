"""The rescoring network, as one function that runs on NumPy to answer and under JAX to be fitted."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

Weights = dict[str, Any]

_WIDTHS = (64, 32)
_PARTS = (
    "first",
    "first_bias",
    "second",
    "context",
    "second_bias",
    "last",
    "linear",
    "row_bias",
    "row_linear",
)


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
        product = inputs.reshape(-1, inputs.shape[-1]) @ weights
        return xp.maximum(product.reshape(*present.shape, -1) + bias[:, None], 0)

    hidden = layer(features, member["first"], member["first_bias"] + member["row_bias"][rows])
    share = (present / (1 + xp.arange(present.shape[1]))).astype(
        features.dtype
    )  # The head of the list counts most.
    context = (share[:, None] @ hidden)[:, 0] / (share.sum(axis=1, keepdims=True) + 1e-6)
    hidden = layer(hidden, member["second"], member["second_bias"] + context @ member["context"])
    return (
        hidden @ member["last"]
        + (features @ (member["linear"] + member["row_linear"][rows])[..., None])[..., 0]
    )


def standardise(weights: Weights, features: np.ndarray) -> np.ndarray:
    return (features - weights["mean"]) / weights["spread"]


def logits(weights: Weights, features: np.ndarray, present: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The mean over the stacked members; the safe score if none was fitted."""
    if "first" not in weights:
        return features[..., 0]
    features = standardise(weights, features)
    members = [{name: weights[name][index] for name in _PARTS} for index in range(len(weights["first"]))]
    return np.mean([member_logits(member, features, present, rows) for member in members], axis=0)
