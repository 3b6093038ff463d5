"""What names, descriptions and attributes add: each graph without text, with it, and with it shuffled.

    python -m experiments.text --data=DIR --runs=runs/text --out=experiments/results/text.json

The variants of a graph share its embeddings, which text does not change. Each `--seed` adds its own cells.
"""

import dataclasses
import functools
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from absl import app, flags

import injex_jax as injex
from experiments import common
from injex_jax.api.model import contents
from injex_jax.base.files import write_json
from injex_jax.base.tables import Table
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import both_directions
from injex_jax.graph.split import redrawn_splits
from injex_jax.run.scorers import knowledge_of
from injex_jax.scoring.scorers import map_chunks
from injex_jax.scoring.text.retrieval import TextBatch


class Case(NamedTuple):
    data: str
    nodes: str | None = None
    flags: str | None = None
    relation: str | None = None
    """The only one that is measured."""
    every_entity_trains: bool = False
    """Whether the split leaves each entity a training fact."""


CASES = {
    "wn18rr": Case("wn18rr", "text/wn18rr.tsv"),
    "soda": Case("rdf/soda_brick.ttl"),
    "soda-seen": Case("rdf/soda_brick.ttl", every_entity_trains=True),
    "nell23k": Case("nell23k"),
    "fb15k-237": Case("fb15k-237", "text/fb15k-237.tsv", "fb15k-237.flags"),
    "air-routes": Case("air-routes", relation="route"),
}
VARIANTS = ("notext", "text", "shuffled")


def graph_of(case: Case, data: Path, seed: int) -> injex.Graph:
    graph = injex.read_graph(data / case.data, nodes=case.nodes and data / case.nodes, seed=seed)
    if not case.every_entity_trains:
        return graph
    split = redrawn_splits(dataclasses.replace(graph, annotations=Annotations()), seed, ())
    return dataclasses.replace(split, annotations=graph.annotations)


def shuffled(graph: injex.Graph) -> injex.Graph:
    """Each entity has another's label, text and attributes, and keeps its own facts and types."""
    labels, types = np.random.default_rng(0).permutation(graph.entities).tolist(), graph.annotations.types
    kept = {new: types.get(old, ()) for old, new in zip(graph.entities, labels, strict=True)} if types else {}
    return dataclasses.replace(
        graph, entities=tuple(labels), annotations=dataclasses.replace(graph.annotations, types=kept)
    )


def text_alone(model: injex.Model, facts: np.ndarray) -> float:
    """The retriever's filtered MRR. It reads text, and the facts of the query's own relation."""
    run, vectors = contents(model)
    knowledge, edges = knowledge_of(run, vectors.whole()), both_directions(facts)
    true = Adjacency.of(run.graph.all_facts(), len(run.graph.entities))

    assert run.text_model
    retriever = run.text_model.ranker

    def ranks(part: slice) -> np.ndarray:
        found = TextBatch(knowledge.text, edges[part, :2]).answers(retriever)
        scores = np.zeros((len(edges[part]), len(run.graph.entities)), np.float32)
        scores[found.query, found.entities] = found.lift
        own = scores[np.arange(len(scores)), edges[part, 2], None]
        scores[true.answers(*edges[part, :2].T)] = -1
        return 1 + (scores > own).sum(axis=1) + (scores == own).sum(axis=1) / 2

    return round(
        float(np.mean(1 / np.concatenate(map_chunks(ranks, len(edges), len(run.graph.entities))))), 4
    )


def _settings(case: Case) -> dict[str, int]:
    lines = (Path(__file__).parent / "flags" / case.flags).read_text().split() if case.flags else []
    return {name[2:]: int(value) for name, _, value in (line.partition("=") for line in lines) if value}


def measure(name: str, variant: str, data: Path, runs: Path, seed: int) -> dict[str, Any]:
    case, home = CASES[name], runs / name / str(seed)
    graph, out = graph_of(case, data, seed), home / variant
    if variant == "shuffled":
        graph = shuffled(graph)
    if not out.exists() and (twins := sorted(home.glob("*text"))):
        shutil.copytree(twins[0], out)
        write_json(out / "entities.json", graph.entities)
    settings = {"text": variant != "notext", "probability": False, "all_facts": False, **_settings(case)}
    model = injex.train(graph, out=out, seed=seed, progress=False, **settings)
    test = graph.test[graph.test[:, 1] == graph.relation_ids[case.relation]] if case.relation else graph.test
    unseen = test[~np.isin(test[:, ::2], graph.train[:, ::2]).all(axis=1)]
    figures = {"all": common.brief(model.evaluate(triples=graph.triples(test)))}
    if len(unseen):
        figures["unseen"] = common.brief(model.evaluate(triples=graph.triples(unseen)))
    if variant == "text":
        figures["all"]["alone"] = text_alone(model, test)
        if len(unseen):
            figures["unseen"]["alone"] = text_alone(model, unseen)
    return figures


def main() -> tuple[dict[str, Any], str]:
    options, seed, results = flags.FLAGS, common.SEED.value, common.Results(common.OUT.value, {})
    for name in options.cases:
        for variant in options.variants:
            task = functools.partial(measure, name, variant, Path(options.data), Path(options.runs), seed)
            results.cell(f"{name}/{variant}/{seed}", task)
    rows = [(name, cell["all"]["mrr"], cell["all"].get("alone", "")) for name, cell in results.cells.items()]
    return results.document, Table(("run", "blend", "text alone"), rows, "Test MRR, both sides").text()


if __name__ == "__main__":
    flags.DEFINE_string(
        "data", None, "A folder that holds the graphs, and their text in text/", required=True
    )
    flags.DEFINE_string("runs", "runs/text", "Where the runs are kept")
    flags.DEFINE_list("cases", list(CASES), f"Any of {', '.join(CASES)}")
    flags.DEFINE_list("variants", list(VARIANTS), f"Any of {', '.join(VARIANTS)}")
    flags.register_validator("cases", lambda names: set(names) <= set(CASES), "unknown case")
    flags.register_validator("variants", lambda names: set(names) <= set(VARIANTS), "unknown variant")
    app.run(common.script(main))
