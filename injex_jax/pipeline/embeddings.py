"""The stage that trains the vectors."""

import dataclasses
import logging
from collections.abc import Callable

import jax
import numpy as np

from injex_jax.distributed.devices import Layout, gather_from_hosts, is_leader
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import both_directions, valid_of_trained_relations
from injex_jax.inference.ranking import embedding_ranks
from injex_jax.pipeline.job import Job
from injex_jax.store import folder
from injex_jax.store.retention import RunCheckpoints
from injex_jax.store.run import Run
from injex_jax.store.saver import FolderSaver
from injex_jax.training.batches import Batches
from injex_jax.training.injection import rule_arrays
from injex_jax.training.loop import Loop, Progress
from injex_jax.training.objective import Tables
from injex_jax.training.step import State, initial_state, make_train_step

_LOG = logging.getLogger(__name__)

_VALIDATED = (1_000, 5_000)
"""Facts ranked after an epoch: fewer are too noisy to stop on, and more change no decision."""

_EPOCH_PER_VALIDATION = 4
"""Within those bounds, validation scores this many times fewer entities than an epoch's facts do."""


def fit_embeddings(job: Job) -> Job:
    """Trains on the training split, or resumes, until the last epoch or an early stop."""
    out, run, layout = job.out, job.run, job.layout
    graph, config, counts = run.graph, run.config, run.graph.relation_counts()
    rules = rule_arrays(run.rules, counts, config, 2 * len(graph.train))
    saver = FolderSaver(out, RunCheckpoints(out, layout.entities, 2 * config.rank), layout)
    state, average, progress = saver.resume() or _first_state(run, layout)
    loop = Loop(
        config=config,
        layout=layout,
        batches=Batches(graph.train, layout.entities, rules, config),
        train_step=make_train_step(config, layout, counts > 0),
        validate=_validator(run, layout),
        saver=saver,
        state=state,
        average=average,
        progress=progress,
    )
    if loop.progress.step:
        _LOG.info("resuming after epoch %d (step %d)", loop.epochs_done, loop.progress.step)
    if is_leader() and len(run.history) > loop.epochs_done:
        folder.write_history(out, run.history[: loop.epochs_done])
    loop.run()
    gather_from_hosts(np.zeros(1))
    return dataclasses.replace(job, run=folder.read(out))


def _first_state(run: Run, layout: Layout) -> tuple[State, Tables | None, Progress]:
    state = initial_state(run.config, layout, len(run.graph.relations))
    average = jax.tree.map(lambda table: table.copy(), state.params) if run.config.averaging else None
    return state, average, Progress()


def _validator(run: Run, layout: Layout) -> Callable[[Tables], float] | None:
    """MRR on a fixed sample of validation facts, sized to cost a small part of an epoch.

    Test facts stay out of the filter, or they would sway which epoch is kept.
    """
    graph, config = run.graph, run.config
    valid = valid_of_trained_relations(graph)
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
