"""From a classifier's logit to the probability that a fact outside the graph is true.

This is positive-unlabelled learning (Elkan and Noto 2008). The classifier is fitted to tell `h` held-out
facts from all other candidates, and `h * exp(logit)` are its odds of that. If the graph lacks `m` facts,
missing at random as the held-out ones are, a candidate is one with probability `m * exp(logit)`.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from injex_jax.scoring.probability.features import FactFeatures
from injex_jax.scoring.probability.feedback import Adjustment, Judged
from injex_jax.scoring.probability.network import Classifier
from injex_jax.scoring.probability.share import EXCEPTIONS, OutOfFold

_EXACT_UP_TO, HIGHEST = 0.9, 0.999
"""The formula is not bounded, so it is squeezed between these. Only what is stated or follows gets 1."""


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
    bound: float = 0.0
    """The most that the facts allow the missing share to be."""
    loose: bool = False
    seen: Int[np.ndarray, "relations"] | None = None
    """The held-out facts that the fit saw of each relation. Formats 1 and 2 lack it, and all caution."""
    judged: Judged = dataclasses.field(default_factory=Judged)

    @property
    def cautious(self) -> bool:
        return self.seen is not None and self.against_false is None

    @functools.cached_property
    def adjustment(self) -> Adjustment | None:
        return self.judged.adjustment()

    def with_classifiers(self, change: Callable[[Classifier], Classifier]) -> "Calibration":
        against_false = self.against_false and change(self.against_false)
        return dataclasses.replace(self, held_out=change(self.held_out), against_false=against_false)

    def probability(
        self, facts: FactFeatures, share: float, *, all_facts: bool
    ) -> Float[np.ndarray, "facts"]:
        """`share` is `--missing_share`; 0 stands for the estimate."""
        if self.against_false:
            logits = np.clip(self.against_false.logits(facts).astype(np.float64), -60, 60)
            return HIGHEST / (1 + np.exp(-logits))
        said = self.of_logits(self.link(self.held_out.logits(facts) - self.drift * all_facts), share)
        if self.seen is None:
            return said
        # Laplace's rule of succession: n facts, all predicted rightly, support (n + 1) / (n + 2).
        seen = np.append(self.seen, 0)[np.minimum(facts.relations, len(self.seen))]
        return said * (seen + 1) / (seen + 2)

    def assumption(self, share: float) -> str:
        """What the probabilities rest on, and what would settle it."""
        if self.against_false:
            return "probabilities tell true facts from false ones like those given, with a prior of 50%"
        lacks = f"probabilities take the graph to lack {share or self.estimated_share:.1%} more facts"
        if len(self.judged.said):
            return f"{lacks}, and are adjusted to your {len(self.judged.said):,} decisions"
        if share or self.seen is None:
            return f"{lacks}, at random"
        settle = "Reviewing some suggestions, or giving --missing_share, would settle it"
        if self.bound < EXCEPTIONS:
            return (
                "the graph seems to lack nothing: its surest patterns hardly ever fail, and where they do, "
                f"that may be a real exception. So probabilities are low. {settle}"
            )
        if self.loose:
            return (
                f"{lacks}, which is a cautious guess: no pattern is sure enough to tell gaps from real "
                f"absences, and the facts allow anything up to {self.bound:.0%}. {settle}"
            )
        return f"{lacks}, at random, as its surest patterns suggest. {settle}"

    def missing(self, share: float) -> float:
        return (share or self.estimated_share) * self.facts

    def of_logits(self, logits: Float[np.ndarray, "facts"], share: float) -> Float[np.ndarray, "facts"]:
        missing = self.missing(share)
        # The candidate's chance of being true, test facts included; then given that it is not one of those.
        either = (missing + self.unlisted) * np.exp(np.minimum(logits.astype(np.float64), 30))
        listed = self.unlisted / (missing + self.unlisted)
        raw = either * (1 - listed) / (1 - listed * np.minimum(either, 1))
        over = np.maximum(raw - _EXACT_UP_TO, 0)
        return np.minimum(raw, _EXACT_UP_TO) + over / (1 + over / (HIGHEST - _EXACT_UP_TO))
