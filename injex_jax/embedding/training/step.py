"""The one train step: objective, AdaGrad and projection, pmapped over any number of devices."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool

from injex_jax.embedding.distributed import devices
from injex_jax.embedding.module import InjEx
from injex_jax.embedding.projection import lend_length, project_entities, project_relations
from injex_jax.embedding.training.batches import Batch
from injex_jax.embedding.training.config import Config
from injex_jax.embedding.training.objective import Tables, gradients


class State(NamedTuple):
    """All that a step changes, stacked over devices."""

    params: Tables
    accumulators: Tables


class Frozen(NamedTuple):
    """How many of the first entities and relations keep their vectors."""

    entities: int = 0
    relations: int = 0


def initial_state(config: Config, layout: devices.Layout, relations: int) -> State:
    """Seeded vectors within the bounds, the same on any number of devices."""

    def initialise(seed: Array) -> State:
        ids = devices.shard_ids(layout.shard_size)
        module = InjEx(len(ids), relations, config.rank, config.reciprocal, config.init_scale, ids[0])
        tables = module.init(jax.random.key(seed), 0, 0, 0)["params"]
        entities, relation_table = tables["entities"], tables["relations"]
        if config.bounds != "none":  # Clipping alone would start half of the numbers at zero.
            entities = project_entities(jnp.abs(entities))
        if config.bounds == "all":
            relation_table = project_relations(jnp.abs(relation_table), config.relation_bound)
        params = Tables(jnp.where(ids[:, None] < layout.entities, entities, 0), relation_table)
        return State(params, jax.tree.map(jnp.zeros_like, params))

    return layout.pmap(initialise)(layout.replicate(np.uint32(config.seed)))


def make_averager(layout: devices.Layout) -> Callable[[Tables, Tables, int], Tables]:
    """Returns `(average, params, n) -> average`, which takes in the nth snapshot and uses up its input.

    This is polynomial-decay averaging: it always covers about the last sixth of training, and never depends
    on how long training will go on. The bounds are convex, so it stays within them.
    """
    mix = layout.pmap(
        lambda average, params, weight: optax.incremental_update(params, average, weight), donate_argnums=0
    )
    return lambda average, params, n: mix(average, params, layout.replicate(np.float32(6 / (n + 5))))


def make_train_step(
    config: Config, layout: devices.Layout, seen: Bool[np.ndarray, "relations"], frozen: Frozen | None = None
) -> Callable[[State, Batch, Array], tuple[State, Array]]:
    """Returns `(state, batches, count) -> (state, summed loss)`, which runs the first `count` batches.

    `seen` marks the relations that are learned from their facts. The state passed in is used up.
    """
    # optax's defaults start the accumulator at 0.1; published learning rates assume 0.
    optimiser = optax.adagrad(config.learning_rate, initial_accumulator_value=0.0, eps=1e-20)

    def descend(values: Array, gradient: Array, accumulator: Array) -> tuple[Array, Array]:
        _, *rest = optimiser.init(values)
        update, (squares, *_) = optimiser.update(gradient, (optax.ScaleByRssState(accumulator), *rest))
        return optax.apply_updates(values, update), squares.sum_of_squares

    def update_entities(
        values: Array, gradient: Array, accumulator: Array, ids: Array
    ) -> tuple[Array, Array]:
        moved, accumulator = descend(values, gradient, accumulator)
        if config.bounds != "none":
            moved = project_entities(moved)
        return jnp.where(ids[:, None] < frozen.entities, values, moved) if frozen else moved, accumulator

    def update_shard(state: State, gradient: Array, touched: Array) -> tuple[Array, Array]:
        shard, accumulator = state.params.entities, state.accumulators.entities
        if not config.negatives:
            return update_entities(shard, gradient, accumulator, devices.shard_ids(len(shard)))
        index = devices.local_index(touched, len(shard))
        values, squares = (table.at[index].get(mode="clip") for table in (shard, accumulator))
        values, squares = update_entities(values, gradient, squares, touched)
        return shard.at[index].set(values, mode="drop"), accumulator.at[index].set(squares, mode="drop")

    def update_relations(
        values: Array, gradient: Array, accumulator: Array, ids: Array
    ) -> tuple[Array, Array]:
        moved, accumulator = descend(values, gradient, accumulator)
        if config.bounds == "all":
            moved = project_relations(moved, config.relation_bound)
        if config.penalty == "direction" and not seen.all():
            moved = lend_length(moved, jnp.asarray(seen))
        if frozen:
            moved = jnp.where(ids[:, None, None] < frozen.relations, values, moved)
        return moved, accumulator

    def step(state: State, batch: Batch) -> tuple[State, Array]:
        tables, learned = (state.params.relations, state.accumulators.relations), jnp.asarray(seen)
        (values, squares), ids = tables, jnp.arange(len(seen))
        if batch.relations is not None:
            ids = batch.relations
            values, squares = (table.at[ids].get(mode="clip") for table in tables)
            learned = learned.at[ids].get(mode="fill", fill_value=False)
        params = state.params._replace(relations=values)
        loss, gradient = gradients(params, batch, config=config, entities=layout.entities, seen=learned)
        entities, entity_squares = update_shard(state, gradient.entities, batch.touched)
        relations, relation_squares = update_relations(values, gradient.relations, squares, ids)
        if batch.relations is not None:
            relations = tables[0].at[ids].set(relations, mode="drop")
            relation_squares = tables[1].at[ids].set(relation_squares, mode="drop")
        return State(Tables(entities, relations), Tables(entity_squares, relation_squares)), loss

    def train_steps(state: State, batches: Batch, count: Array) -> tuple[State, Array]:
        def body(index: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            state, loss = step(carry[0], jax.tree.map(lambda stack: stack[index], batches))
            return state, carry[1] + loss

        return jax.lax.fori_loop(0, count, body, (state, jnp.zeros((), state.params.entities.dtype)))

    return layout.pmap(train_steps, donate_argnums=0)
