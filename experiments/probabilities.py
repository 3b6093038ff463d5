"""Probabilities and the audit, against facts that the model was never given.

    python -m experiments.probabilities --data=DIR --out=experiments/results/probabilities.json

`--hide=valid` holds out a new validation split and hides the given one, and is what settings are chosen on.
"""

import functools
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from absl import app, flags

import injex_jax as injex
from experiments import common
from injex_jax.api.answering.answerer import Answerer
from injex_jax.api.model import contents, labels_of
from injex_jax.base.tables import Table
from injex_jax.graph.annotations import Triple
from injex_jax.graph.graph import facts_of
from injex_jax.io.read import read_triples
from injex_jax.scoring.search import best_answers
from injex_jax.scoring.selection import top_indices

CASES = (
    *(f"calibration/{name}" for name in ("codex-s", "kg20c", "family")),
    *("search/codex-s", "negatives/codex-s", "audit/codex-s", "audit/wn18rr"),
)
_TOP, _BINS, _NOISE = 2_000, 8, 0.05
_ANSWERS_OF_EACH, _JUDGED = 32, 100_000


def _read(folder: Path, name: str) -> list[Triple]:
    return read_triples(folder / f"{name}.txt", columns="1,2,3")


def _blind(folder: Path, run: Path, hide: str, seed: int, **more: Any) -> injex.Model:
    """A default run without the hidden split, told the true share of facts that it lacks."""
    train, valid = _read(folder, "train"), _read(folder, "valid")
    graph = injex.read_graph({"train": train, "valid": valid} if hide == "test" else train, seed=seed)
    share = len(_read(folder, hide)) / len(graph.all_facts())
    if hide == "valid":  # The test facts are missing too, and count as hidden.
        share += len(_read(folder, "test")) / len(graph.all_facts())
    return injex.train(graph, out=run, seed=seed, missing_share=share, progress=False, **more)


def calibration(folder: Path, run: Path, hide: str, seed: int) -> dict[str, Any]:
    model = _blind(folder, run, hide, seed)
    hidden = {fact for split in dict.fromkeys((hide, "test")) for fact in _read(folder, split)}
    found, result = model.missing(top=_TOP), dict[str, Any]()
    true = np.array([(a.head, a.relation, a.tail) in hidden for a in found])
    said = np.array([a.probability for a in found])
    result["said"], result["true"] = (
        [round(float(b.mean()), 3) for b in np.array_split(v, _BINS)] for v in (said, true)
    )
    result["gap"] = round(float(np.abs(np.subtract(result["said"], result["true"])).max()), 3)
    # The trivial baseline says the same of every fact: the share that is true among them all.
    result["gap of a constant"] = round(float(np.abs(true.mean() - np.array(result["true"])).max()), 3)
    result.update({f"top {top}": round(float(true[:top].mean()), 3) for top in (300, 1000)})
    estimate = getattr(contents(model).run.calibration, "estimated_share", np.nan)
    return {**result, "share": round(model.config.missing_share, 4), "estimated share": round(estimate, 4)}


def search(folder: Path, run: Path, hide: str, seed: int) -> dict[str, Any]:
    """The default search against one that asks every query with the blend, and judges all that it finds.

    A fact that is far down the lists of both its queries could still escape the second.
    """
    model = _blind(folder, run, hide, seed)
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
    found = {(a.head, a.relation, a.tail) for a in model.missing(top=1000)}
    facts = np.unique(np.concatenate([facts, graph.ids(found)]), axis=0)
    exhaustive = graph.triples(facts[top_indices(answerer.probabilities(facts).value, 1000)])
    return {"shared of 1,000": len(found.intersection(exhaustive))}


def negatives(folder: Path, run: Path, twin: Path, seed: int) -> dict[str, Any]:
    """Fitted on the validation negatives, and cut at a probability of a half."""
    if twin.exists() and not run.exists():  # The same embeddings serve.
        shutil.copytree(twin, run)
    model = _blind(folder, run, "test", seed, false_facts=_read(folder, "valid_negatives"))
    true, false = _read(folder, "test"), _read(folder, "test_negatives")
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


def audit(folder: Path, run: Path, seed: int) -> dict[str, Any]:
    facts = [fact for split in ("train", "valid", "test") for fact in _read(folder, split)]
    wrong = planted(facts, "random" if folder.name == "wn18rr" else "swapped", seed)
    model = injex.train([*facts, *wrong], out=run, seed=seed, progress=False)
    worst = {(a.head, a.relation, a.tail) for a in model.audit(top=len(wrong))}
    return {"precision": round(len(worst.intersection(wrong)) / len(wrong), 4), "chance": _NOISE}


def measure(case: str, data: Path, runs: Path, hide: str, seed: int) -> dict[str, Any]:
    kind, name = case.split("/")
    if kind == "calibration":
        return calibration(data / name, runs / case, hide, seed)
    if kind == "search":
        return search(data / name, runs / "calibration" / name, hide, seed)
    if kind == "negatives":
        return negatives(data / name, runs / case, runs / "calibration" / name, seed)
    return audit(data / name, runs / case, seed)


def main() -> tuple[dict[str, Any], str]:
    options, seed = flags.FLAGS, common.SEED.value
    results = common.Results(common.OUT.value, {"seed": seed, "hide": options.hide})
    arguments = Path(options.data), Path(options.runs), options.hide, seed
    cells = {case: results.cell(case, functools.partial(measure, case, *arguments)) for case in options.cases}
    rows = [(case, name, str(value)) for case, cell in cells.items() for name, value in cell.items()]
    return results.document, Table(("case", "figure", "value"), rows).text()


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "A folder that holds each graph's folder", required=True)
    flags.DEFINE_string("runs", "runs/probabilities", "Where the runs are kept")
    flags.DEFINE_enum("hide", "test", ["test", "valid"], "The split that the runs are not given")
    flags.DEFINE_list("cases", list(CASES), f"Any of {', '.join(CASES)}")
    app.run(common.script(main))
