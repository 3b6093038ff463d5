"""Hands each epoch's figures to a user's tracker."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from injex_jax.base.errors import InjexError

OnEpoch = Callable[[dict[str, Any]], object]
"""Takes `epoch`, `loss`, `valid_mrr` and `seconds`."""


@contextlib.contextmanager
def trackers(on_epoch: OnEpoch | None, tensorboard: Path | None) -> Iterator[tuple[OnEpoch, ...]]:
    if on_epoch is not None and not callable(on_epoch):
        raise InjexError(f"on_epoch must be a function of an epoch's figures, not {on_epoch!r}")
    given = () if on_epoch is None else (on_epoch,)
    if tensorboard is None:
        yield given
        return
    try:
        from tensorboardX import SummaryWriter
    except ImportError:
        raise InjexError(
            "--tensorboard needs tensorboardX; install injex-jax with the extra [tensorboard]"
        ) from None
    if tensorboard.exists() and not tensorboard.is_dir():
        raise InjexError(f"--tensorboard={tensorboard} is a file; name a folder")
    with contextlib.ExitStack() as stack:
        writers: list[Any] = []

        def write(entry: dict[str, Any]) -> None:
            if not writers:  # Only now, since the folder may lie in a run that is yet to be made.
                writers.append(stack.enter_context(SummaryWriter(str(tensorboard))))
            for name in ("loss", "valid_mrr"):
                if entry[name] is not None:
                    writers[0].add_scalar(name, entry[name], entry["epoch"])
            writers[0].flush()

        yield (write, *given)
