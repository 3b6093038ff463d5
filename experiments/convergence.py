"""The paper's method at its best: a high rank, trained until the validation MRR stops rising.

python -m experiments.convergence --data=DIR --out=experiments/results/convergence.json
"""

import dataclasses
import functools
from pathlib import Path
from typing import Any

from absl import app, flags

import injex_jax as injex
from experiments import common
from experiments.variants import VARIANTS
from injex_jax.base.tables import Table

SETTINGS = {"rank": 512, "epochs": 100, "patience": 3, "negatives": 384}
CASES = [
    f"{graph}/{name}" for graph in ("wn18rr", "fb15k-237") for name in ("complex-n3", "no-rules", "injex")
]


def own_entity_barred(model: injex.Model) -> injex.Metrics:
    """Test metrics when no query may be answered with its own entity, unless that is the answer asked for."""
    loops = {(end, r, end) for h, r, t in model.graph.triples(model.graph.test) for end in (h, t)}
    return model.evaluate(scorer="embedding", known=sorted(loops))


def measure(case: str, data: Path, runs: Path, settings: dict[str, Any]) -> dict[str, Any]:
    graph, variant = case.split("/")
    model = injex.train(data / graph, out=runs / case, **VARIANTS[variant], **settings)
    validation = [entry["valid_mrr"] for entry in model.history]
    return {
        "embedding": common.brief(model.evaluate(scorer="embedding")),
        "barred": common.brief(own_entity_barred(model)),
        "validation": [round(mrr, 4) for mrr in validation],
        "best_epoch": 1 + validation.index(max(validation)),
        "config": dataclasses.asdict(model.config),
    }


def main() -> tuple[dict[str, Any], str]:
    options = flags.FLAGS
    settings = {**SETTINGS, "rank": options.rank, "seed": common.SEED.value}
    results = common.Results(common.OUT.value, settings)
    for case in options.cases:
        results.cell(case, functools.partial(measure, case, Path(options.data), Path(options.runs), settings))
    rows = [(c, v["embedding"]["mrr"], v["barred"]["mrr"], v["best_epoch"]) for c, v in results.cells.items()]
    table = Table(("run", "MRR", "own entity barred", "best epoch"), rows, "Embedding scorer, test split")
    return results.document, table.text()


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "A folder that holds each graph's folder", required=True)
    flags.DEFINE_string("runs", "runs/convergence", "Where the runs are kept, and resume from")
    flags.DEFINE_list("cases", CASES, "Each a graph's folder and a method, as in graph/method")
    flags.DEFINE_integer("rank", SETTINGS["rank"], "Complex dimensions")
    app.run(common.script(main))
