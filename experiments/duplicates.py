"""Duplicates: ReVerb45K's pairs of names for one thing, and entities that are split in two on purpose.

    python -m experiments.duplicates --data=DIR --out=experiments/results/duplicates.json

Duplicates are found without vectors, so nothing is trained. ReVerb45K's groups of names are dealt into two
halves: `--fit` prints the weights that the first gives, and the second is measured.
"""

import functools
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse
from absl import app, flags

import injex_jax as injex
from experiments import common
from injex_jax.base.tables import Table
from injex_jax.graph.annotations import Annotations
from injex_jax.scoring import duplicates

_TOP, _SPLIT = 1_000, 30
_FITTED = list(duplicates.FITTED)
_TUNING_SEEDS, _MEASURED_SEEDS = range(10, 16), range(3)


def _pairs(graph: injex.Graph, same: set[frozenset[str]]) -> tuple[duplicates.LabelPairs, np.ndarray]:
    pairs = duplicates.entity_pairs(graph.entities, Annotations(), graph.all_facts(), _TOP)
    ends = zip(pairs.first.tolist(), pairs.second.tolist(), strict=True)
    return pairs, np.array([frozenset((graph.entities[a], graph.entities[b])) in same for a, b in ends])


def reverb(folder: Path) -> tuple[duplicates.LabelPairs, np.ndarray, np.ndarray]:
    """The pairs, whether each is one thing, and the half that it belongs to."""
    graph = injex.read_graph(folder / "facts.tsv", numbers_as_entities=True)
    same = [line.split("\t") for line in (folder / "same.tsv").read_text(encoding="utf-8").splitlines()]
    ids = np.array(
        [[graph.entity_ids[label] for label in pair] for pair in same if set(pair) <= graph.entity_ids.keys()]
    )
    links = scipy.sparse.coo_array((np.ones(len(ids)), ids.T), (len(graph.entities),) * 2)
    group = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    half = np.random.default_rng(0).integers(2, size=len(group))[group]
    pairs, true = _pairs(graph, set(map(frozenset, same)))
    # A pair of two groups goes with the first, so that each half has its share of the wrong pairs.
    return pairs, true, half[pairs.first]


def variant(label: str, random: np.random.Generator) -> str:
    words, place = label.split("_"), int(random.integers(1, len(label) - 1))
    ways = [
        " ".join(words).title(),
        "_".join([words[0][0], *words[1:]]) if len(words) > 1 else label + "_city",
        "_".join(words[::-1]) if len(words) > 1 else label.upper(),
        label[:place] + label[place + 1 :],
        label[:place] + label[place] + label[place:],
        f"{label}_jr" if zlib.crc32(label.encode()) % 2 else f"dr_{label}",
    ]
    return ways[random.integers(len(ways))]


def split_example(seed: int) -> tuple[injex.Graph, set[frozenset[str]]]:
    """The example in which some entities have lost half of their facts to a variant of their name."""
    graph, random = injex.example_graph(seed), np.random.default_rng(seed)
    chosen = random.choice(
        [label for label in graph.entities if len(label) > 3], _SPLIT, replace=False
    ).tolist()
    twins = {label: variant(label, random) for label in chosen}
    facts = [
        (
            *(twins[h] if h in twins and random.random() < 0.5 else h, r),
            twins[t] if t in twins and random.random() < 0.5 else t,
        )
        for h, r, t in graph.triples(graph.all_facts())
    ]
    return injex.read_graph(facts), set(map(frozenset, twins.items()))


def _right(scores: np.ndarray, true: np.ndarray, top: int) -> float:
    return round(float(true[np.argsort(-scores, kind="stable")[:top]].mean()), 3)


def measure(case: str, data: Path) -> dict[str, Any]:
    if case == "reverb45k":
        pairs, true, half = reverb(data / case)
        parts = {
            "all": (half >= 0, _TOP),
            "tuning half": (half == 0, _TOP // 2),
            "other half": (half == 1, _TOP // 2),
        }
        return {
            name: {
                "here": _right(pairs.scores[kept], true[kept], top),
                "spelling": _right(pairs.features["spelling"][kept], true[kept], top),
            }
            for name, (kept, top) in parts.items()
        }
    found = [_pairs(*split_example(seed)) for seed in _MEASURED_SEEDS]
    return {
        "here": [_right(pairs.scores, true, _SPLIT) for pairs, true in found],
        "spelling": [_right(pairs.features["spelling"], true, _SPLIT) for pairs, true in found],
    }


def fitted_weights(data: Path) -> dict[str, float]:
    """A logistic regression on the tuning half and on other seeds of the example, with a bias for each."""
    pairs, true, half = reverb(data / "reverb45k")
    parts = [
        (pairs, true, half == 0),
        *((*_pairs(*split_example(seed)), slice(None)) for seed in _TUNING_SEEDS),
    ]
    columns = [
        np.column_stack([p.features[name] for name in _FITTED]).astype(float)[kept] for p, _, kept in parts
    ]
    labels = np.concatenate([true[kept] for _, true, kept in parts])
    generated = np.arange(len(labels)) >= len(columns[0])
    inputs = np.column_stack([np.concatenate(columns), np.ones(len(labels)), generated])
    # Both sources weigh alike, though the example has few duplicates.
    weights = np.where(generated, labels[~generated].sum() / labels[generated].sum(), 1)

    def loss(values: np.ndarray) -> float:
        odds = inputs @ values
        return float(weights @ np.logaddexp(0, np.where(labels, -odds, odds)) + values @ values)

    best = scipy.optimize.minimize(loss, np.zeros(inputs.shape[1])).x
    return dict(zip([*_FITTED, "bias", "example"], best.round(1).tolist(), strict=True))


def main() -> tuple[dict[str, Any], str]:
    data = Path(flags.FLAGS.data)
    if flags.FLAGS.fit:
        weights = fitted_weights(data)
        return weights, Table(("feature", "weight"), list(weights.items())).text()
    results = common.Results(common.OUT.value, {})
    cells = {
        case: results.cell(case, functools.partial(measure, case, data)) for case in ("reverb45k", "example")
    }
    rows = [(case, name, str(value)) for case, cell in cells.items() for name, value in cell.items()]
    return results.document, Table(("case", "figure", "share of pairs that are one thing"), rows).text()


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "A folder that holds reverb45k", required=True)
    flags.DEFINE_bool("fit", False, "Print the weights that fit the tuning data, and measure nothing")
    app.run(common.script(main))
