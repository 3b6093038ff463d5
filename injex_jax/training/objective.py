"""The training objective and its raw gradients, as one device of a `pmap` computes them."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from injex_jax import devices
from injex_jax.model import losses, penalties
from injex_jax.model.projection import typical_length
from injex_jax.model.scoring import multiply, relation_rows
from injex_jax.training.batches import Batch
from injex_jax.training.config import Config


class Tables(NamedTuple):
    """One array for the entities and one for the relations: parameters, gradients or accumulators."""

    entities: Float[Array, "rows 2d"]
    relations: Float[Array, "relations sides 2d"]


class _Candidates(NamedTuple):
    """The negatives that one device scores."""

    vectors: Float[Array, "n 2d"]
    ids: Int[Array, "n"]
    corrections: Float[Array, "n"]
    """`-inf` for padding."""


def gradients(
    params: Tables, batch: Batch, *, config: Config, entities: int, seen: Bool[Array, "relations"]
) -> tuple[Float[Array, ""], Tables, Int[Array, "touched"] | None]:
    """The objective, its gradients, and the entities that the rows of the entity gradient belong to.

    Over all entities, the entity gradient matches this device's shard and the last result is None. Over
    sampled negatives it has one row for each distinct entity of the batch, padded with an id past the table.
    """
    size, rows = len(batch.edges), len(params.entities)
    ids = jnp.concatenate([batch.edges[:, 0], batch.edges[:, 2], batch.negatives])
    fetched = devices.fetch_rows(params.entities, ids)

    def objective(sources: Array, targets: Array, negatives: Array, relations: Array) -> Array:
        candidates = _sampled(negatives, batch) if config.negatives else _whole_shard(negatives, entities)
        return _objective(sources, targets, candidates, relations, batch, config, seen)

    negatives = fetched[2 * size :] if config.negatives else params.entities
    loss, (by_source, by_target, by_negative, by_relation) = jax.value_and_grad(objective, (0, 1, 2, 3))(
        fetched[:size], fetched[size : 2 * size], negatives, params.relations
    )
    # Every device has this gradient already; the mean stops rounding from pulling the copies apart.
    by_relation = jax.lax.pmean(by_relation, devices.AXIS)
    if not config.negatives:
        index = devices.local_index(ids, rows)
        dense = by_negative.at[index].add(jnp.concatenate([by_source, by_target]), mode="drop")
        return loss, Tables(dense, by_relation), None
    beyond = rows * jax.lax.axis_size(devices.AXIS)
    touched, slot = jnp.unique(ids, size=min(len(ids), entities), fill_value=beyond, return_inverse=True)
    summed = jax.ops.segment_sum(jnp.concatenate([by_source, by_target, by_negative]), slot, len(touched))
    return loss, Tables(summed, by_relation), touched


def _whole_shard(shard: Array, entities: int) -> _Candidates:
    ids = devices.shard_ids(len(shard))
    return _Candidates(shard, ids, jnp.where(ids < entities, 0.0, -jnp.inf))


def _sampled(negatives: Array, batch: Batch) -> _Candidates:
    """This device's equal share of the sampled negatives."""
    count = jax.lax.axis_size(devices.AXIS)

    def share(values: Array, fill: float) -> Array:
        padding = [(0, -len(values) % count)] + [(0, 0)] * (values.ndim - 1)
        parts = jnp.pad(values, padding, constant_values=fill).reshape(count, -1, *values.shape[1:])
        return parts[jax.lax.axis_index(devices.AXIS) if count > 1 else 0]

    vectors = share(devices.fan_out(negatives), 0)
    return _Candidates(vectors, share(batch.negatives, 0), share(batch.corrections, -jnp.inf))


def _objective(
    sources: Array,
    targets: Array,
    candidates: _Candidates,
    sides: Array,
    batch: Batch,
    config: Config,
    seen: Array,
) -> Array:
    """Data loss + relation prediction + `n3` * N3, as a mean over the batch, + `mu` * rule penalty."""
    rows, table = batch.edges[:, 1], relation_rows(sides)
    relations = table[rows]
    queries = config.score_scale * multiply(sources, relations)
    each = _data_loss(queries, sources, targets, batch.edges, candidates, config)
    each += config.n3 * losses.n3(sources, relations, targets)
    if config.relation_weight:
        scaled, competing = config.score_scale * table, jnp.repeat(seen, 2)
        each += config.relation_weight * losses.relation_prediction_loss(
            sources, rows, targets, scaled, competing
        )
    loss = jnp.sum(batch.weights * each)
    if not len(batch.rules.heads):
        return loss
    if config.penalty == "paper":
        return loss + config.mu * penalties.paper_penalty(table, batch.rules, config.relation_bound)
    if config.penalty == "direction":
        return loss + config.mu * penalties.direction_penalty(table, batch.rules)
    # At the tiny initial length the data's gradient is tiny too, and even a faint rule would decide the first
    # step of a relation that has plenty of facts. So the penalty fades in as the vectors grow.
    length = typical_length(jax.lax.stop_gradient(sides), seen)
    penalty = penalties.calibrated_penalty(table, batch.rules, jnp.maximum(length, 1))
    return loss + config.mu * jnp.minimum(length, 1) ** 6 * penalty


def _data_loss(
    queries: Array, sources: Array, targets: Array, edges: Array, candidates: _Candidates, config: Config
) -> Array:
    positive = jnp.sum(queries * targets, axis=-1)
    dtype = jnp.bfloat16 if config.bfloat16 else queries.dtype
    scores = jnp.matmul(
        devices.fan_out(queries).astype(dtype),
        candidates.vectors.astype(dtype).T,
        precision=None if config.bfloat16 else "highest",
        preferred_element_type=queries.dtype,
    )
    hit = candidates.ids == edges[:, 2:]
    if config.loss == "logistic":
        negatives = jnp.where(hit | jnp.isinf(candidates.corrections), -jnp.inf, scores - config.score_offset)
        return losses.logistic_loss(positive - config.score_offset, negatives, total=devices.fan_in)
    # The query's own entity is often its strongest rival, and a sample would seldom hold it.
    own = jnp.where(edges[:, 0] == edges[:, 2], -jnp.inf, jnp.sum(queries * sources, axis=-1))
    negatives = jnp.where(hit | (candidates.ids == edges[:, :1]), -jnp.inf, scores + candidates.corrections)
    peak = functools.partial(jax.lax.pmax, axis_name=devices.AXIS)
    return losses.softmax_loss(positive, negatives, extra=own, total=devices.fan_in, peak=peak)
