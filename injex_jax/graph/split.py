"""Seeded hold-out splits and folds. A label that is known by nothing else keeps a training fact."""

import dataclasses
import logging
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int
from numpy.typing import ArrayLike

from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import Facts, Graph, distinct_facts, oriented
from injex_jax.graph.mirrors import mirror_groups

_LOG = logging.getLogger(__name__)

_SMALL_GRAPH, _SMALL_SHARE, _SHARE = 4_000, 10, 20
"""A split takes one fact in twenty; one in ten of a small graph, whose figures would be too noisy."""

_MOST_HELD_OUT = 20_000
"""More would make no figure more exact."""

FOLD_SHARE = 8
"""A fold takes one fact in eight. Without more than that, its model would be unlike the final one."""

_MOST_NAMED = 5

_WORD_AT_END = re.compile(r"[^\W\d_]{3}[^/#:]*$")


def described(entities: Sequence[str], notes: Annotations) -> Int[np.ndarray, "described"]:
    """The entities that can be recognised without a fact. A type is enough if the label has a word."""
    told = {*notes.names, *notes.descriptions}.union(*(each.values for each in notes.attributes.values()))
    told.update(filter(_WORD_AT_END.search, notes.types))
    return np.flatnonzero([label in told for label in entities] if told else ())


def drawn_splits(graph: Graph, splits: tuple[str, ...], seed: int, targets: Sequence[int] = ()) -> Graph:
    """The graph with `splits` held out from its training facts, or from those of the `targets` alone.

    An undirected pair is drawn as one fact, and comes back both ways if it was given so.
    """
    once = graph.each_pair_once()
    drawn = _drawn_splits(once, splits, seed, targets)
    return drawn.both_ways() if len(once.train) < len(graph.train) else drawn


def _drawn_splits(graph: Graph, splits: tuple[str, ...], seed: int, targets: Sequence[int]) -> Graph:
    groups, pairs = mirror_groups(graph.train)
    eligible, spare = _eligible(graph.train, targets), described(graph.entities, graph.annotations)
    train, *held = hold_out(graph.train, len(splits), seed, groups=groups, eligible=eligible, spare=spare)
    what = f"{len(held[0]):,} facts" + (" of the target relations" if len(targets) else "")
    if len(splits) == 1:
        _LOG.info("no validation split was given, so %s are held out as one", what)
    elif len(held[0]):
        _LOG.info("held out %s for validation and %s for test (seed %d)", what, f"{len(held[1]):,}", seed)
    if pairs and not len(targets):
        named = [" and ".join(dict.fromkeys(graph.relations[r] for r in pair)) for pair in pairs]
        more = f"; and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
        _LOG.warning(
            "these are nearly always stored in both directions, so a fact and its mirror are held out "
            "together: %s",
            "; ".join(named[:_MOST_NAMED]) + more,
        )
    valid, test = [*held, graph.test][:2]
    return dataclasses.replace(graph, train=train, valid=valid, test=test, held_out=splits)


def redrawn_splits(graph: Graph, seed: int, targets: Sequence[int]) -> Graph:
    """The graph with the splits that were drawn from it put back, and drawn from the `targets` alone."""
    facts = np.concatenate([getattr(graph, split) for split in ("train", *graph.held_out)])
    whole = dataclasses.replace(graph, train=facts[np.lexsort(facts.T[::-1])])
    return drawn_splits(whole, graph.held_out, seed, targets)


def folds(
    facts: Facts,
    count: int,
    seed: int,
    targets: Sequence[int] = (),
    *,
    undirected: Sequence[int] = (),
    spare: ArrayLike = (),
) -> list[Int[np.ndarray, "fold"]]:
    """The indices of `count` disjoint folds, of all relations or of the `targets`.

    A fact of an `undirected` relation shares its fold with its mirror. The `spare` entities may lose
    all their facts.
    """
    if len(undirected):
        pairs, pair_of = distinct_facts(oriented(facts, undirected))
        return [
            np.flatnonzero(np.isin(pair_of, fold)) for fold in folds(pairs, count, seed, targets, spare=spare)
        ]
    groups, _ = mirror_groups(facts)
    return _draw(facts, count, seed, groups, _eligible(facts, targets), FOLD_SHARE, spare)


def hold_out(
    facts: Facts,
    parts: int,
    seed: int,
    *,
    groups: np.ndarray | None = None,
    eligible: np.ndarray | None = None,
    spare: ArrayLike = (),
) -> list[Facts]:
    """The facts to train on, then `parts` held-out sets, each in the order of `facts`."""
    groups = np.arange(len(facts)) if groups is None else groups
    eligible = np.ones(len(facts), bool) if eligible is None else eligible
    share = _SMALL_SHARE if eligible.sum() < _SMALL_GRAPH else _SHARE
    held = _draw(facts, parts, seed, groups, eligible, share, spare)
    return [np.delete(facts, np.concatenate(held), axis=0), *(facts[part] for part in held)]


def _eligible(facts: Facts, targets: Sequence[int]) -> Bool[np.ndarray, "facts"]:
    return np.isin(facts[:, 1], targets) if len(targets) else np.ones(len(facts), bool)


def _draw(
    facts: Facts,
    parts: int,
    seed: int,
    groups: np.ndarray,
    eligible: np.ndarray,
    share: int,
    spare: ArrayLike,
) -> list[np.ndarray]:
    """The indices of `parts` sets, each with one in `share` of the groups that have an eligible fact.

    Every group draws a random key. The lowest key of each relation, and of each entity that is not
    `spare`, stays in training. The highest of the other keys are held out, which takes linear time.
    """
    # NumPy keeps a bit generator's raw stream the same from version to version.
    keys = np.random.PCG64(int(seed) % 2**64).random_raw(len(facts))[groups]
    needed = np.zeros(len(facts), bool)
    for columns, free in ((facts[:, 0], facts[:, 2]), spare), ((facts[:, 1],), ()):
        lowest = np.full(max(column.max() for column in columns) + 1, np.iinfo(np.uint64).max, np.uint64)
        for column in columns:
            np.minimum.at(lowest, column, keys)
        for column in columns:
            needed |= (lowest[column] == keys) & ~np.isin(column, free)
    drawable = np.zeros(len(facts), bool)
    drawable[groups[eligible]] = True
    wanted = int(drawable.sum()) // share
    drawable[groups[needed]] = False
    pool = np.flatnonzero(drawable)
    count = parts * min(wanted, _MOST_HELD_OUT, len(pool) // parts)
    held = pool[np.argpartition(keys[pool], -count)[-count:]] if count else pool[:0]
    part = np.full(len(facts), -1, np.int8)
    part[held[np.argsort(keys[held], kind="stable")]] = np.arange(count) % parts
    part = part[groups]
    return [np.flatnonzero(part == index) for index in range(parts)]
