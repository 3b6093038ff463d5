"""Learning from a reviewer's decisions, which are the only ground truth about a graph's gaps.

Suggestions are chosen by their probability, so a logistic regression of the decisions on its logit is
unbiased. It has a slope and a shift for the graph, and a shift for each relation, under Gaussian priors.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit, logit

LEAST_SUGGESTED = 0.01
"""A less likely fact was not suggested: its reviewer looked it up, mostly because it is true."""

_SLOPE_SPREAD, _SHIFT_SPREAD = 0.5, 1.0
"""The priors' standard deviations, for the logarithm of the slope and for each shift."""

_RECORD = ((0.8, 1.0, "above 80%"), (0.5, 0.8, "at 50 to 80%"), (0.0, 0.5, "below 50%"))


class Adjustment(NamedTuple):
    slope: float
    shifts: dict[int, float]
    """Of the relations that have decisions."""
    shift: float
    """Of any other."""

    def __call__(self, said: np.ndarray, relations: np.ndarray) -> Float[np.ndarray, "facts"]:
        shifts = [self.shifts.get(relation, self.shift) for relation in relations.tolist()]
        return expit(self.slope * logit(said) + shifts)


class Judged(NamedTuple):
    """Suggestions that were decided, each with its probability before any adjustment."""

    relations: Int[np.ndarray, "n"] = np.zeros(0, np.int32)
    said: Float[np.ndarray, "n"] = np.zeros(0)
    true: Bool[np.ndarray, "n"] = np.zeros(0, bool)

    def joined(self, other: "Judged") -> "Judged":
        suggested = other.said >= LEAST_SUGGESTED  # NaN, for a fact without a fitted probability, is not.
        return Judged(*(np.append(old, new[suggested]) for old, new in zip(self, other, strict=True)))

    def adjustment(self) -> Adjustment | None:
        """The posterior's mode."""
        if not len(self.said):
            return None
        import scipy.optimize  # A run without decisions starts faster without it.

        (relations, group), logits = np.unique(self.relations, return_inverse=True), logit(self.said)
        precision = np.append(_SLOPE_SPREAD, np.full(1 + len(relations), _SHIFT_SPREAD)) ** -2

        def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
            scaled = np.exp(values[0]) * logits
            odds = scaled + values[1] + values[2:][group]
            errors = expit(odds) - self.true
            gradient = np.append([errors @ scaled, errors.sum()], np.bincount(group, errors))
            misfit = np.logaddexp(0, np.where(self.true, -odds, odds)).sum()
            return misfit + precision @ values**2 / 2, gradient + precision * values

        best = scipy.optimize.minimize(loss, np.zeros(len(precision)), jac=True, method="L-BFGS-B").x
        shifts = dict(zip(relations.tolist(), (best[1] + best[2:]).tolist(), strict=True))
        return Adjustment(float(np.exp(best[0])), shifts, float(best[1]))

    def record(self) -> list[str]:
        """How the suggestions fared, in sentences."""
        bands = ((self.true[(self.said > low) & (self.said <= high)], words) for low, high, words in _RECORD)
        return [
            f"of the {len(true):,} that you judged {words}, {true.sum():,} "
            + ("was true" if true.sum() == 1 else "were true")
            for true, words in bands
            if len(true)
        ]
