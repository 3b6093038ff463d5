"""The paper's hyperparameter grid on any graph. It selects on validation facts, and tests only the winner.

    python -m experiments.sweep --data=facts.csv --runs=runs/sweep

The same command resumes, also within a run.
"""

import functools
import itertools
from pathlib import Path
from typing import Any

from absl import app, flags

import injex_jax as injex
from experiments import common
from injex_jax.base.tables import Table

GRID = {
    "learning_rate": ["0.1", "0.2", "0.5"],
    "batch_size": ["25", "100"],
    "n3": ["0", "0.001", "0.005", "0.01", "0.05", "0.1", "0.5"],
}


def sweep(graph: injex.Graph, grid: dict[str, list[Any]], runs: Path, **settings: Any) -> dict[str, Any]:
    if not len(graph.valid):
        raise injex.InjexError("the graph has no validation facts to select on")
    results = common.Results(str(runs / "sweep.json"), {**settings, "graph": repr(graph)})

    def validate(name: str, point: dict[str, Any]) -> dict[str, Any]:
        model = injex.train(graph, out=runs / name, blend=False, progress=False, **settings, **point)
        return {"settings": point, "valid_mrr": max(entry["valid_mrr"] for entry in model.history)}

    cells = {}
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        name = ",".join(f"{key}={value}" for key, value in point.items())
        cells[name] = results.cell(name, functools.partial(validate, name, point))
    best = max(cells, key=lambda name: cells[name]["valid_mrr"])
    test = common.brief(injex.load(runs / best).evaluate()) if len(graph.test) else None
    return {**results.document, "cells": cells, "best": best, "run": str(runs / best), "test": test}


def main() -> tuple[dict[str, Any], str]:
    options, seed = flags.FLAGS, common.SEED.value
    graph = injex.read_graph(options.data, seed=seed) if options.data else injex.example_graph()
    try:
        grid = {
            name: [(int if name == "batch_size" else float)(v) for v in getattr(options, name)]
            for name in GRID
        }
    except ValueError as error:
        raise injex.InjexError(f"the grid's flags take numbers: {error}") from None
    settings = {name: options[name].value for name in ("recipe", "rules", "rank", "epochs")}
    document = sweep(graph, grid, Path(options.runs), seed=seed, **settings)
    rows = sorted(
        ((name, cell["valid_mrr"]) for name, cell in document["cells"].items()), key=lambda row: -row[1]
    )
    return (
        document,
        Table(("settings", "validation MRR"), rows, f"best: {document['run']}; {document['test']}").text(),
    )


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "A file, a folder or a benchmark's name; without it, the example graph")
    flags.DEFINE_string("runs", "runs/sweep", "Where the runs and sweep.json are kept")
    flags.DEFINE_string("recipe", "bounded", "The recipe that the grid varies")
    flags.DEFINE_string("rules", None, "mine, none or a rule file")
    flags.DEFINE_integer("rank", None, "Complex dimensions")
    flags.DEFINE_integer("epochs", None, "The paper trains for 100; without it, runs stop early")
    for flag, default in GRID.items():
        flags.DEFINE_list(flag, default, "Values to try")
    app.run(common.script(main))
