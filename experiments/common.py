"""What the experiment scripts share: flags, and results stored cell by cell so that a run resumes."""

import json
import platform
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import psutil
from absl import flags, logging

from injex_jax import InjexError, Metrics
from injex_jax.base import console
from injex_jax.base.files import write_json

JSON = flags.DEFINE_bool("json", False, "Print the results as one JSON object")
OUT = flags.DEFINE_string("out", None, "A JSON file for the results; the same command resumes from it")
SEED = flags.DEFINE_integer("seed", 0, "Seed of training and of every draw")


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    if Path("/proc/cpuinfo").exists():
        names = [
            line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")
        ]
        processor = names[0].split(":")[1].strip() if names else processor
    memory = psutil.virtual_memory().total / 2**30
    devices = f"{jax.device_count()} x {jax.devices()[0].device_kind}"
    return f"{processor}, {psutil.cpu_count()} cores, {memory:.0f} GiB; JAX {jax.__version__} on {devices}"


def commit() -> str:
    try:
        command = ["git", "-C", str(Path(__file__).parent), "describe", "--always", "--dirty"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


class Results:
    """Cells by name. With a file, a cell that is already there is not measured again."""

    def __init__(self, path: str | None, settings: dict[str, Any]) -> None:
        self._path, self._commit = None if path is None else Path(path), commit()
        self.document = {"settings": json.loads(json.dumps(settings)), "hardware": hardware(), "cells": {}}
        if self._path and self._path.exists():
            stored = json.loads(self._path.read_bytes())
            if stored.get("settings") != self.document["settings"]:
                raise InjexError(
                    f"{path} holds results for other settings, {stored.get('settings')}; name another --out"
                )
            self.document = stored

    @property
    def cells(self) -> dict[str, Any]:
        return self.document["cells"]

    def cell(self, name: str, measure: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        if name not in self.cells:
            print(f"measuring {name}", file=sys.stderr, flush=True)
            self.cells[name] = {**measure(), "commit": self._commit}
            if self._path:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                if self._path.exists():  # Another process may be filling in other cells.
                    self.document["cells"] = {**json.loads(self._path.read_bytes())["cells"], **self.cells}
                write_json(self._path, self.document)
        return self.cells[name]


def brief(metrics: Metrics) -> dict[str, Any]:
    """Both sides, and the tail side alone."""
    result = {
        "mrr": round(metrics.mrr, 4),
        "hits@10": round(metrics.hits_at_10, 4),
        "queries": metrics.queries,
    }
    if metrics.tail and metrics.head:
        result.update(
            {"tail_mrr": round(metrics.tail.mrr, 4), "tail_hits@10": round(metrics.tail.hits_at_10, 4)}
        )
    return result


def script(main: Callable[[], tuple[dict[str, Any], str]]) -> Callable[[list[str]], int]:
    """For `absl.app.run`: prints the JSON or the text that `main` returns, or a user's mistake."""

    def run(_: list[str]) -> int:
        logging.set_verbosity(logging.WARNING)  # absl.app would show all that Orbax and JAX log.
        try:
            with console.reporting():
                document, text = main()
        except InjexError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        print(json.dumps(document) if JSON.value else text)
        return 0

    return run
