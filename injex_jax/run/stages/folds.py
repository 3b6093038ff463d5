"""Cross-validation: each fold's model is mined and trained without the fold's facts."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import jax
import numpy as np

from injex_jax.embedding.distributed.devices import is_leader
from injex_jax.embedding.training.trainer import Trainer, copied
from injex_jax.graph import split
from injex_jax.run.run import Fold, Run, Vectors
from injex_jax.run.stages.rules import rules_for
from injex_jax.run.stages.setup import Job
from injex_jax.run.store import arrays, folder

_LOG = logging.getLogger(__name__)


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
) -> Iterator[Fold]:
    """A model without each part of the training facts. `home` keeps each, and so saves a repeat."""
    start = None
    for index, held in enumerate(parts):
        path = home and home / f"{index}.npz"
        if not (fold := arrays.stored_fold(path, held)):
            _LOG.info(
                "fold %d/%d: mining and training without %s facts", index + 1, len(parts), f"{len(held):,}"
            )
            graph = dataclasses.replace(run.graph, train=np.delete(run.graph.train, held, axis=0))
            rules, start = rules_for(run, graph, quiet=True), start or trainer.first_state()
            vectors = trainer.train(
                trainer.batches_of(graph.train, run.to_inject(rules)), copied(start), epochs
            )
            fold = Fold(held, Vectors(*vectors), rules)
            arrays.keep(path, arrays.of_fold(fold))
        yield fold
