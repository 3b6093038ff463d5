"""Entity resolution: pairs of labels that may name one thing, by their names, attributes and facts.

An inverted index proposes each label's nearest others, and a linear model scores those pairs.
"""

import collections
import difflib
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array
from scipy.special import expit

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import Facts, both_directions
from injex_jax.scoring.probability.rivals import exception_rates
from injex_jax.scoring.selection import top_indices
from injex_jax.scoring.text.index import build_index
from injex_jax.scoring.text.spaces import spaces_of, tf_idf
from injex_jax.scoring.text.words import label_words, words

FITTED = {
    "spelling": 1.0,
    "same words": 0.3,
    "one lacks": -11.6,
    "each lacks": -5.8,
    "facts": 0.2,
    "neighbours": 1.1,
    "any neighbour": 1.0,
    "linked": -3.6,
    "conflicts": -2.6,
}
"""From `python -m experiments.duplicates --fit`. Its data says too little of the other weights."""
_BIAS = 3.0
"""Chosen between that fit's 4.1 for ReVerb45K and its 2.8 for the example."""
_WEIGHTS = FITTED | {
    "numbers differ": -3.0,
    "descriptions": 2.0,
    "attributes agree": 1.0,
    "attributes differ": -2.0,
    "types differ": -2.0,
    "a word marks the type": -4.0,
}

_NEAREST = 8
"""Others that each label proposes, by name and by facts."""
_FEWEST_COMPARED, _COMPARED_PER_PAIR = 5_000, 20
"""Comparing names word by word is slow, so only the most alike pairs are."""
_ALIKE, _INITIAL = 0.75, 0.7
"""Words this alike are one, if either is rare; and an initial counts as this much of its word."""
_MARKING_FROM = 3
"""A word in fewer names says nothing of their types."""

Columns = dict[str, np.ndarray]


class LabelPairs(NamedTuple):
    first: Int[np.ndarray, "pairs"]
    second: Int[np.ndarray, "pairs"]
    features: Columns

    @property
    def scores(self) -> Float[np.ndarray, "pairs"]:
        """From 0 to 1. They order pairs, and are not calibrated on the graph at hand."""
        return expit(_BIAS + sum(_WEIGHTS[name] * column for name, column in self.features.items()))


def entity_pairs(labels: Sequence[str], notes: Annotations, facts: Facts, wanted: int) -> LabelPairs:
    """Some `wanted` or more, in no order."""
    source, row, target = both_directions(facts).astype(np.int64).T
    contexts = _incidence(source, row << 32 | target, len(labels)), _incidence(source, target, len(labels))
    first, second, features = _by_name_and_context(labels, notes, *contexts, wanted)
    features["linked"] = np.isin(first << 32 | second, source << 32 | target)
    features["conflicts"] = np.log1p(
        np.bincount(conflicts(facts, len(labels), first, second)[0], minlength=len(first))
    )
    return LabelPairs(first, second, features | _by_annotations(labels, notes, first, second))


def relation_pairs(labels: Sequence[str], notes: Annotations, facts: Facts, wanted: int) -> LabelPairs:
    """A relation's facts are its pairs of entities, and its neighbours its heads and its tails."""
    head, relation, tail = facts.astype(np.int64).T
    ends = _incidence(np.tile(relation, 2), np.append(2 * head, 2 * tail + 1), len(labels))
    return _by_name_and_context(
        labels, notes, _incidence(relation, head << 32 | tail, len(labels)), ends, wanted
    )


def conflicts(
    facts: Facts, entities: int, first: np.ndarray, second: np.ndarray
) -> Int[np.ndarray, "4 conflicts"]:
    """Where a functional row has another answer for each of a pair: the pair, the row and both answers."""
    stated = Adjacency.of(facts, entities)
    groups, rates = stated.groups, exception_rates(stated, 2 * int(facts[:, 1].max(initial=0)) + 2)
    single = np.flatnonzero(np.isfinite(rates[groups.rows]))
    own = csr_array((single + 1, (groups.sources[single], groups.rows[single])), (entities, len(rates)))[
        first
    ].tocoo()
    answers = groups.targets[groups.starts[own.data - 1]]
    start, end = stated.spans(second[own.row], own.col)
    differ = (end > start) & ~stated.holds(np.column_stack([second[own.row], own.col, answers]))
    return np.stack([own.row[differ], own.col[differ], answers[differ], stated.targets[start[differ]]])


def _incidence(owners: np.ndarray, terms: np.ndarray, count: int) -> csr_array:
    distinct, column = np.unique(terms, return_inverse=True)
    return csr_array((np.ones(len(owners), np.float32), (owners, column)), (count, len(distinct))).sign()


def _by_name_and_context(
    labels: Sequence[str], notes: Annotations, facts: csr_array, neighbours: csr_array, wanted: int
) -> LabelPairs:
    only_names = Annotations(names=notes.names, aliases=notes.aliases)
    by_name = spaces_of(build_index(labels, {}, only_names, np.zeros((0, 0))))
    spaces = {"spelling": by_name["grams"], "facts": tf_idf(facts), "neighbours": tf_idf(neighbours)}
    found = [
        space.neighbours(_NEAREST) for space in (by_name["words"], spaces["spelling"], spaces["neighbours"])
    ]
    second = np.concatenate(found, axis=1).astype(np.int64)
    first = np.nonzero(second >= 0)[0]
    second = second[second >= 0]
    keys = np.unique(np.minimum(first, second) << 32 | np.maximum(first, second))
    first, second = keys >> 32, keys & 0xFFFFFFFF
    features = {name: space.similarity(first, second) for name, space in spaces.items()}
    features["any neighbour"] = features["neighbours"] > 0
    rough = (
        features["spelling"] + by_name["words"].similarity(first, second) + np.sqrt(features["neighbours"])
    )
    kept = top_indices(rough, max(_FEWEST_COMPARED, _COMPARED_PER_PAIR * wanted))
    first, second = first[kept], second[kept]
    features = {name: column[kept] for name, column in features.items()}
    return LabelPairs(first, second, features | _Names(_words_of(labels, notes)).compared(first, second))


def _words_of(labels: Sequence[str], notes: Annotations) -> list[Sequence[str]]:
    return [
        words(notes.names.get(label, "")) or own
        for label, own in zip(labels, label_words(labels), strict=True)
    ]


class _Names:
    """Compares names word by word, as Monge and Elkan (1996) do, with each word weighted by its IDF."""

    def __init__(self, names: Sequence[Sequence[str]]) -> None:
        self._names, self._counts = names, collections.Counter(word for name in names for word in set(name))
        self._alike = functools.cache(self._alike_words)

    def compared(self, first: np.ndarray, second: np.ndarray) -> Columns:
        pairs = [
            (self._names[a], self._names[b]) for a, b in zip(first.tolist(), second.tolist(), strict=True)
        ]
        lacks = np.array([(self._lacking(a, b), self._lacking(b, a)) for a, b in pairs]).reshape(-1, 2)
        numbers = [[{word for word in name if not word.isalpha()} for name in pair] for pair in pairs]
        return {
            "same words": lacks.max(axis=1) == 0,
            "one lacks": lacks.max(axis=1),
            "each lacks": np.sqrt(lacks.min(axis=1)),
            "numbers differ": np.array([bool(a and b and a != b) for a, b in numbers], bool),
        }

    def _lacking(self, name: Sequence[str], other: Sequence[str]) -> float:
        """The share of a name that the other lacks."""
        if name and (
            "".join(name) == "".join(other) or _abbreviates(name, other) or _abbreviates(other, name)
        ):
            return 0.0
        rarity = [math.log((len(self._names) + 1) / self._counts[word]) for word in name]
        lacks = [1 - max((self._alike(word, each) for each in other), default=0) for word in name]
        return float(np.dot(rarity, lacks)) / sum(rarity) if name else 1.0

    def _alike_words(self, word: str, other: str) -> float:
        if word == other or not (word + other).isalpha():
            return float(word == other)
        short, long = sorted((word, other), key=len)
        if len(short) == 1 or min(self._counts[word], self._counts[other]) > 2:  # Two common words are two.
            return _INITIAL * long.startswith(short)
        ratio = difflib.SequenceMatcher(None, word, other).ratio()
        return ratio if ratio >= _ALIKE else _INITIAL * long.startswith(short)


def _abbreviates(name: Sequence[str], other: Sequence[str]) -> bool:
    return len(name) == 1 and len(other) > 2 and name[0] == "".join(word[0] for word in other)


def _by_annotations(
    labels: Sequence[str], notes: Annotations, first: np.ndarray, second: np.ndarray
) -> Columns:
    pairs = [(labels[a], labels[b]) for a, b in zip(first.tolist(), second.tolist(), strict=True)]
    values = [each.values for each in notes.attributes.values() if each.kind != "text"]
    same = [[each[a] == each[b] for each in values if a in each and b in each] for a, b in pairs]
    types = [(set(notes.types.get(a, ())), set(notes.types.get(b, ()))) for a, b in pairs]
    columns = {
        "attributes agree": np.array([bool(each) and all(each) for each in same], bool),
        "attributes differ": np.log1p([each.count(False) for each in same]),
        "types differ": np.array([bool(a and b) and a.isdisjoint(b) for a, b in types], bool),
    }
    if notes.types:
        columns["a word marks the type"] = columns["types differ"] & _marked(labels, notes, first, second)
    if notes.descriptions:
        index = build_index(labels, {}, Annotations(descriptions=notes.descriptions), np.zeros((0, 0)))
        columns["descriptions"] = tf_idf(index.descriptions.sign()).similarity(first, second)
    return columns


def _marked(labels: Sequence[str], notes: Annotations, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether one name adds a word that never goes with the other's type, as `sensor` does to `zone 4`.

    Extracted types are often wrong, so types that differ count for little unless the names bear them out.
    """
    names, types = list(map(set, _words_of(labels, notes))), [notes.types.get(label, ()) for label in labels]
    counts, types_with = collections.Counter[str](), collections.defaultdict[str, set[str]](set)
    for name, own in zip(names, types, strict=True):
        counts.update(name)
        for word in name:
            types_with[word].update(own)

    def marks(one: int, other: int) -> bool:
        added = (word for word in names[one] - names[other] if counts[word] >= _MARKING_FROM)
        return any(types_with[word].isdisjoint(types[other]) for word in added)

    pairs = zip(first.tolist(), second.tolist(), strict=True)
    return np.array([marks(a, b) or marks(b, a) for a, b in pairs], bool)
