"""Whole commands on FB15k-237, in turn with the last release."""

import json
from pathlib import Path

from experiments.speed.bench import Bench, Figures, command, in_turns
from injex_jax.base.errors import InjexError

QUICK = ("--rank=64", "--epochs=3", "--negatives=256", "--learning_rate=0.2", "--noprobability")
"""The blend makes up for much of what a short training of a small table loses."""


def _runs(bench: Bench, name: str) -> tuple[Path, Path]:
    if bench.released_python is None:
        raise InjexError("this part needs --released_python, a Python that has the last release installed")
    return bench.scratch / f"{name}-released", bench.scratch / name


def one_file(bench: Bench) -> Figures:
    """The default run on all of FB15k-237 as one file."""
    (old, new), graph, path = _runs(bench, "one-file"), bench.graph, bench.scratch / "all.tsv"
    path.write_text(
        "".join("\t".join(fact) + "\n" for fact in graph.triples(graph.all_facts())), encoding="utf-8"
    )
    then, now = (
        bench.released("train", f"--data={path}", f"--out={old}"),
        command("train", f"--data={path}", f"--out={new}"),
    )
    return {"released s": then.seconds, "seconds": now.seconds, "over released": now.seconds / then.seconds}


def to_quality(bench: Bench) -> Figures:
    """The release's default run against our time to a blend MRR of .40."""
    (old, new), data = _runs(bench, "given"), f"--data={bench.source('fb15k-237')}"
    then = bench.released("train", data, f"--out={old}")
    now = command("train", data, f"--out={new}", "--json", *QUICK)
    return {
        "released default run s": then.seconds,
        "quick run s": now.seconds,
        "quick run MRR": json.loads(now.stdout)["mrr"],
        "times sooner": then.seconds / now.seconds,
    }


def evaluation(bench: Bench) -> Figures:
    """Each side's `evaluate` on a default run of its own. Epochs change nothing in that work."""
    old, _ = _runs(bench, "given")
    if not old.exists():
        bench.released("train", f"--data={bench.source('fb15k-237')}", f"--out={old}", "--epochs=1")
    timers = {
        "released s": lambda: bench.released("evaluate", f"--run={old}").seconds,
        "seconds": lambda: command("evaluate", f"--run={bench.trained}").seconds,
    }
    taken = in_turns(timers, rounds=2)
    return {**taken, "times faster": taken["released s"] / taken["seconds"]}
