"""Filtered ranks of a split, or of a user's facts."""

import logging
from collections.abc import Sequence

import numpy as np
import scipy.sparse
from jaxtyping import Float

from injex_jax.api.answering.answerer import Answerer
from injex_jax.api.answering.limits import Limits
from injex_jax.api.answering.metrics import Metrics, summarise
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Triple
from injex_jax.graph.graph import Edges, Facts, Graph, among, both_directions
from injex_jax.run.run import BLEND
from injex_jax.scoring.scorers import scorer_ranks

_LOG = logging.getLogger(__name__)

_UNKNOWN = -1
"""The id of an entity that the graph lacks."""


def as_facts(graph: Graph, triples: Sequence[Triple]) -> Facts:
    """One fact for each distinct triple, all of whose relations the graph has."""
    entity = graph.entity_ids
    ids = [
        (entity.get(h, _UNKNOWN), graph.relation_ids[r], entity.get(t, _UNKNOWN)) for h, r, t in set(triples)
    ]
    return np.array(sorted(ids), np.int32).reshape(-1, 3)


def evaluate(
    answerer: Answerer,
    facts: Facts,
    *,
    scorer: str,
    side: str,
    limits: Limits,
    true: Facts,
    fitted_on: Facts,
    held_out_model: bool,
) -> Metrics:
    """Ranks `facts` among the entities that neither they nor `true` give as answers."""
    run, entities = answerer.run, len(answerer.run.graph.entities)
    listed = facts[(facts != _UNKNOWN).all(axis=1)]
    edges = both_directions(facts)
    edges = edges if side == "both" else edges[edges[:, 1] & 1 == (side == "head")]
    ranks = _ranks(
        answerer,
        edges,
        Adjacency.of(run.graph.with_mirrors(np.concatenate([true, listed])), entities),
        scorer,
        limits,
    )
    seen = np.zeros(entities + 1, bool)  # The last place is that of `_UNKNOWN`.
    seen[run.graph.train[:, ::2]] = True
    trained, fitted = (int(among(listed, others, entities).sum()) for others in (run.graph.train, fitted_on))
    fitted *= scorer == "blend" and run.rankers[BLEND].fitted
    if trained:
        _LOG.warning(
            "%s of these %s facts are training facts, which flatters the figures",
            f"{trained:,}",
            f"{len(facts):,}",
        )
    return summarise(
        ranks,
        edges,
        run.graph.relations,
        scorer=scorer,
        unseen=int((~seen[facts[:, ::2]].all(axis=1)).sum()),
        trained=trained,
        fitted_facts=fitted,
        fitted=trained + fitted > 0,
        held_out_model=held_out_model,
    )


def by_frequency(graph: Graph, facts: Facts) -> Metrics:
    """The trivial baseline: every query of a row gets that row's commonest answers in training."""
    entities, edges = len(graph.entities), both_directions(facts)
    _, rows, answers = both_directions(graph.train).T
    shape = 2 * len(graph.relations), entities
    counts = scipy.sparse.csr_array((np.ones(len(rows), np.float32), (rows, answers)), shape)
    known = Adjacency.of(graph.with_mirrors(graph.all_facts()), entities)
    ranks = scorer_ranks(lambda queries, allowed=None: counts[queries[:, 1]].toarray(), edges, known)
    return summarise(ranks, edges, graph.relations, scorer="frequency", unseen=0, fitted=False)


def _ranks(
    answerer: Answerer, edges: Edges, known: Adjacency, scorer: str, limits: Limits
) -> Float[np.ndarray, "edges"]:
    """A fact with an unknown entity ranks at chance."""
    entities, listed = len(known.degrees), (edges != _UNKNOWN).all(axis=1)
    ranks = np.full(len(edges), (entities + 1) / 2)
    if not limits:
        if listed.any():
            ranks[listed] = answerer.ranks(scorer, edges[listed], known)
        return ranks
    outside = 0
    for row in np.unique(edges[:, 1]).tolist():
        allowed, here = limits.allowed("head" if row & 1 else "tail", row >> 1), listed & (edges[:, 1] == row)
        if allowed is not None:
            ranks[edges[:, 1] == row] = (allowed.sum() + 1) / 2
            outside += int((~allowed[edges[here, 2]]).sum())
        ranks[here] = scorer_ranks(answerer.scorer(scorer), edges[here], known, allowed)
    if outside:
        _LOG.warning(
            "%s of %s answers lie outside their side's candidates. They are ranked all the same, but against "
            "rivals of another kind, which flatters them; give each side its own list, or choose a --side",
            *(f"{outside:,}", f"{len(edges):,}"),
        )
    return ranks
