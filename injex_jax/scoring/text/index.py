"""What is known of each entity besides its facts, as arrays that a run stores."""

import collections
import dataclasses
import functools
import hashlib
import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from injex_jax.graph.annotations import Annotations, Attribute
from injex_jax.scoring.text.words import code_prefixes, grams, label_words, stems, words

MOST_WORDS = 128
"""Read of an entity's name, and of its description. The start of a description says most."""
MOST_ATTRIBUTES = 64
"""Numbers that are compared between two entities, and as many categories: those that most entities have."""
_BINS = 8
"""A number's quantile among these is a tag, so that entities with close numbers are alike."""
_SPARSE = ("names", "descriptions", "grams", "tags")
_PARTS = {"data": np.float32, "indices": np.int32, "indptr": np.int32, "shape": np.int32}
_DENSE = ("numbers", "categories", "vectors")
_LISTS = ("vocabulary", "number_names", "category_names", "repeats")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class TextIndex:
    """The sparse matrices have a line for each entity."""

    vocabulary: tuple[str, ...]
    """The stem of each column of `names` and `descriptions`."""
    names: csr_array
    descriptions: csr_array
    """Where each word first occurs, from 1, in the aliases, the description and attributes of text."""
    grams: csr_array
    """Character 4-grams of names and aliases."""
    tags: csr_array
    """Types, categories, items of lists, and quantiles of numbers."""
    numbers: Float[np.ndarray, "entities n"]
    """NaN where an entity has none."""
    categories: Int[np.ndarray, "entities c"]
    """-1 where an entity has none."""
    number_names: tuple[str, ...]
    category_names: tuple[str, ...]
    repeats: tuple[int, ...]
    """For each number and then each category, the relation whose facts it gives away, or -1."""
    vectors: Float[np.ndarray, "entities v"]
    """The user's own, at length 1, or zero."""

    def columns(self) -> dict[str, np.ndarray]:
        """As plain arrays. Strings are JSON, which has no fixed width."""
        result = {name: getattr(self, name) for name in _DENSE}
        for name in _SPARSE:
            matrix = getattr(self, name)
            result |= {
                f"{name}.{part}": np.asarray(getattr(matrix, part), kind) for part, kind in _PARTS.items()
            }
        lists = json.dumps({name: getattr(self, name) for name in _LISTS})
        return {**result, "lists": np.frombuffer(lists.encode(), np.uint8)}

    @classmethod
    def from_columns(cls, stored: Mapping[str, np.ndarray]) -> "TextIndex":
        lists = json.loads(stored["lists"].tobytes())
        fields = {name: stored[name] for name in _DENSE} | {name: tuple(lists[name]) for name in _LISTS}
        for name in _SPARSE:
            *arrays, shape = (stored[f"{name}.{part}"] for part in _PARTS)
            matrix = csr_array(tuple(arrays), (len(stored["vectors"]), shape[1]))
            matrix.check_format()  # The compiled searches do not check their indices.
            fields[name] = matrix
        return cls(**fields)  # type: ignore[arg-type]

    @functools.cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(b"".join(each.tobytes() for each in self.columns().values())).hexdigest()

    @functools.cached_property
    def sizes(self) -> Float[np.ndarray, "2 entities"]:
        """The logs of each name's IDF in sum, and of the number of words in each description."""
        counts = np.bincount((self.names + self.descriptions).indices, minlength=self.names.shape[1])
        rarity = self.names @ np.log((len(self.vectors) + 1) / (counts + 0.5))
        return np.log1p(np.stack([rarity, np.diff(self.descriptions.indptr)])).astype(np.float32)

    def shared_terms(self, entities: int) -> int:
        """How many words, tags and numbers the first so many entities have. A bare id, which is a word of
        one entity alone, does not count."""
        matrices = self.names + self.descriptions, self.tags
        counts = np.concatenate([np.bincount(each.indices[: each.indptr[entities]]) for each in matrices])
        return int(counts[counts > 1].sum() + np.count_nonzero(self.vectors[:entities]))

    @property
    def is_informative(self) -> bool:
        """Whether some entities, but not all, have something in common. Bare ids have nothing."""
        matrices = self.names + self.descriptions, self.grams, self.tags
        counts = np.concatenate([np.bincount(matrix.indices) for matrix in matrices])
        shared = ((counts > 1) & (counts < len(self.vectors))).any()
        return bool(shared or self.vectors.size or self.numbers.size)


def index_of_vectors(vectors: np.ndarray, entities: int) -> TextIndex:
    """An index without any text."""
    return build_index([""] * entities, {}, Annotations(), vectors)


def build_index(
    entities: Sequence[str], relation_ids: Mapping[str, int], notes: Annotations, vectors: np.ndarray
) -> TextIndex:
    """An entity's name is its readable name, or else its label. Beside a name, a label is an alias."""
    texts = [
        attribute.values
        for attribute in notes.attributes.values()
        if attribute.kind == "text" and not attribute.repeats
    ]
    names, aliases, descriptions = [], [], []
    for label, own in zip(entities, label_words(entities), strict=True):
        name = words(notes.names[label])[:MOST_WORDS] if label in notes.names else []
        other = words(" ".join(notes.aliases[label])) if label in notes.aliases else []
        prose = [each[label] for each in (notes.descriptions, *texts) if label in each]
        names.append(name or own[:MOST_WORDS])
        aliases.append([*other, *(own if name and own != name else ())][:MOST_WORDS])
        descriptions.append([*words(" ".join(prose)), *aliases[-1]][:MOST_WORDS] if prose else aliases[-1])
    spellings = _numbering()
    name_words, alias_words, description_words = (
        _matrix(each, spellings) for each in (names, aliases, descriptions)
    )
    stem_of, vocabulary = stems(spellings), _numbering()
    stem_ids = np.array([vocabulary[stem_of.get(word, word)] for word in spellings], np.int32)
    spelt = _resized(name_words, len(spellings)) + _resized(alias_words, len(spellings))
    used, pieces = np.bincount(spelt.indices, minlength=len(spellings)) > 0, _numbering()
    of_words = _matrix(
        (grams(word) if wanted else () for word, wanted in zip(spellings, used, strict=True)), pieces
    )
    of_codes = _matrix(map(code_prefixes, names), pieces)
    numbers, categories = (
        _commonest(notes.attributes, kinds) for kinds in (("number", "date"), ("category",))
    )
    return TextIndex(
        vocabulary=tuple(vocabulary),
        names=_merged(name_words, stem_ids, len(vocabulary)).sign(),
        descriptions=_merged(description_words, stem_ids, len(vocabulary)),
        grams=(spelt @ _resized(of_words, len(pieces)) + of_codes).sign(),
        tags=_matrix(_tags(entities, notes), _numbering()).sign(),
        numbers=_columns([_numbers(entities, each) for each in numbers.values()], len(entities), np.float64),
        categories=_columns(
            [_codes(entities, each) for each in categories.values()], len(entities), np.int32
        ),
        number_names=tuple(numbers),
        category_names=tuple(categories),
        repeats=tuple(
            relation_ids.get(each.repeats or "", -1) for each in (*numbers.values(), *categories.values())
        ),
        vectors=np.pad(vectors, ((0, len(entities) - len(vectors)), (0, 0))).astype(np.float32),
    )


def _numbering() -> dict[Any, int]:
    return collections.defaultdict(itertools.count().__next__)


def _matrix(lists: Iterable[Sequence[Any]], ids: dict[Any, int]) -> csr_array:
    """Each list's terms, which get new `ids` as needed, with their places from 1. A term may repeat."""
    terms, offsets = list[int](), [0]
    for each in lists:
        terms += map(ids.__getitem__, each)
        offsets.append(len(terms))
    places = np.arange(1, len(terms) + 1) - np.repeat(offsets[:-1], np.diff(offsets))
    return csr_array(
        (places.astype(np.float32), np.array(terms, np.int32), np.array(offsets, np.int32)),
        (len(offsets) - 1, len(ids)),
    )


def _resized(matrix: csr_array, columns: int) -> csr_array:
    return csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns))


def _merged(places: csr_array, stem_ids: np.ndarray, columns: int) -> csr_array:
    """The first place of each stem."""
    lines, terms = np.repeat(np.arange(places.shape[0]), np.diff(places.indptr)), stem_ids[places.indices]
    _, first = np.unique(lines * columns + terms, return_index=True)
    return csr_array((places.data[first], (lines[first], terms[first])), (places.shape[0], columns))


def _commonest(attributes: Mapping[str, Attribute], kinds: Sequence[str]) -> dict[str, Attribute]:
    """An attribute with one value for all compares nothing."""
    fitting = [
        name for name, each in attributes.items() if each.kind in kinds and len(set(each.values.values())) > 1
    ]
    fitting.sort(key=lambda name: (-len(attributes[name].values), name))
    return {name: attributes[name] for name in fitting[:MOST_ATTRIBUTES]}


def _numbers(entities: Sequence[str], attribute: Attribute) -> np.ndarray:
    values = attribute.values
    if attribute.kind == "date":  # As days, from its ISO form.
        days = np.array([text.partition("T")[0] for text in values.values()], "datetime64[D]").astype(float)
        values = dict(zip(values, days.tolist(), strict=True))
    return np.array([values.get(label, np.nan) for label in entities])


def _codes(entities: Sequence[str], attribute: Attribute) -> np.ndarray:
    ids = _numbering()
    return np.array([ids[attribute.values[label]] if label in attribute.values else -1 for label in entities])


def _columns(columns: list[np.ndarray], entities: int, dtype: type) -> np.ndarray:
    return np.array(columns, dtype).reshape(len(columns), entities).T.copy()


def _tags(entities: Sequence[str], notes: Annotations) -> list[list[Any]]:
    """An attribute that repeats a relation is left out, since tags serve every relation."""
    tags: dict[str, list[Any]] = {label: list(notes.types.get(label, ())) for label in entities}
    for name, attribute in sorted(notes.attributes.items()):
        labels = [label for label in attribute.values if label in tags]
        if attribute.repeats or attribute.kind == "text" or not labels:
            continue
        values = [attribute.values[label] for label in labels]
        if attribute.kind in ("number", "date"):
            numbers = _numbers(labels, attribute)
            values = (np.searchsorted(np.sort(numbers), numbers) * _BINS // len(numbers)).tolist()
        for label, value in zip(labels, values, strict=True):
            tags[label] += [(name, item) for item in value] if attribute.kind == "list" else [(name, value)]
    return list(tags.values())
