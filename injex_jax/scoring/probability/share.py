"""How many facts a graph lacks, as a share of those that it has.

Facts alone give only an upper bound: a pair that breaks a sure pattern may be a gap, or an exception.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from injex_jax.graph.adjacency import Adjacency
from injex_jax.scoring.probability.rivals import exception_rates

_FEWEST_SURE = 30
"""The candidates that are taken as certain hold at least this many held-out facts."""

_LEVEL, _SLACK = 1.35, 0.01
"""Relations differ in how complete they are, so even among certain candidates the ratio grows by this factor,
and by this share of the facts."""

_BROAD_PLATEAU = 0.1
"""If the ratio is level over this share of the held-out facts, their patterns are taken to be certain."""

_LOOSE_SHARES = (1 / 3, 0.7)
"""Otherwise the estimate lies between these shares of the bound."""

EXCEPTIONS = 0.015
"""The usual rate of real exceptions to a sure pattern. A bound below it is more likely those than gaps."""

_LEAST_SHARE, _MOST_SHARE = 0.002, 1.0
"""A smaller share would hide every gap, and a larger one says only that no candidate is certain."""

_LEAST_UNLISTED = 0.2
"""Of the true facts that the fit did not know, at least this share is taken to lie outside the test split."""

_FEWEST_ALIKE = 200
"""Entities with an answer, below which those without one bound nothing."""


class OutOfFold(NamedTuple):
    """Out-of-fold predictions for the likeliest candidates of the fit, best first."""

    logits: Float[np.ndarray, "n"]
    true: Bool[np.ndarray, "n"]
    """Whether it is a held-out fact."""
    weights: Float[np.ndarray, "n"]
    """For a held-out fact, its share of all those; for another candidate, its importance weight."""


class Estimate(NamedTuple):
    share: float
    bound: float
    loose: bool
    """Whether too few candidates are certain for the bound to be near the truth."""


def estimate_share(trial: OutOfFold, facts: int, unlisted: int, unanswered: np.ndarray) -> Estimate:
    """`unanswered` are the bounds of `unanswered_shares`."""
    unknown, recall = _plateau(trial, _SLACK * facts)
    bound = min(max(unknown - unlisted, _LEAST_UNLISTED * unknown) / facts, _MOST_SHARE)
    share, loose = bound, recall < _BROAD_PLATEAU
    if loose:  # A far lower bound is that of one complete relation, and says nothing of the others.
        least, most = np.multiply(_LOOSE_SHARES, bound)
        share = float(unanswered[unanswered >= least].min(initial=most))
    share *= share**2 / (share**2 + EXCEPTIONS**2)
    return Estimate(max(share, _LEAST_SHARE), bound, loose)


def _plateau(trial: OutOfFold, slack: float) -> tuple[float, float]:
    """Among candidates that are certain, missing facts are to held-out ones as `m` is to `h`.

    That ratio stays level down the list for as long as the candidates are certain, and then climbs. Gives `m`
    at the last place from which it stays level over as many held-out facts again, and the recall there.
    """
    recall, others = (np.cumsum(trial.weights * (trial.true == kind))[trial.true] for kind in (True, False))
    if not len(recall):
        return np.inf, 0
    ratios, first = (others + 1) / recall, min(_FEWEST_SURE, len(recall)) - 1
    places = np.arange(first, len(ratios) // 2)
    level = places[ratios[2 * places + 1] <= _LEVEL * ratios[places] + slack]
    return float(ratios[level.max(initial=first)]), float(recall[level].max(initial=0))


def unanswered_shares(stated: Adjacency, rows: int) -> Float[np.ndarray, "bounds"]:
    """Upper bounds from the rows that allow one answer, which need no certain candidate.

    Among the entities that have some other row, those without an answer are to those with one at least as
    missing facts are to stated ones. Each row gives its tightest bound, one standard error up.
    """
    has = stated.groups.counts(rows).sign().tocsc()
    single = np.flatnonzero(np.isfinite(exception_rates(stated, rows)))
    both = (has[:, single].T @ has).tocoo()
    telling = (both.data >= _FEWEST_ALIKE) & (single[both.row] != both.col)
    without = has.sum(axis=0)[both.col[telling]] - both.data[telling]
    bounds = np.full(len(single), np.inf)
    np.minimum.at(bounds, both.row[telling], (without + np.sqrt(without + 1)) / both.data[telling])
    return bounds[np.isfinite(bounds)]
