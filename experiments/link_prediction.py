"""The paper's link prediction table, every method at one small CPU budget.

    python -m experiments.link_prediction --data=DIR --out=experiments/results/link_prediction.json

CoDEx-S is run with three seeds, to show how large a difference must be to mean anything.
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
from injex_jax.rules.rule import RuleTable
from injex_jax.web.report import measures

BUDGET = {"rank": 64, "epochs": 4, "negatives": 256, "max_length": 2}
SEEDS = {"fb15k-237": 1, "wn18rr": 1, "codex-s": 3}
AUTHORS = "rules/fb15k-237.authors.txt"


def measure(graph: injex.Graph, strong: list[injex.Rule], **settings: Any) -> dict[str, Any]:
    """Test metrics, and how well the vectors meet the `strong` rules, which `bounded` injects."""
    model = injex.train(graph, progress=False, **settings)
    scorers = ("embedding", "blend") if model.config.blend else ("embedding",)
    met = measures.satisfaction(model, RuleTable.from_rules(strong, model.graph.relation_ids))
    return {
        **{scorer: common.brief(model.evaluate(scorer=scorer)) for scorer in scorers},
        "active": round(measures.active_share(model._vectors.whole().entities), 3),
        "met": {
            name: round(float(values.mean()), 3) for name, values in met._asdict().items() if len(values)
        },
        "injected": model._run.rule_summary["injected"],
        "config": dataclasses.asdict(model.config),
    }


def main() -> tuple[dict[str, Any], str]:
    options, first_seed = flags.FLAGS, common.SEED.value
    budget = {**BUDGET, "rank": options.rank, "epochs": options.epochs}
    results = common.Results(common.OUT.value, {**budget, "seed": first_seed})
    for name in options.graphs:
        graph = injex.read_graph(Path(options.data, name) if options.data else name)
        strong = injex.mine(graph, min_confidence=0.5)
        variants = dict(VARIANTS)
        if name == "fb15k-237" and options.data and Path(options.data, AUTHORS).exists():
            variants["authors"] = {
                "recipe": "bounded",
                "rules": Path(options.data, AUTHORS),
                "inject_confidence": 0,
            }
        for variant, settings in variants.items():
            for seed in range(first_seed, first_seed + SEEDS.get(name, 1)):
                work = functools.partial(measure, graph, strong, seed=seed, **settings, **budget)
                results.cell(f"{name}/{variant}/{seed}", work)
    rows = [
        (name, cell["embedding"]["mrr"], cell["embedding"]["tail_mrr"])
        for name, cell in results.cells.items()
    ]
    return results.document, Table(
        ("run", "MRR", "tail-only MRR"), rows, "Embedding scorer, test split"
    ).text()


if __name__ == "__main__":
    flags.DEFINE_string(
        "data", None, "A folder that holds each graph's folder; without it, they are downloaded"
    )
    flags.DEFINE_list("graphs", list(SEEDS), "The graphs to run")
    flags.DEFINE_integer("rank", BUDGET["rank"], "Complex dimensions")
    flags.DEFINE_integer("epochs", BUDGET["epochs"], "Epochs of every method")
    app.run(common.script(main))
