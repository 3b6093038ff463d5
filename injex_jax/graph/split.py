"""Seeded hold-out splits that leave every label in the training facts."""

import dataclasses
import logging

import numpy as np

from injex_jax.graph.graph import Facts, Graph

_LOG = logging.getLogger(__name__)

_SMALL_GRAPH = 4_000
_MOST_HELD_OUT = 20_000


def drawn_splits(graph: Graph, splits: tuple[str, ...], seed: int) -> Graph:
    """The graph with `splits` held out from its training facts."""
    train, *held = hold_out(graph.train, len(splits), seed)
    if len(splits) == 1:
        _LOG.info(
            "no validation split was given, so %s training facts are held out as one", f"{len(held[0]):,}"
        )
    elif len(held[0]):
        _LOG.info(
            "held out %s facts for validation and as many for test (seed %d)", f"{len(held[0]):,}", seed
        )
    valid, test = [*held, graph.test][:2]
    return dataclasses.replace(graph, train=train, valid=valid, test=test, held_out=splits)


def hold_out(facts: Facts, parts: int, seed: int) -> list[Facts]:
    """The facts to train on, then `parts` held-out sets, each in the order of `facts`.

    Every fact draws a random key. The lowest key of each entity and relation stays in training, and the
    highest of the other keys are held out, which takes linear time. A small graph may have few to spare.
    """
    # NumPy keeps a bit generator's raw stream the same from version to version.
    keys = np.random.PCG64(int(seed) % 2**64).random_raw(len(facts))
    needed = np.zeros(len(facts), bool)
    for columns in (facts[:, 0], facts[:, 2]), (facts[:, 1],):
        lowest = np.full(max(column.max() for column in columns) + 1, np.iinfo(np.uint64).max, np.uint64)
        for column in columns:
            np.minimum.at(lowest, column, keys)
        for column in columns:
            needed |= lowest[column] == keys
    spare = np.flatnonzero(~needed)
    share = 10 if len(facts) < _SMALL_GRAPH else 20
    count = parts * min(len(facts) // share, _MOST_HELD_OUT, len(spare) // parts)
    held = spare[np.argpartition(keys[spare], -count)[-count:]] if count else spare[:0]
    held = held[np.argsort(keys[held], kind="stable")]
    return [np.delete(facts, held, axis=0), *(facts[np.sort(held[part::parts])] for part in range(parts))]
