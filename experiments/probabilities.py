"""Probabilities and the audit, against facts that the model was never given.

    python -m experiments.probabilities --data=DIR --out=experiments/results/probabilities.json

Each run gets one file and default flags. `--hide=valid` is for choosing settings: it reads no test fact, and
hides the validation facts instead. The test facts are then missing too, so a hit counts for both splits.
"""

import collections
import functools
import itertools
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from absl import app, flags

import injex_jax as injex
from experiments import common
from injex_jax.api.answering.answerer import Answerer
from injex_jax.api.answering.answers import adjusted
from injex_jax.api.answering.missing import further_down
from injex_jax.api.model import contents, labels_of
from injex_jax.base.tables import Table
from injex_jax.graph.annotations import Triple
from injex_jax.graph.example import World
from injex_jax.graph.graph import SPLITS, facts_of
from injex_jax.io.read import read_triples
from injex_jax.run.store.decisions import DecisionTable
from injex_jax.scoring.probability.feedback import Judged
from injex_jax.scoring.search import best_answers
from injex_jax.scoring.selection import top_indices

CASES = (
    *(f"calibration/{name}" for name in ("codex-s", "kg20c", "family", "soda")),
    *("complete/kinship", "complete/soda", "decisions/kg20c", "decisions/example", "review/example"),
    *("search/codex-s", "negatives/codex-s", "audit/codex-s", "audit/wn18rr"),
)
_TOP, _BINS, _NOISE = 2_000, 8, 0.05
_ANSWERS_OF_EACH, _JUDGED = 32, 100_000
_DECISIONS, _DRAWS, _LONG_REVIEW = 100, 10, 334
_HIDDEN_SHARES = {"family": 0.3, "soda": 0.1}
_SODA = "rdf/soda_brick.ttl"


def _read(folder: Path, name: str) -> list[Triple]:
    return read_triples(folder / f"{name}.txt", columns="1,2,3")


class Bench(NamedTuple):
    data: Path
    runs: Path
    hide: str
    seed: int

    @property
    def splits(self) -> tuple[str, ...]:
        """Those that may be read. The last is hidden."""
        return SPLITS[: SPLITS.index(self.hide) + 1]

    def facts(self, name: str, splits: Sequence[str]) -> list[Triple]:
        return [fact for split in splits for fact in _read(self.data / name, split)]

    def trained(self, source: Any, run: str, **more: Any) -> injex.Model:
        return injex.train(source, out=self.runs / self.hide / run, seed=self.seed, progress=False, **more)

    def blind(self, name: str) -> tuple[injex.Model, set[Triple]]:
        """A default run of one file, and the true facts that the file lacks."""
        if name == "example":
            graph = injex.example_graph()
            return self.trained(graph, name), WholeWorld(0).facts - set(graph.triples(graph.all_facts()))
        if name not in _HIDDEN_SHARES:
            return self.trained(self.facts(name, self.splits[:-1]), name), set(self.facts(name, [self.hide]))
        facts = read_triples(self.data / _SODA) if name == "soda" else self.facts(name, self.splits)
        drawn = np.random.default_rng([self.seed, len(self.splits)]).random(len(facts)) < _HIDDEN_SHARES[name]
        hidden = set(itertools.compress(sorted(facts), drawn))
        if name != "soda":
            return self.trained([fact for fact in facts if fact not in hidden], name), hidden
        import rdflib

        statements = rdflib.Graph().parse(self.data / _SODA)
        for fact in hidden:
            statements.remove(tuple(map(rdflib.URIRef, fact)))  # type: ignore[arg-type]
        return self.trained(statements, name), hidden


class WholeWorld(World):
    """The example before its generator leaves facts out. Whether a second language is spoken stays chance."""

    def _record(self, head: str, relation: str, tail: str, chance: float = 0.95) -> None:
        super()._record(head, relation, tail, 1 if chance > 0.7 else chance)


def _facts(answers: Sequence[injex.Answer]) -> list[Triple]:
    return [(answer.head, answer.relation, answer.tail) for answer in answers]


def _gaps(said: np.ndarray, true: np.ndarray) -> dict[str, Any]:
    bins = [[round(float(part.mean()), 3) for part in np.array_split(each, _BINS)] for each in (said, true)]
    return {
        "said": bins[0],
        "true": bins[1],
        "gap": round(float(np.abs(np.diff(bins, axis=0)).max()), 3),
        # The trivial baseline says the same of every fact: the share that is true among them all.
        "gap of a constant": round(float(np.abs(true.mean() - np.array(bins[1])).max()), 3),
    }


def calibration(bench: Bench, name: str) -> dict[str, Any]:
    model, hidden = bench.blind(name)
    found = model.missing(top=_TOP)
    said, true = (
        np.array([a.probability for a in found]),
        np.array([fact in hidden for fact in _facts(found)]),
    )
    true = true * (2 if bench.hide == "valid" and name not in _HIDDEN_SHARES else 1)
    return {
        **_gaps(said, true),
        **{f"top {top}": round(float(true[:top].mean()), 3) for top in (100, 300, 1000)},
        "above .8": int(np.sum(said > 0.8)),
        "share": round(len(hidden) / len(model.graph.all_facts()), 4),
        "estimated share": round(model.missing_share or 0, 4),
    }


def complete(bench: Bench, name: str) -> dict[str, Any]:
    """A graph that is given whole, and lacks next to nothing."""
    model = bench.trained(
        bench.data / _SODA if name == "soda" else bench.facts(name, SPLITS), f"whole-{name}"
    )
    found, rates, sums = (
        model.missing(top=_TOP),
        contents(model).run.exception_rates,
        collections.Counter[Any](),
    )
    for answer in found:
        for side, source in enumerate((answer.head, answer.tail)):
            if np.isfinite(rates[2 * model.graph.relation_ids[answer.relation] + side]):
                sums[source, answer.relation, side] += answer.probability  # type: ignore[assignment]
    return {
        **{f"above {least}": sum((a.probability or 0) > least for a in found) for least in (0.5, 0.9)},
        "rivals over 1": sum(total > 1 for total in sums.values()),
        "estimated share": round(model.missing_share or 0, 4),
    }


def decisions(bench: Bench, name: str) -> dict[str, Any]:
    """The gap once an honest reviewer has decided the page's first queue, over draws of its deeper facts."""
    model, hidden = bench.blind(name)
    top, ids = min(_TOP, len(hidden)) if name == "example" else _TOP, model.graph.relation_ids
    found = model.missing(top=2 * top, budget=max(_JUDGED // 4, top))
    true = np.array([fact in hidden for fact in _facts(found)])
    said, relations = np.array([a.probability for a in found]), np.array([ids[a.relation] for a in found])
    gaps = []
    for draw in range(_DRAWS):
        deeper = further_down(np.arange(min(len(said), 3_000)), said, _DECISIONS, draw)
        queue = np.append(np.arange(_DECISIONS - len(deeper)), deeper)
        judged = Judged(relations[queue], said[queue], true[queue])
        now = np.array([a.probability for a in adjusted(found, judged.adjustment(), model.graph)])
        order = np.argsort(-now, kind="stable")
        order = order[~np.isin(order, queue)][:top]
        gaps.append(_gaps(now[order], true[order])["gap"])
    return {
        "before": _gaps(said[:top], true[:top])["gap"],
        "gap": round(float(np.median(gaps)), 3),
        "top": top,
    }


def review(bench: Bench, name: str) -> dict[str, Any]:
    """What is still suggested after a long honest review, and `extend`."""
    model, hidden = bench.blind(name)
    decided = _facts(model.missing(top=_LONG_REVIEW))
    table = DecisionTable(bench.runs / bench.hide / f"{name}.tsv")
    table.start_from(None, {fact: fact in hidden for fact in decided})
    sure = _facts(model.extend(table.path, progress=False).missing(top=1_000, min_probability=0.8))
    return {
        "accepted": len(hidden.intersection(decided)),
        "at .8": len(sure),
        "true": len(hidden.intersection(sure)),
    }


def search(bench: Bench, name: str) -> dict[str, Any]:
    """The default search against one that asks every query with the blend, and judges all that it finds.

    A fact that is far down the lists of both its queries could still escape the second.
    """
    model, _ = bench.blind(name)
    answerer = Answerer(contents(model), labels_of(model), None)
    graph, blend = model.graph, answerer.scorer("blend")
    queries = np.array(list(np.ndindex(2 * len(graph.relations), len(graph.entities))), np.int32)[
        :, ::-1
    ].copy()
    lists = list(best_answers(blend, queries, len(graph.entities), _ANSWERS_OF_EACH, answerer.settled))
    query = np.repeat(np.arange(len(queries)), [len(targets) for targets, _ in lists])
    targets, scores = map(np.concatenate, zip(*lists, strict=True))
    best = top_indices(scores + answerer.knowledge.expected_missing(queries)[query], _JUDGED)
    facts = np.unique(facts_of(np.column_stack([queries[query[best]], targets[best]])), axis=0)
    found = set(_facts(model.missing(top=1000)))
    facts = np.unique(np.concatenate([facts, graph.ids(found)]), axis=0)
    exhaustive = graph.triples(facts[top_indices(answerer.probabilities(facts).value, 1000)])
    return {"shared of 1,000": len(found.intersection(exhaustive))}


def negatives(bench: Bench, name: str) -> dict[str, Any]:
    """Fitted on the validation negatives, or on half of them, and cut at a probability of a half."""
    run, twin = (bench.runs / bench.hide / each for each in (f"negatives-{name}", name))
    if twin.exists() and not run.exists():  # The same embeddings serve.
        shutil.copytree(twin, run)
    given, true, false = (
        _read(bench.data / name, s) for s in ("valid_negatives", bench.hide, f"{bench.hide}_negatives")
    )
    given, false = (given[::2], given[1::2]) if bench.hide == "valid" else (given, false)
    model = bench.trained(bench.facts(name, bench.splits[:-1]), run.name, false_facts=given)
    said = np.array([answers[0].probability for answers in model.predict_many([*true, *false])]) > 0.5
    right = np.concatenate([said[: len(true)], ~said[len(true) :]])
    return {"accuracy": round(float(right.mean()), 4), "always true": round(len(true) / len(right), 4)}


def planted(facts: list[Triple], kind: str, seed: int) -> list[Triple]:
    """5% of false facts: `swapped` take one end from another fact of the relation. Of `random` ones, half
    are random triples, and half have one part replaced at random, as in CAGED."""
    random, stated, wrong = np.random.default_rng(seed), set(facts), dict[Triple, None]()
    entities, relations = sorted({e for h, _, t in facts for e in (h, t)}), sorted({r for _, r, _ in facts})
    of_relation = {relation: [fact for fact in facts if fact[1] == relation] for relation in relations}

    def pick(options: Any) -> Any:
        return options[random.integers(len(options))]

    while len(wrong) < _NOISE * (len(facts) + len(wrong)):
        fact = pick(facts)
        if kind == "swapped":
            other, parts = pick(of_relation[fact[1]]), [pick((0, 2))]
        else:
            other, parts = (
                (pick(entities), pick(relations), pick(entities)),
                [0, 1, 2] if len(wrong) % 2 else [pick((0, 1, 2))],
            )
        head, relation, tail = (other[i] if i in parts else fact[i] for i in range(3))
        if (head, relation, tail) not in stated:
            wrong[head, relation, tail] = None
    return list(wrong)


def audit(bench: Bench, name: str) -> dict[str, Any]:
    """An audit's scores need neither the run's blend nor its second model, so those are not trained."""
    facts = bench.facts(name, bench.splits)
    wrong = planted(facts, "random" if name == "wn18rr" else "swapped", bench.seed)
    model = bench.trained([*facts, *wrong], f"audit-{name}", text=False, blend=False, all_facts=False)
    worst = set(_facts(model.audit(top=len(wrong))))
    return {"precision": round(len(worst.intersection(wrong)) / len(wrong), 4), "chance": _NOISE}


def measure(bench: Bench, case: str) -> dict[str, Any]:
    kind, name = case.split("/")
    kinds = calibration, complete, decisions, review, search, negatives, audit
    return {each.__name__: each for each in kinds}[kind](bench, name)


def main() -> tuple[dict[str, Any], str]:
    options, seed = flags.FLAGS, common.SEED.value
    results = common.Results(common.OUT.value, {"seed": seed, "hide": options.hide})
    bench = Bench(Path(options.data), Path(options.runs), options.hide, seed)
    cells = {case: results.cell(case, functools.partial(measure, bench, case)) for case in options.cases}
    rows = [(case, name, str(value)) for case, cell in cells.items() for name, value in cell.items()]
    return results.document, Table(("case", "figure", "value"), rows).text()


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "A folder that holds each graph's folder", required=True)
    flags.DEFINE_string("runs", "runs/probabilities", "Where the runs are kept")
    flags.DEFINE_enum("hide", "test", ["test", "valid"], "The split that the runs are not given")
    flags.DEFINE_list("cases", list(CASES), f"Any of {', '.join(CASES)}")
    app.run(common.script(main))
