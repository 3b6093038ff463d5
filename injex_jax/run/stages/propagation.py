"""The stage that fits the propagation network."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from injex_jax.base import progress
from injex_jax.embedding.distributed.devices import is_leader
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import among
from injex_jax.run.run import Fold, Run
from injex_jax.run.stages import costs
from injex_jax.run.stages.setup import Job
from injex_jax.run.store import folder
from injex_jax.scoring.propagation.fitting import fit

_SPARED_FOLDS = 4
"""The blend is fitted on the folds' facts, so the network does not train on this many of them."""


def fit_propagation(job: Job) -> Job:
    if not is_leader() or not job.run.wants_propagator:
        return job
    run = with_propagator(job.run, job.folds)
    folder.write_propagator(job.out, run)
    return dataclasses.replace(job, run=run)


def with_propagator(run: Run, folds: Sequence[Fold] = ()) -> Run:
    """The run with its network fitted anew."""
    graph, config, base = run.graph, run.config, run.for_folds().graph.train
    progress.stage(
        costs.PROPAGATION, f"learning to propagate along paths, from {config.propagation:,} queries"
    )
    spared = np.concatenate([base[:0], *(base[fold.held] for fold in folds[:_SPARED_FOLDS])])
    asked = run.usable(graph.train)
    network = fit(
        Adjacency.of(graph.train, len(graph.entities)),
        asked[~among(asked, spared, len(graph.entities))],
        rows=2 * len(graph.relations),
        queries=config.propagation,
        steps=config.propagation_steps,
        beam=config.propagation_senders,
        seed=config.seed,
    )
    return dataclasses.replace(run, propagator=network)
