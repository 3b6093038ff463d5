"""Fits a classifier of facts with the logistic loss."""

import bisect
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import scipy.optimize
import scipy.special
from jaxtyping import Array, Bool, Float, Int

from injex_jax.scoring import ensemble
from injex_jax.scoring.ensemble import Weights
from injex_jax.scoring.ensemble_fitting import MOST_RELATIONS, Schedule, fit_members, fitted_rows
from injex_jax.scoring.probability.calibration import Link
from injex_jax.scoring.probability.network import Classifier, initial_member, member_logits, standardise

_MEMBERS = 5
"""Each holds out a fifth of the examples, so every example is judged by one that never saw it."""

_SCHEDULE = Schedule(batch=256, passes=12, steps_per_check=(15, 150), most_checked=16_384)
_BIASES = np.linspace(-60, 60, 2**17 + 1, dtype=np.float32)
_SLOPES = (0.5, 2.0)
"""Bounds on the slope of Platt scaling, which should only adjust the classifier."""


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
    sample = data.features[:: 1 + len(data.true) // _SCHEDULE.most_checked]
    scaling = ensemble.scaling_of(sample.reshape(-1, len(names)))
    starts, relation_of = [], np.arange(rows // 2)
    if trained:  # Members are stacked, so they share its scaling and its shapes.
        scaling, starts = {name: trained.weights[name] for name in scaling}, ensemble.members(trained.weights)
        rows = len(starts[0]["row_bias"]) - 1
    else:
        relation_of, relations = fitted_rows(data.relations, rows // 2, MOST_RELATIONS)
        data, rows = data._replace(relations=relation_of[data.relations]), 2 * relations
    weights = np.array([linear.get(name, 0.0) for name in names]) * scaling["spread"]
    starts += [initial_member(weights, rows, random) for _ in range(_MEMBERS)]
    data = data._replace(
        features=standardise(scaling, data.features), offsets=data.offsets.astype(np.float32)
    )
    part, logits = random.permutation(len(data.true)) % _MEMBERS, np.zeros(len(data.true))
    members = fit_members(
        _loss, lambda i: _centred(starts[i], data), len(starts), data, part, _SCHEDULE, random
    )
    fitted = [_centred(member, data) for member, _ in members]
    for index, member in enumerate(fitted):
        held = part == index % _MEMBERS
        logits[held] += member_logits(member, data.features[held], data.relations[held])
    classifier = Classifier(features=names, weights=ensemble.stacked(scaling, fitted))
    return classifier.with_rows((2 * relation_of[:, None] + [0, 1]).ravel()), logits * _MEMBERS / len(starts)


def fit_link(logits: Float[np.ndarray, "facts"], data: Labelled, count: int) -> Link:
    """Platt scaling by maximum likelihood, on the out-of-fold logits of the `count` best examples.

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
    """The link for the ensemble's mean, by matching the moments of its `count` best logits to a member's.

    A mean is less extreme than its members, and ranks no worse.
    """
    single, mean = np.sort(single)[-count:], np.sort(mean)[-count:]
    slope = float(np.clip(single.std() / max(mean.std(), 1e-6), *_SLOPES))
    shift = float(single.mean() - slope * mean.mean())
    return link._replace(slope=link.slope * slope, shift=link.slope * shift + link.shift)


def _centred(member: Weights, data: Labelled) -> Weights:
    """The member with the bias at which it expects as many true facts as there are."""
    sample = jax.tree.map(lambda column: column[:: 1 + len(data.true) // (4 * _SCHEDULE.most_checked)], data)
    logits = member_logits(member, sample.features, sample.relations) + sample.offsets
    above = bisect.bisect_left(
        _BIASES, sample.true.sum(), key=lambda bias: scipy.special.expit(logits + bias).sum()
    )
    return {**member, "linear_bias": member["linear_bias"] + _BIASES[max(above - 1, 0)]}


def _loss(member: Weights, batch: Labelled) -> Array:
    logits = member_logits(member, batch.features, batch.relations) + batch.offsets
    return jnp.mean(optax.sigmoid_binary_cross_entropy(logits, batch.true.astype(jnp.float32)))
