"""Which checkpoints a run keeps, and which one it falls back to.

`checkpoints/latest/STEP` holds parameters and accumulators; `checkpoints/best/STEP` holds the parameters
with the best validation MRR. The two newest `latest` stay, with the `best` that each of them names.
"""

import contextlib
import logging
import shutil
from pathlib import Path

import jax
from jaxtyping import Array

from injex_jax import devices
from injex_jax.errors import InjexError
from injex_jax.store import checkpoints, folder
from injex_jax.store.run import Run, Vectors

_LOG = logging.getLogger(__name__)


class Shelf:
    """The checkpoints of one run, whose entity table has the shape `[entities, width]`."""

    def __init__(self, run: Path, entities: int, width: int) -> None:
        self._run, self._shape = run, (entities, width)

    def path(self, kind: str, step: int) -> Path:
        return self._run / "checkpoints" / kind / str(step)

    def steps(self, kind: str) -> list[int]:
        """Newest first."""
        names = [path.name for path in self.path(kind, 0).parent.glob("*")]
        return sorted((int(name) for name in names if name.isascii() and name.isdigit()), reverse=True)

    def open_latest(self, layout: devices.Layout) -> checkpoints.Saved | None:
        """The newest state that is intact along with its best, or else without; None to start over."""
        intact = []
        for step in self.steps("latest"):
            if saved := self._open("latest", step, layout):
                best = saved.record["best_step"]
                if best is None or self._open("best", best, layout):
                    return saved
                intact.append(step)
        if intact and (saved := self._open("latest", intact[0], layout)):
            return saved._replace(record={**saved.record, "best_step": None, "best_mrr": None})
        if self.steps("latest"):
            _LOG.warning("no checkpoint is intact, so training starts over")
        return None

    def open_best(self, layout: devices.Layout | None = None) -> checkpoints.Saved:
        """The best parameters, or else the nearest thing to them that is intact."""
        best, latest = self.steps("best"), self.steps("latest")
        choices = (
            [("best", s) for s in best[:1]]
            + [("latest", s) for s in latest]
            + [("best", s) for s in best[1:]]
        )
        for kind, step in choices:
            if saved := self._open(kind, step, layout):
                return saved
        raise InjexError(
            f"{self._run} holds no {'intact ' if choices else ''}checkpoint; give its train command again"
        )

    def _open(self, kind: str, step: int, layout: devices.Layout | None) -> checkpoints.Saved | None:
        path = self.path(kind, step)
        try:
            return checkpoints.restore(path, *self._shape, layout)
        except checkpoints.Damaged as error:
            _LOG.warning("checkpoint %s is damaged (%s); falling back to the previous good one", path, error)
            return None

    def prune(self, current: int, previous: int | None) -> None:
        """Keeps two `latest` steps and their best; also clears what a killed save left behind."""
        keep = {self.path("latest", step) for step in (current, previous) if step is not None}
        for path in list(keep):
            with contextlib.suppress(checkpoints.Damaged):
                keep.add(self.path("best", checkpoints.read_record(path)["best_step"]))
        for path in set((self._run / "checkpoints").glob("*/*")) - keep:
            if path.name.isdigit():
                checkpoints.remove(path)
            else:
                shutil.rmtree(path, ignore_errors=True)


class Best:
    """A run's best vectors. With several hosts they stay on disk until one asks for them whole."""

    def __init__(self, path: Path, run: Run) -> None:
        self._shelf = Shelf(path, len(run.graph.entities), 2 * run.config.rank)
        self._whole: Vectors | None = None
        if jax.process_count() == 1:  # Read now, in case the folder changes or goes.
            self.whole()

    def whole(self) -> Vectors:
        if self._whole is None:
            arrays = self._shelf.open_best().arrays
            self._whole = Vectors(arrays["entities"], arrays["relations"])
        return self._whole

    def stacked(self, layout: devices.Layout) -> tuple[Array, Array]:
        if jax.process_count() == 1:
            return self.whole().stacked(layout)
        arrays = self._shelf.open_best(layout).arrays
        return arrays["entities"], arrays["relations"]


def write_run(out: Path, run: Run, vectors: Vectors) -> None:
    """Writes a whole run at once. It opens only when all of it is there."""
    with folder.claim(out):
        folder.check_unused(out)
        folder.write_data(out, run)
        try:
            checkpoints.save(
                Shelf(out, *vectors.entities.shape).path("best", 0), vectors._asdict(), {"step": 0}
            )
        except OSError as error:
            raise InjexError(f"cannot save the vectors in {out}: {error}") from error
        folder.write_settings(out, run)
