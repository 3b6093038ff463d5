"""Filtered ranks of embedding scores, on the devices that hold the shards, in chunks of bounded memory."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from injex_jax.base.errors import InjexError
from injex_jax.embedding.complex import multiply, relation_rows
from injex_jax.embedding.distributed import devices
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Edges, distinct_queries

_SCORES_PER_CHUNK = 1 << 22
_SCORES_PER_DISPATCH = 1 << 28
"""A chunk's scores should fit in the cache, and a dispatch should be worth its overhead."""


class _Chunk(NamedTuple):
    """Distinct queries, with (query, entity) pairs to rank and to filter out. Padding points past the end."""

    queries: Int[Array, "queries 2"]
    ranked: Int[Array, "ranked 2"]
    filtered: Int[Array, "filtered 2"]


def embedding_ranks(
    entities: Array,
    relations: Array,
    layout: devices.Layout,
    edges: Edges,
    known: Adjacency,
    *,
    chunk: int | None = None,
) -> Float[np.ndarray, "edges"]:
    """The rank of each edge's target among the entities that `known` does not give for its query.

    `known` must hold `edges`, and the tables are stacked over `layout`. Ties get the mean of their best and
    worst rank.
    """
    queries, query = distinct_queries(edges)
    # Queries of one row have alike numbers of answers. Mixed, they fill a chunk's three arrays evenly.
    mixed = np.random.default_rng(0).permutation(len(queries))
    queries, query = queries[np.argsort(mixed)], mixed[query]
    order = np.argsort(query, kind="stable")
    size = chunk or min(
        int(np.clip(_SCORES_PER_CHUNK // layout.shard_size, 128, 1024)), _round_up(len(queries))
    )
    chunks = _chunks(queries, query[order], edges[order, 2], known, size)
    length = int(np.clip(_SCORES_PER_DISPATCH // (size * layout.shard_size), 1, 16))
    found, running = [np.zeros(0)], []

    def collect(ranks: Array, stack: _Chunk, count: int) -> None:
        found.append(devices.first_copy(ranks)[:count][stack.ranked[:count, :, 0] < size])

    while some := list(itertools.islice(chunks, length)):
        stack, count = devices.stack_work(some, length)
        running.append(
            (_ranker(layout)(entities, relations, *layout.replicate((stack, np.int32(count)))), stack, count)
        )
        if len(running) > 1:  # The host prepares chunks while the devices rank the ones before.
            collect(*running.pop(0))
    for last in running:
        collect(*last)
    result = np.empty(len(edges))
    result[order] = np.concatenate(found)
    if np.isnan(result).any():
        raise InjexError("some scores are NaN or infinite, so they have no rank; lower --learning_rate")
    return result


def _round_up(count: int) -> int:
    """A power of two, so that similar inputs share one compiled function."""
    return 1 << max(count - 1, 63).bit_length()


def _chunks(
    queries: np.ndarray, query: np.ndarray, targets: np.ndarray, known: Adjacency, size: int
) -> Iterator[_Chunk]:
    """Cuts edges, sorted by `query`, wherever one of a chunk's three arrays is full."""
    start, end = known.spans(*queries.T)
    answers_before = np.concatenate([[0], np.cumsum(end - start)])
    most_ranked = 2 * size
    most_filtered = _round_up(max(int((end - start).max(initial=0)), 32 * size))

    def padded(columns: np.ndarray, length: int, fill: int) -> np.ndarray:
        return np.pad(columns.astype(np.int32), ((0, length - len(columns)), (0, 0)), constant_values=fill)

    low = 0
    while low < len(query):
        first = query[low]
        fitting = np.searchsorted(answers_before, answers_before[first] + most_filtered, side="right") - 1
        high = min(low + most_ranked, int(np.searchsorted(query, min(first + size, fitting))))
        here = slice(first, query[high - 1] + 1)
        ranked = np.stack([query[low:high] - first, targets[low:high]], axis=1)
        filtered = np.stack(known.within(start[here], end[here]), axis=1)
        arrays = (
            padded(queries[here], size, 0),
            padded(ranked, most_ranked, size),
            padded(filtered, most_filtered, size),
        )
        yield _Chunk(*arrays)  # type: ignore[arg-type]
        low = high


@functools.lru_cache(maxsize=8)
def _ranker(layout: devices.Layout) -> Callable[[Array, Array, _Chunk, Array], Array]:
    def rank_chunk(shard: Array, relations: Array, chunk: _Chunk) -> Array:
        rows = len(shard)
        sources = devices.fetch_entities(shard, chunk.queries[:, 0])
        queries = multiply(sources, relation_rows(relations)[chunk.queries[:, 1]])
        scores = jnp.matmul(queries, shard.T, precision="highest")

        # The target's score comes from the same product as its rivals', so that equal vectors tie exactly.
        query, column = chunk.ranked[:, 0], devices.local_index(chunk.ranked[:, 1], rows)
        target = devices.total(scores.at[query, column].get(mode="fill", fill_value=0))
        excluded = jnp.concatenate([chunk.filtered, chunk.ranked])
        cells = excluded[:, 0], devices.local_index(excluded[:, 1], rows)
        # Depending on the targets orders this write after their read; otherwise XLA copies all scores.
        scores = scores.at[cells].set(0 * target[0] - jnp.inf, mode="drop")
        rivals, target = scores.at[query].get(mode="clip"), target[:, None]
        real = devices.shard_ids(rows) < layout.entities
        counts = _count(real & (rivals > target), real & (rivals >= target), real & (rivals != rivals))
        above, level_or_above, broken = devices.total(counts)
        return jnp.where(
            (broken == 0) & jnp.isfinite(target[:, 0]), 1 + (above + level_or_above) / 2, jnp.nan
        )

    def rank_chunks(shard: Array, relations: Array, chunks: _Chunk, count: Array) -> Array:
        def body(index: Array, ranks: Array) -> Array:
            return ranks.at[index].set(rank_chunk(shard, relations, jax.tree.map(lambda x: x[index], chunks)))

        return jax.lax.fori_loop(0, count, body, jnp.zeros(chunks.ranked.shape[:2]))

    return layout.pmap(rank_chunks)


def _count(*masks: Array) -> tuple[Array, ...]:
    """Each mask's row sums. As one reduction, XLA fuses them with the comparisons and stores no mask."""
    ones = tuple(mask.astype(jnp.int32) for mask in masks)
    return jax.lax.reduce(ones, (0,) * len(ones), lambda a, b: tuple(map(jnp.add, a, b)), (1,))
