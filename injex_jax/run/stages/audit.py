"""Error detection: scores every stated fact by cross-validation."""

import contextlib
import dataclasses
import hashlib
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from injex_jax.base.errors import InjexError
from injex_jax.embedding.training.recipes import epoch_operations
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.confidence import relative_confidence
from injex_jax.graph.graph import distinct_facts, one_direction
from injex_jax.run.run import Fold, Run
from injex_jax.run.scorers import bulk_layout, fold_knowledge
from injex_jax.run.store import arrays, folder
from injex_jax.scoring.ensemble import BASE_SCORE
from injex_jax.scoring.probability.features import EXPECTED, describe_facts
from injex_jax.scoring.probability.sampling import mistakes
from injex_jax.scoring.ranker.network import Ranker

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


class Audit:
    """Folds that together hold every fact of a run. They are made on first use, and kept in `home`.

    A fact's score is the log-likelihood ratio of a stated fact against a generated mistake. Its confidence,
    if the graph has weights, is the prior.
    """

    def __init__(self, run: Run, home: Path | None, devices: int | None) -> None:
        """`run` has all its facts in the training split."""
        facts = run.graph.train
        if len(facts) < _FEWEST_FACTS:
            raise InjexError(
                f"an audit needs {_FEWEST_FACTS} facts to learn what is usual, and the run has {len(facts)}"
            )
        self._run = dataclasses.replace(run, propagator=None)  # It was fitted on the facts in question.
        self._devices, self._epochs = devices, run.best_epochs
        cheap = self._epochs * epoch_operations(run.config, run.graph) <= _CHEAP_OPERATIONS
        if not cheap:
            self._epochs = min(self._epochs, max(self._epochs // _EPOCH_SHARE, _FEWEST_EPOCHS))
        pairs, pair = distinct_facts(run.graph.oriented(facts))  # A fact shares its fold with its mirror.
        self.fold_of = np.random.default_rng(run.config.seed).permutation(len(pairs))[pair] % _FOLDS[cheap]
        self._parts = [np.flatnonzero(self.fold_of == index) for index in range(_FOLDS[cheap])]
        self._home = home and home / folder.FOLDS / f"audit-{self._fingerprint()}"
        self._in_memory: dict[int, Fold] = {}
        self.scores = self._stored_scores()
        if (confidence := relative_confidence(run.graph, facts)) is not None:
            self.scores = self.scores + np.log(confidence)

    def fold(self, index: int) -> Fold:
        path = self._home and self._home / f"{index}.npz"
        return (
            self._in_memory.get(index) or arrays.stored_fold(path, self._parts[index]) or self._folds()[index]
        )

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
        self._in_memory = dict(enumerate(trained_folds(run, trainer, self._parts, self._epochs, self._home)))
        return list(self._in_memory.values())

    def _stored_scores(self) -> Float[np.ndarray, "facts"]:
        path = self._home and self._home / "scores.npz"
        with contextlib.suppress(*arrays.UNREADABLE):
            if path and len(scores := arrays.read(path)["scores"]) == len(self.fold_of):
                return scores
        _LOG.info("the first audit of a run trains %d folds", len(self._parts))
        scores = _scores(self._run, self._folds(), self._devices)
        arrays.keep(path, {"scores": scores})
        return scores


def _scores(run: Run, folds: Sequence[Fold], devices: int | None) -> Float[np.ndarray, "facts"]:
    """A classifier learns to tell the stated facts, most of which are right, from generated mistakes."""
    from injex_jax.run.stages.rankers import features_of
    from injex_jax.scoring.probability.fitting import Labelled, fit_classifier

    facts, entities, random = run.graph.train, len(run.graph.entities), np.random.default_rng(run.config.seed)
    stated, names, parts = Adjacency.of(facts, entities), (EXPECTED, *features_of(run)), []
    each = int(np.clip(len(facts), _FEWEST_MISTAKES, _MOST_MISTAKES)) // len(folds)
    for index, fold in enumerate(folds):
        _LOG.info("fold %d/%d: scoring %s facts", index + 1, len(folds), f"{len(fold.held):,}")
        wrong = mistakes(facts, facts[random.choice(fold.held, each)], entities, random)
        asked = np.concatenate([facts[fold.held], wrong[~stated.holds(one_direction(wrong))]])
        knowledge = fold_knowledge(run, fold, bulk_layout(entities, devices))
        described = describe_facts(knowledge, asked, names, Ranker.unfitted(), run.config.shortlist)
        parts.append((*described, np.arange(len(asked)) < len(fold.held)))
    features, relations, true = map(np.concatenate, zip(*parts, strict=True))
    data = Labelled(features, relations, true, np.full(len(true), np.log(true.sum() / max((~true).sum(), 1))))
    _, logits = fit_classifier(
        data, names, {BASE_SCORE: 0.5}, rows=2 * len(run.graph.relations), seed=run.config.seed
    )
    scores = np.empty(len(facts), np.float32)
    scores[np.concatenate([fold.held for fold in folds])] = logits[true]
    return scores
