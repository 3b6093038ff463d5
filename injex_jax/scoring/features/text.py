"""The groups of features that read text, attributes and given vectors."""

import numpy as np

from injex_jax.graph.graph import look_up
from injex_jax.scoring.features.batch import BlendBatch, PairBatch
from injex_jax.scoring.features.groups import Columns
from injex_jax.scoring.text.attributes import ATTRIBUTE_FEATURES
from injex_jax.scoring.text.matcher import cells
from injex_jax.scoring.text.retrieval import PAIR_FEATURES
from injex_jax.scoring.text.spaces import Space

RETRIEVAL_FEATURES = (*PAIR_FEATURES, "text lift", "best text lift", "text words behind", "text grams behind")
NEIGHBOUR_FEATURES = (
    *(
        "text like neighbours",
        "text like a neighbour",
        "text mentions a neighbour",
        "text spelt like a neighbour",
    ),
    *("text like source's neighbours", "text mentioned by source's neighbours"),
    *("text like voters", "text like a voter", "text like a known"),
)
_COMPARED = 8
"""An even sample of this many neighbours stands for all of an entity's."""


def retrieval(of: PairBatch[BlendBatch]) -> Columns:
    """The pair's own text, and what the text model makes of it."""
    pairs, retrieved = of.pairs, of.batch.retrieved
    columns, best = of.batch.text.describe(pairs.query, pairs.candidates), np.zeros(len(of.queries))
    np.maximum.at(best, retrieved.query, retrieved.lift)
    listed = of.batch.shortlist.pairs()
    for name in ("words", "grams"):
        closest = np.zeros(len(of.queries), np.float32)
        rivals = listed.candidates != of.queries[listed.query, 0]
        similarity = of.knowledge.text.spaces[name].similarity(of.queries[listed.query, 0], listed.candidates)
        np.maximum.at(closest, listed.query, similarity * rivals)
        columns[f"text {name} behind"] = closest[pairs.query] - columns[f"text {name}"]
    lift = look_up(retrieved.query << 32 | retrieved.entities, retrieved.lift, pairs.keys())
    return {**columns, "text lift": lift, "best text lift": best[pairs.query]}


def neighbours(of: PairBatch) -> Columns:
    """Each end's text against that of the other end's neighbours in the graph."""
    knowledge, pairs, spaces = of.knowledge, of.pairs, of.knowledge.text.spaces
    near, adjacency, rows = knowledge.neighbours, knowledge.adjacency, of.queries[pairs.query, 1]

    def compared(space: Space, ends: np.ndarray, others: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The mean and the largest similarity of each pair's end with its other entities."""
        pair, entities = others
        values = space.similarity(ends[pair], entities) * (entities != ends[pair])
        result, starts = np.zeros((2, len(ends)), np.float32), np.flatnonzero(np.diff(pair, prepend=-1))
        if len(pair):
            result[0, pair[starts]] = np.add.reduceat(values, starts) / np.diff(starts, append=len(pair))
            result[1, pair[starts]] = np.maximum.reduceat(values, starts)
        return result

    def around(entities: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        return near.sample(near.offsets[entities], near.offsets[entities + 1], most)

    pair, beside = around(pairs.candidates, _COMPARED)
    of_candidate = pair[beside != of.sources[pair]], beside[beside != of.sources[pair]]
    query, beside = around(of.queries[:, 0], 4 * _COMPARED)
    mean = cells(query, beside, (len(of.queries), len(knowledge.entities)), 1 / np.bincount(query)[query])
    own = np.asarray(mean[pairs.query, pairs.candidates]).ravel() if len(pairs.query) else 0
    voters = adjacency.sample(*adjacency.spans(pairs.candidates, rows ^ 1), _COMPARED)
    start, end = adjacency.spans(*of.queries.T)
    known = adjacency.sample(start[pairs.query], end[pairs.query], _COMPARED // 2)
    values = (
        *compared(spaces["words"], of.sources, of_candidate),
        *(compared(spaces[name], of.sources, of_candidate)[1] for name in ("mentions", "grams")),
        *(
            space.dots(mean @ space.sources, pairs.query, pairs.candidates)
            - own * space.similarity(pairs.candidates, pairs.candidates)
            for space in (spaces["words"], spaces["mentions"])
        ),
        *compared(spaces["all"], of.sources, voters),
        compared(spaces["all"], pairs.candidates, known)[1],
    )
    return dict(zip(NEIGHBOUR_FEATURES, values, strict=True))


def attributes(of: PairBatch) -> Columns:
    values = np.empty((len(ATTRIBUTE_FEATURES), len(of.pairs.query)), np.float32)
    for row, here, *_ in of.by_row:
        ends = of.sources[here], of.pairs.candidates[here]
        values[:, here] = of.knowledge.attribute_odds.describe(row >> 1, *ends[:: -1 if row & 1 else 1])
    return dict(zip(ATTRIBUTE_FEATURES, values, strict=True))
