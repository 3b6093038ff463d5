"""The stages that train vectors with checkpoints: on the training split, and then on all facts."""

import dataclasses
import functools
import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from injex_jax.base import progress
from injex_jax.embedding.distributed.devices import Layout, gather_from_hosts, is_leader
from injex_jax.embedding.ranking import embedding_ranks
from injex_jax.embedding.training.batches import Batches
from injex_jax.embedding.training.config import Config
from injex_jax.embedding.training.loop import Loop, Progress
from injex_jax.embedding.training.objective import Tables
from injex_jax.embedding.training.recipes import refit_epochs
from injex_jax.embedding.training.step import State
from injex_jax.embedding.training.trainer import Trainer
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import both_directions
from injex_jax.run.run import Run
from injex_jax.run.stages import costs
from injex_jax.run.stages.rules import rules_for
from injex_jax.run.stages.setup import Job
from injex_jax.run.store import folder
from injex_jax.run.store.retention import RunCheckpoints
from injex_jax.run.store.saver import FolderSaver

_LOG = logging.getLogger(__name__)

_VALIDATED = (1_000, 5_000)
"""Facts ranked after an epoch: fewer are too noisy to stop on, and more change no decision."""

_EPOCH_PER_VALIDATION = 4
"""Within those bounds, validation scores this many times fewer entities than an epoch's facts do."""

_SHRINKAGE = 0.5
"""Of the entities' vectors before training is continued, which lets the added facts rearrange them (Ash and
Adams 2020)."""


def fit_embeddings(job: Job) -> Job:
    """Trains on the training split, or resumes, until the last epoch or an early stop."""
    trainer, run = job.trainer, job.run
    progress.stage(costs.VECTORS, "training the vectors")
    saver = _saver(job.out, trainer)
    saver.trackers = job.trackers
    validate = _validator(run, trainer.layout)
    loop = _loop(job.out, saver, trainer, trainer.batches, run.config, validate, trainer.first_state)
    if job.budget:
        loop.allows_epoch = functools.partial(job.budget.allows_epoch, run.config)
    loop.run()
    if is_leader() and (config := _config_after(job, loop)) != run.config:
        folder.write_settings(job.out, dataclasses.replace(run, config=config))
    gather_from_hosts(np.zeros(1))
    run = folder.read(job.out)
    progress.plan(costs.seconds_after(costs.VECTORS, run.config, job.work, run.best_epochs))
    return dataclasses.replace(job, run=run)


def _config_after(job: Job, loop: Loop) -> Config:
    config, done = job.run.config, loop.epochs_done
    if done > config.epochs:
        _LOG.warning("the run has trained %d epochs already, and stays at that", done)
    if done > config.epochs or loop.out_of_time:
        config = dataclasses.replace(config, epochs=done)
    return job.budget.after_training(config, done) if job.budget else config


def fit_all_facts(job: Job) -> Job:
    """Refits the rules and vectors on all facts. The held-out model stays, for `evaluate`."""
    run, out = job.run, job.out / folder.ALL_FACTS
    if not run.wants_all_facts or folder.all_facts_finished(job.out):
        return job
    graph, epochs = run.graph.merged(), refit_epochs(run.config, run.best_epochs)
    progress.stage(
        costs.REFIT, f"refitting on all {len(graph.each_pair_once().train):,} facts, for predictions"
    )
    if is_leader() and not folder.all_facts_begun(job.out):
        folder.write_mined(out, run.on_all_facts(rules_for(run, graph, quiet=True)))
    gather_from_hosts(np.zeros(1))
    if epochs:
        _train_on_all_facts(job, folder.read_all_facts(job.out, run), epochs)
    if is_leader():
        folder.finish_all_facts(job.out)
        folder.drop_folder(out / "checkpoints" / "latest")
    gather_from_hosts(np.zeros(1))
    return job


def _train_on_all_facts(job: Job, run: Run, epochs: int) -> None:
    trainer, out, rules = job.trainer, job.out / folder.ALL_FACTS, run.to_inject()
    if not np.array_equal(trainer.seen, run.relation_counts > 0):
        trainer = Trainer(run.config, trainer.layout, run.graph, rules, given=run.given_rules)

    def start() -> State:
        if run.config.refit == "afresh" or not (stored := _saver(job.out, trainer).resume()):
            return trainer.first_state()
        params = stored[0].params
        return stored[0]._replace(params=params._replace(entities=params.entities * _SHRINKAGE))

    config = dataclasses.replace(run.config, epochs=epochs, patience=0)
    batches = trainer.batches_of(run.graph.train, rules)
    _loop(out, _saver(out, trainer), trainer, batches, config, None, start).run()


def _saver(out: Path, trainer: Trainer) -> FolderSaver:
    layout = trainer.layout
    return FolderSaver(out, RunCheckpoints(out, layout.entities, 2 * trainer.config.rank), layout)


def _loop(
    out: Path,
    saver: FolderSaver,
    trainer: Trainer,
    batches: Batches,
    config: Config,
    validate: Callable[[Tables], float] | None,
    start: Callable[[], State],
) -> Loop:
    """It goes on from the checkpoint in `out`, or else from `start`."""
    stored = saver.resume() or (state := start(), trainer.first_average(state), Progress())
    loop = Loop(config, trainer.layout, batches, trainer.step, validate, saver, *stored)
    if loop.progress.step:
        _LOG.info("resuming after epoch %d (step %d)", loop.epochs_done, loop.progress.step)
    if is_leader() and len(history := folder.read_history(out)) > loop.epochs_done:
        folder.write_history(out, history[: loop.epochs_done])
    return loop


def _validator(run: Run, layout: Layout) -> Callable[[Tables], float] | None:
    """MRR on a fixed sample of validation facts, sized to cost a small part of an epoch.

    Test facts stay out of the filter, or they would sway which epoch is kept.
    """
    graph, config = run.graph, run.config
    valid = run.usable(graph.valid)
    if not len(valid):
        _LOG.warning(
            "no validation fact has a trained relation, so the last epoch is kept and nothing stops early"
        )
        return None
    scored = len(graph.train) * (config.negatives or layout.entities)
    count = np.clip(scored // (_EPOCH_PER_VALIDATION * layout.entities), *_VALIDATED)
    edges = both_directions(np.random.default_rng(config.seed).permutation(valid)[:count])
    known = Adjacency.of(np.concatenate([graph.train, valid]), layout.entities)
    return lambda params: float(np.mean(1 / embedding_ranks(*params, layout, edges, known)))
