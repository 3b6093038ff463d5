"""Fits the rescoring network with a softmax loss over shortlists."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int

from injex_jax.scoring.features.shortlist import Shortlist
from injex_jax.scoring.ranker import network
from injex_jax.scoring.ranker.network import Weights
from injex_jax.scoring.ranker.record import Ranker

FEWEST_QUERIES = 100
"""With fewer usable queries than this nothing is fitted, and the safe score stands."""

_BATCH, _RATE = 128, 5e-3
_PASSES, _STEPS_PER_CHECK = 10, (10, 200)
"""Ten passes reach the best held-out loss. The bounds serve very few queries, and very many."""

CHECKS = 20
"""How often a member is measured on its held-out queries."""

_PARTS, _MOST_CHECKED = 8, 4096
"""A member holds out one part in eight, and is measured on at most this many of its queries."""

_DECAY, _ROW_DECAY = 0.05, 1.0
"""A row's corrections rest on few queries, so they shrink harder than the shared weights."""

_TRUSTS = (0.1, 0.25, 0.5, 0.75, 1.0)
"""The shares of the score that the networks may get."""

_FOCUS = 0.15
"""See `_loss`. Chosen on validation MRR."""

Loss = Callable[[Weights, Any, Array], Array]


class Examples(NamedTuple):
    features: Float[Any, "queries k features"]
    present: Bool[Any, "queries k"]
    answers: Bool[Any, "queries k"]
    rows: Int[Any, "queries"]
    weights: Float[Any, "queries"]
    groups: Int[Any, "queries"]
    """Queries of one group are held out together."""


def examples_from(
    shortlist: Shortlist,
    features: Float[np.ndarray, "queries k features"],
    answers: tuple[np.ndarray, np.ndarray],
    rows: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray | float = 1.0,
) -> Examples:
    """The queries whose shortlist holds one of the (query, entity) pairs in `answers`, and a rival."""
    query, entity = answers
    cells = np.arange(len(rows))[:, None] << 32 | shortlist.candidates
    hit = np.isin(cells, query.astype(np.int64) << 32 | entity) & shortlist.present
    usable = hit.any(axis=1) & (shortlist.present & ~hit).any(axis=1)
    columns = (
        features,
        shortlist.present,
        hit,
        rows,
        np.full(len(rows), weights, np.float32),
        groups,
    )
    return Examples(*(column[usable] for column in columns))


def fit(
    parts: Iterable[Examples],
    features: tuple[str, ...],
    *,
    rows: int,
    members: int,
    seed: int,
    shrink: bool = False,
) -> Ranker:
    """Each member holds out another eighth of the groups, and keeps the weights that do best on it.

    With `shrink`, the networks then give way to the safe score as far as those groups cannot tell them apart.
    """
    parts = list(parts)
    if sum(len(part.rows) for part in parts) < FEWEST_QUERIES:
        return Ranker.safe()
    data = Examples(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    del parts
    stride = 1 + len(data.rows) // _MOST_CHECKED
    sample = data.features[::stride][data.present[::stride]]
    scaling = network.scaling_of(sample)
    groups, group = np.unique(data.groups, return_inverse=True)
    data = data._replace(features=network.standardise(scaling, data.features), groups=group)
    on_device = jax.tree.map(jnp.asarray, data)

    random = np.random.default_rng(seed)
    folds = min(max(members, _PARTS), len(groups))
    fold = (random.permutation(len(groups)) % folds)[group]
    steps = int(np.clip(_PASSES * len(fold) // (_BATCH * CHECKS), *_STEPS_PER_CHECK))
    fitted, trials = [], []
    for index in range(members):
        held = fold == index % folds
        batches = random.choice(np.flatnonzero(~held if folds > 1 else held), (CHECKS, steps, _BATCH))
        checked = np.resize(
            random.permutation(np.flatnonzero(held)), min(-(-len(fold) // folds), _MOST_CHECKED)
        )
        start = network.initial_member(sample.shape[1], rows, scaling["spread"][0], random)
        fitted.append(fit_member(_loss, start, on_device, batches, checked))
        trials.append(Examples(*(column[np.unique(checked)] for column in data)))
    if shrink:
        trust = _trust([_shrinking(m, scaling["spread"][0]) for m in fitted], trials)
        fitted = [_shrinking(member, scaling["spread"][0])(trust) for member in fitted]
    return Ranker(features=features, weights={**scaling, **network.stack_members(fitted)})


def _shrinking(member: Weights, safe_scale: float) -> Callable[[float], Weights]:
    """Gives the member whose logit is `trust` times its own, and the rest the safe score."""

    def shrunk(trust: float) -> Weights:
        scaled = {name: member[name] * np.float32(trust) for name in ("last", "linear", "row_linear")}
        scaled["linear"][0] += (1 - trust) * safe_scale
        return {**member, **scaled}

    return shrunk


def _trust(members: list[Callable[[float], Weights]], trials: list[Examples]) -> float:
    """The least that does as well as the best on held-out queries, within half a standard error.

    On a small graph a network learns by heart which entities are never answers, and those include the ones
    whose facts are really missing.
    """
    reciprocals = [
        np.concatenate(
            [
                _reciprocal_ranks(network.member_logits(m(trust), *t[:2], t.rows), t)
                for m, t in zip(members, trials, strict=True)
            ]
        )
        for trust in _TRUSTS
    ]
    best = max(reciprocals, key=np.mean)
    return next(
        t
        for t, r in zip(_TRUSTS, reciprocals, strict=True)
        if np.mean(best - r) <= np.std(best - r) / len(r) ** 0.5 / 2
    )


def mean_reciprocal_rank(ranker: Ranker, parts: Iterable[Examples]) -> float:
    each = [
        _reciprocal_ranks(ranker.logits(p.features[..., : len(ranker.features)], p.present, p.rows), p)
        for p in parts
    ]
    return float(np.concatenate(each).mean())


def _reciprocal_ranks(logits: np.ndarray, examples: Examples) -> Float[np.ndarray, "answers"]:
    """Of the answers among their shortlists' other candidates."""
    query, place = np.nonzero(examples.answers)
    above = (logits[query] > logits[query, place, None]) & (examples.present & ~examples.answers)[query]
    return 1 / (1 + above.sum(axis=1))


def _loss(member: Weights, data: Examples, which: Array) -> Array:
    """Each answer competes with its query's non-answers, as in a filtered rank.

    `(1 - p^f) / f` is the softmax loss as f nears 0. Like MRR, a larger f gives up on hopeless answers.
    """
    batch = jax.tree.map(lambda column: column[which], data)
    logits = network.member_logits(member, batch.features, batch.present, batch.rows)
    rivals = jax.nn.logsumexp(logits, axis=1, where=batch.present & ~batch.answers, keepdims=True)
    each = -jnp.expm1(_FOCUS * jax.nn.log_sigmoid(logits - rivals)) / _FOCUS
    return jnp.sum(each * batch.weights[:, None], where=batch.answers) / len(which)


def fit_member(loss: Loss, start: Weights, data: Any, batches: np.ndarray, checked: np.ndarray) -> Weights:
    """Takes `batches` of indices into `data`, and keeps the weights that do best on the `checked` ones."""
    with jax.default_matmul_precision("highest"):  # As in answering, which is float32 throughout.
        return jax.tree.map(np.asarray, _descend(loss, start, data, batches, checked))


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

    def step(carry: tuple[Weights, Any], which: Array) -> tuple[tuple[Weights, Any], None]:
        member, state = carry
        updates, state = optimiser.update(jax.grad(loss)(member, data, which), state, member)
        return (optax.apply_updates(member, updates), state), None

    def stretch(carry: tuple[Any, Weights, Array], steps: Array) -> tuple[tuple[Any, Weights, Array], None]:
        running, best, lowest = carry
        running, _ = jax.lax.scan(step, running, steps)
        now = loss(running[0], data, checked)
        best = jax.tree.map(functools.partial(jnp.where, now < lowest), running[0], best)
        return (running, best, jnp.fmin(now, lowest)), None

    first = (start, optimiser.init(start)), start, loss(start, data, checked)
    return jax.lax.scan(stretch, first, batches)[0][1]
