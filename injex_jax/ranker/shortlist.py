"""The candidates of a query that get rescored, chosen without knowing its answer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from injex_jax.base.jit import kernel
from injex_jax.inference.scorers import Allowed, Scores, evidence_cells, rule_strength
from injex_jax.rules.grounding.grounder import Evidence

Cells = tuple[np.ndarray, np.ndarray]
"""(query, entity) pairs."""

_RULE_BONUS = 4.0
"""A rule adds this times the root of its confidence: enough to lift a sure rule over a lukewarm logit."""

_RESERVED_ONE_IN = 8
"""One place in this many goes to the rules' own best answers, however poor their priority."""

_NEGLIGIBLE = 25.0
"""A logit this far below the top adds nothing to a float32 softmax, and is not worth an `exp`."""

_SHORT_OF_CERTAIN = -1e-4
"""The highest score of a rival to a certain answer."""


class Pairs(NamedTuple):
    """Candidates to describe. Those of query `q` lie at `offsets[q]:offsets[q + 1]`."""

    offsets: Int[np.ndarray, "queries+1"]
    query: Int[np.ndarray, "pairs"]
    candidates: Int[np.ndarray, "pairs"]
    places: Int[np.ndarray, "pairs"]
    """Where each stands in its query's shortlist; the shortlist's size if it is outside."""


class Shortlist:
    """Each query's best candidates by *priority*: a base score, plus a bonus where a rule fires.

    It takes over the array `base`, and is the only one to change it.
    """

    candidates: Int[np.ndarray, "queries k"]
    """Best first."""
    present: Bool[np.ndarray, "queries k"]
    """False where a query has fewer than k candidates."""
    top: Float[np.ndarray, "queries"]
    """The highest base score among the open entities."""
    total: Float[np.ndarray, "queries"]
    """Their log-sum-exp."""

    def __init__(
        self,
        base: Scores,
        known: Cells,
        allowed: Allowed,
        evidence: Sequence[Evidence],
        size: int,
        *,
        layered: bool,
    ) -> None:
        """`known` are the training answers. The first of `evidence` gets the reserved places, and if
        `layered`, what it gives a confidence of 1 ranks above all else."""
        self._priority, self._known = base, known
        base[known] = -np.inf
        if allowed is not None:
            base[:, ~allowed] = -np.inf
        self.top = np.maximum(base.max(axis=1), np.float32(-1e4))
        self.total = _log_totals(base, self.top)
        for each in evidence:
            base[evidence_cells(each)] += _RULE_BONUS * np.sqrt(each.values[:, 0])
        size, rules = min(size, base.shape[1]), evidence[0]
        query, entity = evidence_cells(rules)
        certain = (rules.values[:, 0] >= 1) & layered
        self._certain = query[certain], entity[certain]
        # Priority breaks ties between equal rules.
        strength = rule_strength(rules) + 1e-13 * base[query, entity]
        chosen = _choose(base, size, size // _RESERVED_ONE_IN, rules.offsets, rules.candidates, strength)
        values = np.where(chosen < 0, -np.inf, np.take_along_axis(base, chosen, axis=1))
        order = np.lexsort((chosen, -values))
        self.candidates = np.maximum(np.take_along_axis(chosen, order, axis=1), 0)
        self.present = np.take_along_axis(values, order, axis=1) > -np.inf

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
        return self._priority[pairs.query, pairs.candidates]

    def padded(self, values: Float[np.ndarray, "pairs ..."]) -> Float[np.ndarray, "queries k ..."]:
        """Values for `pairs()` in the shape of the shortlists, with zero where nothing is present."""
        shape = *self.present.shape, *values.shape[1:]
        if self.present.all():
            return values.reshape(shape)
        result = np.zeros(shape, values.dtype)
        result[self.present] = values
        return result

    def log_softmax(self, logits: Float[np.ndarray, "queries k"]) -> Float[np.ndarray, "queries k"]:
        logits = np.where(self.present, logits, -1e30)
        logits -= logits.max(axis=1, keepdims=True)
        return logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))

    def scores_of(
        self, pairs: Pairs, logits: Float[np.ndarray, "queries k"]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's log-probability, and that of its query's best answer.

        Outside the shortlist it goes on down from the last place, as the priority does.
        """
        logits, size = self.log_softmax(logits), self.present.shape[1]
        floor = logits.min(axis=1, where=self.present, initial=0)[pairs.query]
        last = np.take_along_axis(self._priority, self.candidates, 1).min(
            axis=1, where=self.present, initial=1e30
        )
        below = floor + np.minimum(self.priority(pairs) - last[pairs.query], 0)
        listed = logits[pairs.query, np.minimum(pairs.places, size - 1)]
        return np.where(pairs.places < size, listed, below), logits.max(axis=1)[pairs.query]

    def into_scores(self, logits: Float[np.ndarray, "queries k"]) -> Scores:
        """Scores for all entities, after which the shortlist is spent.

        They are log-probabilities within the shortlist; the rest lie below, known and certain facts at 0.
        """
        present, scores, logits = self.present, self._priority, self.log_softmax(logits)
        del self._priority
        listed = np.nonzero(present)[0], self.candidates[present]
        scores[listed] = -np.inf
        floor = logits.min(axis=1, where=present, initial=0) - 1
        scores += (floor - scores.max(axis=1, initial=-1e30))[:, None]
        logits[self._certain[0]] = np.minimum(logits[self._certain[0]], _SHORT_OF_CERTAIN)
        scores[listed] = logits[present]
        scores[self._known] = scores[self._certain] = 0
        return scores


@kernel()
def _log_totals(scores: np.ndarray, top: np.ndarray) -> np.ndarray:
    result = np.empty(len(top), np.float32)
    for q in range(len(top)):
        total, least = 1e-9, top[q] - _NEGLIGIBLE
        for score in scores[q]:
            if score > least:
                total += np.exp(score - top[q])
        result[q] = top[q] + np.log(total)
    return result


@kernel(_nrt=False)
def _insert(ids: np.ndarray, values: np.ndarray, entity: int | np.int64, value: float) -> None:
    """Puts an entity into a list of falling values, whose last entry drops out."""
    place = len(ids) - 1
    while place and values[place - 1] < value:
        ids[place], values[place] = ids[place - 1], values[place - 1]
        place -= 1
    ids[place], values[place] = entity, value


@kernel()
def _choose(
    priority: np.ndarray,
    size: int,
    reserved: int,
    offsets: np.ndarray,
    derived: np.ndarray,
    strength: np.ndarray,
) -> np.ndarray:
    """For each query, its `reserved` strongest derived entities and then the others of highest priority.

    -1 fills the places for which no open entity is left.
    """
    chosen, values = np.empty((len(priority), size), np.int32), np.empty(size, np.float64)
    chosen[:] = -1
    for q in range(len(priority)):
        values[:] = -np.inf
        for cell in range(offsets[q], offsets[q + 1] if reserved else 0):
            if strength[cell] > values[reserved - 1]:
                _insert(chosen[q, :reserved], values[:reserved], np.int64(derived[cell]), strength[cell])
        taken, least, scores = 0, -np.inf, priority[q]
        while taken < reserved and chosen[q, taken] >= 0:
            taken += 1
        for entity in range(len(scores)):
            if scores[entity] > least:
                fresh = True
                for place in range(taken):
                    fresh &= chosen[q, place] != entity
                if fresh:
                    _insert(chosen[q, taken:], values[taken:], entity, np.float64(scores[entity]))
                    least = values[-1]
    return chosen
