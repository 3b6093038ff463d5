"""Finds and scores a query's candidates by text and its own relation's facts, and by nothing else.

They are the entities that read like its source or like its answers, those that it mentions, and the answers
of the sources that read most like it.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.special
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from injex_jax.graph.graph import look_up
from injex_jax.scoring.ensemble import BASE_SCORE
from injex_jax.scoring.ranker.network import Ranker
from injex_jax.scoring.selection import highest
from injex_jax.scoring.text.index import TextIndex
from injex_jax.scoring.text.matcher import TextMatcher, cells, first_of_each
from injex_jax.scoring.text.spaces import Wanted

_SEARCHED = {
    "words": 20,
    "mentions": 16,
    "mentioned": 20,
    "grams": 12,
    "contains": 4,
    "within": 6,
    "vectors": 16,
}
"""Candidates that are taken from each space."""
_VOTED, _LIKE_ANSWERS, _RETRIEVED = 16, 24, 62
"""Candidates that are taken by their votes, and by their likeness to answers; and those kept in all."""
_FURTHER = 192
"""So many more entities that read like the answers are scored as one candidate, and share its probability."""
_ANSWERS_EACH, _SEARCH_TERMS = 16, 12
"""An even sample of this many answers stands for a source's, and this many terms for their mean."""
_PRIOR_POWER = 0.2
"""A search multiplies a similarity by this power of the entity's prior odds."""

SIMILARITIES = (*_SEARCHED, "mentions anywhere", "mentioned anywhere", "tags")
PAIR_FEATURES = (
    *(f"text {name}" for name in SIMILARITIES),
    *("text votes", "text vote share", "text like answers", "text vectors like answers", "text like known"),
    *("text name rarity", "text length"),
    *("text source length", "text nearest source"),
)
RETRIEVER_FEATURES = (BASE_SCORE, "further", "elsewhere", "answered", "prior", *PAIR_FEATURES, "known")
_OF_QUERY = 3
"""So many of those, at the end, are the same for all candidates."""


def informative(features: Sequence[str], index: TextIndex) -> tuple[str, ...]:
    """Without the features of text that would always be zero."""
    sizes = {
        "vectors": index.vectors.size,
        "mention": index.descriptions.nnz,
        "length": index.descriptions.nnz,
        "tags": index.tags.nnz,
    }
    lacking = [word for word, size in sizes.items() if not size]
    return tuple(
        name for name in features if not (name.startswith("text ") and any(word in name for word in lacking))
    )


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class TextModel:
    """What is fitted: a ranker of retrieved candidates, and its weight in the blend's priority."""

    ranker: Ranker
    weight: float


@dataclasses.dataclass(frozen=True)
class Retrieved:
    """The candidates that text makes likelier than chance, sorted by query."""

    query: Int[np.ndarray, "pairs"]
    entities: Int[np.ndarray, "pairs"]
    lift: Float[np.ndarray, "pairs"]
    """The log of how many times likelier."""


class TextBatch:
    """Some queries, with their nearest neighbours' votes."""

    def __init__(self, matcher: TextMatcher, queries: Int[np.ndarray, "queries 2"]) -> None:
        self.matcher, (self.sources, self.rows) = matcher, queries.T
        adjacency, spaces, shape = matcher.adjacency, matcher.spaces, (len(queries), matcher.entities)
        neighbours, alike = matcher.nearest_sources(self.sources, self.rows)
        query, place = np.nonzero(alike > 0)
        voter, answers = adjacency.sample(
            *adjacency.spans(neighbours[query, place], self.rows[query]), _ANSWERS_EACH
        )
        weights = alike[query, place][voter] ** 2 / np.sqrt(np.bincount(voter)[voter])
        self._votes, self._nearest = cells(query[voter], answers, shape, weights), alike[:, 0]
        self._total = self._votes.sum(axis=1) + 1e-3
        shares = cells(query[voter], answers, shape, weights / self._total[query[voter]])
        self._known = adjacency.answers(self.sources, self.rows)
        query, known = adjacency.sample(*adjacency.spans(self.sources, self.rows), _ANSWERS_EACH)
        own = cells(query, known, shape, 1 / np.bincount(query)[query])
        self._means = [
            (spaces[name], mix @ spaces[name].sources)
            for name, mix in (("all", shares), ("vectors", shares), ("all", own))
        ]

    def describe(self, query: np.ndarray, candidates: np.ndarray) -> dict[str, np.ndarray]:
        """The `PAIR_FEATURES` of (query, candidate) pairs, which are sorted by query."""
        spaces, sizes, sources = self.matcher.spaces, self.matcher.index.sizes, self.sources[query]
        voted = (
            np.repeat(np.arange(len(self.sources)), np.diff(self._votes.indptr)) << 32 | self._votes.indices
        )
        votes = look_up(voted, self._votes.data, query.astype(np.int64) << 32 | candidates)
        values = (
            *(spaces[name].similarity(sources, candidates) for name in SIMILARITIES),
            *(np.log(votes + 1e-3), votes / self._total[query]),
            *(space.dots(mean, query, candidates) for space, mean in self._means),
            *(sizes[0, candidates], sizes[1, candidates], sizes[1, sources], self._nearest[query]),
        )
        return dict(zip(PAIR_FEATURES, values, strict=True))

    def retrieve(self) -> tuple[Int[np.ndarray, "queries k"], Int[np.ndarray, "queries further"]]:
        """Candidates besides the source and its known answers, or -1; and the further ones."""
        matcher, spaces, (query, known) = self.matcher, self.matcher.spaces, self._known
        everyone = np.arange(len(self.sources))
        barred = cells(np.append(query, everyone), np.append(known, self.sources), self._votes.shape)
        factors = np.exp(_PRIOR_POWER * matcher.repeat_odds(self.rows)[:, None] * [0, 1])
        wanted = Wanted(barred, matcher.adjacency.groups, self.rows ^ 1, factors)
        lists = [
            spaces[name].nearest(spaces[name].sources[self.sources], count, wanted)
            for name, count in _SEARCHED.items()
        ]
        lists.append(_largest(self._votes - self._votes.multiply(barred.sign()), _VOTED)[0])
        terms, weights = _largest(self._means[0][1] / 2 + self._means[2][1], _SEARCH_TERMS)
        typical = cells(
            np.nonzero(terms >= 0)[0], terms[terms >= 0], self._means[0][1].shape, weights[terms >= 0]
        )
        alike = spaces["all"].nearest(typical, _FURTHER, wanted)
        lists.append(alike[:, :_LIKE_ANSWERS])
        turns = np.concatenate([np.arange(each.shape[1]) / max(each.shape[1], 1) for each in lists])
        retrieved = first_of_each(np.hstack(lists)[:, np.argsort(turns, kind="stable")])[:, :_RETRIEVED]
        both = first_of_each(
            np.hstack([np.where(retrieved < 0, matcher.entities + np.arange(_RETRIEVED), retrieved), alike])
        )
        return retrieved, both[:, _RETRIEVED:]

    def features(
        self, retrieved: np.ndarray, further: np.ndarray, names: Sequence[str]
    ) -> tuple[Float[np.ndarray, "queries k+2 features"], np.ndarray]:
        """Some of the `RETRIEVER_FEATURES`, and which places are filled.

        The last two places stand for the further candidates, described by their first, and for all others.
        """
        matcher, listed = self.matcher, np.column_stack([retrieved, further[:, 0]])
        query, place = np.nonzero(listed >= 0)
        columns = self.describe(query, listed[query, place])
        start, end = matcher.adjacency.spans(listed[query, place], self.rows[query] ^ 1)
        prior = (end > start) * matcher.repeat_odds(self.rows)[query]
        known = np.log1p(np.bincount(self._known[0], minlength=len(listed)))
        base = (columns["text votes"] + prior) / 2 + 4 * (columns["text words"] + columns["text like known"])
        features = np.zeros((len(listed), listed.shape[1] + 1, len(RETRIEVER_FEATURES)), np.float32)
        zeros = np.zeros(len(query))
        features[query, place] = np.stack(
            [base, zeros, zeros, np.log1p(end - start), prior, *columns.values(), known[query]], axis=1
        )
        features[:, -2, 1] = features[:, -1, 2] = 1
        features[:, -1, -_OF_QUERY:] = np.stack(
            [matcher.index.sizes[1, self.sources], self._nearest, known], axis=1
        )
        return features[..., list(map(RETRIEVER_FEATURES.index, names))], np.pad(
            listed >= 0, ((0, 0), (0, 1)), constant_values=True
        )

    def answers(self, ranker: Ranker) -> Retrieved:
        retrieved, further = self.retrieve()
        features, present = self.features(retrieved, further, ranker.features)
        logits = ranker.logits(features, present, self.rows)
        lift = scipy.special.log_softmax(np.where(present, logits, -1e30), axis=1) + np.log(
            self.matcher.entities
        )
        shares = 1 / (np.arange(_FURTHER) + _RETRIEVED)
        lift = np.hstack([lift[:, :-2], lift[:, -2:-1] + np.log(shares / shares.sum())])
        entities = np.hstack([retrieved, further])
        query, place = np.nonzero((entities >= 0) & (lift > 0))
        return Retrieved(query, entities[query, place], lift[query, place].astype(np.float32))


def _largest(matrix: csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns of each line's largest values, or -1; and those values."""
    places = highest(matrix.data.astype(np.float32), matrix.indptr.astype(np.int64), count)
    places = np.where(places < 0, -1, matrix.indptr[:-1, None] + places)
    return np.append(matrix.indices, -1)[places], np.append(matrix.data, 0)[places]
