"""Speed and memory, beside PyTorch, PyKEEN and NumPy's matrix product in one run. Run it on an idle machine.

    python -m experiments.benchmark --data=DIR --peer_python=PYTHON

A peer that `--peer_python` cannot import is left out.
"""

import functools
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from absl import app, flags

from experiments import common
from experiments.speed import answering, missing, reading, releases, scale, serving, text, training, waiting
from experiments.speed.bench import Bench, Figures
from injex_jax.base.tables import Table

PARTS: dict[str, Callable[[Bench], Figures]] = {
    "throughput": training.throughput,
    "ranking": answering.ranking,
    "injection": training.injection,
    "table_size": training.table_size,
    "mining": answering.mining,
    "commands": answering.commands,
    "branching": answering.branching,
    "extending": answering.extending,
    "quality": training.quality,
    "scale": scale.scale,
    "reading": reading.reading,
    "missing": missing.missing,
    "serving": serving.serving,
    "text_cost": text.text_cost,
    "text_scale": text.text_scale,
    "memory": serving.memory,
    "example": releases.example,
    "kinship": functools.partial(releases.one_file, name="kinship", seeds=2),
    "kg20c": functools.partial(releases.one_file, name="kg20c", seeds=1),
    "query": releases.query,
    "minutes_fb15k-237": functools.partial(waiting.minutes, name="fb15k-237", limits=(1, 2, 3, 10)),
    **{f"minutes_{name}": functools.partial(waiting.minutes, name=name) for name in ("codex-s", "wn18rr")},
    "free_text": waiting.free_text,
    "at_scale": waiting.at_scale,
}


def _rounded(part: str, bench: Bench) -> Figures:
    return {name: float(f"{value:.4g}") for name, value in PARTS[part](bench).items()}


def main() -> tuple[dict[str, Any], str]:
    options, results = flags.FLAGS, common.Results(common.OUT.value, {})
    with tempfile.TemporaryDirectory(prefix="injex-benchmark-") as scratch:
        bench = Bench(
            options.data and Path(options.data),
            Path(scratch),
            options.peer_python,
            options.run,
            options.released_python,
        )
        cells = {part: results.cell(part, functools.partial(_rounded, part, bench)) for part in options.parts}
    rows = [
        (part, name, value)
        for part, cell in cells.items()
        for name, value in cell.items()
        if name != "commit"
    ]
    return results.document, Table(("part", "figure", "value"), rows, common.hardware()).text()


if __name__ == "__main__":
    flags.DEFINE_string(
        "data", None, "A folder that holds a folder for each graph; without it, some are downloaded"
    )
    flags.DEFINE_string("peer_python", sys.executable, "The Python that has PyTorch and, if wanted, PyKEEN")
    flags.DEFINE_string("released_python", None, "A Python that has the last release installed")
    flags.DEFINE_string("run", None, "A default run of FB15k-237 to answer from; without it, one is trained")
    flags.DEFINE_list("parts", list(PARTS), f"Any of {', '.join(PARTS)}")
    flags.register_validator("parts", lambda names: set(names) <= set(PARTS), "unknown part")
    app.run(common.script(main))
