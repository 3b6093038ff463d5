"""Fits a classifier of facts with the logistic loss."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import scipy.optimize
import scipy.special
from jaxtyping import Array, Bool, Float, Int

from injex_jax.scoring.probability.calibration import Link
from injex_jax.scoring.probability.network import Classifier, initial_member, member_logits, standardise
from injex_jax.scoring.ranker import network
from injex_jax.scoring.ranker.fitting import CHECKS, fit_member
from injex_jax.scoring.ranker.network import Weights

_MEMBERS = 5
"""Each holds out a fifth of the examples, so every example is judged by one that never saw it."""

_BATCH, _PASSES, _STEPS_PER_CHECK, _MOST_CHECKED = 256, 12, (15, 150), 16_384
"""As for the blend; an example is one fact here, and so a batch holds more."""

_SLOPES = (0.5, 2.0)
"""A link only trims the classifier."""


class Labelled(NamedTuple):
    features: Float[Any, "facts 2 features"]
    relations: Int[Any, "facts"]
    true: Bool[Any, "facts"]
    offsets: Float[Any, "facts"]
    """Added to the logit in the loss: the log-odds by which sampling favoured true facts like this one."""


def fit_classifier(
    data: Labelled,
    names: tuple[str, ...],
    linear: Mapping[str, float],
    *,
    rows: int,
    seed: int,
    trained: Classifier | None = None,
) -> tuple[Classifier, Float[np.ndarray, "facts"]]:
    """The classifier, and each example's logit from the members that held it out.

    Its members start from `linear` weights on some features. As many more go on from those of `trained`.
    """
    random = np.random.default_rng(seed)
    if trained:
        scaling = {name: trained.weights[name] for name in ("mean", "spread")}
    else:
        scaling = network.scaling_of(
            data.features[:: 1 + len(data.true) // _MOST_CHECKED].reshape(-1, len(names))
        )
    weights = np.array([linear.get(name, 0.0) for name in names]) * scaling["spread"]
    starts = network.members(trained.weights) if trained else []
    rows = len(starts[0]["row_bias"]) - 1 if starts else rows  # Members are stacked, so they have one shape.
    starts += [initial_member(weights, rows, random) for _ in range(_MEMBERS)]
    data = data._replace(
        features=standardise(scaling, data.features), offsets=data.offsets.astype(np.float32)
    )
    on_device, part = jax.tree.map(jnp.asarray, data), random.permutation(len(data.true)) % _MEMBERS
    steps = int(np.clip(_PASSES * len(part) // (_BATCH * CHECKS), *_STEPS_PER_CHECK))
    fitted, logits = [], np.zeros(len(part))
    for index, member in enumerate(starts):
        held = np.flatnonzero(part == index % _MEMBERS)
        batches = random.choice(np.flatnonzero(part != index % _MEMBERS), (CHECKS, steps, _BATCH))
        checked = np.resize(random.permutation(held), min(-(-len(part) // _MEMBERS), _MOST_CHECKED))
        member = fit_member(_loss, _centred(member, data), on_device, batches, checked)
        fitted.append(_centred(member, data))
        logits[held] += member_logits(fitted[-1], data.features[held], data.relations[held])
    classifier = Classifier(features=names, weights={**scaling, **network.stack_members(fitted)})
    return classifier, logits * _MEMBERS / len(starts)


def fit_link(logits: Float[np.ndarray, "facts"], data: Labelled, count: int) -> Link:
    """The likeliest link for the `count` best examples, by logits from members that never saw them.

    The many hopeless examples would decide its shape, though nobody reads their probabilities.
    """
    best = np.argsort(-logits, kind="stable")[:count]
    logits, true, offsets = logits[best], data.true[best], data.offsets[best]
    middle = float(np.median(logits))

    def link(values: np.ndarray) -> Link:
        slope, shift, height = values.tolist()
        return Link(slope, middle * (1 - slope) + shift, middle + height)

    def loss(values: np.ndarray) -> float:
        odds = link(values)(logits) + offsets
        return float(np.logaddexp(0, np.where(true, -odds, odds)).sum())

    start = 1, 0, float(logits.max()) - middle
    return link(scipy.optimize.minimize(loss, start, bounds=[_SLOPES, (None, None), (None, start[2] + 3)]).x)


def for_the_mean(link: Link, single: np.ndarray, mean: np.ndarray, count: int) -> Link:
    """The link for the mean of the members, whose best `count` get what a single member's best do.

    A mean is less extreme than its members, and ranks no worse.
    """
    single, mean = np.sort(single)[-count:], np.sort(mean)[-count:]
    slope = float(np.clip(single.std() / max(mean.std(), 1e-6), *_SLOPES))
    shift = float(single.mean() - slope * mean.mean())
    return link._replace(slope=link.slope * slope, shift=link.slope * shift + link.shift)


def _centred(member: Weights, data: Labelled) -> Weights:
    """The member with the bias at which it expects as many true facts as there are."""
    sample = jax.tree.map(lambda column: column[:: 1 + len(data.true) // (4 * _MOST_CHECKED)], data)
    logits, low, high = member_logits(member, sample.features, sample.relations) + sample.offsets, -60.0, 60.0
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (
            (middle, high)
            if scipy.special.expit(logits + middle).sum() < sample.true.sum()
            else (low, middle)
        )
    return {**member, "linear_bias": member["linear_bias"] + np.float32(low)}


def _loss(member: Weights, data: Labelled, which: Array) -> Array:
    batch = jax.tree.map(lambda column: column[which], data)
    logits = member_logits(member, batch.features, batch.relations) + batch.offsets
    return jnp.mean(optax.sigmoid_binary_cross_entropy(logits, batch.true.astype(jnp.float32)))
