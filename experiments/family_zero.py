"""Zero-shot relations from injection alone: Family, with two relations' training facts removed.

    python -m experiments.family_zero --data=DIR

Rules are mined before the removal. Ranks are by the embedding, and filter by every true fact.
"""

import dataclasses
import functools
from typing import Any

import numpy as np
from absl import app, flags

import injex_jax as injex
from experiments import common
from injex_jax.base.tables import Table

PAIRS = ("aunt+son", "brother+mother", "father+uncle", "niece+wife", "daughter+sister", "husband+wife")
SETTINGS = {"rank": 128, "epochs": 10, "negatives": 256}


def measure(graph: injex.Graph, rules: list[injex.Rule], pair: str, seed: int) -> dict[str, Any]:
    ids = [graph.relation_id(relation) for relation in pair.split("+")]
    removed, asked = np.isin(graph.train[:, 1], ids), np.isin(graph.test[:, 1], ids)
    rest, true = dataclasses.replace(graph, train=graph.train[~removed]), graph.triples(graph.train[removed])
    result = {}
    for name, source in (("rules", rules), ("none", "none")):
        model = injex.train(rest, rules=source, blend=False, seed=seed, progress=False, **SETTINGS)
        for part, facts in (("removed", graph.test[asked]), ("others", graph.test[~asked])):
            result[f"{part}, {name}"] = round(model.evaluate(triples=graph.triples(facts), known=true).mrr, 4)
    return result


def main() -> tuple[dict[str, Any], str]:
    graph, seed = injex.read_graph(flags.FLAGS.data), common.SEED.value
    rules, results = injex.mine(graph), common.Results(common.OUT.value, {**SETTINGS, "seed": seed})
    cells = {
        pair: results.cell(pair, functools.partial(measure, graph, rules, pair, seed))
        for pair in flags.FLAGS.pairs
    }
    columns = "removed, rules", "removed, none", "others, rules", "others, none"
    rows = [(pair, *(cell[column] for column in columns)) for pair, cell in cells.items()]
    return results.document, Table(("removed", *columns), rows, "Test MRR, both sides").text()


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "Family's folder", required=True)
    flags.DEFINE_list("pairs", list(PAIRS), "Relations to remove together, joined by +")
    app.run(common.script(main))
