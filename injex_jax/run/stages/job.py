"""What the stages of `train` hand to each other."""

import dataclasses
from pathlib import Path

from injex_jax.embedding.distributed.devices import Layout
from injex_jax.embedding.training.tracking import OnEpoch
from injex_jax.embedding.training.trainer import Trainer
from injex_jax.run.run import Fold, Run


@dataclasses.dataclass(frozen=True, kw_only=True)
class Job:
    """A stage stores its result in `out` before it returns, and skips what is stored already."""

    out: Path
    run: Run
    trainer: Trainer
    """All stages that train share its compiled step."""
    trackers: tuple[OnEpoch, ...] = ()
    bulk: Layout | None = None
    """Where the dense work of fitting runs, if not in NumPy."""
    folds: tuple[Fold, ...] = ()
