"""The training objective and its raw gradients, as one device of a `pmap` computes them."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from injex_jax.embedding import losses, penalties
from injex_jax.embedding.complex import multiply, relation_rows
from injex_jax.embedding.distributed import devices
from injex_jax.embedding.partition import log_partition, product
from injex_jax.embedding.projection import typical_length
from injex_jax.embedding.training.batches import Batch
from injex_jax.embedding.training.config import Config


class Tables(NamedTuple):
    """One array for the entities and one for the relations: parameters, gradients or accumulators."""

    entities: Float[Array, "rows 2d"]
    relations: Float[Array, "relations sides 2d"]


class _Negatives(NamedTuple):
    """The negatives that one device scores."""

    vectors: Float[Array, "n 2d"]
    ids: Int[Array, "n"]
    corrections: Float[Array, "n"] | None
    """`-inf` for padding; None stands for zeros, and saves a pass over the scores."""


def gradients(
    params: Tables, batch: Batch, *, config: Config, entities: int, seen: Bool[Array, "relations"]
) -> tuple[Float[Array, ""], Tables]:
    """The objective and its gradients.

    Over all entities, the entity gradient matches this device's shard. Over sampled negatives it has one row
    for each of `batch.touched`.
    """
    ends, fetch = batch.edges.T[::2], functools.partial(devices.fetch_entities, params.entities)

    def objective(sources: Array, targets: Array, negatives: Array, relations: Array) -> Array:
        candidates = _sampled(negatives, batch) if config.negatives else _whole_shard(negatives, entities)
        return _objective(sources, targets, candidates, relations, batch, config, seen)

    negatives = fetch(batch.negatives) if config.negatives else params.entities
    loss, (by_source, by_target, by_negative, by_relation) = jax.value_and_grad(objective, (0, 1, 2, 3))(
        *map(fetch, ends), negatives, params.relations
    )
    if config.negatives:
        *slots, drawn = jnp.split(batch.slots, [len(by_source), 2 * len(by_source)])
        by_entity = jax.ops.segment_sum(by_negative, drawn, len(batch.touched))
    else:
        by_entity, slots = by_negative, list(devices.local_index(ends, len(params.entities)))
    for slot, gradient in zip(slots, (by_source, by_target), strict=True):
        by_entity = by_entity.at[slot].add(gradient, mode="drop")
    # Every device has this gradient already; the mean stops rounding from pulling the copies apart.
    return loss, Tables(by_entity, devices.total(by_relation) / jax.lax.axis_size(devices.AXIS))


def _whole_shard(shard: Array, entities: int) -> _Negatives:
    ids, padded = devices.shard_ids(len(shard)), len(shard) * jax.lax.axis_size(devices.AXIS) > entities
    return _Negatives(shard, ids, jnp.where(ids < entities, 0.0, -jnp.inf) if padded else None)


def _sampled(negatives: Array, batch: Batch) -> _Negatives:
    """This device's equal share of the sampled negatives."""
    count = jax.lax.axis_size(devices.AXIS)

    def share(values: Array, fill: float) -> Array:
        padding = [(0, -len(values) % count)] + [(0, 0)] * (values.ndim - 1)
        parts = jnp.pad(values, padding, constant_values=fill).reshape(count, -1, *values.shape[1:])
        return parts[jax.lax.axis_index(devices.AXIS) if count > 1 else 0]

    vectors = share(devices.fan_out(negatives), 0)
    return _Negatives(vectors, share(batch.negatives, 0), share(batch.corrections, -jnp.inf))


def _objective(
    sources: Array,
    targets: Array,
    candidates: _Negatives,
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
    queries: Array, sources: Array, targets: Array, edges: Array, candidates: _Negatives, config: Config
) -> Array:
    vectors, ids, corrections = candidates
    positive, fanned, hit = jnp.sum(queries * targets, axis=-1), devices.fan_out(queries), ids == edges[:, 2:]
    if config.loss == "logistic":
        scores = product(fanned, vectors.T, config.bfloat16) - config.score_offset
        negatives = jnp.where(hit if corrections is None else hit | jnp.isinf(corrections), -jnp.inf, scores)
        return losses.logistic_loss(positive - config.score_offset, negatives, total=devices.fan_in)
    if corrections is None or not config.negatives:  # The target is among the candidates, once.
        here = log_partition(fanned, vectors, corrections, config.bfloat16)
        shift = devices.peak(jax.lax.stop_gradient(here))
        return jnp.log(devices.fan_in(jnp.exp(here - shift))) + shift - positive
    # The query's own entity is often its strongest rival, and a sample would seldom hold it.
    own = jnp.where(edges[:, 0] == edges[:, 2], -jnp.inf, jnp.sum(queries * sources, axis=-1))
    offsets = jnp.where(hit | (ids == edges[:, :1]), -jnp.inf, corrections)
    rivals = log_partition(fanned, vectors, offsets, config.bfloat16)[:, None]
    return losses.softmax_loss(positive, rivals, extra=own, total=devices.fan_in, peak=devices.peak)
