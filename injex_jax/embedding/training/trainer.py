"""One compiled step for a graph, and for every variant of it with some facts more or fewer."""

import functools
from typing import TypeVar

import jax
import numpy as np

from injex_jax.embedding.distributed.devices import Layout, first_copy
from injex_jax.embedding.rule_arrays import RuleArrays
from injex_jax.embedding.training.batches import Batches
from injex_jax.embedding.training.config import Config
from injex_jax.embedding.training.injection import rule_arrays
from injex_jax.embedding.training.objective import Tables
from injex_jax.embedding.training.recipes import MANY_RELATIONS
from injex_jax.embedding.training.step import Frozen, State, initial_state, make_averager, make_train_step
from injex_jax.embedding.training.trust import Trust, trust_in
from injex_jax.graph.confidence import relative_confidence
from injex_jax.graph.graph import Facts, Graph
from injex_jax.rules.rule import RuleTable


class Trainer:
    def __init__(
        self,
        config: Config,
        layout: Layout,
        graph: Graph,
        rules: RuleTable,
        frozen: Frozen | None = None,
        *,
        given: RuleTable | None = None,
    ) -> None:
        """`given` are those of the `rules` that a user brought."""
        self.trust = Trust.none(len(graph.relations))
        if given is not None and config.fit_mu and config.penalty == "calibrated" and config.mu:
            self.trust = trust_in(given, graph, config.seed)
        self.config, self.layout, self._graph, self._rules = config, layout, graph, rules
        self.seen = graph.relation_counts() > 0
        self.step = make_train_step(config, layout, self.seen & ~self.trust.led, frozen)
        self._averager = make_averager(layout)

    @functools.cached_property
    def batches(self) -> Batches:
        """Of the graph's training facts."""
        return self._batches(self._graph.train, self._rules)

    def batches_of(self, facts: Facts, rules: RuleTable) -> Batches:
        """Of other facts and rules over the same labels, in the shapes that the step is compiled for."""
        return self._batches(facts, rules).shaped_like(self.batches)

    def _batches(self, facts: Facts, rules: RuleTable) -> Batches:
        counts = np.bincount(facts[:, 1], minlength=len(self.seen))
        return self.batches_with(facts, rule_arrays(rules, counts, self.config, 2 * len(facts), self.trust))

    def batches_with(self, facts: Facts, rules: RuleArrays) -> Batches:
        """In shapes of their own."""
        # The direction penalty moves relations that are not in the batch.
        sparse = len(self.seen) > MANY_RELATIONS and self.config.penalty != "direction"
        confidence = relative_confidence(self._graph, facts)
        return Batches(facts, self.layout.entities, rules, self.config, confidence, sparse_relations=sparse)

    def first_state(self) -> State:
        return initial_state(self.config, self.layout, len(self.seen))

    def first_average(self, state: State) -> Tables | None:
        return copied(state.params) if self.config.averaging else None

    def train(self, batches: Batches, state: State, epochs: int) -> tuple[np.ndarray, np.ndarray]:
        """Trains in memory, for work too short to need checkpoints, and gives the two tables on the host.

        `state` is used up.
        """
        average, snapshots, running = self.first_average(state), 0, None
        for epoch in range(epochs):
            for stack, count in batches.epoch(epoch):  # Drawn while the devices run the last ones.
                inputs = self.layout.replicate((stack, np.int32(count)))
                if running is not None:
                    running.block_until_ready()
                state, running = self.step(state, *inputs)
                if average is not None:
                    snapshots += 1
                    average = self._averager(average, state.params, snapshots)
        params = average or state.params
        entities = np.array(params.entities)
        return entities.reshape(-1, entities.shape[-1])[: self.layout.entities], first_copy(params.relations)


Tree = TypeVar("Tree")


def copied(tree: Tree) -> Tree:
    return jax.tree.map(lambda table: table.copy(), tree)
