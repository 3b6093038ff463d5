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
from injex_jax.scoring.ranker.scorers import Shortlisted, rerank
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
    knowledge: Knowledge,
    facts: Facts,
    names: Sequence[str],
    blend: Ranker,
    shortlist: int,
    seen: Sequence[Shortlisted] = (),
) -> FactFeatures:
    """Describes facts that `knowledge` does not hold. The blend runs only if `names` ask for it.

    An edge that the blend has `seen` is not described again.
    """
    edges = both_directions(facts)
    plain = [name for name in names if name not in (BLEND, BEST_BLEND, EXPECTED)]
    features, unseen = np.empty((len(edges), len(names)), np.float32), np.ones(len(edges), bool)

    def put(here: np.ndarray, columns: dict[str, np.ndarray]) -> None:
        columns[EXPECTED] = knowledge.expected_missing(edges[here, :2])
        features[here] = np.stack([columns[name] for name in names], axis=1)

    def fill(queries: Queries, among_rest: np.ndarray, query: np.ndarray) -> None:
        batch, here = BlendBatch(knowledge, queries, None, shortlist), rest[among_rest]
        pairs, found = batch.shortlist.other_pairs(query, edges[here, 2]), {}
        if BLEND in names:
            values, listed = describe_with_shortlist(batch, pairs, plain, blend.features)
            found = _of_blend(*batch.shortlist.scores_of(pairs, rerank(batch, blend, listed)))
        else:
            values = describe(batch, pairs, plain)
        put(here, found | dict(zip(plain, values.T, strict=True)))

    for batch, pairs, known, log_probabilities in seen:
        asked = (edges[:, :2] == batch.queries).all(axis=1)
        here, place = np.nonzero(asked[:, None] & (edges[:, 2:] == pairs.candidates))
        others = [name for name in plain if name not in blend.features]
        values = np.hstack([known, describe(batch, pairs, others)])[place]
        found = _of_blend(
            log_probabilities[place], np.full(len(here), log_probabilities.max(initial=-np.inf))
        )
        put(here, found | dict(zip([*blend.features, *others], values.T, strict=True)))
        unseen[here] = False
    rest = np.flatnonzero(unseen)
    map_edges(fill, edges[rest], len(knowledge.entities))
    return FactFeatures(features.reshape(2, len(facts), len(names)).swapaxes(0, 1), facts[:, 1])


def _of_blend(own: np.ndarray, best: np.ndarray) -> dict[str, np.ndarray]:
    return {BLEND: np.maximum(own, _LEAST_BLEND), BEST_BLEND: best}
