"""Error detection: scores every stated fact by cross-validation."""

import contextlib
import dataclasses
import functools
import hashlib
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from injex_jax.base.errors import InjexError
from injex_jax.embedding.training.recipes import epoch_operations
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.confidence import relative_confidence
from injex_jax.graph.graph import Facts, distinct_facts, fact_keys, look_up, one_direction
from injex_jax.rules.rule import RuleTable
from injex_jax.run.run import Fold, Run, Vectors
from injex_jax.run.scorers import bulk_layout, fold_knowledge
from injex_jax.run.stages.rules import latest_of_each
from injex_jax.run.store import arrays, folder
from injex_jax.scoring.ensemble import BASE_SCORE
from injex_jax.scoring.probability.features import EXPECTED, describe_facts
from injex_jax.scoring.probability.sampling import mistakes
from injex_jax.scoring.ranker.network import Ranker
from injex_jax.scoring.statistics.diffusion import DIFFUSION_FEATURES

_LOG = logging.getLogger(__name__)

_FOLDS = (5, 10)
"""More folds leave each model more of the graph, and a small graph can afford them."""

_EPOCH_SHARE, _FEWEST_EPOCHS = 3, 5
"""Folds of a costly run get a third of its epochs: late ones sharpen ranks, not what is plausible."""

_CHEAP_OPERATIONS = 5e11
"""A training of a few seconds, which is repeated whole."""

_MOST_MISTAKES, _FEWEST_MISTAKES = 30_000, 5_000
"""Generated for the classifier to learn from."""

_FEWEST_FACTS = 100
"""Fewer show no pattern that a fact could break."""

_PARTS = 20
"""One part of the facts is hidden at a time. A fold's vectors and rules lack several parts, but the others
are evidence, without which a sparse graph falls apart."""

_MOST_CHANGED = 0.1
"""Folds serve a run's successors until this share of the facts has changed."""


class Audit:
    """Folds that together hold every fact of a run. They are made on first use, and kept in `home`.

    A fact's score is the log-likelihood ratio of a stated fact against a generated mistake. Its confidence,
    if the graph has weights, is the prior.
    """

    def __init__(self, run: Run, home: Path | None, devices: int | None) -> None:
        """`run` has all its facts in the training split."""
        self._run = dataclasses.replace(run, propagator=None)  # It was fitted on the facts in question.
        self._devices, self._epochs = devices, run.best_epochs
        cheap = self._epochs * epoch_operations(run.config, run.graph) <= _CHEAP_OPERATIONS
        if not cheap:
            self._epochs = min(self._epochs, max(self._epochs // _EPOCH_SHARE, _FEWEST_EPOCHS))
        self._home, self._count = home and home / folder.FOLDS / f"audit-{self._fingerprint()}", _FOLDS[cheap]
        pairs, pair = distinct_facts(run.graph.oriented(run.graph.train))  # A fact goes with its mirror.
        self._part_of = np.random.default_rng(run.config.seed).permutation(len(pairs))[pair] % _PARTS
        self._changed, self._in_memory = 0, dict[int, Fold]()
        with contextlib.suppress(*arrays.UNREADABLE):
            if self._home and len((kept := arrays.read(self._home / "parts.npz"))["parts"]) == len(pair):
                self._part_of, (self._count, self._changed) = kept["parts"], kept["counts"].tolist()

    @property
    def fold_of(self) -> Int[np.ndarray, "facts"]:
        return self._part_of % self._count

    @property
    def possible(self) -> bool:
        return len(self._part_of) >= _FEWEST_FACTS

    @property
    def has_folds(self) -> bool:
        return self._home is not None and all((self._home / f"{i}.npz").exists() for i in range(self._count))

    @functools.cached_property
    def scores(self) -> Float[np.ndarray, "facts"]:
        graph = self._run.graph
        if not self.possible:
            raise InjexError(
                f"an audit needs {_FEWEST_FACTS} facts to learn what is usual, "
                f"and the run has {len(graph.train)}"
            )
        confidence = relative_confidence(graph, graph.train)
        return self._stored_scores() + (0 if confidence is None else np.log(confidence))

    def fold(self, index: int) -> Fold:
        path, held = self._home and self._home / f"{index}.npz", np.flatnonzero(self.fold_of == index)
        return self._in_memory.get(index) or arrays.stored_fold(path, held) or self._folds()[index]

    def hand_on(self, new: "Audit") -> None:
        """Stores these folds for the audit of a slightly changed graph. None of them saw a new fact."""
        then, now = self._run.graph, new._run.graph
        if not self.has_folds or not new._home or then.relations != now.relations:
            return
        old_id = np.array([then.entity_ids.get(label, len(then.entities)) for label in now.entities])
        facts = np.column_stack([old_id[now.train[:, 0]], now.train[:, 1], old_id[now.train[:, 2]]])
        keys = (fact_keys(each, len(then.entities) + 1) for each in (then.train, facts))
        parts = look_up(next(keys), self._part_of, next(keys), -1)
        changed = self._changed + len(then.train) + len(now.train) - 2 * int(np.sum(parts >= 0))
        if changed > _MOST_CHANGED * len(now.train):
            return
        parts = np.where(parts < 0, new._part_of, parts)
        new._part_of, new._count, new._changed = parts, self._count, changed
        arrays.keep(new._home / "parts.npz", {"parts": parts, "counts": [self._count, changed]})
        for index in range(self._count):
            _, (entities, relations), rules = self.fold(index)
            vectors = Vectors(np.pad(entities, ((0, 1), (0, 0)))[old_id], relations)
            rules = latest_of_each(RuleTable.join(rules, new._run.given_rules))
            fold = Fold(np.flatnonzero(parts % self._count == index), vectors, rules)
            arrays.keep(new._home / f"{index}.npz", arrays.of_fold(fold))

    def _fingerprint(self) -> str:
        """The folder may have been trained further since this model was loaded."""
        run = self._run
        parts = (
            run.graph.train,
            run.rules.heads,
            run.rules.bodies,
            run.rules.confidence,
            *(run.graph.weights or ()),
        )
        about = repr(
            (self._epochs, run.config.rank, run.config.seed, run.config.linked_feature, run.annotations.types)
        )
        about += run.text_fingerprint + "".join(map(repr, run.clauses))
        return hashlib.sha256(b"".join(part.tobytes() for part in parts) + about.encode()).hexdigest()[:16]

    def _folds(self) -> list[Fold]:
        from injex_jax.embedding.distributed.devices import Layout  # A stored audit needs no JAX.
        from injex_jax.embedding.training.trainer import Trainer
        from injex_jax.run.stages.folds import trained_folds

        run = self._run
        trainer = Trainer(
            run.config,
            Layout.of(len(run.graph.entities), self._devices),
            run.graph,
            run.to_inject(),
            given=run.given_rules,
        )
        parts = [np.flatnonzero(self.fold_of == index) for index in range(self._count)]
        self._in_memory = dict(enumerate(trained_folds(run, trainer, parts, self._epochs, self._home)))
        return list(self._in_memory.values())

    def _stored_scores(self) -> Float[np.ndarray, "facts"]:
        path = self._home and self._home / "scores.npz"
        with contextlib.suppress(*arrays.UNREADABLE):
            if path and len(scores := arrays.read(path)["scores"]) == len(self.fold_of):
                return scores
        if not self.has_folds:
            _LOG.info("the first audit of a run trains %d folds", self._count)
        scores = _scores(self._run, self._folds(), self._part_of, self._devices)
        arrays.keep(path, {"scores": scores})
        return scores


def _scores(
    run: Run, folds: Sequence[Fold], part_of: np.ndarray, devices: int | None
) -> Float[np.ndarray, "facts"]:
    """A classifier learns to tell the stated facts, most of which are right, from generated mistakes."""
    from injex_jax.run.stages.rankers import features_of
    from injex_jax.scoring.probability.fitting import Labelled, fit_classifier

    facts, entities, random = run.graph.train, len(run.graph.entities), np.random.default_rng(run.config.seed)
    stated, names = Adjacency.of(facts, entities), (EXPECTED, *features_of(run), *DIFFUSION_FEATURES)
    each = int(np.clip(len(facts), _FEWEST_MISTAKES, _MOST_MISTAKES)) // _PARTS
    parts, order = [], []
    for index, fold in enumerate(folds):
        _LOG.info("fold %d/%d: scoring %s facts", index + 1, len(folds), f"{len(fold.held):,}")
        of_fold = fold_knowledge(run, fold, bulk_layout(entities, devices))
        for hidden in (part_of == part for part in np.unique(part_of[fold.held])):
            asked = np.concatenate([facts[hidden], _mistakes(facts, hidden, stated, each, random)])
            knowledge = of_fold.with_facts(facts[~hidden])
            described = describe_facts(knowledge, asked, names, Ranker.unfitted(), run.config.shortlist)
            parts.append((*described, np.arange(len(asked)) < hidden.sum()))
            order.append(np.flatnonzero(hidden))
    features, relations, true = map(np.concatenate, zip(*parts, strict=True))
    data = Labelled(features, relations, true, np.full(len(true), np.log(true.sum() / max((~true).sum(), 1))))
    _, logits = fit_classifier(
        data, names, {BASE_SCORE: 0.5}, rows=2 * len(run.graph.relations), seed=run.config.seed
    )
    scores = np.empty(len(facts), np.float32)
    scores[np.concatenate(order)] = logits[true]
    return scores


def _mistakes(
    facts: Facts, hidden: np.ndarray, stated: Adjacency, count: int, random: np.random.Generator
) -> Facts:
    """Half stand in the place of a hidden fact, and half beside the fact that they garble.

    None takes the place of an entity's only fact: that entity is known by nothing else, so nothing speaks
    against the fact.
    """
    replaceable = hidden & (stated.degrees[facts[:, ::2]].min(axis=1) > 1)
    sources = [random.choice(facts[which], count // 2) for which in (replaceable, ~hidden) if which.any()]
    wrong = mistakes(facts, np.concatenate(sources), len(stated.degrees), random)
    return wrong[~stated.holds(one_direction(wrong))]
