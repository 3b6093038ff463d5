"""Keeps Orbax from printing pages of tracebacks for what our errors say in a line."""

import contextlib
import functools
import logging
import sys
import traceback
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def quiet_orbax() -> Iterator[None]:
    chatter = logging.getLogger("absl")
    disabled, chatter.disabled = chatter.disabled, True
    try:
        yield
    except Exception:
        _drop_late_complaints()
        raise
    finally:
        chatter.disabled = disabled


@functools.cache
def _drop_late_complaints() -> None:
    """At a failure Orbax abandons its other reads and writes, and each complains whenever it ends."""
    report = sys.unraisablehook

    def report_others(event: Any) -> None:
        frames = traceback.walk_tb(event.exc_traceback)
        abandoned = any(frame.f_globals.get("__name__", "").startswith("orbax.") for frame, _ in frames)
        if not abandoned and str(event.exc_value) != "Event loop is closed":
            report(event)

    sys.unraisablehook = report_others
    logging.getLogger("asyncio").addFilter(lambda record: "orbax" not in record.getMessage())
