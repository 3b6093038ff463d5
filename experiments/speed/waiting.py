"""Whole runs with default flags: within `--minutes`, with free-text relations, and on large graphs."""

import json
import shutil

import injex_jax as injex
from experiments.speed.bench import Bench, Figures, command
from experiments.speed.scale import write_graph

SIZES = {"tenth": (100_000, 1_000_000), "whole": (1_000_000, 10_000_000)}


def minutes(bench: Bench, name: str, limits: tuple[int, ...] = (1, 3, 10)) -> Figures:
    """On the graph's own splits. The MRR is over all test facts, which `train` may only sample."""
    figures: Figures = {}
    for limit in limits:
        run = bench.scratch / f"{name}-{limit}"
        done = command(
            "train",
            f"--data={bench.source(name)}",
            f"--out={run}",
            f"--minutes={limit}",
            "--notext",
            "--json",
        )
        result = json.loads(done.stdout)
        figures[f"{limit}: seconds"] = done.seconds
        figures[f"{limit}: MRR"] = injex.load(run).evaluate().mrr if result["sampled"] else result["mrr"]
    return figures


def free_text(bench: Bench) -> Figures:
    """ReVerb45K, which has a relation for every two facts, and NELL23K, each as one file."""
    figures: Figures = {}
    for name, path in (
        ("reverb45k", bench.source("reverb45k/facts.tsv")),
        ("nell23k", bench.as_one_file("nell23k")),
    ):
        done = command("train", f"--data={path}", f"--out={bench.scratch / name}", "--json")
        facts = len(injex.load(bench.scratch / name).graph.all_facts())
        figures |= {
            f"{name}: seconds": done.seconds,
            f"{name}: ms a fact": 1e3 * done.seconds / facts,
            f"{name}: MRR": json.loads(done.stdout)["mrr"],
        }
    return {**figures, "ratio": figures["reverb45k: ms a fact"] / figures["nell23k: ms a fact"]}


def at_scale(bench: Bench) -> Figures:
    """`train --epochs=1` on a generated graph as one file, and then `missing`."""
    figures: Figures = {}
    for name, size in SIZES.items():
        parts, path, run = (bench.scratch / f"{name}{ending}" for ending in ("-parts", ".tsv", "-run"))
        write_graph(parts, *size)
        path.write_bytes(b"".join(part.read_bytes() for part in sorted(parts.iterdir())))
        trained = command("train", f"--data={path}", f"--out={run}", "--epochs=1")
        listed = command("missing", f"--run={run}")
        figures |= {
            f"{name}: train s": trained.seconds,
            f"{name}: epoch s": json.loads((run / "metrics.jsonl").read_text())["seconds"],
            f"{name}: missing s": listed.seconds,
            f"{name}: seconds": trained.seconds + listed.seconds,
            f"{name}: GB": max(trained.gigabytes, listed.gigabytes),
        }
        shutil.rmtree(run)
    return {**figures, "whole / tenth": figures["whole: seconds"] / figures["tenth: seconds"]}
