"""`update` against training afresh, in accuracy and in time, within one run.

    python -m experiments.updating --data=DIR/codex-s --out=experiments/results/updating.json

The first run lacks some of the training facts. Each round adds 1% of the graph from those and removes
another 1%. All runs share the given validation and test facts, and are refitted on all facts, as for one
file.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from absl import app, flags

import injex_jax as injex
from experiments import common
from injex_jax.base.tables import Table

_ROUNDS, _STEP = 5, 0.01


def measure(graph: injex.Graph, seed: int, scratch: Path) -> dict[str, Any]:
    facts, step = (
        graph.triples(np.random.default_rng(seed).permutation(graph.train)),
        int(_STEP * len(graph.train)),
    )
    held = {name: graph.triples(getattr(graph, name)) for name in ("valid", "test")}
    # Each round is filtered by the same facts, so that its MRR compares.
    known = graph.triples(graph.train)

    def data(round_: int) -> dict[str, Any]:
        return {"train": facts[round_ * step : len(facts) - (_ROUNDS - round_) * step], **held}

    def timed(
        make: Callable[..., injex.Model], round_: int, **more: Any
    ) -> tuple[injex.Model, dict[str, float]]:
        start = time.perf_counter()
        model = make(data(round_), out=tempfile.mkdtemp(dir=scratch), progress=False, **more)
        seconds = round(time.perf_counter() - start, 1)
        return model, {"mrr": round(model.evaluate(known=known).mrr, 4), "seconds": seconds}

    model, result = timed(injex.train, 0, seed=seed, all_facts=True)
    rows = {"first run": result}
    for round_ in range(1, _ROUNDS + 1):
        model, rows[f"update {round_}"] = timed(model.update, round_)
    for round_ in (1, _ROUNDS):
        rows[f"afresh, as update {round_}"] = timed(injex.train, round_, seed=seed, all_facts=True)[1]
    return {"rows": rows}


def main() -> tuple[dict[str, Any], str]:
    seed, graph = common.SEED.value, injex.read_graph(flags.FLAGS.data)
    results = common.Results(common.OUT.value, {"seed": seed})
    with tempfile.TemporaryDirectory() as scratch:
        cell = results.cell(Path(flags.FLAGS.data).name, lambda: measure(graph, seed, Path(scratch)))
    rows = [(name, row["mrr"], row["seconds"]) for name, row in cell["rows"].items()]
    return results.document, Table(("run", "test MRR", "seconds"), rows).text()


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "A folder of splits", required=True)
    app.run(common.script(main))
