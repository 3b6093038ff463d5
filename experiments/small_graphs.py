"""A user's own graph: GraIL's inference graphs as one file and as an extension, and MoA-net's one relation.

    python -m experiments.small_graphs --data=DIR --out=experiments/results/small_graphs.json

GraIL's protocol: the facts are `X_ind/train.txt`; the queries are its `valid.txt` and `test.txt` together,
ranked on both sides among that graph's entities. `tuning/X` asks `X/valid.txt` of `X/train.txt` as one
file, and is what settings are chosen on. Each `--seed` adds its own cells to the file.
"""

import collections
import functools
from pathlib import Path
from typing import Any

from absl import app, flags

import injex_jax as injex
from experiments import common
from experiments.published import GRAIL_GRAPHS
from injex_jax.base.tables import Table
from injex_jax.graph.annotations import Triple
from injex_jax.io.read import read_triples

CASES = (
    *(f"{way}/{name}" for way in ("one-file", "extended") for name in GRAIL_GRAPHS),
    "target/moa-net",
    "example/",
)

_SINGLE_VALUED = ("born_in", "lives_in", "nationality", "works_for", "married_to", "city_of", "based_in")
"""Relations to which the example's generator gives each head one tail."""


def _read(folder: Path, *splits: str, prefix: str = "") -> list[Triple]:
    facts = [fact for split in splits for fact in read_triples(folder / f"{split}.txt", columns="1,2,3")]
    return [(prefix + head, relation, prefix + tail) for head, relation, tail in facts]


def _figures(model: injex.Model, queries: list[Triple], **limits: Any) -> dict[str, Any]:
    """Beside the blend, the two scorers that it is made of."""
    return {
        scorer: common.brief(model.evaluate(triples=queries, scorer=scorer, **limits))
        for scorer in ("blend", "embedding", "rules")
    }


def one_file(folder: Path, asked: tuple[str, ...], settings: dict[str, Any]) -> dict[str, Any]:
    model = injex.train(folder / "train.txt", **settings)
    cost = {"facts": len(model.graph.all_facts())}
    queries = [fact for fact in _read(folder, *asked) if fact[1] in model.graph.relation_ids]
    return {**_figures(model, queries), **cost, "folds": model.config.folds}


def extended(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """The two graphs' ids may coincide, so the inference graph's get a prefix."""
    inference = folder.with_name(folder.name + "_ind")
    facts, queries = (_read(inference, *splits, prefix="new:") for splits in (["train"], ["valid", "test"]))
    model = injex.train(folder, **settings).extend(facts, progress=False)
    return _figures(model, queries, candidates={label for h, _, t in facts for label in (h, t)})


def target(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    model = injex.train(folder, target="CtBP", **settings)
    return {scorer: common.brief(model.evaluate(scorer=scorer)) for scorer in ("blend", "embedding", "rules")}


def example(settings: dict[str, Any]) -> dict[str, Any]:
    """How many of the top 100 suggestions give a second tail where there can be one."""
    graph = injex.example_graph()
    facts = graph.triples(graph.all_facts())
    tails = collections.Counter((head, relation) for head, relation, _ in facts if relation in _SINGLE_VALUED)
    found = injex.train(facts, **settings).missing(top=100)
    return {"contradictions": sum(tails[answer.head, answer.relation] > 0 for answer in found)}


def measure(case: str, data: Path, runs: Path, seed: int) -> dict[str, Any]:
    (way, name), settings = (
        case.split("/"),
        {"seed": seed, "text": False, "progress": False, "out": runs / case / str(seed)},
    )
    if way == "example":
        return example(settings)
    settings["probability"] = False  # It changes no rank.
    if way == "one-file":
        return one_file(data / "grail" / f"{name}_ind", ("valid", "test"), settings)
    if way == "tuning":
        return one_file(data / "grail" / name, ("valid",), settings)
    if way == "extended":
        return extended(data / "grail" / name, settings)
    return target(data / name, settings)


def main() -> tuple[dict[str, Any], str]:
    options, seed = flags.FLAGS, common.SEED.value
    results = common.Results(common.OUT.value, {})
    cells = {
        c: results.cell(
            f"{c}/{seed}", functools.partial(measure, c, Path(options.data), Path(options.runs), seed)
        )
        for c in options.cases
    }
    scorers = "blend", "embedding", "rules"
    rows = [
        (case, *(cell[s]["mrr"] if s in cell else "" for s in scorers), cell.get("contradictions", ""))
        for case, cell in cells.items()
    ]
    return results.document, Table(("case", *scorers, "contradictions"), rows, "MRR, both sides").text()


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "A folder that holds grail and moa-net", required=True)
    flags.DEFINE_string("runs", "runs/small", "Where the runs are kept")
    flags.DEFINE_list("cases", list(CASES), f"Any of {', '.join(CASES)}, or tuning/X")
    app.run(common.script(main))
