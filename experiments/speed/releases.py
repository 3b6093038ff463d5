"""Whole commands with default flags, in turn with the last release."""

import json
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from experiments.speed.bench import Bench, Figures, Finished, command, process

_LATENCY_SCRIPT = Path(__file__).with_name("latency.py")


def _sides(bench: Bench) -> dict[str, Callable[..., Finished]]:
    """`train` of each. The release reads no text."""
    return {
        "released ": lambda *flags: bench.released("train", "--json", *flags),
        "": lambda *flags: command("train", "--json", "--notext", *flags),
    }


def _caches(bench: Bench, name: str, *variables: str) -> Any:
    return mock.patch.dict(os.environ, {each: str(bench.scratch / f"{name}-{each}") for each in variables})


def _with_ratio(figures: Figures, name: str) -> Figures:
    return {**figures, f"{name}: times sooner": figures[f"released {name}"] / figures[name]}


def example(bench: Bench, rounds: int = 4) -> Figures:
    """The README's example with nothing compiled, and then again. The figures are means over the rounds."""
    taken: dict[str, list[float]] = {}
    for index in range(rounds):
        for side, train in _sides(bench).items():
            with _caches(bench, f"{side}{index}", "NUMBA_CACHE_DIR", "INJEX_CACHE"):
                for use in ("first use s", "warm s"):
                    done = train(f"--out={bench.scratch / f'{side}{use}{index}'}")
                    taken.setdefault(side + use, []).append(done.seconds)
            taken[f"{side}MRR"] = [json.loads(done.stdout)["mrr"]]
    figures = {name: float(np.mean(values)) for name, values in taken.items()}
    return _with_ratio(_with_ratio(figures, "first use s"), "warm s")


def one_file(bench: Bench, name: str, seeds: int) -> Figures:
    """A graph that is new to the installation: Numba's kernels are compiled, and JAX's programs are not."""
    path, taken = bench.as_one_file(name), dict[str, list[float]]()
    for side, train in _sides(bench).items():
        train(
            f"--out={bench.scratch / f'{side}{name}'}",
            "--epochs=1",
            "--rank=8",
            "--folds=0",
            "--propagation=16",
        )
    for seed in range(seeds):
        for side, train in _sides(bench).items():
            with _caches(bench, f"{side}{name}{seed}", "INJEX_CACHE"):
                done = train(
                    f"--data={path}", f"--out={bench.scratch / f'{side}{name}{seed}'}", f"--seed={seed}"
                )
            taken.setdefault(f"{side}seconds", []).append(done.seconds)
            taken.setdefault(f"{side}MRR", []).append(json.loads(done.stdout)["mrr"])
    figures = {key: float(np.mean(values)) for key, values in taken.items()}
    spreads = {
        f"{key} spread": float(np.std(taken[key], ddof=1)) for key in taken if "MRR" in key and seeds > 1
    }
    return _with_ratio({**figures, **spreads, "seeds": seeds}, "seconds")


def query(bench: Bench, rounds: int = 7) -> Figures:
    """Single queries on one FB15k-237 run, which the release trains. Epochs change nothing in that work.

    Each round is a new process, and the figures are medians over the rounds.
    """
    run, taken = bench.scratch / "queried", dict[str, list[float]]()
    bench.released("train", f"--data={bench.source('fb15k-237')}", f"--out={run}", "--epochs=1")
    for _ in range(rounds):
        for side, python in (("released ", [bench.released_python, "-P"]), ("", [sys.executable])):
            seconds = json.loads(process(*python, _LATENCY_SCRIPT, run).stdout)
            for name, share in (("median", 50), ("95th percentile", 95)):
                taken.setdefault(f"{side}{name} ms", []).append(1e3 * float(np.percentile(seconds, share)))
    shutil.rmtree(run)
    figures = {name: float(np.median(each)) for name, each in taken.items()}
    return _with_ratio(figures, "95th percentile ms")
