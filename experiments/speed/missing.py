"""`injex missing` on generated graphs that hide 1,000 facts which a near-certain rule implies."""

import json
from pathlib import Path

import numpy as np

from experiments.speed.bench import Bench, Figures, command

SIZES = (100_000, 1_000_000)
_HIDDEN, _TOP, _VALID, _RELATIONS, _FACTS_PER_ENTITY = 1_000, 1_500, 1_000, 10, 2
_FLAGS = ("--rank=32", "--epochs=1", "--negatives=128", "--max_length=2", "--folds=0", "--propagation=0")


def write_graph(folder: Path, entities: int) -> set[tuple[str, str, str]]:
    """Random facts with power-law tails, and `implied(X,Y) <= first(X,A), second(A,Y)`. Gives the hidden."""
    random, count = np.random.default_rng(0), _FACTS_PER_ENTITY * entities
    heads, relations = np.arange(count) % entities, random.integers(_RELATIONS, size=count)
    tails = (entities * random.random(count) ** 2).astype(int)
    facts = [
        (f"e{h}", f"r{r}", f"e{t}")
        for h, r, t in zip(heads.tolist(), relations.tolist(), tails.tolist(), strict=True)
    ]
    chains = [
        [f"e{e}" for e in chain]
        for chain in random.permutation(entities)[: entities // 10 * 9].reshape(-1, 3).tolist()
    ]
    implied = [(x, "implied", y) for x, _, y in chains]
    facts += [fact for x, a, y in chains for fact in ((x, "first", a), (a, "second", y))] + implied[_HIDDEN:]
    held = set(random.choice(len(facts), _VALID, replace=False).tolist())
    folder.mkdir()
    for split, wanted in (("train", False), ("valid", True)):
        lines = ("\t".join(fact) + "\n" for index, fact in enumerate(facts) if (index in held) == wanted)
        (folder / f"{split}.tsv").write_text("".join(lines), encoding="utf-8")
    return set(implied[:_HIDDEN])


def missing(bench: Bench) -> Figures:
    figures = {}
    for entities in SIZES:
        folder, run = bench.scratch / f"implied-{entities}", bench.scratch / f"implied-{entities}-run"
        hidden = write_graph(folder, entities)
        command("train", f"--data={folder}", f"--out={run}", *_FLAGS)
        done = command("missing", f"--run={run}", f"--top={_TOP}", "--json")
        found = {(a["head"], a["relation"], a["tail"]) for a in json.loads(done.stdout)["answers"]}
        each = {"share found": len(found & hidden) / _HIDDEN, "seconds": done.seconds, "GB": done.gigabytes}
        figures.update({f"{entities:,} entities: {name}": value for name, value in each.items()})
    small, large = (figures[f"{entities:,} entities: seconds"] for entities in SIZES)
    return {**figures, "large / small": large / small}
