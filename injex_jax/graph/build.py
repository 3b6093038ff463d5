"""Columns of labels to a graph's integer facts, with warnings about what looks like a mistake."""

import collections
import itertools
import logging
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from injex_jax.base.errors import InjexError, shown
from injex_jax.graph.columns import Coded, Columns, Key
from injex_jax.graph.graph import Facts, Graph, Weights
from injex_jax.graph.lookup import clean_label

_LOG = logging.getLogger(__name__)

_INVISIBLE = re.compile(r"[\u00ad\u200b-\u200f\u2060]")
_ODD_SPACES = ("  ", *"\t\n\v\f\r\x1c\x1d\x1e\x1f")
_BLOCK = 2**16  # Facts worked on at once, so that temporary arrays stay in cache.

Shape = tuple[int, int, int]

Relabel = Callable[[list[Any]], list[str]]
"""Gives the final labels of all the entities, or of all the relations."""


class _Numbering:
    """Gives keys provisional ids. One key may get several, since equal labels are merged in the end."""

    def __init__(self) -> None:
        self._ids: dict[Key, int] = collections.defaultdict(itertools.count().__next__)
        self._first: Sequence[Key] = ()
        self._last: tuple[Sequence[Key], np.ndarray] = (), np.empty(0, np.int32)

    def keys(self) -> list[Key]:
        return [*self._first, *self._ids]

    def __call__(self, column: Collection[Key]) -> np.ndarray:
        if not isinstance(column, Coded):
            ids = np.fromiter(map(self._ids.__getitem__, column), np.int32, len(column))
            return ids + np.int32(len(self._first))
        if not self._first and not self._ids:  # Often nearly all the labels, which then need no hashing.
            self._first = column.labels
        if column.labels is self._first:
            return column.indices.astype(np.int32, copy=False)
        if column.labels is not self._last[0]:  # Heads and tails share their labels.
            self._last = column.labels, self(column.labels)
        return self._last[1][column.indices]


class GraphBuilder:
    """Numbers labels as they stream past, so that a fact takes twelve bytes."""

    def __init__(self) -> None:
        self._entities, self._relations = _Numbering(), _Numbering()

    def add(self, chunks: Iterable[Columns]) -> Facts:
        """Provisional ids for chunks of head, relation and tail columns."""
        numberings = self._entities, self._relations, self._entities
        parts = [
            np.stack([number(column) for number, column in zip(numberings, columns, strict=True)], axis=1)
            for columns in chunks
        ]
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, 3), np.int32), *parts])

    def finish(
        self,
        splits: Mapping[str, Facts],
        *,
        entity_labels: Relabel = list,
        relation_labels: Relabel = list,
        table: str = "",
        weights: Weights | None = None,
    ) -> Graph:
        """The graph with sorted labels and sorted, disjoint splits. Earlier splits keep a shared fact.

        `table` names the source of the training facts, if its columns or its header may have been misjudged.
        """
        entities, entity_ids = _sorted_labels("entities", entity_labels(self._entities.keys()))
        relations, relation_ids = _sorted_labels("relations", relation_labels(self._relations.keys()))
        shape = len(entities), len(relations), len(entities)
        if shape[0] * shape[1] * shape[2] >= 2**63:
            raise InjexError(
                f"{shape[0]:,} entities and {shape[1]:,} relations are too many; check --columns"
            )
        kept: dict[str, np.ndarray] = {}
        for name in ("train", "valid", "test"):
            facts = splits.get(name, np.empty((0, 3), np.int32))
            keys = _pack(facts, entity_ids, relation_ids, shape)
            keys.sort()
            keys = np.delete(keys, np.flatnonzero(keys[1:] == keys[:-1]))
            if repeats := len(facts) - len(keys):
                _LOG.warning(
                    "dropped %s repeated facts%s", f"{repeats:,}", f" from {name}" * (len(splits) > 1)
                )
            for earlier, known in kept.items():
                shared = np.searchsorted(known, keys, "right") > np.searchsorted(known, keys)
                if shared.any():
                    _LOG.warning(
                        "dropped %s %s facts that are also in %s", f"{shared.sum():,}", name, earlier
                    )
                    keys = keys[~shared]
            kept[name] = keys
        if weights is not None:
            weights = weights._replace(
                facts=_unpack(_pack(weights.facts, entity_ids, relation_ids, shape), shape)
            )
        train, valid, test = (_unpack(keys, shape) for keys in kept.values())
        graph = Graph(entities, relations, train, valid, test, weights=weights)
        if table:
            _warn_of_misreading(
                table, graph, _unpack(_pack(splits["train"][:1], entity_ids, relation_ids, shape), shape)
            )
        return graph


def _warn_of_misreading(name: str, graph: Graph, first: Facts) -> None:
    """Warns if the training facts look like a table with an unknown order, or `first` like a header."""
    counts = [np.bincount(column) for column in graph.train.T]
    heads, relations, tails = (np.count_nonzero(count) for count in counts)
    if relations >= 8 and relations > 2 * min(heads, tails):
        order = "head,tail,relation" if tails <= heads else "relation,head,tail"
        _LOG.warning(
            "%s has %d distinct heads, %d relations and %d tails; if the relation is in another column, "
            "say so, as in --columns=%s; for weighted pairs, give --columns=head,tail,weight",
            *(name, heads, relations, tails, order),
        )
    head, relation, tail = first[0]
    # In a sparse list of pairs, many rows share no label with the others.
    rare = counts[1][relation] == 1 or (relations == 1 and 2 * len(graph.train) > 3 * len(graph.entities))
    lonely = rare and np.isin(graph.train[:, ::2], (head, tail)).sum() == 2
    if lonely and len(graph.train) > relations:
        _LOG.warning(
            "%s: the first row, %s, was read as a fact but shares no label with the others; if it is a "
            "header, give its names for head, any relation, and tail in --columns",
            *(name, shown(graph.triples(first)[0])),
        )


def _pack(facts: Facts, entity_ids: np.ndarray, relation_ids: np.ndarray, shape: Shape) -> np.ndarray:
    """One number for each fact, which sorts as its final ids do."""
    keys = np.empty(len(facts), np.int64)
    for start in range(0, len(facts), _BLOCK):
        head, relation, tail = facts[start : start + _BLOCK].T
        rows = entity_ids[head].astype(np.int64) * shape[1] + relation_ids[relation]
        keys[start : start + _BLOCK] = rows * shape[2] + entity_ids[tail]
    return keys


def _unpack(keys: np.ndarray, shape: Shape) -> Facts:
    facts = np.empty((len(keys), 3), np.int32)
    for start in range(0, len(keys), _BLOCK):
        some, out = keys[start : start + _BLOCK], facts[start : start + _BLOCK]
        rows = some // shape[2]  # NumPy divides by a constant much faster than it takes a remainder.
        heads = rows // shape[1]
        out[:, 0], out[:, 1], out[:, 2] = heads, rows - heads * shape[1], some - rows * shape[2]
    return facts


def _sorted_labels(kind: str, provisional: list[str]) -> tuple[tuple[str, ...], np.ndarray]:
    """The distinct clean labels in order, and the final id of each provisional one."""
    cleaned = list(map(str.strip if all(map(str.isascii, provisional)) else clean_label, provisional))
    # Sorting, unlike hashing, is quick on the long sorted run that a bulk read gives.
    order = sorted(range(len(cleaned)), key=cleaned.__getitem__)
    ordered = list(map(cleaned.__getitem__, order))
    new = [True, *map(operator.ne, ordered[1:], ordered)][: len(ordered)]
    labels = tuple(itertools.compress(ordered, new))
    _warn_of_lookalikes(kind, labels)
    ids = np.empty(len(cleaned), np.int32)
    ids[order] = np.cumsum(new) - 1
    return labels, ids


def _normalised(label: str) -> str:
    """A label without what a reader may not notice: case, kinds of space, letter width, invisible marks."""
    if not label.isascii():
        label = _INVISIBLE.sub("", unicodedata.normalize("NFKC", label))
    return " ".join(label.casefold().split())


def _warn_of_lookalikes(kind: str, labels: Sequence[str]) -> None:
    text = "\0".join(labels)
    only_case_can_differ = text.isascii() and not any(space in text for space in _ODD_SPACES)
    if only_case_can_differ and (
        text in (text.lower(), text.upper()) or len(set(text.lower().split("\0"))) == len(labels)
    ):
        return
    first: dict[str, str] = {}
    pairs = [
        (other, label) for label in labels if (other := first.setdefault(_normalised(label), label)) != label
    ]
    if pairs:
        _LOG.warning(
            "%s that differ only in letter case or spacing are kept apart: %s and %s (%s such pairs)",
            *(kind, shown(pairs[0][0]), shown(pairs[0][1]), f"{len(pairs):,}"),
        )
