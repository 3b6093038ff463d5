"""Named features of (query, candidate) pairs, and those that both rankers read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from injex_jax.rules.grounding.grounder import Evidence
from injex_jax.scoring.features import kernels
from injex_jax.scoring.features.shortlist import Pairs
from injex_jax.scoring.knowledge import Knowledge, Queries
from injex_jax.scoring.scorers import evidence_cells

Columns = dict[str, Any]
"""Features by name, each a value for every pair or one for all. A number added under a logarithm stands
for zero, and lies just below the values that occur."""

RULE_FEATURES = (
    *("best", "log best", "second", "third", "noisy or", "paths", "rules", "sharpest", "sharp", "walk"),
    *("long", "entities derived"),
)
GRAPH_FEATURES = (
    *("linked", "is source", "common neighbours", "two steps", "three steps", "degree", "no facts"),
    "source degree",
)


def stack(columns: Columns, names: Sequence[str], pairs: int) -> Float[np.ndarray, "pairs features"]:
    features = np.empty((len(names), pairs), np.float32)
    for index, name in enumerate(names):
        features[index] = columns[name]
    return np.ascontiguousarray(features.T)


def rule_columns(evidence: Evidence, pairs: Pairs, prefix: str = "") -> Columns:
    """The evidence for each candidate, on scales that a small network can use."""
    query, entity = evidence_cells(evidence)
    keys = np.append(query << 32 | entity, np.iinfo(np.int64).max)
    wanted = pairs.query << 32 | pairs.candidates
    index = np.searchsorted(keys, wanted)
    fired = keys[index] == wanted
    values = np.zeros((evidence.values.shape[1], len(wanted)), np.float32)
    values[:, fired] = evidence.values[index[fired]].T
    best, second, third, any_of, paths, count, sharpest, sharp, walk, length = values
    columns = {
        "best": best,
        "log best": np.log(best + 1e-3),
        "second": np.sqrt(second),
        "third": np.sqrt(third),
        "noisy or": np.log(any_of + 1e-2),
        "paths": np.log(paths + 1e-2),
        "rules": np.log1p(count),
        "sharpest": np.log(sharpest + 1e-5),
        "sharp": np.log(sharp + 1e-5),
        "walk": np.log(walk + 1e-6),
        "long": np.maximum(length - 2, 0),  # Lengths 1 and 2 look alike, or this would reveal direct links.
        "entities derived": np.log1p(np.diff(evidence.offsets))[pairs.query],
    }
    return {prefix + name: column for name, column in columns.items()}


def graph_columns(knowledge: Knowledge, queries: Queries, pairs: Pairs) -> Columns:
    """How the pair sits in the graph, whatever the relation."""
    sources, near, degrees = np.ascontiguousarray(queries[:, 0]), knowledge.neighbours, knowledge.degrees
    link, common, two, three = kernels.walks(
        near.offsets, near.targets, sources, pairs.offsets, pairs.candidates
    )
    return {
        "linked": link,
        "is source": pairs.candidates == sources[pairs.query],
        "common neighbours": np.log1p(common),
        "two steps": np.log(two + 1e-6),
        "three steps": np.log(three + 1e-7),
        "degree": np.log1p(degrees[pairs.candidates]),
        "no facts": degrees[pairs.candidates] == 0,
        "source degree": np.log1p(degrees[sources])[pairs.query],
    }
