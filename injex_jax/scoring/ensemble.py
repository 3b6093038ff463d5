"""An ensemble of small networks over named features: what the rankers and the fact classifiers share."""

import dataclasses
import itertools
from collections.abc import Collection
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

Weights = dict[str, Any]
BASE_SCORE = "safe"
"""The stored name of the feature that is a usable score by itself."""
WIDTHS = (64, 32)
"""Of the two hidden layers. A few thousand examples support no more."""
SCALING = ("mean", "spread")
_FEATURE_AXES = {"mean": 0, "spread": 0, "first": 1, "linear": 1, "row_linear": 2}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Ensemble:
    features: tuple[str, ...]
    weights: Weights
    """The features' `mean` and `spread`, and each of the networks' parameters stacked over the members."""

    def without(self, names: Collection[str]) -> Self:
        """The ensemble for which these features are always at their mean."""
        kept = [name not in names for name in self.features]
        narrowed = {part: np.compress(kept, self.weights[part], axis) for part, axis in _FEATURE_AXES.items()}
        features = tuple(itertools.compress(self.features, kept))
        return dataclasses.replace(self, features=features, weights={**self.weights, **narrowed})

    def with_idle(self, name: str) -> Self:
        """The ensemble with one more feature, which has no weight."""
        wider = {
            part: np.insert(self.weights[part], len(self.features), part == "spread", axis)
            for part, axis in _FEATURE_AXES.items()
        }
        return dataclasses.replace(self, features=(*self.features, name), weights={**self.weights, **wider})

    def with_rows(self, rows: Int[np.ndarray, "rows"]) -> Self:
        """The ensemble for a graph whose relation rows are these of the old ones."""
        taken = {
            name: weights.take(np.append(np.minimum(rows, weights.shape[1] - 1), -1), axis=1)
            for name, weights in self.weights.items()
            if name.startswith("row_")
        }
        return dataclasses.replace(self, weights={**self.weights, **taken})


def initial_member(linear: np.ndarray, rows: int, random: np.random.Generator, second: list[str]) -> Weights:
    """A network whose output is `linear` in the features, with a matrix for each input of its `second` layer.

    Each relation row has its own bias and linear weights. One spare row serves relations added later.
    """
    wide, narrow = WIDTHS
    member = {
        "first": random.normal(0, len(linear) ** -0.5, (len(linear), wide)),
        "first_bias": np.zeros(wide),
        **{name: random.normal(0, (len(second) * wide) ** -0.5, (wide, narrow)) for name in second},
        "second_bias": np.zeros(narrow),
        "last": np.zeros(narrow),
        "linear": linear,
        "row_bias": np.zeros((rows + 1, wide)),
        "row_linear": np.zeros((rows + 1, len(linear))),
    }
    return {name: value.astype(np.float32) for name, value in member.items()}


def stacked(scaling: Weights, fitted: list[Weights]) -> Weights:
    return {**scaling, **{name: np.stack([member[name] for member in fitted]) for name in fitted[0]}}


def members(weights: Weights) -> list[Weights]:
    """The inverse of `stacked`, without the features' scaling."""
    parts = [name for name in weights if name not in SCALING]
    return [{name: weights[name][index] for name in parts} for index in range(len(weights["first"]))]


def scaling_of(sample: Float[np.ndarray, "n features"]) -> Weights:
    """The least spread keeps a feature that is nearly constant in the sample from exploding later."""
    return {"mean": sample.mean(axis=0), "spread": np.maximum(sample.std(axis=0), np.float32(0.1))}


def standardise(scaling: Weights, features: Any) -> Any:
    return (features - scaling["mean"]) / scaling["spread"]
