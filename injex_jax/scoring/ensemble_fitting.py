"""Fits an ensemble by cross-validation: each member is stopped early on the part that it holds out."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Int

from injex_jax.base.parallel import in_threads
from injex_jax.scoring.ensemble import Weights

CROSS_ENTROPY_Q = 0.15
"""The q of generalised cross-entropy, `(1 - p^q) / q` (Zhang and Sabuncu 2018), which is the usual loss as q
nears 0. Like MRR, a larger q gives up on hopeless answers. Chosen on validation MRR."""
_CHECKS, _RATE = 20, 5e-3
"""How often a member is measured on its held-out part, and Adam's first learning rate."""
_DECAY, _ROW_DECAY = 0.05, 1.0
"""A relation row's own weights rest on few examples, so they decay faster than the shared ones."""

MOST_RELATIONS = 256
"""That have weights of their own."""

Loss = Callable[[Weights, Any], Array]
"""Of a member on a batch of examples."""


class Schedule(NamedTuple):
    batch: int
    passes: int
    steps_per_check: tuple[int, int]
    """Bounds that serve very few examples, and very many."""
    most_checked: int
    """Held-out examples that a member is measured on."""


def fit_members(
    loss: Loss,
    start: Callable[[int], Weights],
    count: int,
    data: Any,
    part: Int[np.ndarray, "examples"],
    schedule: Schedule,
    random: np.random.Generator,
) -> list[tuple[Weights, np.ndarray]]:
    """`count` members, each with the examples that it was measured on. They hold out the parts in turn."""
    on_device, parts, tasks = jax.device_put(data), part.max() + 1, []
    steps = int(np.clip(schedule.passes * len(part) // (schedule.batch * _CHECKS), *schedule.steps_per_check))
    for index in range(count):
        held = part == index % parts
        batches = random.choice(
            np.flatnonzero(~held if parts > 1 else held), (_CHECKS, steps, schedule.batch)
        )
        checked = random.permutation(np.flatnonzero(held))
        checked = np.resize(checked, min(-(-len(part) // parts), schedule.most_checked))
        tasks.append((start(index), on_device, batches, checked))
    with jax.default_matmul_precision("highest"):  # As in answering, which is float32 throughout.
        descend = _descend.lower(loss, *tasks[0]).compile()
    return in_threads(lambda task: (jax.tree.map(np.asarray, descend(*task)), np.unique(task[-1])), tasks)


def fitted_rows(
    used: Int[np.ndarray, "examples"], count: int, most: int
) -> tuple[Int[np.ndarray, "count"], int]:
    """For each of `count` rows or relations, the one that stands for it in the fit; and how many do.

    Every step updates all weights, so only the `most` commonest keep their own, and the rest share one more.
    """
    if count <= most:
        return np.arange(count), count
    stands_for = np.full(count, most)
    stands_for[np.argsort(-np.bincount(used, minlength=count), kind="stable")[:most]] = np.arange(most)
    return stands_for, most + 1


@functools.partial(jax.jit, static_argnums=0)
def _descend(loss: Loss, start: Weights, data: Any, batches: Array, checked: Array) -> Weights:
    schedule = optax.cosine_decay_schedule(_RATE, batches.shape[0] * batches.shape[1], alpha=0.05)
    by_row = {name: name.startswith("row_") for name in start}
    optimiser = optax.chain(
        optax.scale_by_adam(),
        optax.add_decayed_weights(_DECAY, {name: not name.startswith("linear") for name in start}),
        optax.add_decayed_weights(_ROW_DECAY, by_row),
        optax.scale_by_learning_rate(schedule),
    )

    def loss_of(member: Weights, which: Array) -> Array:
        return loss(member, jax.tree.map(lambda column: column[which], data))

    def step(carry: tuple[Weights, Any], which: Array) -> tuple[tuple[Weights, Any], None]:
        member, state = carry
        updates, state = optimiser.update(jax.grad(loss_of)(member, which), state, member)
        return (optax.apply_updates(member, updates), state), None

    def stretch(carry: tuple[Any, Weights, Array], steps: Array) -> tuple[tuple[Any, Weights, Array], None]:
        running, best, lowest = carry
        running, _ = jax.lax.scan(step, running, steps)
        now = loss_of(running[0], checked)
        best = jax.tree.map(functools.partial(jnp.where, now < lowest), running[0], best)
        return (running, best, jnp.fmin(now, lowest)), None

    first = (start, optimiser.init(start)), start, loss_of(start, checked)
    return jax.lax.scan(stretch, first, batches)[0][1]
