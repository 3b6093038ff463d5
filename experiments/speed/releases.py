"""Whole commands on FB15k-237, in turn with the last release."""

import json
from pathlib import Path

from experiments.speed.bench import Bench, Figures, command, in_turns
from injex_jax.base.errors import InjexError

QUICK = ("--rank=64", "--epochs=2", "--negatives=256", "--learning_rate=0.2", "--noprobability")
"""Chosen on the validation split, to reach a blend MRR of .40."""


def _runs(bench: Bench, name: str) -> tuple[Path, Path]:
    if bench.released_python is None:
        raise InjexError("this part needs --released_python, a Python that has the last release installed")
    return bench.scratch / f"{name}-released", bench.scratch / name


def one_file(bench: Bench) -> Figures:
    """The default run on all of FB15k-237 as one file, and then the blended evaluation of each run."""
    (old, new), graph, path = _runs(bench, "one-file"), bench.graph, bench.scratch / "all.tsv"
    path.write_text(
        "".join("\t".join(fact) + "\n" for fact in graph.triples(graph.all_facts())), encoding="utf-8"
    )
    then, now = (
        bench.released("train", f"--data={path}", f"--out={old}"),
        command("train", f"--data={path}", f"--out={new}"),
    )
    return {"released s": then.seconds, "seconds": now.seconds, "over released": now.seconds / then.seconds}


def against_release(bench: Bench) -> Figures:
    """The release's default run against our time to a blend MRR of .40; and evaluating a default run."""
    (old, new), data = _runs(bench, "given"), f"--data={bench.source('fb15k-237')}"
    then, now = (
        bench.released("train", data, f"--out={old}"),
        command("train", data, f"--out={new}", "--json", *QUICK),
    )
    timers = {
        "released": lambda: bench.released("evaluate", f"--run={old}").seconds,
        "ours": lambda: command("evaluate", f"--run={bench.trained}").seconds,
    }
    evaluation = in_turns(timers, rounds=2)
    return {
        "released default run s": then.seconds,
        "quick run s": now.seconds,
        "quick run MRR": json.loads(now.stdout)["mrr"],
        "times sooner": then.seconds / now.seconds,
        "released evaluation s": evaluation["released"],
        "evaluation s": evaluation["ours"],
        "evaluation, times faster": evaluation["released"] / evaluation["ours"],
    }
