"""What the text of a relation's few examples says of its other facts."""

import numpy as np
from jaxtyping import Float, Int

from injex_jax.scoring.text.matcher import TextMatcher, first_of_each

COMPARISONS = ("words", "mentions", "mentioned", "grams", "vectors")
_SEARCHED = 24
"""Candidates that are taken from each of those."""
_WITHOUT_EXAMPLES = 0.1
"""How alike a fact's two ends are taken to be. It counts as half an example."""


class TextExamples:
    def __init__(self, matcher: TextMatcher, sources: np.ndarray, answers: np.ndarray) -> None:
        self._matcher, self._spaces = matcher, [matcher.spaces[name] for name in COMPARISONS]
        self._usual = (self._similarities(sources, answers).sum(axis=1) + _WITHOUT_EXAMPLES / 2) / (
            len(sources) + 0.5
        )
        self.like_answers = matcher.likeness_to(answers)
        """For every entity."""

    def _similarities(self, sources: np.ndarray, candidates: np.ndarray) -> Float[np.ndarray, "5 pairs"]:
        return np.stack([space.similarity(sources, candidates) for space in self._spaces])

    def match(self, sources: np.ndarray, candidates: np.ndarray) -> Float[np.ndarray, "pairs"]:
        """From 0 to about 1: how far each pair is alike in the ways that the examples are."""
        found, usual = self._similarities(sources, candidates), np.maximum(self._usual[:, None], 0)
        return np.float32((np.clip(found, 0, 1.25 * usual) * usual).sum(axis=0) / (usual.sum() + 1e-6)) * (
            sources != candidates
        )

    def candidates(self, sources: np.ndarray) -> tuple[Int[np.ndarray, "pairs"], Int[np.ndarray, "pairs"]]:
        """(query, entity) pairs that are alike in some way."""
        found = first_of_each(self._matcher.nearest(sources, COMPARISONS, _SEARCHED))
        return np.nonzero(found >= 0)[0], found[found >= 0]
