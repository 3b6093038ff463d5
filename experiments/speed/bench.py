"""The benchmark's surroundings: its graph, a scratch folder, and ways to time a process."""

import contextlib
import dataclasses
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import injex_jax as injex

Figures = dict[str, Any]

_SPIN_SECONDS = 0.3
"""Thread pools keep their cores busy for a moment after their work."""


class Finished(NamedTuple):
    seconds: float
    gigabytes: float
    """Peak resident memory."""
    stdout: str


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(timers: Mapping[str, Callable[[], float]], rounds: int = 7) -> dict[str, float]:
    """Each timer's median, after a round of warming up. Taking turns spreads the machine's drift over all."""
    taken: dict[str, list[float]] = {name: [] for name in timers}
    for _ in range(1 + rounds):
        for name, timer in timers.items():
            time.sleep(_SPIN_SECONDS)
            taken[name].append(timer())
    return {name: float(np.median(values[1:])) for name, values in taken.items()}


def process(*command: Any) -> Finished:
    """A child inherits its parent's peak memory, so a small go-between starts the command."""
    between = (
        "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)"
    )
    with tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        full = [sys.executable, "-S", "-c", between, *map(str, command)]
        done = subprocess.run(full, stdout=subprocess.PIPE, stderr=errors, text=True)
        elapsed = time.perf_counter() - start
        if done.returncode:
            errors.seek(0)
            raise injex.InjexError(f"{' '.join(full[4:])} failed: {errors.read()[-1000:]}")
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return Finished(elapsed, int(peak) / (1e9 if sys.platform == "darwin" else 1e9 / 1024), output)


def command(*arguments: Any) -> Finished:
    return process(sys.executable, "-m", "injex_jax", *arguments)


@dataclasses.dataclass
class Bench:
    data: Path | None
    """Holds a folder for each graph; None to download those that can be."""
    scratch: Path
    peer_python: str
    run: str | None
    """A finished FB15k-237 run with a blend; None to train one."""
    released_python: str | None = None
    """A Python that has the last release installed, to run in turn with this code."""

    def source(self, name: str) -> str:
        return name if self.data is None else os.fspath(self.data / name)

    def as_one_file(self, name: str) -> Path:
        """All splits of a graph together."""
        graph, path = injex.read_graph(self.source(name)), self.scratch / f"{name}.tsv"
        lines = ("\t".join(fact) + "\n" for fact in graph.triples(graph.all_facts()))
        path.write_text("".join(lines), encoding="utf-8")
        return path

    @functools.cached_property
    def graph(self) -> injex.Graph:
        return injex.read_graph(self.source("fb15k-237"))

    @functools.cached_property
    def trained(self) -> str:
        if self.run is None:
            injex.train(self.graph, out=self.scratch / "run")
        return self.run or os.fspath(self.scratch / "run")

    def released(self, *arguments: Any) -> Finished:
        """A command of the last release. `-P` keeps this checkout off its path."""
        if self.released_python is None:
            raise injex.InjexError("this part needs --released_python, a Python that has the last release")
        return process(self.released_python, "-P", "-m", "injex_jax", *arguments)

    def has_peer(self, module: str) -> bool:
        probe = f"import importlib.util, sys; sys.exit(importlib.util.find_spec({module!r}) is None)"
        return subprocess.run([self.peer_python, "-c", probe]).returncode == 0

    def beside_peers(
        self, timers: Mapping[str, Callable[[], float]], jobs: Mapping[str, dict[str, Any]]
    ) -> dict[str, float]:
        """`in_turns` of `timers` and of each peer in `jobs` that is installed."""
        installed = [name for name in jobs if self.has_peer(name)]
        with contextlib.ExitStack() as stack:
            peers = {name: stack.enter_context(self.peer(name, **jobs[name])) for name in installed}
            return in_turns({**timers, **peers})

    @contextlib.contextmanager
    def peer(self, name: str, **job: Any) -> Iterator[Callable[[], float]]:
        """Starts a peer, and gives a function that asks for its next figure. In between, it sleeps."""
        graph, facts = self.graph, self.scratch / "facts.npz"
        if not facts.exists():
            sizes = {"entities": len(graph.entities), "relations": len(graph.relations)}
            np.savez(
                facts, train=graph.train, valid=graph.valid, test=graph.test, allow_pickle=False, **sizes
            )
        script = Path(__file__).parent.parent / "peers" / f"{name}_complex.py"
        order = json.dumps({**job, "facts": str(facts), "started": time.time()})
        with (
            tempfile.TemporaryFile("w+") as errors,
            subprocess.Popen(
                [self.peer_python, script, order],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                bufsize=0,
            ) as child,
        ):

            def measure() -> float:
                assert child.stdin and child.stdout
                with contextlib.suppress(BrokenPipeError):
                    child.stdin.write(b"\n")
                if line := child.stdout.readline():
                    return float(line)
                errors.seek(0)
                raise injex.InjexError(f"the peer {name} failed: {errors.read()[-1000:]}")

            yield measure
