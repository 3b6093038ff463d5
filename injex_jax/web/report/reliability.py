"""How far a run's probabilities can be trusted, from held-out facts that their classifier never saw."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from injex_jax.api.model import Model, contents
from injex_jax.scoring.probability.calibration import Calibration
from injex_jax.web.report.figures import grid

_BINS = np.array([0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0])
_FEWEST_IN_BIN = 20
"""Held-out facts; a point that rests on fewer would be noise."""


class Suggestions(NamedTuple):
    """For each candidate of the trial, best first. It stands for many facts outside the graph."""

    said: Float[np.ndarray, "n"]
    facts: Float[np.ndarray, "n"]
    true: Float[np.ndarray, "n"]
    """How many of those are true, if facts are missing as the held-out ones were."""


def suggestions(calibration: Calibration, share: float) -> Suggestions:
    trial = calibration.trial
    recall = trial.weights * trial.true
    facts = trial.weights * ~trial.true - calibration.unlisted * recall
    return Suggestions(calibration.of_logits(trial.logits, share), facts, calibration.missing(share) * recall)


def plot_reliability(model: Model) -> Figure | None:
    """Recall against the number of suggestions, and said against true. None without probabilities."""
    calibration = contents(model).run.calibration
    if not isinstance(calibration, Calibration):
        return None
    said, facts, true = suggestions(calibration, model.config.missing_share)
    figure, ((measured, assumed),) = grid(1, 2, 3.4)
    trial = calibration.trial
    others = np.maximum(np.maximum.accumulate(np.cumsum(facts)), 0)
    measured.plot(others[trial.true], np.cumsum(trial.weights[trial.true]))
    measured.set(title="measured", xscale="symlog", xlim=(0, None), ylim=(0, 1.02))
    measured.set(xlabel="unstated facts that rank higher", ylabel="share of held-out facts found")
    bins = [(said > low) & (said <= high) for low, high in zip(_BINS, _BINS[1:], strict=False)]
    points = [
        (said[here].mean(), min(true[here].sum() / facts[here].sum(), 1))
        for here in bins
        if np.count_nonzero(true[here]) >= _FEWEST_IN_BIN and facts[here].sum() > 0
    ]
    assumed.plot([0, 1], [0, 1], color="grey", linewidth=0.8, label="ideal")
    assumed.plot(
        *np.reshape(points, (-1, 2)).T, marker="o", linestyle="--", label="scaled from held-out facts"
    )
    assumed.set(
        title="assumed", xlabel="probability given", ylabel="share that is true", xlim=(0, 1), ylim=(0, 1.02)
    )
    assumed.legend()
    return figure
