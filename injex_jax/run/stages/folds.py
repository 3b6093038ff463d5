"""Cross-validation: each fold's model is mined and trained without the fold's facts."""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

from injex_jax.base import progress
from injex_jax.base.parallel import in_threads
from injex_jax.embedding.distributed.devices import is_leader
from injex_jax.embedding.training.recipes import epoch_operations
from injex_jax.embedding.training.trainer import Trainer, copied
from injex_jax.graph import split
from injex_jax.run.run import Fold, Run, Vectors
from injex_jax.run.stages import costs
from injex_jax.run.stages.rules import rules_for
from injex_jax.run.stages.setup import Job
from injex_jax.run.store import arrays, folder

_TOGETHER_UP_TO = 5e11
"""Operations of a fold, a few seconds. Its steps are then too small to fill the cores, so folds run side by
side; and an interrupt, which waits for those that have begun, does not wait long."""


def fit_folds(job: Job) -> Job:
    """Trains the folds that the blend and the probabilities are fitted on, if either is still to be fitted.

    Several hosts go without, since their leader fits those alone.
    """
    run = job.run.for_folds()
    if not run.config.folds or not (run.wants_blend or run.wants_calibration) or jax.process_count() > 1:
        return job
    graph, config = run.graph, run.config
    spare = split.described(graph.entities, run.annotations) if run.text_index else ()
    drawn = split.folds(
        graph.train, config.folds, config.seed + 1, run.targets, undirected=graph.undirected_ids, spare=spare
    )
    parts = [part for part in drawn if len(part)]
    progress.stage(costs.FOLDS, f"cross-validating, with {len(parts)} fold" + "s" * (len(parts) != 1))
    folds = trained_folds(run, job.trainer, parts, job.run.best_epochs, job.out / folder.FOLDS / "blend")
    return dataclasses.replace(job, folds=tuple(folds))


def drop_folds(job: Job) -> Job:
    """The blend's folds are no longer needed, and would multiply the run's size."""
    if is_leader():
        folder.drop_folder(job.out / folder.FOLDS / "blend")
        with contextlib.suppress(OSError):
            (job.out / folder.FOLDS).rmdir()
    return dataclasses.replace(job, folds=())


def trained_folds(
    run: Run, trainer: Trainer, parts: Sequence[np.ndarray], epochs: int, home: Path | None
) -> list[Fold]:
    """A model without each part of the training facts. `home` keeps each, and so saves a repeat."""
    paths = [home and home / f"{index}.npz" for index in range(len(parts))]
    stored = list(map(arrays.stored_fold, paths, parts))
    start = None if all(stored) else trainer.first_state()

    def fold(index: int) -> Fold:
        if found := stored[index]:
            return found
        held = parts[index]
        progress.step(
            index / len(parts),
            f"fold {index + 1}/{len(parts)}: mining and training without {len(held):,} facts",
        )
        graph = dataclasses.replace(run.graph, train=np.delete(run.graph.train, held, axis=0))
        rules = rules_for(run, graph, quiet=True)
        assert start is not None
        vectors = trainer.train(trainer.batches_of(graph.train, run.to_inject(rules)), copied(start), epochs)
        arrays.keep(paths[index], arrays.of_fold(made := Fold(held, Vectors(*vectors), rules)))
        return made

    cheap = epochs * epoch_operations(run.config, run.graph) <= _TOGETHER_UP_TO
    alone = len(trainer.layout.devices) > 1  # Collectives must start in one order on all devices.
    return in_threads(fold, range(len(parts)), most=len(parts) if cheap and not alone else 1)
