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
from tqdm import tqdm

from injex_jax.base import console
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
_TRAINING_PER_SAVING = 10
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

    def __post_init__(self) -> None:
        self._saved_step, self._save_seconds = self.progress.step, 0.0
        self._saved_at = self._timed_at = time.monotonic()
        self._signal, self._averager = 0, make_averager(self.layout)

    @property
    def epochs_done(self) -> int:
        return self.progress.step // self.batches.steps_per_epoch

    def run(self) -> None:
        """Trains to the last epoch or an early stop, and leaves the end saved."""
        total = self.config.epochs * self.batches.steps_per_epoch
        with self._catching_signals(), console.progress_bar(total, min(self.progress.step, total)) as bar:
            while self.epochs_done < self.config.epochs and not self._out_of_patience():
                self._train_epoch(bar)
                self._end_epoch(bar)
                self._save_or_stop(_TRAINING_PER_SAVING * self._save_seconds)
            if not self._save():
                raise InjexError(
                    "the trained model could not be saved. Free some disk space or memory, as the warning "
                    "says, and give the same command again; it resumes from the last good checkpoint"
                )
        if self.epochs_done < self.config.epochs:
            _LOG.info("stopped early: no better validation MRR in %d epochs", self.config.patience)

    def _out_of_patience(self) -> bool:
        best = (self.progress.best_step or 0) // self.batches.steps_per_epoch
        return self.validate is not None and 0 < self.config.patience <= self.epochs_done - best

    def _train_epoch(self, bar: tqdm) -> None:
        epoch, step = divmod(self.progress.step, self.batches.steps_per_epoch)
        bar.set_description_str(f"epoch {epoch + 1}/{self.config.epochs}", refresh=False)
        running: tuple[Array, int] | None = None
        for batches, count in self.batches.epoch(epoch, step):  # Drawn while the devices run the last ones.
            inputs = self.layout.replicate((batches, np.int32(count)))
            if running:
                self._collect(*running, bar)
                self._save_or_stop(_SAVE_WITHIN_EPOCH_SECONDS)
            self.state, loss = self.train_step(self.state, *inputs)
            running = loss, count
        if running:
            self._collect(*running, bar)

    def _collect(self, loss: Array, steps: int, bar: tqdm) -> None:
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
        bar.set_postfix_str(f"loss {total / steps:.3f}{best}", refresh=False)
        bar.update(steps)

    def _take_snapshot(self, steps: int) -> None:
        """Averaging reads the whole table, so it happens only a few times an epoch."""
        before, after = (
            step * _SNAPSHOTS_PER_EPOCH // self.batches.steps_per_epoch
            for step in (self.progress.step - steps, self.progress.step)
        )
        if self.average is not None and after > before:
            self.progress.snapshots += 1
            self.average = self._averager(self.average, self.state.params, self.progress.snapshots)

    def _end_epoch(self, bar: tqdm) -> None:
        progress, done = self.progress, self.epochs_done
        loss, progress.epoch_loss = progress.epoch_loss / self.batches.steps_per_epoch, 0.0
        params = self.average or self.state.params
        mrr = self.validate(params) if self.validate else None
        if mrr is None or progress.best_mrr is None or mrr >= progress.best_mrr:
            progress.best_step, progress.best_mrr = progress.step, mrr
            self.saver.keep_best(params)
        self.saver.log({"epoch": done, "loss": loss, "valid_mrr": mrr, "seconds": round(progress.seconds, 2)})
        if bar.disable:
            left = tqdm.format_interval(progress.seconds / done * (self.config.epochs - done))
            quality = "" if mrr is None else f", validation MRR {mrr:.4f}"
            _LOG.info("epoch %d/%d: loss %.4f%s, %s left", done, self.config.epochs, loss, quality, left)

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
