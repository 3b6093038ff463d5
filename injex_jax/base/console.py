"""The package's log on stderr, above any progress bar."""

import contextlib
import logging
import sys
from collections.abc import Iterator

from tqdm import tqdm

from injex_jax.base.errors import for_caller, printable

_LOG = logging.getLogger("injex_jax")


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + printable(for_caller(record.getMessage())), file=sys.stderr)


@contextlib.contextmanager
def reporting(level: int = logging.INFO) -> Iterator[None]:
    """Shows the package's log from `level` up, unless an outer call or the user has set its level."""
    if _LOG.level != logging.NOTSET:
        yield
        return
    handler, propagate = _Handler(), _LOG.propagate
    _LOG.addHandler(handler)
    _LOG.setLevel(level)
    _LOG.propagate = False
    try:
        yield
    finally:
        _LOG.removeHandler(handler)
        _LOG.setLevel(logging.NOTSET)
        _LOG.propagate = propagate


@contextlib.contextmanager
def informing() -> Iterator[None]:
    """As `reporting`; but a program with log handlers of its own gets how files are read through those."""
    reading = _LOG.getChild("io")
    if _LOG.level or reading.level or not logging.getLogger().handlers:
        with reporting():
            yield
        return
    reading.setLevel(logging.INFO)
    try:
        yield
    finally:
        reading.setLevel(logging.NOTSET)


def silence() -> None:
    """Drops the package's log for good, in a process that is not the one that prints."""
    _LOG.setLevel(logging.CRITICAL)
