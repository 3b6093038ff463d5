"""The loop over epochs: dispatch steps, validate, stop early, and save when due or asked to."""

import contextlib
import dataclasses
import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from jaxtyping import Array

from injex_jax.base import progress as display
from injex_jax.base.errors import InjexError, Stopped
from injex_jax.embedding.distributed import devices
from injex_jax.embedding.training.batches import Batch, Batches
from injex_jax.embedding.training.config import Config
from injex_jax.embedding.training.objective import Tables
from injex_jax.embedding.training.step import State, make_averager

_LOG = logging.getLogger(__name__)
_DIVERGED = 1e6
_SNAPSHOTS_PER_EPOCH = 16
_SAVE_WITHIN_EPOCH_SECONDS = 600
_TRAINING_PER_SAVING = 30
"""An epoch's end is saved once training has taken this many times as long as the last save did."""


@dataclasses.dataclass
class Progress:
    """Where training stands. With the state, it is all that an exact resume needs."""

    step: int = 0
    epoch_loss: float = 0.0
    """Summed over the steps of the epoch under way."""
    seconds: float = 0.0
    snapshots: int = 0
    """How many sets of parameters the running average has taken in."""
    best_step: int | None = None
    best_mrr: float | None = None
    gain_step: int | None = None
    gain_mrr: float | None = None
    """Where the validation MRR last rose by more than the tolerance."""


class Saver(Protocol):
    """Stores what the loop produces."""

    def log(self, entry: dict[str, Any]) -> None: ...

    def keep_best(self, params: Tables) -> None: ...

    def save(self, state: State, average: Tables | None, progress: Progress) -> bool: ...


@dataclasses.dataclass
class Loop:
    config: Config
    layout: devices.Layout
    batches: Batches
    train_step: Callable[[State, Batch, Array], tuple[State, Array]]
    validate: Callable[[Tables], float] | None
    saver: Saver
    state: State
    average: Tables | None
    progress: Progress
    allows_epoch: Callable[[int, float], bool] | None = None
    """Given the epochs that are done, and the seconds that the last one took."""
    out_of_time: bool = False

    def __post_init__(self) -> None:
        self._saved_step, self._save_seconds, self._epoch_seconds = self.progress.step, 0.0, 0.0
        self._saved_at = self._timed_at = time.monotonic()
        if self.progress.gain_mrr is None:  # Formats 1 and 2 had no tolerance.
            self.progress.gain_step, self.progress.gain_mrr = self.progress.best_step, self.progress.best_mrr
        self._signal, self._averager = 0, make_averager(self.layout)

    @property
    def epochs_done(self) -> int:
        return self.progress.step // self.batches.steps_per_epoch

    def run(self) -> None:
        """Trains to the last epoch or an early stop, and leaves the end saved."""
        with self._catching_signals():
            while self.epochs_done < self.config.epochs and not self._out_of_patience():
                if self._epoch_seconds and self.allows_epoch:
                    self.out_of_time = not self.allows_epoch(self.epochs_done, self._epoch_seconds)
                if self.out_of_time:
                    break
                began = time.monotonic()
                self._train_epoch()
                self._end_epoch()
                self._epoch_seconds = time.monotonic() - began
                self._save_or_stop(_TRAINING_PER_SAVING * self._save_seconds)
            if not self._save():
                raise InjexError(
                    "the trained model could not be saved. Free some disk space or memory, as the warning "
                    "says, and give the same command again; it resumes from the last good checkpoint"
                )
        if self.progress.best_mrr is not None:
            why = ", and the time is up" if self.out_of_time else ", and no longer rising"
            early = why * (self.epochs_done < self.config.epochs)
            _LOG.info(
                "epoch %d/%d: validation MRR %.3f%s",
                self.epochs_done,
                self.config.epochs,
                self.progress.best_mrr,
                early,
            )

    def _out_of_patience(self) -> bool:
        best = (self.progress.gain_step or 0) // self.batches.steps_per_epoch
        return self.validate is not None and 0 < self.config.patience <= self.epochs_done - best

    def _train_epoch(self) -> None:
        epoch, step = divmod(self.progress.step, self.batches.steps_per_epoch)
        running: tuple[Array, int] | None = None
        for batches, count in self.batches.epoch(epoch, step):  # Drawn while the devices run the last ones.
            inputs = self.layout.replicate((batches, np.int32(count)))
            if running:
                self._collect(*running)
                self._save_or_stop(_SAVE_WITHIN_EPOCH_SECONDS)
            self.state, loss = self.train_step(self.state, *inputs)
            running = loss, count
        if running:
            self._collect(*running)

    def _collect(self, loss: Array, steps: int) -> None:
        total = float(devices.first_copy(loss))
        if not math.isfinite(total) or total / steps > _DIVERGED:
            kept = "The last good checkpoint is kept" if self._saved_step else "Nothing was saved"
            raise InjexError(
                f"the loss diverged to {total / steps:.3g} in epoch {self.epochs_done + 1}. {kept}; "
                f"train with a --learning_rate below {self.config.learning_rate:g}"
            )
        now = time.monotonic()
        self.progress.seconds += now - self._timed_at
        self._timed_at = now
        self.progress.step += steps
        self.progress.epoch_loss += total
        self._take_snapshot(steps)
        best = "" if self.progress.best_mrr is None else f", validation MRR {self.progress.best_mrr:.3f}"
        epochs = self.progress.step / self.batches.steps_per_epoch
        note = f"epoch {math.ceil(epochs)}/{self.config.epochs}, loss {total / steps:.3f}{best}"
        display.advance(epochs / self.config.epochs, note)

    def _take_snapshot(self, steps: int) -> None:
        """Averaging reads the whole table, so it happens only a few times an epoch."""
        before, after = (
            step * _SNAPSHOTS_PER_EPOCH // self.batches.steps_per_epoch
            for step in (self.progress.step - steps, self.progress.step)
        )
        if self.average is not None and after > before:
            self.progress.snapshots += 1
            self.average = self._averager(self.average, self.state.params, self.progress.snapshots)

    def _end_epoch(self) -> None:
        progress, done = self.progress, self.epochs_done
        loss, progress.epoch_loss = progress.epoch_loss / self.batches.steps_per_epoch, 0.0
        params = self.average or self.state.params
        mrr = self.validate(params) if self.validate else None
        if mrr is None or progress.best_mrr is None or mrr >= progress.best_mrr:
            progress.best_step, progress.best_mrr = progress.step, mrr
            self.saver.keep_best(params)
        if mrr is not None and mrr >= (progress.gain_mrr or 0) * (1 + self.config.tolerance):
            progress.gain_step, progress.gain_mrr = progress.step, mrr
        self.saver.log({"epoch": done, "loss": loss, "valid_mrr": mrr, "seconds": round(progress.seconds, 2)})

    def _save_or_stop(self, after_seconds: float) -> None:
        due = time.monotonic() - self._saved_at >= after_seconds
        # Clocks and signals differ between hosts, and all must save together.
        due, signal_number = devices.gather_from_hosts(np.array([due, self._signal], np.int32)).max(axis=0)
        saved = self._save() if due or signal_number else False
        if signal_number:
            outcome = "and saved" if saved else "but could not save"
            raise Stopped(int(signal_number), f"stopped at step {self.progress.step} {outcome}")

    def _save(self) -> bool:
        if self._saved_step != self.progress.step:
            start = time.monotonic()
            if self.saver.save(self.state, self.average, self.progress):
                self._saved_step = self.progress.step
            self._saved_at = time.monotonic()
            self._save_seconds = self._saved_at - start
        return self._saved_step == self.progress.step

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        """Turns the first Ctrl-C or SIGTERM into a request to stop; a second Ctrl-C stops at once."""

        def note(number: int, _: Any) -> None:
            if self._signal and number == signal.SIGINT:
                raise KeyboardInterrupt
            self._signal = number

        main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM) if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)
        if self._signal and len(self.layout.devices) == len(self.layout.local):
            raise Stopped(self._signal, f"stopped at step {self.progress.step} and saved")
