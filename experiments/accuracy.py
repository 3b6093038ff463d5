"""The product's accuracy: whole `injex train` commands, each restored in a new process for every scorer.

python -m experiments.accuracy --data=DIR --runs=runs/accuracy --out=experiments/results/accuracy.json

Each `--seed` adds its own cells to the file.
"""

import dataclasses
import functools
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from absl import app, flags

import injex_jax as injex
from experiments import common
from experiments.speed.bench import command
from injex_jax.base.parallel import cores
from injex_jax.base.tables import Table

_FLAGS = Path(__file__).parent / "flags"
_SAMPLED = 500
CASES: dict[str, tuple[str, ...]] = {
    **{f"{name}/default": () for name in ("fb15k-237", "wn18rr", "codex-s", "family", "kinship")},
    "umls/notext": ("--notext",),
    **{f"{name}/best": (f"--flagfile={_FLAGS / name}.flags",) for name in ("fb15k-237", "wn18rr")},
    "fb15k-237/best-unlinked": (f"--flagfile={_FLAGS}/fb15k-237.flags", "--nolinked_feature"),
}


def measure(case: str, data: Path, runs: Path, seed: int) -> dict[str, Any]:
    run, twin = runs / case / str(seed), runs / case.removesuffix("-unlinked") / str(seed)
    if not run.exists() and twin.exists():  # The same embeddings serve; only the blend is fitted again.
        shutil.copytree(twin, run)
    resumed = run.exists()
    done = command(
        "train",
        f"--data={data / case.split('/')[0]}",
        f"--out={run}",
        f"--seed={seed}",
        "--json",
        *CASES[case],
    )
    model, printed = injex.load(run), json.loads(done.stdout)
    scorers = dict.fromkeys([printed["scorer"], "embedding", *["rules"] * bool(len(model.rules))])
    cost = {} if resumed else {"seconds": round(done.seconds), "gigabytes": round(done.gigabytes, 2)}
    figures: dict[str, Any] = {scorer: common.brief(model.evaluate(scorer=scorer)) for scorer in scorers}
    if "blend" in figures:
        figures["evidence"] = _with_evidence(model)
    return {**figures, **cost, "cores": cores(), "config": dataclasses.asdict(model.config)}


def _with_evidence(model: injex.Model) -> float:
    """The share of top answers, to a sample of the test split's queries, with a rule of confidence >= .1."""
    facts = model.graph.triples(np.random.default_rng(0).permutation(model.graph.test)[:_SAMPLED])
    queries = [query for h, r, t in facts for query in ((h, r, None), (None, r, t))]
    tops = [answers[0] for answers in model.predict_many(queries, top=1) if answers]
    return round(sum(any(e.confidence >= 0.1 for e in top.evidence) for top in tops) / len(tops), 3)


def main() -> tuple[dict[str, Any], str]:
    options, seed = flags.FLAGS, common.SEED.value
    results = common.Results(common.OUT.value, {})
    for case in options.cases:
        results.cell(
            f"{case}/{seed}", functools.partial(measure, case, Path(options.data), Path(options.runs), seed)
        )
    scorers = "embedding", "rules", "blend"
    rows = [
        (case, *(cell.get(s, {}).get("mrr", "") for s in scorers)) for case, cell in results.cells.items()
    ]
    return results.document, Table(("run", *scorers), rows, "Test MRR, both sides").text()


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "A folder that holds each graph's folder", required=True)
    flags.DEFINE_string("runs", "runs/accuracy", "Where the runs are kept")
    flags.DEFINE_list("cases", list(CASES), f"Any of {', '.join(CASES)}")
    flags.register_validator("cases", lambda names: set(names) <= set(CASES), "unknown case")
    app.run(common.script(main))
