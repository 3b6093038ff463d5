"""NELL-One, 1-shot, tail side, against the given candidate lists.

    python -m experiments.nell_one --data=DIR --json

The model trains on the background graph. The 51 training relations are its validation facts, from which the
few-shot ranker learns. `extend` then adds them and the first triple of each asked relation, whose other
triples are ranked. Each method is also measured without the training relations as evidence.
"""

import collections
import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from absl import app, flags

import injex_jax as injex
from experiments import common
from experiments.variants import FEW_SHOT, VARIANTS
from injex_jax.base.tables import Table
from injex_jax.graph.annotations import Annotations, Triple
from injex_jax.graph.datasets import fetch
from injex_jax.io.read import read_triples
from injex_jax.io.triples import NewFacts
from injex_jax.rules.rule import Rule
from injex_jax.run.stages.growth import grow
from injex_jax.scoring.scorers import rank_among

SETTINGS = {"rank": 64, "epochs": 8, "negatives": 512, "max_length": 2, "propagation": 0}
BASELINE = "baseline"


class Benchmark(NamedTuple):
    background: list[Triple]
    teaching: list[Triple]
    support: list[Triple]
    queries: list[Triple]
    known: list[Triple]
    """True answers to filter out."""
    candidates: dict[str, list[str]]
    entities: list[str]


def read(folder: Path, split: str) -> Benchmark:
    def load(name: str) -> Any:
        if not (folder / name).is_file():
            raise injex.InjexError(
                f"{folder} has no {name}; --data must hold NELL-One in its original layout"
            )
        return json.loads((folder / name).read_bytes())

    tasks = {
        name: [tuple(triple) for triple in triples] for name, triples in load(f"{split}_tasks.json").items()
    }
    queries = [triple for triples in tasks.values() for triple in triples[1:]]
    answers, candidates = load("e1rel_e2.json"), load("rel2candidates.json")
    return Benchmark(
        background=[t for t in read_triples(folder / "path_graph", columns="1,2,3") if t[1] not in tasks],
        teaching=[tuple(triple) for triples in load("train_tasks.json").values() for triple in triples],
        support=[triples[0] for triples in tasks.values()],
        queries=queries,
        known=sorted({(h, r, answer) for h, r, _ in queries for answer in answers.get(h + r, ())}),
        candidates={name: candidates[name] for name in tasks},
        entities=list(load("ent2ids")),
    )


def background_graph(data: Benchmark) -> injex.Graph:
    """Every entity gets a row, so that candidates without a background fact can be ranked."""
    graph = injex.read_graph({"train": data.background, "valid": data.teaching}, numbers_as_entities=True)
    isolated = tuple(sorted(set(data.entities) - set(graph.entities)))
    return injex.Graph(graph.entities + isolated, graph.relations, graph.train, graph.valid, graph.test)


def learn(data: Benchmark, method: str, settings: dict[str, Any]) -> list[injex.Model]:
    """Two models that saw no query: with the training relations as evidence, and without."""
    model = injex.train(background_graph(data), **VARIANTS[method], **settings)
    rules = _example_rules(model, data) or None
    return [model.extend(facts, rules=rules) for facts in (data.teaching + data.support, data.support)]


def _example_rules(model: injex.Model, data: Benchmark) -> list[Rule]:
    """For the paper's variants, which need rules to inject: those that the one support fact gives."""
    if model.config.blend or model.config.penalty == "none":
        return []
    graph, _ = grow(model.graph, NewFacts(data.support, Annotations(), [], {}, ()))
    asked, kind = {relation for _, relation, _ in data.support}, model.config.rule_types
    lengths = {"all": (1, 2), "hierarchy": (1,), "composition": (2,)}[kind]
    rules = injex.mine(graph, min_support=1, min_confidence=0.001)
    return [rule for rule in rules if rule.head in asked and len(rule.body) in lengths]


def baseline(data: Benchmark, facts: list[Triple]) -> dict[str, Any]:
    """Learns nothing: entities linked to the head come first, then the support's tail, then high degrees."""
    linked, answers = collections.defaultdict(set), collections.defaultdict(set)
    degree, shown = (
        collections.Counter(e for h, _, t in facts for e in (h, t)),
        {r: t for _, r, t in data.support},
    )
    for head, _, tail in facts:
        linked[head].add(tail)
        linked[tail].add(head)
    for head, relation, tail in (*data.known, *data.queries):
        answers[head, relation].add(tail)

    def rank(head: str, relation: str, tail: str) -> float:
        rivals = [e for e in data.candidates[relation] if e not in answers[head, relation]]
        parts = [(e in linked[head], e == shown[relation], degree[e]) for e in (tail, *rivals)]
        scores = np.array(parts) @ [2**41, 2**40, 1]
        return rank_among(scores[1:], scores[0])

    ranks = np.array([rank(*query) for query in data.queries])
    return {
        "mrr": round(np.mean(1 / ranks), 4),
        "hits@10": round(np.mean(ranks <= 10), 4),
        "queries": len(ranks),
    }


def measure(data: Benchmark, method: str, settings: dict[str, Any]) -> dict[str, Any]:
    if method == BASELINE:
        figures, alone = (baseline(data, data.background + more) for more in (data.teaching, []))
    else:
        figures, alone = (
            common.brief(
                model.evaluate(
                    triples=data.queries, side="tail", candidates=data.candidates, known=data.known
                )
            )
            for model in learn(data, method, settings)
        )
    return {**figures, "background alone": alone}


def main() -> tuple[dict[str, Any], str]:
    options, seed = flags.FLAGS, common.SEED.value
    data = read(Path(options.data) if options.data else fetch("nell-one"), options.split)
    settings = {**SETTINGS, "rank": options.rank, "epochs": options.epochs}
    results = common.Results(common.OUT.value, settings)
    cells = {
        method: results.cell(
            f"{options.split}/{method}/{0 if method == BASELINE else seed}",
            functools.partial(measure, data, method, {**settings, "seed": seed}),
        )
        for method in (*options.methods, BASELINE)
    }
    rows = [(m, c["mrr"], c["hits@10"], c["background alone"]["mrr"], c["queries"]) for m, c in cells.items()]
    header = "method", "MRR", "Hits@10", "MRR from the background alone", "queries"
    table = Table(header, rows, "NELL-One, 1-shot, tail only")
    return {**cells[options.methods[0]], "side": "tail", **results.document}, table.text()


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "The folder of NELL-One; without it, it is downloaded")
    flags.DEFINE_enum("split", "test", ["test", "dev"], "The task relations to ask")
    flags.DEFINE_list(
        "methods", ["auto"], f"Any of {', '.join(FEW_SHOT)}; the first gives the top-level figures"
    )
    flags.register_validator("methods", lambda names: names and set(names) <= set(FEW_SHOT), "unknown method")
    flags.DEFINE_integer("rank", SETTINGS["rank"], "Complex dimensions")
    flags.DEFINE_integer("epochs", SETTINGS["epochs"], "Epochs on the background graph")
    app.run(common.script(main))
