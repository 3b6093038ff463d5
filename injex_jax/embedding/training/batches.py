"""The host's side of training: every random draw is a function of the seed, the epoch and the step."""

import copy
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from injex_jax.embedding.distributed.devices import stack_work
from injex_jax.embedding.rule_arrays import RuleArrays
from injex_jax.embedding.training.config import Config
from injex_jax.graph.graph import Facts, both_directions
from injex_jax.rules.rule import PAD

_OPERATIONS_PER_DISPATCH = 1e11
"""About a second on a laptop, which bounds how long a request to stop waits."""

_PAST_ANY_TABLE = np.iinfo(np.int32).max


class Batch(NamedTuple):
    """The input of one step."""

    edges: Int[Array, "batch 3"]
    weights: Float[Array, "batch"]
    """Sum to 1 on average; 0 for the padding of an epoch's last batch."""
    negatives: Int[Array, "negatives"]
    corrections: Float[Array, "negatives"]
    """Sampled softmax's log-Q correction: minus the log of each negative's expected count."""
    touched: Int[Array, "touched"]
    """With sampled negatives: the batch's distinct entities, padded with an id past any table."""
    slots: Int[Array, "slots"]
    """Where each source, then each target, then each negative lies in `touched`."""
    rules: RuleArrays
    relations: Int[Array, "relations"] | None = None
    """With many relations: the batch's distinct ones, padded like `touched`. Its rows then count in these."""


class Batches:
    """Cuts the facts, read in both directions, into batches of one shape."""

    def __init__(
        self,
        facts: Facts,
        entities: int,
        rules: RuleArrays,
        config: Config,
        confidence: np.ndarray | None = None,
        *,
        sparse_relations: bool = False,
    ) -> None:
        """A fact's `confidence`, 1 on average, multiplies its loss."""
        self._confidence, self._sparse_relations = confidence, sparse_relations
        self._edges, self._entities = both_directions(facts), entities
        self._rules, self._config = rules, config
        self._degree_share = np.bincount(self._edges[:, 2], minlength=entities) / max(len(self._edges), 1)
        self._rule_ends = np.cumsum(rules.weights, dtype=np.float64)
        self.size = max(1, min(config.batch_size, len(self._edges)))
        self.steps_per_epoch = max(1, -(-len(self._edges) // self.size))
        operations = 12 * self.size * (config.negatives or entities) * config.rank
        # A dispatch maps its working memory afresh, so large steps go in somewhat longer dispatches.
        least = np.clip(3 * _OPERATIONS_PER_DISPATCH // operations, 4, 16)
        wanted = np.clip(_OPERATIONS_PER_DISPATCH // operations, least, 256)
        self.steps_per_dispatch = min(int(wanted), self.steps_per_epoch)

    def shaped_like(self, other: "Batches") -> "Batches":
        """Batches of these facts and rules in the shapes of `other`, so that its compiled step runs them."""
        like, (heads, bodies, confidence, weights) = other._rule_sample(np.random.default_rng(0)), self._rules
        count, width = like.bodies.shape
        kept = np.flatnonzero((bodies[:, width:] == PAD).all(axis=1) & (count > 0))
        spare = max(count - len(kept), 0)  # Rules without weight fill up; the others keep their mean.
        bodies = np.pad(
            bodies[kept, :width], ((0, spare), (0, max(width - bodies.shape[1], 0))), constant_values=PAD
        )
        weights = np.asarray(weights)[kept] * np.float32((len(kept) + spare) / max(len(heads), 1))
        shaped = copy.copy(self)
        shaped._rules = RuleArrays(
            np.pad(heads[kept], (0, spare)),
            bodies,
            np.pad(confidence[kept], (0, spare)),
            np.pad(weights, (0, spare)),
        )
        shaped._rule_ends = np.cumsum(shaped._rules.weights, dtype=np.float64)
        shaped._config = dataclasses.replace(self._config, rules_per_step=max(count, 1))
        shaped.size, shaped.steps_per_dispatch = other.size, other.steps_per_dispatch
        shaped.steps_per_epoch = max(1, -(-len(self._edges) // other.size))
        return shaped

    def epoch(self, epoch: int, first_step: int = 0) -> Iterator[tuple[Batch, int]]:
        """Stacks of `steps_per_dispatch` batches, each with the number of them that count."""
        order = np.arange(len(self._edges), dtype=np.uint32 if len(self._edges) < 2**32 else np.int64)
        np.random.default_rng([self._config.seed, epoch]).shuffle(order)
        for start in range(first_step, self.steps_per_epoch, self.steps_per_dispatch):
            steps = range(start, min(start + self.steps_per_dispatch, self.steps_per_epoch))
            yield stack_work([self._batch(order, epoch, step) for step in steps], self.steps_per_dispatch)

    def _batch(self, order: np.ndarray, epoch: int, step: int) -> Batch:
        chosen = order[step * self.size : (step + 1) * self.size]
        edges = self._edges[chosen]
        weights = ((np.arange(self.size) < len(edges)) / max(len(edges), 1)).astype(np.float32)
        if self._confidence is not None:
            weights[: len(edges)] *= self._confidence.take(chosen, mode="wrap")
        if len(edges) < self.size:
            edges = np.pad(edges, ((0, self.size - len(edges)), (0, 0)))
        random = np.random.default_rng([self._config.seed, epoch, step + 1])
        negatives, corrections = self._negatives(random)
        touched, slots = self._touched(edges, negatives) if len(negatives) else (negatives, negatives)
        batch = Batch(edges, weights, negatives, corrections, touched, slots, self._rule_sample(random))  # type: ignore[arg-type]
        return _with_own_relations(batch) if self._sparse_relations else batch

    def _touched(self, edges: np.ndarray, negatives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distinct, slots = np.unique(np.concatenate([*edges.T[::2], negatives]), return_inverse=True)
        touched = np.full(min(len(slots), self._entities), _PAST_ANY_TABLE, np.int32)
        touched[: len(distinct)] = distinct
        return touched, slots.astype(np.int32)

    def _negatives(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        count = self._config.negatives
        popular = int(count * self._config.popular_share) if len(self._edges) else 0
        by_degree = self._edges[random.integers(max(len(self._edges), 1), size=popular), 2]
        ids = np.concatenate([by_degree, random.integers(self._entities, size=count - popular)])
        expected = popular * self._degree_share[ids] + (count - popular) / self._entities
        return ids.astype(np.int32), -np.log(expected).astype(np.float32)

    def _rule_sample(self, random: np.random.Generator) -> RuleArrays:
        """All rules, or a systematic sample by weight whose mean penalty is theirs in expectation."""
        rules, count = self._rules, self._config.rules_per_step
        if len(rules.heads) <= count:
            return rules
        total = self._rule_ends[-1]
        chosen = np.searchsorted(self._rule_ends, (np.arange(count) + random.random()) / count * total)
        weights = np.full(count, total / len(rules.heads), np.float32)
        return RuleArrays(rules.heads[chosen], rules.bodies[chosen], rules.confidence[chosen], weights)


def _with_own_relations(batch: Batch) -> Batch:
    """The batch over a table of just the relations that its edges and rules name."""
    edges, rules = np.array(batch.edges), batch.rules
    rows = np.concatenate([edges[:, 1], rules.heads, np.ravel(rules.bodies)])
    distinct = np.unique(rows[rows != PAD] >> 1)

    def local(rows: ArrayLike) -> np.ndarray:
        rows = np.asarray(rows)
        return np.where(rows == PAD, PAD, 2 * np.searchsorted(distinct, rows >> 1) + rows % 2).astype(
            rows.dtype
        )

    relations = np.full(len(rows), _PAST_ANY_TABLE, np.int32)
    relations[: len(distinct)], edges[:, 1] = distinct, local(edges[:, 1])
    rules = rules._replace(heads=local(rules.heads), bodies=local(rules.bodies))
    return batch._replace(edges=edges, rules=rules, relations=relations)  # type: ignore[arg-type]
