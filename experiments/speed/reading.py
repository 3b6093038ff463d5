"""Reading one table of 1 million facts and one of 10 million, in turns with the released code."""

import functools
import sys
from pathlib import Path

from experiments.speed.bench import Bench, Figures, in_turns, process
from experiments.speed.scale import SIZES, write_graph

_ROUNDS = 3  # The released code takes many seconds a round.
_TIMED = (
    "import sys, time; from injex_jax import read_graph; "
    "start = time.perf_counter(); read_graph(sys.argv[1]); print(time.perf_counter() - start)"
)


def reading(bench: Bench) -> Figures:
    """`read_graph` of a single file in a new process, which includes importing pyarrow and the split."""
    # Isolated, the release cannot import this checkout from the working folder.
    released = bench.released_python
    pythons = {"ours": [sys.executable], **({"released": [released, "-I"]} if released else {})}
    figures: Figures = {}
    for name, size in SIZES.items():
        folder = bench.scratch / f"{name}-table"
        write_graph(folder, *size)
        timers = {
            who: functools.partial(_seconds, python, folder / "train.txt") for who, python in pythons.items()
        }
        taken = in_turns(timers, _ROUNDS)
        figures.update({f"{name}: {who} s": value for who, value in taken.items()})
        if released:
            figures[f"{name}: times faster"] = taken["released"] / taken["ours"]
    return {**figures, "large / small": figures["large: ours s"] / figures["small: ours s"]}


def _seconds(python: list[str], path: Path) -> float:
    return float(process(*python, "-c", _TIMED, path).stdout)
