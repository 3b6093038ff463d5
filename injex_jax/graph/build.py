"""Columns of labels to a graph's integer facts, with warnings about what looks like a mistake."""

import collections
import itertools
import logging
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.graph.graph import Facts, Graph, clean_label
from injex_jax.reading.text import shown

_LOG = logging.getLogger(__name__)

_INVISIBLE = re.compile(r"[\u00ad\u200b-\u200f\u2060]")


class GraphBuilder:
    """Numbers labels as they stream past, so that a fact takes twelve bytes."""

    def __init__(self) -> None:
        self._entities: dict[str, int] = collections.defaultdict(itertools.count().__next__)
        self._relations: dict[str, int] = collections.defaultdict(itertools.count().__next__)

    def add(self, chunks: Iterable[Sequence[Sequence[str]]]) -> Facts:
        """Provisional ids for chunks of head, relation and tail columns."""
        tables = self._entities, self._relations, self._entities
        parts = [np.empty((0, 3), np.int32)]
        for columns in chunks:
            ids = [
                np.fromiter(map(table.__getitem__, column), np.int32, len(column))
                for table, column in zip(tables, columns, strict=True)
            ]
            parts.append(np.stack(ids, axis=1))
        return np.concatenate(parts)

    def warn_of_misreading(self, name: str, facts: Facts) -> None:
        """Warns if the first facts that were added look like a table with an unknown header or order."""
        counts = [np.bincount(column) for column in facts.T]
        heads, relations, tails = (np.count_nonzero(count) for count in counts)
        if relations >= 8 and relations > 2 * min(heads, tails):
            order = "head,tail,relation" if tails <= heads else "relation,head,tail"
            _LOG.warning(
                "%s has %d distinct heads, %d relations and %d tails; if the relation is in another column, "
                "say so, as in --columns=%s",
                *(name, heads, relations, tails, order),
            )
        head, relation, tail = facts[0]
        ends = facts[1:, ::2]
        lonely = counts[1][relation] == 1 and not (ends == head).any() and not (ends == tail).any()
        if lonely and len(facts) > relations:
            entities = list(itertools.islice(self._entities, int(max(head, tail)) + 1))
            _LOG.warning(
                "%s: the first row, %s, was read as a fact but shares no label with the others; if it is a "
                "header, give its names for head, relation and tail in --columns",
                *(name, shown((entities[head], next(iter(self._relations)), entities[tail]))),
            )

    def finish(self, splits: Mapping[str, Facts]) -> Graph:
        """The graph with sorted labels and sorted, disjoint splits. Earlier splits keep a shared fact."""
        entities, entity_ids = _sorted_labels("entities", self._entities)
        relations, relation_ids = _sorted_labels("relations", self._relations)
        shape = len(entities), len(relations), len(entities)
        if shape[0] * shape[1] * shape[2] >= 2**63:
            raise InjexError(
                f"{shape[0]:,} entities and {shape[1]:,} relations are too many; check --columns"
            )
        kept: dict[str, np.ndarray] = {}
        for name in ("train", "valid", "test"):
            head, relation, tail = splits.get(name, np.empty((0, 3), np.int32)).T
            keys = (entity_ids[head] * shape[1] + relation_ids[relation]) * shape[2] + entity_ids[tail]
            keys.sort()
            keys = np.delete(keys, np.flatnonzero(keys[1:] == keys[:-1]))
            if repeats := len(head) - len(keys):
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
        return Graph(entities, relations, *(_unpack(keys, shape) for keys in kept.values()))


def _unpack(keys: np.ndarray, shape: tuple[int, int, int]) -> Facts:
    facts = np.empty((len(keys), 3), np.int32)
    rest, facts[:, 2] = np.divmod(keys, shape[2])
    facts[:, 0], facts[:, 1] = np.divmod(rest, shape[1])
    return facts


def _sorted_labels(kind: str, provisional: Mapping[str, int]) -> tuple[tuple[str, ...], np.ndarray]:
    """The distinct clean labels in order, and the final id of each provisional one."""
    cleaned = [clean_label(label) for label in provisional]
    labels = tuple(sorted(set(cleaned)))
    _warn_of_lookalikes(kind, labels)
    ids = {label: index for index, label in enumerate(labels)}
    return labels, np.fromiter(map(ids.__getitem__, cleaned), np.int64, len(cleaned))


def _look(label: str) -> str:
    """A label without what a reader may not notice: case, kinds of space, letter width, invisible marks."""
    if not label.isascii():
        label = _INVISIBLE.sub("", unicodedata.normalize("NFKC", label))
    return " ".join(label.casefold().split())


def _warn_of_lookalikes(kind: str, labels: Sequence[str]) -> None:
    first: dict[str, str] = {}
    pairs = [(other, label) for label in labels if (other := first.setdefault(_look(label), label)) != label]
    if pairs:
        _LOG.warning(
            "%s that differ only in letter case or spacing are kept apart: %s and %s (%s such pairs)",
            *(kind, shown(pairs[0][0]), shown(pairs[0][1]), f"{len(pairs):,}"),
        )
