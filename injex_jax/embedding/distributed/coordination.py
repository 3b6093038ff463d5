"""Lets the processes of a run wait for each other without a deadline, and end together.

It speaks to JAX's coordination service, which unlike a collective notices a process that has died.
"""

import contextlib
import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, NoReturn

from jax._src import distributed  # JAX has no public name for the client; Orbax takes it from here too.

_PATIENCE_SECONDS = 7 * 24 * 3600
"""The service wants a deadline. This outlasts any work that the leader does alone."""

_FAILURES = "injex/failures/"
_POLL_SECONDS = 0.25
_GRACE_SECONDS = 1.0
"""Long enough for a process that is ending for the same reason to say so in its own words."""

_joined = threading.Event()
"""Before all have joined, a request to the service would abort this process."""
_leaving = threading.Event()


def _client() -> Any:
    return distributed.global_state.client


def interruptibly(call: Callable[[], Any]) -> None:
    """Makes a blocking call on another thread, since Python handles no signal while it is inside one."""
    done: Future[Any] = Future()

    def work() -> None:
        try:
            done.set_result(call())
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not done.done():  # A signal that lands on another thread does not end an endless wait.
        wait([done], _POLL_SECONDS)
    done.result()


def barrier(name: str) -> None:
    interruptibly(lambda: _client().wait_at_barrier(f"injex/{name}", 1000 * _PATIENCE_SECONDS))


def watch_for_failure() -> Callable[[], None]:
    """Ends this process when another reports a failure, whatever it is doing. Returns how to stop that."""

    def watch() -> None:
        while not _leaving.wait(_POLL_SECONDS):
            with contextlib.suppress(RuntimeError):  # The service is gone, and JAX ends the process for that.
                for _, report in _client().key_value_dir_get(_FAILURES):
                    index, code, message = json.loads(report)
                    if index != distributed.global_state.process_id and not _leaving.wait(_GRACE_SECONDS):
                        print(f"process {index} ended the run: {message}", file=sys.stderr)
                        _exit(code)

    def stop() -> None:
        _leaving.set()
        watcher.join()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    _joined.set()
    return stop


def leave(code: int, message: str) -> None:
    """After a success, waits for the others to succeed. After a failure, ends them and this process."""
    if not code:
        try:
            if _joined.is_set():
                barrier("leave")
            return
        except KeyboardInterrupt as stop:
            code, message = 128 + getattr(stop, "signal_number", signal.SIGINT), "stopped"
        except RuntimeError:
            code, message = 1, "error: another process has died"
        print(message, file=sys.stderr)
    if _joined.is_set():
        _leaving.set()
        index, last_line = distributed.global_state.process_id, message.rpartition("\n")[2]
        report = json.dumps([index, code, last_line or f"exit code {code}"])
        with contextlib.suppress(RuntimeError, KeyboardInterrupt):  # Unheard, it shows as a lost heartbeat.
            interruptibly(lambda: _client().key_value_set(f"{_FAILURES}{index}", report))
    _exit(code)


def _exit(code: int) -> NoReturn:
    """Skips JAX's exit handler, which would wait for processes that are not leaving.

    The leader goes last, as JAX aborts every process that outlives the service.
    """
    with contextlib.suppress(OSError, KeyboardInterrupt):
        sys.stdout.flush()
        if _joined.is_set() and distributed.global_state.process_id == 0:
            time.sleep(2 * _GRACE_SECONDS)
    os._exit(code)
