"""Connects the training loop to a run folder."""

import dataclasses
import logging
from pathlib import Path
from typing import Any

import jax

from injex_jax.base.errors import InjexError
from injex_jax.embedding.distributed import devices
from injex_jax.embedding.training.loop import Progress
from injex_jax.embedding.training.objective import Tables
from injex_jax.embedding.training.step import State
from injex_jax.embedding.training.tracking import OnEpoch
from injex_jax.run.store import checkpoints, folder
from injex_jax.run.store.retention import RunCheckpoints
from injex_jax.run.store.saved import Damaged, cause

_LOG = logging.getLogger(__name__)
_NAMES = (
    Tables._fields,
    ("entity_accumulators", "relation_accumulators"),
    ("entity_average", "relation_average"),
)


class FolderSaver:
    trackers: tuple[OnEpoch, ...] = ()

    def __init__(self, out: Path, stored: RunCheckpoints, layout: devices.Layout) -> None:
        checkpoints.check_place(out)
        self._out, self._checkpoints, self._layout = out, stored, layout
        self._unsaved_best: dict[str, Any] | None = None
        self._previous: int | None = None
        self._read_back = True
        """Until one save has been read back, nothing shows that this folder can hold a checkpoint."""

    def resume(self) -> tuple[State, Tables | None, Progress] | None:
        saved = self._checkpoints.open_latest(self._layout)
        devices.wait_for_hosts()  # None is still reading what the leader moves.
        if devices.is_leader():
            self._checkpoints.set_damaged_aside()
        if saved is None:
            return None
        arrays = saved.arrays
        params, accumulators, average = (
            Tables(*(arrays[name] for name in names)) if names[0] in arrays else None for names in _NAMES
        )
        assert params and accumulators
        names = {field.name for field in dataclasses.fields(Progress)}
        progress = Progress(**{name: value for name, value in saved.record.items() if name in names})
        self._previous = progress.step
        return State(params, accumulators), average, progress

    def log(self, entry: dict[str, Any]) -> None:
        if devices.is_leader():
            folder.append_history(self._out, entry)
            for tracker in self.trackers:
                tracker(dict(entry))

    def keep_best(self, params: Tables) -> None:
        self._unsaved_best = None  # Frees the old copy before the new one is made.
        self._unsaved_best = checkpoints.to_global(self._layout, params._asdict())

    def save(self, state: State, average: Tables | None, progress: Progress) -> bool:
        """Whether it worked. If not, the previous good checkpoint stays."""
        try:
            self._write(state, average, progress)
        except (OSError, MemoryError, jax.errors.JaxRuntimeError) as error:
            if jax.process_count() > 1:  # The other hosts wait for this one.
                raise InjexError(f"cannot save a checkpoint in {self._out}: {cause(error)}") from error
            _LOG.warning("cannot save a checkpoint (%s); the previous good one stays", cause(error))
            return False
        if devices.is_leader():
            try:
                self._checkpoints.prune(progress.step, self._previous)
            except (OSError, MemoryError, InjexError, Damaged) as error:
                _LOG.warning("older checkpoints stay for now (%s)", cause(error))
        self._previous, self._read_back = progress.step, False
        devices.wait_for_hosts()
        return True

    def _write(self, state: State, average: Tables | None, progress: Progress) -> None:
        """Best goes first, so that a `latest` never names a `best` that is not there."""
        if self._unsaved_best is not None and progress.best_step is not None:
            checkpoints.save(
                self._checkpoints.path("best", progress.best_step),
                self._unsaved_best,
                {"step": progress.best_step, "best_mrr": progress.best_mrr},
                read_back=self._read_back,
                before_naming=lambda: folder.drop_weights(self._out),
            )
            self._unsaved_best = None
            devices.wait_for_hosts()
        arrays: dict[str, Any] = {}
        for names, tables in zip(_NAMES, (*state, average), strict=True):
            arrays.update(zip(names, tables, strict=True) if tables else ())
        checkpoints.save(
            self._checkpoints.path("latest", progress.step),
            checkpoints.to_global(self._layout, arrays),
            dataclasses.asdict(progress),
            read_back=self._read_back,
        )
