"""A run's two models: the held-out one, which `evaluate` measures, and any refitted on all facts."""

import dataclasses
import logging
import os
from pathlib import Path

from injex_jax.base.errors import InjexError
from injex_jax.base.paths import check_output, local_path
from injex_jax.run.run import Run, Trained
from injex_jax.run.store import folder
from injex_jax.run.store.decisions import DECISIONS, DecisionTable
from injex_jax.run.store.retention import BestCheckpoint, RunCheckpoints

_LOG = logging.getLogger(__name__)


def read(home: Path, run: Run) -> tuple[Trained, Trained | None]:
    measured = Trained(run, BestCheckpoint(home, run))
    if not run.wants_all_facts:
        return measured, None
    if not folder.all_facts_finished(home):
        _LOG.warning("this run answers from its training split alone for now; give its train command again")
        return measured, None
    kept = run.config.refit == "kept" and not run.extended
    vectors = measured.vectors if kept else BestCheckpoint(home / folder.ALL_FACTS, run)
    return measured, Trained(folder.read_all_facts(home, run), vectors)


def unused(out: str | os.PathLike[str]) -> Path:
    """The path for a new run, if nothing there would be lost."""
    home = local_path(out, "out")
    check_output(home)
    folder.check_unused(home)
    return home.absolute()


def write(home: Path, measured: Trained, all_facts: Trained | None, decisions: Path | None = None) -> None:
    """Writes a whole run at once, without a training state, and with a copy of a table of `decisions`.

    It opens only when all of it is there.
    """
    from injex_jax.run.store import checkpoints

    def save(place: Path, trained: Trained) -> None:
        vectors = trained.vectors.whole()
        try:
            path = RunCheckpoints(place, *vectors.entities.shape).path("best", 0)
            checkpoints.save(path, vectors._asdict(), {"step": 0}, read_back=True)
        except OSError as error:
            raise InjexError(f"cannot save the vectors in {home}: {error}") from error

    config = dataclasses.replace(measured.run.config, all_facts=all_facts is not None)
    run = dataclasses.replace(measured.run, extended=True, config=config)
    with folder.claim(home):
        folder.check_unused(home)
        folder.write_data(home, run)
        save(home, measured)
        if all_facts:
            folder.write_mined(home / folder.ALL_FACTS, all_facts.run)
            save(home / folder.ALL_FACTS, all_facts)
            folder.finish_all_facts(home)
        DecisionTable(home / DECISIONS).start_from(decisions, run.annotations.decisions)
        folder.write_settings(home, run)
