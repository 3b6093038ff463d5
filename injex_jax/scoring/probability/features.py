"""Features of whole facts: what the blend sees from each end, and what it makes of that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from injex_jax.graph.graph import Facts, both_directions
from injex_jax.scoring.features.batch import BlendBatch
from injex_jax.scoring.features.table import describe, describe_with_shortlist
from injex_jax.scoring.knowledge import Knowledge, Queries
from injex_jax.scoring.ranker.network import Ranker
from injex_jax.scoring.ranker.scorers import rerank
from injex_jax.scoring.scorers import map_edges

BLEND, BEST_BLEND, EXPECTED = "blend", "best blend", "expected missing"
"""Names beside those of `features.table`: the blend's log-probability of the fact and of its query's best
answer, and the log of how many answers that query is expected to lack."""

_LEAST_BLEND = -30.0
"""Below this, a log-probability says no more."""


class FactFeatures(NamedTuple):
    features: Float[np.ndarray, "facts 2 features"]
    """From the head's query, then from the tail's."""
    relations: np.ndarray


def describe_facts(
    knowledge: Knowledge, facts: Facts, names: Sequence[str], blend: Ranker, shortlist: int
) -> FactFeatures:
    """Describes facts that `knowledge` does not hold. The blend runs only if `names` ask for it."""
    edges = both_directions(facts)
    plain = [name for name in names if name not in (BLEND, BEST_BLEND, EXPECTED)]
    features = np.empty((len(edges), len(names)), np.float32)

    def fill(queries: Queries, here: np.ndarray, query: np.ndarray) -> None:
        batch = BlendBatch(knowledge, queries, None, shortlist)
        pairs = batch.shortlist.other_pairs(query, edges[here, 2])
        found = {EXPECTED: knowledge.expected_missing(queries)[pairs.query]}
        if BLEND in names:
            values, listed = describe_with_shortlist(batch, pairs, plain, blend.features)
            own, best = batch.shortlist.scores_of(pairs, rerank(batch, blend, listed))
            found.update({BLEND: np.maximum(own, _LEAST_BLEND), BEST_BLEND: best})
        else:
            values = describe(batch, pairs, plain)
        found.update(zip(plain, values.T, strict=True))
        features[here] = np.stack([found[name] for name in names], axis=1)

    map_edges(fill, edges, len(knowledge.entities))
    return FactFeatures(features.reshape(2, len(facts), len(names)).swapaxes(0, 1), facts[:, 1])
