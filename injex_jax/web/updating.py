"""Runs `injex update` for the page, in a process of its own, so that it can be stopped at any point."""

import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from injex_jax.base.errors import InjexError


class Updater:
    """One update at a time. Its new run lies beside the old one, under the next free number."""

    def __init__(self, on_done: Callable[[Path], None]) -> None:
        self._on_done, self._lock = on_done, threading.Lock()
        self._process: subprocess.Popen[str] | None = None
        self._watcher: threading.Thread | None = None
        self._state, self._message, self._started, self._cancelled = "idle", "", 0.0, False

    def status(self) -> dict[str, Any]:
        seconds = round(time.monotonic() - self._started, 1) if self._state == "running" else 0.0
        return {"state": self._state, "message": self._message, "seconds": seconds}

    def start(self, home: Path | None, table: Path) -> None:
        if home is None:
            raise InjexError("this model has no run folder to put a new run beside; use `Model.update`")
        with self._lock:
            if self._state == "running":
                return
            out = _made_beside(home.resolve())
            flags = f"--run={home}", f"--out={out}", *[f"--decisions={table}"] * table.exists()
            self._process = subprocess.Popen(
                [sys.executable, "-m", "injex_jax", "update", *flags],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="replace",
            )
            self._state, self._message = "running", "starting"
            self._started, self._cancelled = time.monotonic(), False
            self._watcher = threading.Thread(target=self._watch, args=(self._process, out), daemon=True)
            self._watcher.start()

    def cancel(self) -> None:
        """Returns once nothing of the new run is left, unless that was complete."""
        with self._lock:
            if self._process and self._watcher:
                self._cancelled = True
                self._process.kill()
                self._watcher.join()

    def _watch(self, process: "subprocess.Popen[str]", out: Path) -> None:
        with process:
            for line in process.stderr or ():
                self._message = line.strip() or self._message
        if process.returncode:
            shutil.rmtree(out, ignore_errors=True)
            self._state, self._message = ("idle", "") if self._cancelled else ("failed", self._message)
            return
        try:
            self._on_done(out)
            self._state, self._message = "done", out.name
        except InjexError as error:
            self._state, self._message = "failed", str(error)


def _made_beside(home: Path) -> Path:
    """An empty folder that nobody else has."""
    stem = re.sub(r"-round\d+$", "", home.name)
    number = 2
    while True:
        try:
            (out := home.with_name(f"{stem}-round{number}")).mkdir()
            return out
        except FileExistsError:
            number += 1
        except OSError as error:
            raise InjexError(f"cannot make a new run beside {home}: {error.strerror}") from error
