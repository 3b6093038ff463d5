"""Generated graphs with skewed degrees: one of YAGO3-10's size, and one ten times that."""

import json
import sys
from pathlib import Path

import numpy as np

import injex_jax as injex
from experiments.speed.bench import Bench, Figures, command, process, seconds

SIZES = {"small": (123_000, 1_000_000), "large": (1_230_000, 10_000_000)}
_RELATIONS = 37


def write_graph(folder: Path, entities: int, facts: int) -> None:
    """Tails follow a power law, and a tenth of the facts copy or reverse one of another relation."""
    random = np.random.default_rng(0)
    heads = random.integers(entities, size=facts)
    tails = (entities * random.random(facts) ** 4).astype(np.int64)
    relations = (_RELATIONS * random.random(facts) ** 2).astype(np.int64)
    copies, half = facts // 10, facts // 20
    heads[:half], tails[:half] = heads[-half:], tails[-half:]
    heads[half:copies], tails[half:copies] = tails[-copies:-half], heads[-copies:-half]
    relations[:copies] = (np.concatenate([relations[-half:], relations[-copies:-half]]) + 1) % _RELATIONS
    folder.mkdir()
    ends = {"train": (0, facts - 2000), "valid": (facts - 2000, facts - 1000), "test": (facts - 1000, facts)}
    for split, (first, last) in ends.items():
        with (folder / f"{split}.txt").open("w") as file:
            for start in range(first, last, 500_000):
                part = (
                    column[start : min(start + 500_000, last)].tolist()
                    for column in (heads, relations, tails)
                )
                file.writelines(f"e{h}\tr{r}\te{t}\n" for h, r, t in zip(*part, strict=True))


def scale(bench: Bench) -> Figures:
    """Reading and mining in one process; an epoch at rank 100 in a whole `injex train`."""
    figures = {}
    for name, size in SIZES.items():
        path, run = bench.scratch / f"{name}-graph", bench.scratch / name
        write_graph(path, *size)
        stages = json.loads(process(sys.executable, "-m", "experiments.speed.scale", path).stdout)
        flags = "--recipe=complex-n3", "--rank=100", "--negatives=128", "--epochs=1"
        done = command("train", f"--data={path}", f"--out={run}", *flags)
        epoch = json.loads((run / "metrics.jsonl").read_text())["seconds"]
        stages.update({"epoch s": epoch, "whole train s": done.seconds, "train GB": done.gigabytes})
        figures.update({f"{name}: {stage}": value for stage, value in stages.items()})
    return {
        **figures,
        **{f"large / small: {s}": figures[f"large: {s}"] / figures[f"small: {s}"] for s in stages},
    }


def _read_and_mine(path: str) -> Figures:
    graphs = []
    reading = seconds(lambda: graphs.append(injex.read_graph(path)))
    return {"reading s": reading, "mining s": seconds(lambda: injex.mine(graphs[0]))}


if __name__ == "__main__":
    print(json.dumps(_read_and_mine(sys.argv[1])))
