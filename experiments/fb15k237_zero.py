"""FB15k-237-Zero: eight relations leave training, and come back with rules and k facts each.

    python -m experiments.fb15k237_zero --data=DIR --json

The rules stand for prior knowledge, and are mined from the full training split. The paper's protocol ranks
all other facts of the eight relations, most of which the miner saw. The clean protocol ranks only those of
the test split. Both filter by every true fact.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from absl import app, flags

import injex_jax as injex
from experiments import common
from experiments.variants import FEW_SHOT, VARIANTS
from injex_jax.base.tables import Table
from injex_jax.graph.annotations import Triple
from injex_jax.rules.rule import Rule

RELATIONS = (
    "/film/film/country",
    "/award/award_category/category_of",
    "/award/award_nominee/award_nominations./award/award_nomination/award_nominee",
    "/people/person/profession",
    "/people/person/nationality",
    "/base/aareas/schema/administrative_area/administrative_parent",
    "/film/film/estimated_budget./measurement_unit/dated_money_value/currency",
    "/location/statistical_region/gdp_nominal_per_capita./measurement_unit/dated_money_value/currency",
)
SETTINGS = {"rank": 64, "epochs": 4, "negatives": 512, "max_length": 2}
PROTOCOLS = ("paper", "clean")


@dataclasses.dataclass(frozen=True)
class Benchmark:
    background: injex.Graph
    removed: dict[str, list[Triple]]
    """The removed relations' facts, by split."""
    rules: list[Rule]

    @classmethod
    def of(cls, graph: injex.Graph, relations: tuple[str, ...]) -> "Benchmark":
        ids = [graph.relation_id(relation) for relation in relations]
        kept = np.setdiff1d(np.arange(len(graph.relations)), ids)
        removed, rest = {}, []
        for split in ("train", "valid", "test"):
            facts = getattr(graph, split)
            removed[split] = graph.triples(facts[np.isin(facts[:, 1], ids)])
            facts = facts[np.isin(facts[:, 1], kept)]
            facts[:, 1] = np.searchsorted(kept, facts[:, 1])
            rest.append(facts)
        background = injex.Graph(graph.entities, tuple(graph.relations[r] for r in kept), *rest)
        rules = [rule for rule in injex.mine(graph, min_confidence=0.01) if rule.head in relations]
        return cls(background, removed, rules)

    def support(self, shots: int, seed: int) -> list[Triple]:
        """Training facts; under one seed, more shots only add to fewer."""
        order = np.random.default_rng(seed).permutation(len(self.removed["train"]))
        by_relation: dict[str, list[Triple]] = {}
        for index in order:
            by_relation.setdefault(self.removed["train"][index][1], []).append(self.removed["train"][index])
        return [triple for triples in by_relation.values() for triple in triples[:shots]]


def measure(
    data: Benchmark, base: Callable[[], injex.Model], shots: int, seed: int, split: str
) -> dict[str, Any]:
    support = data.support(shots, seed)
    # A method without a penalty or a blend ignores the rules, which still name the new relations.
    model = base().extend(support or None, rules=data.rules, progress=False)
    true = [triple for triples in data.removed.values() for triple in triples]
    asked = {"paper": sorted(set(true) - set(support)), "clean": data.removed[split]}
    protocols = PROTOCOLS if split == "test" else ("clean",)
    return {name: common.brief(model.evaluate(triples=asked[name], known=true)) for name in protocols}


def mean_of(draws: list[dict[str, Any]]) -> dict[str, Any]:
    means = {key: round(float(np.mean([draw[key] for draw in draws])), 4) for key in draws[0]}
    return {**means, "mrr_spread": round(float(np.std([draw["mrr"] for draw in draws])), 4)}


def summary(cells: dict[str, Any]) -> dict[str, Any]:
    """Means over the draws, by protocol, method and shots."""
    draws: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for name, cell in cells.items():
        for protocol in cell.keys() & PROTOCOLS:
            draws.setdefault((protocol, *name.split("/")[:2]), []).append(cell[protocol])
    result: dict[str, Any] = {}
    for (protocol, method, shots), each in draws.items():
        result.setdefault(protocol, {}).setdefault(method, {})[shots] = mean_of(each)
    return result


def main() -> tuple[dict[str, Any], str]:
    options, seed = flags.FLAGS, common.SEED.value
    data = Benchmark.of(injex.read_graph(options.data), RELATIONS)
    settings = {**SETTINGS, "rank": options.rank, "epochs": options.epochs, "seed": seed}
    results = common.Results(common.OUT.value, {**settings, "split": options.split})
    for method in options.methods:
        base = functools.cache(
            functools.partial(injex.train, data.background, **VARIANTS[method], **settings)
        )
        for shots in map(int, options.shots):
            for draw in range(options.draws if shots else 1):
                work = functools.partial(measure, data, base, shots, seed + draw, options.split)
                results.cell(f"{method}/{shots}/{draw}", work)
    means = summary(results.cells)
    rows = [
        (protocol, method, shots, *(cell[key] for key in ("mrr", "hits@10", "tail_mrr", "tail_hits@10")))
        for protocol, methods in means.items()
        for method, cells in methods.items()
        for shots, cell in cells.items()
    ]
    header = "protocol", "method", "shots", "MRR", "Hits@10", "tail-only MRR", "tail-only Hits@10"
    return {**means, **results.document}, Table(header, rows).text()


if __name__ == "__main__":
    flags.DEFINE_string("data", "fb15k-237", "FB15k-237's folder, or its name to download it")
    flags.DEFINE_enum("split", "test", ["test", "valid"], "valid ranks only validation facts, for tuning")
    flags.DEFINE_list("methods", list(FEW_SHOT), f"Any of {', '.join(FEW_SHOT)}")
    flags.register_validator("methods", lambda names: set(names) <= set(FEW_SHOT), "unknown method")
    flags.DEFINE_list("shots", ["0", "1", "3", "5"], "Support facts for each relation")
    flags.DEFINE_integer("draws", 3, "Draws of the support facts")
    flags.DEFINE_integer("rank", SETTINGS["rank"], "Complex dimensions")
    flags.DEFINE_integer("epochs", SETTINGS["epochs"], "Epochs on the other relations")
    app.run(common.script(main))
