"""Long work, off the event loop: one job at a time, with progress, and with its result kept."""

import asyncio
import collections
import concurrent.futures
import contextlib
import contextvars
import logging
import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")

_MOST_KEPT = 32
"""Results that a queue remembers. The longest list is a few megabytes."""

_THREAD_NAME = "injex job"
_JOB_LOG = contextvars.ContextVar[logging.Handler | None]("job log", default=None)


def start_thread(work: Callable[[], None]) -> None:
    """Unlike a pool's threads, this one does not keep a stopped server alive."""
    threading.Thread(target=work, name=_THREAD_NAME, daemon=True).start()


def any_running() -> bool:
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


def in_background(work: Callable[[], Result]) -> "asyncio.Future[Result]":
    future: concurrent.futures.Future[Result] = concurrent.futures.Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    start_thread(run)
    return asyncio.wrap_future(future)


class Unfinished(Exception):
    """The job goes on. Asking again waits for the same job."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.progress = {"message": message, "seconds": round(seconds, 1)}


class _LastMessage(logging.Handler):
    """The last line that one job has logged, from any of its threads."""

    def __init__(self, message: str) -> None:
        super().__init__(logging.INFO)
        self.message = message

    def emit(self, record: logging.LogRecord) -> None:
        if _JOB_LOG.get() is self:
            self.message = record.getMessage()


class JobQueue:
    """A job starts only while somebody waits for it, so a page that was left costs no more work."""

    def __init__(self, activity: str) -> None:
        self._activity, self._log = activity, _LastMessage(activity)
        self._finished: collections.OrderedDict[Hashable, asyncio.Future[Any]] = collections.OrderedDict()
        self._running: asyncio.Future[Any] | None = None
        self._key: Hashable = None
        self._started = 0.0

    @property
    def used(self) -> bool:
        """Whether a job is running or has succeeded."""
        return self._running is not None or any(not job.exception() for job in self._finished.values())

    async def result(self, key: Hashable, work: Callable[[], Result], wait: float | None) -> Result:
        """What `work` returns. Raises `Unfinished` if that takes more than `wait` seconds."""
        job = self._finished.get(key)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait):
                while job is None:
                    running = self._running or self._start(key, work)
                    ours = self._key == key
                    await asyncio.wait([running])
                    job = running if ours else None
        if job is None:
            message = (
                self._log.message if self._key == key else f"waiting for other work: {self._log.message}"
            )
            raise Unfinished(message, time.monotonic() - self._started)
        if job.exception():  # It is reported once, and the next request tries again.
            self._finished.pop(key, None)
        elif key in self._finished:
            self._finished.move_to_end(key)
        return job.result()

    def _start(self, key: Hashable, work: Callable[[], Any]) -> "asyncio.Future[Any]":
        log, logger = _LastMessage(self._activity), logging.getLogger("injex_jax")

        def watched() -> Any:
            _JOB_LOG.set(log)
            logger.addHandler(log)
            try:
                return work()
            finally:
                logger.removeHandler(log)

        self._key, self._log, self._started = key, log, time.monotonic()
        self._running = in_background(watched)
        self._running.add_done_callback(self._keep)
        return self._running

    def _keep(self, job: "asyncio.Future[Any]") -> None:
        job.exception()  # Marks a failure as seen, though its asker may have left.
        self._finished[self._key], self._running = job, None
        if len(self._finished) > _MOST_KEPT:
            self._finished.popitem(last=False)
