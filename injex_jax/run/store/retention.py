"""Which checkpoints a run keeps, and which one it falls back to.

`checkpoints/latest/STEP` holds parameters and accumulators; `checkpoints/best/STEP` holds the parameters
with the best validation MRR. The two newest `latest` stay, with the `best` that each of them names.
A resume moves what is damaged to `checkpoints/set_aside`, from which nothing is ever deleted.

Opening a run to answer from it imports neither JAX nor Orbax.
"""

import itertools
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from injex_jax.base.errors import InjexError
from injex_jax.run.run import Run, Vectors
from injex_jax.run.store import folder
from injex_jax.run.store.saved import (
    Damaged,
    Saved,
    clear_leftovers,
    read_record,
    read_whole,
    remove,
    unreadable,
)

if TYPE_CHECKING:
    from jaxtyping import Array

    from injex_jax.embedding.distributed.devices import Layout

_LOG = logging.getLogger(__name__)


def _steps(run: Path, kind: str) -> list[int]:
    """Newest first. A folder that cannot be listed must not pass for an empty one."""
    place = run / "checkpoints" / kind
    try:
        names = [path.name for path in place.iterdir()]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise unreadable(place, error) from error
    return sorted((int(name) for name in names if name.isascii() and name.isdigit()), reverse=True)


def has_checkpoint(run: Path) -> bool:
    return bool(_steps(run, "latest") or _steps(run, "best"))


def _one_host() -> bool:
    return "jax" not in sys.modules or sys.modules["jax"].process_count() == 1


class RunCheckpoints:
    """The checkpoints of one run, whose entity table has the shape `[entities, width]`."""

    def __init__(self, run: Path, entities: int, width: int) -> None:
        self._run, self._entities, self._width = run, entities, width
        self._aside = run / "checkpoints" / "set_aside"
        self._damaged: set[Path] = set()

    def path(self, kind: str, step: int) -> Path:
        return self._run / "checkpoints" / kind / str(step)

    def open_latest(self, layout: "Layout") -> Saved | None:
        """The newest state that is intact along with its best, or else without; None to start over."""
        intact = []
        for step in _steps(self._run, "latest"):
            if saved := self._open("latest", step, layout):
                best = saved.record["best_step"]
                if best is None or self._open("best", best, layout):
                    return saved
                intact.append(step)
        if intact and (saved := self._open("latest", intact[0], layout)):
            return saved._replace(record={**saved.record, "best_step": None, "best_mrr": None})
        if _steps(self._run, "latest"):
            _LOG.warning("no checkpoint is intact, so training starts over")
        return None

    def open_best(self, layout: "Layout | None" = None) -> Saved:
        """The best parameters, or else the nearest thing to them that is intact."""
        best, latest = _steps(self._run, "best"), _steps(self._run, "latest")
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

    def _open(self, kind: str, step: int, layout: "Layout | None") -> Saved | None:
        path = self.path(kind, step)
        if path in self._damaged:
            return None
        try:
            if layout is None:
                return read_whole(path, self._entities)
            from injex_jax.run.store import checkpoints

            return checkpoints.restore(path, self._width, layout)
        except Damaged as error:
            _LOG.warning("checkpoint %s is damaged (%s); falling back to the previous good one", path, error)
            self._damaged.add(path)
            return None

    def set_damaged_aside(self) -> None:
        """Moves what opening has proven to be damaged. It is for the process that holds the run."""
        while self._damaged:
            if (path := self._damaged.pop()).exists():
                self._set_aside(path)

    def _set_aside(self, path: Path) -> None:
        name = f"{path.parent.name}-{path.name}"
        places = (self._aside / (f"{name}.{n}" if n else name) for n in itertools.count())
        try:
            self._aside.mkdir(exist_ok=True)
            moved = path.rename(next(place for place in places if not place.exists()))
        except OSError as error:
            raise InjexError(f"cannot move {path} to {self._aside}: {error.strerror}") from error
        _LOG.warning("%s is set aside as %s; delete it when you no longer want it", path, moved)

    def prune(self, current: int, previous: int | None) -> None:
        """Keeps two `latest` steps and their best. If it cannot tell which those are, it deletes nothing."""
        keep = {self.path("latest", step) for step in (current, previous) if step is not None}
        keep |= {self.path("best", read_record(path)["best_step"]) for path in keep}
        for kind in ("latest", "best"):
            for step in _steps(self._run, kind):
                path = self.path(kind, step)
                if path in keep:
                    continue
                if step > current and kind == "best":  # The rankers were fitted to it.
                    folder.drop_weights(self._run)
                if step > current and self._aside.exists():  # Damage has sent training back behind it.
                    self._set_aside(path)
                else:
                    remove(path)
            clear_leftovers(self._run / "checkpoints" / kind)


class BestCheckpoint:
    """A run's best vectors. With several hosts they stay on disk until one asks for them whole."""

    def __init__(self, path: Path, run: Run) -> None:
        self._checkpoints = RunCheckpoints(path, len(run.graph.entities), 2 * run.config.rank)
        self._whole: Vectors | None = None
        if _one_host():  # Read now, in case the folder changes or goes.
            self.whole()

    def whole(self) -> Vectors:
        if self._whole is None:
            arrays = self._checkpoints.open_best().arrays
            self._whole = Vectors(arrays["entities"], arrays["relations"])
        return self._whole

    def stacked(self, layout: "Layout") -> "tuple[Array, Array]":
        if _one_host():
            return self.whole().stacked(layout)
        arrays = self._checkpoints.open_best(layout).arrays
        return arrays["entities"], arrays["relations"]
