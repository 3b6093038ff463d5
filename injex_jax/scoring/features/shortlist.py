"""The candidates of a query that get reranked, chosen without knowing its answer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Bool, Float, Int

from injex_jax.rules.grounding.grounder import RuleMatches
from injex_jax.scoring.features.priority import Cells, Priority
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.scorers import Scores, rule_strength
from injex_jax.scoring.selection import highest
from injex_jax.scoring.text.retrieval import Retrieved

_RULE_BONUS = 4.0
"""A rule adds this times the root of its confidence: enough to lift a sure rule's answer onto the list."""

_RESERVED_ONE_IN = 8
"""One place in this many goes to the rules' best answers, however poor their priority; as many to text's."""

_SHORT_OF_CERTAIN = -1e-4
"""The highest score of a rival to a certain answer."""


class Pairs(NamedTuple):
    """Candidates to describe. Those of query `q` lie at `offsets[q]:offsets[q + 1]`."""

    offsets: Int[np.ndarray, "queries+1"]
    query: Int[np.ndarray, "pairs"]
    candidates: Int[np.ndarray, "pairs"]
    places: Int[np.ndarray, "pairs"]
    """Where each stands in its query's shortlist; the shortlist's size if it is outside."""

    def keys(self) -> Int[np.ndarray, "pairs"]:
        return self.query << 32 | self.candidates


class Shortlist:
    """Each query's best candidates by *priority*: a first-stage score, plus a bonus where a rule fires."""

    candidates: Int[np.ndarray, "queries k"]
    """Best first."""
    values: Float[np.ndarray, "queries k"]
    """Their priorities."""
    present: Bool[np.ndarray, "queries k"]
    """False where a query has fewer than k candidates."""
    top: Float[np.ndarray, "queries"]
    """The highest first-stage score among the open entities."""
    total: Float[np.ndarray, "queries"]
    """Their log-sum-exp."""

    def __init__(
        self,
        priority: Priority,
        known: Cells,
        matches: Sequence[RuleMatches],
        size: int,
        knowledge: Knowledge,
        retrieved: Retrieved | None = None,
    ) -> None:
        """`known` are the training answers. The first of `matches`, and `retrieved`, get reserved places."""
        self._priority, self._known, (self.top, self.total) = priority, known, priority.top_and_total()
        for each in matches:
            priority.add(each.cells(), _RULE_BONUS * np.sqrt(each.values[:, 0]))
        rules, size = matches[0], min(size, len(knowledge.entities))
        self._certain = knowledge.certain(rules)
        chosen, count = priority.best(size), size // _RESERVED_ONE_IN
        # Priority breaks ties between rules.
        strength = rule_strength(rules) + 1e-13 * priority.at(rules.cells())
        reserved = _best_of(rules.candidates, strength, rules.offsets, count)
        if retrieved:
            lift = retrieved.lift + 1e-13 * priority.at((retrieved.query, retrieved.entities))
            offsets = np.searchsorted(retrieved.query, np.arange(len(chosen) + 1))
            by_text = _best_of(retrieved.entities, lift, offsets, count)
            reserved = _filled(reserved, by_text, 2 * count)
        chosen = _filled(reserved, chosen, size)
        values, listed = np.full(chosen.shape, -np.inf, np.float32), chosen >= 0
        values[listed] = priority.at((np.nonzero(listed)[0], chosen[listed]))
        order = np.lexsort((chosen, -values))
        self.candidates = np.maximum(np.take_along_axis(chosen, order, axis=1), 0)
        self.values = np.take_along_axis(values, order, axis=1)
        self.present = self.values > -np.inf

    def pairs(self) -> Pairs:
        """All that is on the shortlists."""
        query, places = np.nonzero(self.present)
        return Pairs(self._offsets(query), query, self.candidates[self.present], places)

    def other_pairs(self, query: np.ndarray, candidates: np.ndarray) -> Pairs:
        """Any pairs, sorted by query."""
        found = (self.candidates[query] == candidates[:, None]) & self.present[query]
        places = np.where(found.any(axis=1), found.argmax(axis=1), self.present.shape[1])
        return Pairs(self._offsets(query), query, candidates.astype(np.int32), places)

    def _offsets(self, query: np.ndarray) -> np.ndarray:
        return np.searchsorted(query, np.arange(len(self.present) + 1))

    def priority(self, pairs: Pairs) -> Float[np.ndarray, "pairs"]:
        return self._priority.at((pairs.query, pairs.candidates))

    def padded(self, values: Float[np.ndarray, "pairs ..."]) -> Float[np.ndarray, "queries k ..."]:
        """Values for `pairs()` in the shape of the shortlists, with zero where nothing is present."""
        shape = *self.present.shape, *values.shape[1:]
        if self.present.all():
            return values.reshape(shape)
        result = np.zeros(shape, values.dtype)
        result[self.present] = values
        return result

    def log_softmax(self, logits: Float[np.ndarray, "queries k"]) -> Float[np.ndarray, "queries k"]:
        return scipy.special.log_softmax(np.where(self.present, logits, -1e30), axis=1)

    def scores_of(
        self, pairs: Pairs, logits: Float[np.ndarray, "queries k"]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's log-probability, and that of its query's best answer.

        Outside the shortlist it goes on down from the last place, as the priority does.
        """
        logits, size = self.log_softmax(logits), self.present.shape[1]
        floor = logits.min(axis=1, where=self.present, initial=0)[pairs.query]
        last = self.values.min(axis=1, where=self.present, initial=1e30)
        below = floor + np.minimum(self.priority(pairs) - last[pairs.query], 0)
        listed = logits[pairs.query, np.minimum(pairs.places, size - 1)]
        return np.where(pairs.places < size, listed, below), logits.max(axis=1)[pairs.query]

    def into_scores(self, logits: Float[np.ndarray, "queries k"]) -> Scores:
        """Scores for all entities. No method may be called afterwards.

        They are log-probabilities within the shortlist; the rest lie below, known and certain facts at 0.
        """
        present, scores, logits = self.present, self._priority.take(), self.log_softmax(logits)
        listed = np.nonzero(present)[0], self.candidates[present]
        scores[listed] = -np.inf
        floor = logits.min(axis=1, where=present, initial=0) - 1
        scores += (floor - scores.max(axis=1, initial=-1e30))[:, None]
        logits[self._certain[0]] = np.minimum(logits[self._certain[0]], _SHORT_OF_CERTAIN)
        scores[listed] = logits[present]
        scores[self._known] = scores[self._certain] = 0
        return scores


def _best_of(
    entities: np.ndarray, values: np.ndarray, offsets: np.ndarray, count: int
) -> Int[np.ndarray, "queries count"]:
    """Each query's entities of highest finite value, or -1."""
    places = highest(values, offsets, count)
    return np.append(entities, np.int32(-1))[np.where(places < 0, -1, offsets[:-1, None] + places)]


def _filled(reserved: np.ndarray, best: np.ndarray, size: int) -> Int[np.ndarray, "queries size"]:
    """The reserved entities, and then those of `best` that are not among them."""
    fresh = np.where((best[:, :, None] == reserved[:, None]).any(axis=2), -1, best)
    both = np.concatenate([reserved, fresh], axis=1)
    return np.take_along_axis(both, np.argsort(both < 0, axis=1, kind="stable"), axis=1)[:, :size]
