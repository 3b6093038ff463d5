"""One network for ordinary and few-shot queries, against one for each, on a trained run's validation facts.

    python -m experiments.one_ranker --run=RUN --out=experiments/results/one_ranker.json

The joint network reads both groups of features, of which a query fills its own. A third of the ordinary
queries, and the episodes of a third of the relations, are held out. MRR is within their shortlists.
"""

from pathlib import Path
from typing import Any

import numpy as np
from absl import app, flags

import injex_jax as injex
from experiments import common
from injex_jax.api.model import contents, measured
from injex_jax.base.tables import Table
from injex_jax.run.scorers import knowledge_of
from injex_jax.run.stages import rankers
from injex_jax.scoring.ranker import episodes
from injex_jax.scoring.ranker.fitting import Examples, fit, mean_reciprocal_rank

_SEEDS = range(2)


def _widened(part: Examples, names: tuple[str, ...], joint: tuple[str, ...], length: int) -> Examples:
    features = np.zeros((len(part.rows), length, len(joint)), np.float32)
    features[:, : part.present.shape[1], [joint.index(name) for name in names]] = part.features
    present, answers = (np.pad(each, ((0, 0), (0, length - each.shape[1]))) for each in part[1:3])
    return part._replace(features=features, present=present, answers=answers)


def measure(model: injex.Model) -> dict[str, Any]:
    run, vectors = contents(measured(model))
    knowledge, rows = knowledge_of(run, vectors.whole()), 2 * len(run.graph.relations)
    names = {"ordinary": rankers.features_of(run), "few-shot": episodes._features(knowledge)}
    made = episodes._episodes(knowledge, run.graph.valid, run.rules, True, np.random.default_rng(0))
    parts = {
        "ordinary": rankers._examples(run, knowledge, run.graph.valid, names["ordinary"]),
        "few-shot": [part._replace(rows=np.full_like(part.rows, rows)) for part in made],
    }
    joint = tuple(dict.fromkeys([*names["ordinary"], *names["few-shot"]]))
    length = max(each[0].present.shape[1] for each in parts.values())
    wide = {kind: [_widened(part, names[kind], joint, length) for part in parts[kind]] for kind in parts}

    def third(some: list[Examples], held: bool) -> list[Examples]:
        return [kept for part in some if len((kept := part.where((part.groups % 3 == 0) == held)).rows)]

    result: dict[str, Any] = {kind: {"one": [], "two": []} for kind in parts}
    for seed in _SEEDS:
        one = fit(third(wide["ordinary"] + wide["few-shot"], False), joint, rows=rows, members=2, seed=seed)
        for kind in parts:
            own = fit(third(parts[kind], False), names[kind], rows=rows, members=2, seed=seed)
            result[kind]["one"].append(round(mean_reciprocal_rank(one, third(wide[kind], True)), 4))
            result[kind]["two"].append(round(mean_reciprocal_rank(own, third(parts[kind], True)), 4))
    return result


def main() -> tuple[dict[str, Any], str]:
    results, run = common.Results(common.OUT.value, {}), Path(flags.FLAGS.run)
    cell = results.cell(run.name, lambda: measure(injex.load(run)))
    rows = [(kind, str(cell[kind]["one"]), str(cell[kind]["two"])) for kind in ("ordinary", "few-shot")]
    return results.document, Table(("queries", "one network", "two"), rows).text()


if __name__ == "__main__":
    flags.DEFINE_string("run", None, "A trained run", required=True)
    app.run(common.script(main))
