"""The dense part of the blend under JAX: products with the sharded table, top-k, and the network.

Each call is dispatched and not awaited, so the host grounds rules meanwhile. Shapes are rounded up to
powers of four, so that few are compiled.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from injex_jax.embedding.distributed import devices
from injex_jax.scoring.features.priority import LEAST_TOP, Cells, Priority
from injex_jax.scoring.ranker import network
from injex_jax.scoring.scorers import Allowed, Scores

_FEWEST_QUERIES, _FEWEST_CELLS = 64, 1024
"""A smaller shape would save less than its compilation costs."""


_DISPATCH = threading.Lock()
"""Threads share the devices, whose collectives must be started in one order on all of them."""


class ShardedTable:
    def __init__(self, entities: Float[np.ndarray, "entities 2d"], layout: devices.Layout) -> None:
        self.layout, self._shards = layout, layout.shard(entities)

    def priority(
        self, vectors: Float[np.ndarray, "queries 2d"], known: Cells, allowed: Allowed
    ) -> "ShardedPriority":
        layout, size = self.layout, _rounded(len(vectors), _FEWEST_QUERIES)
        open_ = layout.shard((np.ones(layout.entities, bool) if allowed is None else allowed)[:, None])
        inputs = layout.replicate((_padded(vectors, size), _cells(known, size)))
        return ShardedPriority(layout, len(vectors), *_run(layout, _products, self._shards, open_, *inputs))

    def logits(
        self,
        ranker: network.Ranker,
        features: Float[np.ndarray, "queries k features"],
        present: Bool[np.ndarray, "queries k"],
        rows: Int[np.ndarray, "queries"],
    ) -> Float[np.ndarray, "queries k"]:
        """`ranker.logits`, with the queries dealt out over the devices."""
        count = len(self.layout.devices)
        each = -(-_rounded(len(rows), _FEWEST_QUERIES) // count)
        dealt = (
            _padded(x, each * count).reshape(count, each, *x.shape[1:]) for x in (features, present, rows)
        )
        logits = _run(self.layout, network.mean_logits, self.layout.replicate(ranker.weights), *dealt)
        return np.array(logits).reshape(-1, present.shape[1])[: len(rows)]


class ShardedPriority(Priority):
    """Its scores stay on the devices that hold their entities."""

    def __init__(self, layout: devices.Layout, queries: int, scores: Array, top_and_total: Array) -> None:
        self._layout = layout
        self._queries = queries
        self._shards = scores
        self._summary = top_and_total

    def top_and_total(self) -> Float[np.ndarray, "2 queries"]:
        return devices.first_copy(self._summary)[:, : self._queries]

    def add(self, cells: Cells, values: np.ndarray) -> None:
        padded = _cells(cells, self._shards.shape[1])
        self._shards = _run(
            self._layout, _add, self._shards, *self._layout.replicate((padded, _padded(values, len(padded))))
        )

    def at(self, cells: Cells) -> Float[np.ndarray, "cells"]:
        padded = self._layout.replicate(_cells(cells, self._shards.shape[1]))
        return devices.first_copy(_run(self._layout, _at, self._shards, padded))[: len(cells[0])]

    def best(self, count: int) -> Int[np.ndarray, "queries count"]:
        of_shards = _run(self._layout, _top_k(min(count, self._layout.shard_size)), self._shards)
        values, ids = (np.concatenate(np.asarray(part), axis=1)[: self._queries] for part in of_shards)
        order = np.lexsort((ids, -values))[:, :count]
        return np.take_along_axis(np.where(values > -np.inf, ids, -1), order, axis=1)

    def take(self) -> Scores:
        return np.concatenate(np.asarray(self._shards), axis=1)[: self._queries, : self._layout.entities]


def _rounded(count: int, least: int) -> int:
    return least if count <= least else _rounded(count, 4 * least)


def _padded(values: np.ndarray, length: int, fill: int = 0) -> np.ndarray:
    return np.pad(values, [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1), constant_values=fill)


def _cells(cells: Cells, queries: int) -> Int[np.ndarray, "cells 2"]:
    """Padding names a query past the last, and so is dropped."""
    return _padded(np.stack(cells, axis=1).astype(np.int32), _rounded(len(cells[0]), _FEWEST_CELLS), queries)


def _run(layout: devices.Layout, function: Callable[..., Any], *arguments: Any) -> Any:
    with _DISPATCH, jax.default_matmul_precision("highest"):
        return _mapped(layout, function)(*arguments)


@functools.lru_cache(maxsize=32)
def _mapped(layout: devices.Layout, function: Callable[..., Any]) -> Callable[..., Any]:
    return layout.pmap(function)


def _here(scores: Array, cells: Array) -> Any:
    return scores.at[cells[:, 0], devices.local_index(cells[:, 1], scores.shape[1])]


def _products(shard: Array, open_: Array, vectors: Array, known: Array) -> tuple[Array, Array]:
    scores = _here(jnp.where(open_.T, vectors @ shard.T, -jnp.inf), known).set(-jnp.inf, mode="drop")
    top = jnp.maximum(devices.peak(scores.max(axis=1)), LEAST_TOP)
    return scores, jnp.stack(
        [top, top + jnp.log(devices.total(jnp.exp(scores - top[:, None]).sum(axis=1)) + 1e-9)]
    )


def _add(scores: Array, cells: Array, values: Array) -> Array:
    return _here(scores, cells).add(values, mode="drop")


def _at(scores: Array, cells: Array) -> Array:
    return devices.total(_here(scores, cells).get(mode="fill", fill_value=0))


@functools.cache
def _top_k(count: int) -> Callable[[Array], tuple[Array, Array]]:
    def top_k(scores: Array) -> tuple[Array, Array]:
        values, columns = jax.lax.top_k(scores, count)
        return values, devices.shard_ids(scores.shape[1])[columns]

    return top_k
