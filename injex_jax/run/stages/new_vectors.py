"""Vectors for new entities and relations, from the same train step that made the old ones."""

import dataclasses

import numpy as np

from injex_jax.embedding.distributed.devices import Layout
from injex_jax.embedding.rule_arrays import RuleArrays
from injex_jax.embedding.training.injection import derived_facts, rule_arrays
from injex_jax.embedding.training.objective import Tables
from injex_jax.embedding.training.step import Frozen, State
from injex_jax.embedding.training.trainer import Trainer
from injex_jax.graph.graph import Facts, among
from injex_jax.run.run import Run, Vectors

_FROZEN_STEPS, _FROZEN_EPOCHS = 60, 10
"""The least that new rows are trained for: a few facts make one step an epoch, and need more epochs."""

_FINE_TUNING_RATE = 0.2
"""Of the run's rate. AdaGrad's accumulators start afresh, and its first steps would wreck trained vectors."""

_RETRAINING_RATE, _SHRINKAGE = 0.5, 0.7
"""The same for an update, and what it scales the entities' vectors by."""


def learn_new(run: Run, layout: Layout, old: Vectors, facts: Facts, *, thorough: bool) -> Vectors:
    """Trains only the rows that `old` lacks, on the new `facts` and the rules that mention a new relation.

    If `thorough`, as many new facts call for, they are trained for as long as the old rows were.
    """
    graph, config = run.graph, run.config
    frozen = Frozen(len(old.entities), len(old.relations))
    if frozen == (len(graph.entities), len(graph.relations)):
        return old
    random = np.random.default_rng(config.seed)

    def grown(table: np.ndarray, rows: int) -> np.ndarray:
        fresh = np.abs(random.normal(0, config.init_scale, (rows - len(table), *table.shape[1:])))
        return np.concatenate([table, fresh.astype(np.float32)])

    facts = facts[(facts[:, ::2].max(axis=1) >= frozen.entities) | (facts[:, 1] >= frozen.relations)]
    if frozen.entities == len(graph.entities):  # Derived facts must move no entity.
        derived = derived_facts(graph.train, run.rules, len(graph.entities), config)
        facts = np.concatenate([facts, derived[derived[:, 1] >= frozen.relations]])
    queries = max(2 * len(facts), 1)
    rules = rule_arrays(run.to_inject(), graph.relation_counts(), config, 2 * len(graph.train))
    new = np.maximum(rules.heads, rules.bodies.max(axis=1)) >= 2 * frozen.relations
    # The terms that are left out are constant. Rescaling keeps the balance that the whole objective has.
    balance = np.float32(new.sum() / max(len(new), 1) * 2 * len(graph.train) / queries)
    rules = RuleArrays(
        rules.heads[new], rules.bodies[new], rules.confidence[new], np.asarray(rules.weights)[new] * balance
    )
    epochs = max(_FROZEN_EPOCHS, _FROZEN_STEPS // -(-queries // config.batch_size))
    start = Vectors(grown(old.entities, len(graph.entities)), grown(old.relations, len(graph.relations)))
    config = dataclasses.replace(
        config, epochs=max(epochs, run.best_epochs * thorough), averaging=config.averaging and thorough
    )
    learned = _train(Trainer(config, layout, graph, run.to_inject(), frozen), start, facts, rules)
    # An average of equal numbers may round.
    return Vectors(
        *(np.concatenate([kept, new[len(kept) :]]) for kept, new in zip(old, learned, strict=True))
    )


def fine_tune(run: Run, layout: Layout, start: Vectors, epochs: int) -> Vectors:
    """Trains every vector on all facts."""
    return _train_all(run, layout, start, epochs, _FINE_TUNING_RATE, averaging=False)


def retrain(run: Run, layout: Layout, start: Vectors, epochs: int, before: Facts) -> Vectors:
    """Trains on from vectors that learned the facts `before`, such that they forget those that are gone.

    Shrinking them first (Ash and Adams 2020) keeps one update after another from overfitting. A removed fact
    is remembered mostly by the end that has fewer facts, which therefore starts afresh.
    """
    graph = run.graph
    ends = before[~among(before, graph.train, len(graph.entities))][:, ::2]
    degrees = np.bincount(graph.train[:, ::2].ravel(), minlength=len(graph.entities))
    afresh = np.where(degrees[ends[:, 0]] <= degrees[ends[:, 1]], *ends.T)
    entities = start.entities * np.float32(_SHRINKAGE)
    entities[afresh] = np.abs(
        np.random.default_rng(run.config.seed).normal(
            0, run.config.init_scale, (len(afresh), entities.shape[1])
        )
    )
    start = Vectors(entities, start.relations)
    return _train_all(run, layout, start, epochs, _RETRAINING_RATE, averaging=run.config.averaging)


def _train_all(
    run: Run, layout: Layout, start: Vectors, epochs: int, rate: float, *, averaging: bool
) -> Vectors:
    graph, rate = run.graph, rate * run.config.learning_rate
    config = dataclasses.replace(run.config, epochs=epochs, learning_rate=rate, averaging=averaging)
    trainer = Trainer(config, layout, graph, run.to_inject(), given=run.given_rules)
    rules = rule_arrays(run.to_inject(), graph.relation_counts(), config, 2 * len(graph.train), trainer.trust)
    return _train(trainer, start, graph.train, rules)


def _train(trainer: Trainer, start: Vectors, facts: Facts, rules: RuleArrays) -> Vectors:
    config, layout = trainer.config, trainer.layout
    # The step uses up its input, which on a CPU may share memory with the host's arrays.
    copy, zeros = Vectors(*(t.copy() for t in start)), Vectors(*(np.zeros_like(t) for t in start))
    state = State(Tables(*copy.stacked(layout)), Tables(*zeros.stacked(layout)))
    return Vectors(*trainer.train(trainer.batches_with(facts, rules), state, config.epochs))
