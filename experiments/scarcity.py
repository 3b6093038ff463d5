"""Where injection pays: the embedding's MRR on two relations, against the share of their facts that is kept.

    python -m experiments.scarcity --data=DIR/family --out=experiments/results/scarcity.json

The given rules are mined before the removal. `--figure` draws the mean over the pairs of relations.
Ranks filter by every true fact.
"""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np
from absl import app, flags

import injex_jax as injex
from experiments import common
from experiments.family_zero import PAIRS, SETTINGS
from injex_jax.base.tables import Table
from injex_jax.web.report.figures import grid, png

PERCENTS = (1, 5, 25, 100)

WAYS = {
    "given": "given rules",
    "wrong": "given rules, half of them wrong",
    "mined": "rules mined from what is kept",
    "none": "no rules",
}


def thinned(graph: injex.Graph, relations: list[int], percent: int, seed: int) -> injex.Graph:
    """The graph with that share of each relation's training facts. A larger share holds a smaller one."""
    order, kept = np.random.default_rng(seed).permutation(len(graph.train)), np.ones(len(graph.train), bool)
    for relation in relations:
        own = order[graph.train[order, 1] == relation]
        kept[own[round(len(own) * percent / 100) :]] = False
    return dataclasses.replace(graph, train=graph.train[kept])


def half_wrong(rules: list[injex.Rule], relations: tuple[str, ...], seed: int) -> list[injex.Rule]:
    """A random half of the rules get another head, and keep their confidence and counts."""
    random = np.random.default_rng(seed)
    heads = [str(random.choice([other for other in relations if other != rule.head])) for rule in rules]
    return [
        dataclasses.replace(rule, head=head) if random.random() < 0.5 else rule
        for rule, head in zip(rules, heads, strict=True)
    ]


def measure(
    graph: injex.Graph, rules: list[injex.Rule], pair: str, percent: int, seed: int
) -> dict[str, Any]:
    relations = [graph.relation_id(relation) for relation in pair.split("+")]
    rest, asked = thinned(graph, relations, percent, seed), graph.test[np.isin(graph.test[:, 1], relations)]
    result: dict[str, Any] = {"facts": int(rest.relation_counts()[relations].sum())}
    ways: list[dict[str, Any]] = [
        {"rules": rules},
        {"rules": half_wrong(rules, graph.relations, seed)},
        {"rules": "mine"},
        {"rules": "none"},
    ]
    for way, settings in zip(WAYS, ways, strict=True):
        model = injex.train(
            rest, blend=False, max_length=2, seed=seed, progress=False, **settings, **SETTINGS
        )
        metrics = model.evaluate(triples=graph.triples(asked), known=graph.triples(graph.train))
        result[way] = round(metrics.mrr, 4)
    return result


def by_percent(cells: dict[str, Any], figure: str) -> np.ndarray:
    """A line for each percentage, and a column for each pair."""
    return np.array([[c[figure] for name, c in cells.items() if name.endswith(f"/{p}")] for p in PERCENTS])


def draw(cells: dict[str, Any]) -> bytes:
    figure, ((axes,),) = grid(1, 1)
    for (way, title), marker in zip(WAYS.items(), "os^v", strict=True):
        values = by_percent(cells, way)
        axes.plot(PERCENTS, values.mean(axis=1), marker=marker, label=title)
        axes.fill_between(PERCENTS, values.min(axis=1), values.max(axis=1), alpha=0.15)
    axes.set(xscale="log", xlabel="share of the relations' facts kept", ylabel="embedding MRR")
    axes.set_xticks(PERCENTS, [f"{percent}%" for percent in PERCENTS])
    axes.minorticks_off()
    axes.legend(loc="lower right")
    return png(figure)


def main() -> tuple[dict[str, Any], str]:
    options, seed = flags.FLAGS, common.SEED.value
    graph, results = (
        injex.read_graph(options.data),
        common.Results(common.OUT.value, {**SETTINGS, "seed": seed}),
    )
    rules = injex.mine(graph)
    for pair in options.pairs:
        for percent in PERCENTS:
            results.cell(f"{pair}/{percent}", functools.partial(measure, graph, rules, pair, percent, seed))
    if options.figure:
        Path(options.figure).write_bytes(draw(results.cells))
    means = np.stack([by_percent(results.cells, way).mean(axis=1) for way in WAYS], axis=1).tolist()
    rows = [(f"{percent}%", *each) for percent, each in zip(PERCENTS, means, strict=True)]
    return results.document, Table(("kept", *WAYS.values()), rows, "Test MRR, both sides").text()


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "Family's folder", required=True)
    flags.DEFINE_list("pairs", list(PAIRS[:3]), "Relations to thin together, joined by +")
    flags.DEFINE_string("figure", None, "A PNG file for the figure")
    app.run(common.script(main))
