"""From a classifier's logit to the probability that a fact outside the graph is true.

This is positive-unlabelled learning (Elkan and Noto 2008). The classifier is fitted to tell `h` held-out
facts from all other candidates, and `h * exp(logit)` are its odds of that. If the graph lacks `m` facts,
missing at random as the held-out ones are, a candidate is one with probability `m * exp(logit)`.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from injex_jax.scoring.probability.features import FactFeatures
from injex_jax.scoring.probability.network import Classifier

_EXACT_UP_TO, _HIGHEST = 0.9, 0.999
"""The formula is not bounded, so it is squeezed between these. Only what is stated or follows gets 1."""

_FEWEST_SURE = 30
"""The candidates that are taken as certain hold at least this many held-out facts."""

_LEVEL = 1.35
"""Relations differ in how complete they are, so even among certain candidates the ratio grows this much."""

_MOST_SHARE = 1.0
"""A larger estimate says only that no candidate is certain."""

_LEAST_SHARE = 0.005
"""A smaller one says only that some relation is complete, and would make every other's gaps look unlikely."""

_LEAST_UNLISTED = 0.2
"""Of the true facts that the fit did not know, at least this share is taken to lie outside the test split."""


@dataclasses.dataclass(frozen=True)
class Uncalibrated:
    """Stands where a calibration could not be fitted."""

    reason: str


class Link(NamedTuple):
    """Platt's scaling of the classifier's logit, under a ceiling: no fact is surer than a certain one."""

    slope: float
    shift: float
    ceiling: float

    def __call__(self, logits: Float[np.ndarray, "facts"]) -> Float[np.ndarray, "facts"]:
        return -np.logaddexp(-self.ceiling, -(self.slope * logits.astype(np.float64) + self.shift))


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class OutOfFold:
    """Out-of-fold predictions for the likeliest candidates of the fit, best first."""

    logits: Float[np.ndarray, "n"]
    true: Bool[np.ndarray, "n"]
    """Whether it is a held-out fact."""
    weights: Float[np.ndarray, "n"]
    """For a held-out fact, its share of all those; for another candidate, its importance weight."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    held_out: Classifier
    link: Link
    facts: int
    """How many facts the graph has, of the relations that were held out."""
    unlisted: int
    """How many of those are test facts that the fit took for candidates like any other."""
    estimated_share: float
    trial: OutOfFold
    drift: float = 0.0
    """How much higher the logits are under the model refitted on all facts than under the held-out one."""
    against_false: Classifier | None = None
    """With enough known false facts: the log-odds of true against false, with a prior of 50%."""

    def probability(
        self, facts: FactFeatures, share: float, *, all_facts: bool
    ) -> Float[np.ndarray, "facts"]:
        """`share` is `--missing_share`; 0 stands for the estimate."""
        if self.against_false:
            logits = np.clip(self.against_false.logits(facts).astype(np.float64), -60, 60)
            return _HIGHEST / (1 + np.exp(-logits))
        return self.of_logits(self.link(self.held_out.logits(facts) - self.drift * all_facts), share)

    def missing(self, share: float) -> float:
        return (share or self.estimated_share) * self.facts

    def of_logits(self, logits: Float[np.ndarray, "facts"], share: float) -> Float[np.ndarray, "facts"]:
        missing = self.missing(share)
        # The candidate's chance of being true, test facts included; then given that it is not one of those.
        either = (missing + self.unlisted) * np.exp(np.minimum(logits.astype(np.float64), 30))
        listed = self.unlisted / (missing + self.unlisted)
        raw = either * (1 - listed) / (1 - listed * np.minimum(either, 1))
        over = np.maximum(raw - _EXACT_UP_TO, 0)
        return np.minimum(raw, _EXACT_UP_TO) + over / (1 + over / (_HIGHEST - _EXACT_UP_TO))


def estimate_share(trial: OutOfFold, facts: int, unlisted: int) -> float:
    """Among candidates that are certain, missing facts are to held-out ones as `m` is to `h`.

    That ratio stays level down the list for as long as the candidates are certain, and then climbs. It is
    read at the last place from which it stays level over as many held-out facts again.
    """
    recall, others = (np.cumsum(trial.weights * (trial.true == kind))[trial.true] for kind in (True, False))
    if not len(recall):
        return _MOST_SHARE
    ratios, first = (others + 1) / recall, min(_FEWEST_SURE, len(recall)) - 1
    places = np.arange(first, len(ratios) // 2)
    unknown = float(ratios[places[ratios[2 * places + 1] <= _LEVEL * ratios[places]].max(initial=first)])
    return min(max(unknown - unlisted, _LEAST_UNLISTED * unknown, _LEAST_SHARE * facts) / facts, _MOST_SHARE)
