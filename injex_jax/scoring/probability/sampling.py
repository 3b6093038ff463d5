"""Samples negatives: facts that a graph does not hold, each with a known inclusion probability."""

import numpy as np
from jaxtyping import Float

from injex_jax.graph.graph import Facts, look_up
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.proposals import Scope, propose

_WHOLE, _DEPTH = 0.6, 20
"""Importance sampling by rank: the first `_WHOLE` proposals for each held-out fact are all taken, and later
ones with a probability of 1 / rank, down to `_DEPTH` times as far."""

_PLAUSIBLE, _ONE_END, _ANY, _LOOP = 0.4, 0.15, 0.15, 0.03
"""For each held-out fact, draws of: both ends from the relation's own facts, each end alone from those,
any fact at all, and an entity with itself."""

_FEWEST_DRAWS = 300
"""However few facts are held out, so that each kind of draw is seen."""

_SWAP, _RANDOM_END, _RANDOM_RELATION = 0.5, 0.25, 0.15
"""The shares of the kinds of mistake that an audit learns to find. The rest are wholly random facts."""

_NOT_RANDOM = 5
"""Chi-square for each relation. A random split gives about 1."""

_UNSEEN_HELD_OUT, _LEAST_RATE = 10, 1 / 3
"""Few held-out facts say little of a rate, and none at all must not make a relation's candidates certain."""


class NegativeSampler:
    """Samples all facts outside `scope.known`, the plausible ones more densely."""

    def __init__(self, knowledge: Knowledge, scope: Scope, size: int) -> None:
        """`size` is about the number of held-out facts that they will be compared with."""
        self._knowledge, self._scope, self._size = knowledge, scope, int(_WHOLE * size) + 1
        self._draws = max(size, _FEWEST_DRAWS)
        self._facts = knowledge.facts[np.isin(knowledge.facts[:, 1], scope.relations)]
        self._proposals = propose(knowledge, scope, _DEPTH * self._size)

    def draw(self, random: np.random.Generator) -> Facts:
        def ends(share: float, head: bool, tail: bool) -> Facts:
            facts = self._facts[random.integers(len(self._facts), size=random.poisson(share * self._draws))]
            drawn = swapped_ends(self._facts, facts, np.full(len(facts), 2), random)
            for column, kept in ((0, head), (2, tail)):
                drawn[:, column] = drawn[:, column] if kept else random.integers(entities, size=len(drawn))
            return drawn

        entities, (proposed, ranks, *_) = len(self._knowledge.entities), self._proposals
        anything, loops = ends(_ANY, False, False), ends(_LOOP, True, True)
        anything[:, 1], loops[:, 2] = random.choice(self._scope.relations, len(anything)), loops[:, 0]
        parts = ends(_PLAUSIBLE, True, True), ends(_ONE_END, True, False), ends(_ONE_END, False, True)
        facts = np.concatenate(
            [proposed[random.random(len(ranks)) * ranks < self._size], *parts, anything, loops]
        )
        facts = facts[np.unique(self._knowledge.keys(facts), return_index=True)[1]]
        return facts[self._scope.admits(facts)]

    def chance(self, facts: Facts) -> Float[np.ndarray, "facts"]:
        """The probability that `draw` includes each of `facts`."""
        knowledge, entities = self._knowledge, len(self._knowledge.entities)
        spans = (knowledge.adjacency.spans(facts[:, 2 * s], 2 * facts[:, 1] + s) for s in (0, 1))
        as_head, as_tail = (end - start for start, end in spans)
        of_relation = np.bincount(self._facts[:, 1], minlength=len(knowledge.table))[facts[:, 1]]
        by_role = (
            _PLAUSIBLE * as_head * as_tail / np.maximum(of_relation, 1)
            + _ONE_END * (as_head + as_tail) / entities
            + _LOOP * as_head * (facts[:, 0] == facts[:, 2])
        )
        expected = self._draws * (
            by_role / len(self._facts) + _ANY / entities**2 / len(self._scope.relations)
        )
        ranks = look_up(
            knowledge.keys(self._proposals.facts), self._proposals.ranks, knowledge.keys(facts), np.inf
        )
        proposed = np.minimum(self._size / ranks, 1)
        return proposed - (1 - proposed) * np.expm1(-expected)


def swapped_ends(pool: Facts, facts: Facts, columns: np.ndarray, random: np.random.Generator) -> Facts:
    """The facts, each with one end replaced by that end of a fact of its relation from `pool`."""
    pool, swapped = pool[np.argsort(pool[:, 1], kind="stable")], facts.copy()
    start, end = (np.searchsorted(pool[:, 1], facts[:, 1], side) for side in ("left", "right"))
    swapped[np.arange(len(facts)), columns] = pool[random.integers(start, end), columns]
    return swapped


def mistakes(pool: Facts, facts: Facts, entities: int, random: np.random.Generator) -> Facts:
    """A wrong version of each fact, whose relation `pool` must have. A few may be true by chance."""
    count, columns = len(facts), 2 * random.integers(2, size=len(facts))
    shares = _SWAP, _RANDOM_END, _RANDOM_RELATION
    kind, wrong = np.searchsorted(np.cumsum(shares), random.random(count)), facts.copy()
    anything = np.stack(
        [
            random.integers(entities, size=count),
            random.choice(np.unique(pool[:, 1]), count),
            random.integers(entities, size=count),
        ],
        axis=1,
    )
    wrong[kind == 0] = swapped_ends(pool, facts, columns, random)[kind == 0]
    replaced = (kind[:, None] == 3) | (
        np.select([kind == 1, kind == 2], [columns, 1], -1)[:, None] == np.arange(3)
    )
    wrong[replaced] = anything[replaced]
    return wrong


def relative_rates(kept: np.ndarray, held: np.ndarray) -> Float[np.ndarray, "relations"]:
    """How much more often each relation's facts were held out than the average fact, from their counts.

    All are 1 unless the split is plainly not a random one.
    """
    expected = (kept + held) * held.sum() / (kept + held).sum()
    telling = expected >= _UNSEEN_HELD_OUT / 2
    if telling.sum() < 2 or np.mean((held - expected)[telling] ** 2 / expected[telling]) < _NOT_RANDOM:
        return np.ones(len(held))
    return np.maximum((held + _UNSEEN_HELD_OUT) / (expected + _UNSEEN_HELD_OUT), _LEAST_RATE)
