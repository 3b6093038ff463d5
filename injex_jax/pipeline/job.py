"""What the stages of `train` hand to each other."""

import dataclasses
from pathlib import Path

from injex_jax.distributed.devices import Layout
from injex_jax.store.run import Run


@dataclasses.dataclass(frozen=True, kw_only=True)
class Job:
    """A stage stores its result in `out` before it returns, and skips what is stored already."""

    out: Path
    run: Run
    layout: Layout
