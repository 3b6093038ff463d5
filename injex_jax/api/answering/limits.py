"""Limits on the entities that may answer: `type` and `candidates`, for each side."""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool

from injex_jax.api.answering.labels import Labels
from injex_jax.base.errors import InjexError
from injex_jax.base.paths import local_path
from injex_jax.graph.lookup import clean_label
from injex_jax.io.names import read_entity_list
from injex_jax.scoring.scorers import Allowed

_LOG = logging.getLogger(__name__)

SIDES = ("head", "tail")

Types = str | Iterable[str] | Mapping[str, Any] | None
"""A type or several, of which an answer needs one; or those of each side, as in `{"head": ...}`."""

CandidateLists = str | os.PathLike[str] | Iterable[str] | Mapping[str, Any] | None
"""Entities or a file of them; or those of each side; or either of these for each relation."""


class Limits:
    def __init__(self, labels: Labels, types: Types = None, candidates: CandidateLists = None) -> None:
        self._labels, self._by_relation = labels, None
        self._lists: dict[int, tuple[Any, np.ndarray]] = {}
        self.sided = isinstance(types, Mapping) or isinstance(candidates, Mapping)
        """Whether the user said which side is meant."""
        if isinstance(candidates, Mapping) and not self._by_side(candidates, labels.graph.relation_ids):
            self._by_relation = {labels.relation.label(str(key)): value for key, value in candidates.items()}
            candidates = None
        self._masks = {
            side: _both(self._of_types(self._side(types, side)), self._listed(self._side(candidates, side)))
            for side in SIDES
        }

    def allowed(self, side: str, relation: int) -> Allowed:
        """The entities that may stand at one side of a relation."""
        if self._by_relation is None:
            return self._masks[side]
        label = self._labels.graph.relations[relation]
        if label not in self._by_relation:
            raise InjexError(f"`candidates` has no list for the relation {label!r}")
        return _both(self._masks[side], self._listed(self._side(self._by_relation[label], side)))

    @property
    def per_relation(self) -> bool:
        return self._by_relation is not None

    def __bool__(self) -> bool:
        return self.per_relation or any(mask is not None for mask in self._masks.values())

    @staticmethod
    def _by_side(value: Mapping[str, Any], relations: Iterable[str] = ()) -> bool:
        return bool(value) and all(key in SIDES and key not in relations for key in value)

    def _side(self, value: Any, side: str) -> Any:
        if isinstance(value, Mapping) and not self._by_side(value):
            raise InjexError(f"expected the keys 'head' and 'tail', found {list(value)[:5]!r}")
        return value.get(side) if isinstance(value, Mapping) else value

    def _of_types(self, types: Any) -> Allowed:
        if types is None:
            return None
        masks = [self._labels.of_type(name) for name in ([types] if isinstance(types, str) else types)]
        if not masks:
            raise InjexError("the list of types is empty; give a type, or leave it out")
        return np.any(masks, axis=0)

    def _listed(self, source: Any) -> Allowed:
        """A source is read once, since it may be an iterator that serves both sides."""
        if source is not None and id(source) not in self._lists:
            self._lists[id(source)] = source, self._read(source)
        return None if source is None else self._lists[id(source)][1]

    def _read(self, source: Any) -> Bool[np.ndarray, "entities"]:
        is_file, entity = isinstance(source, str | os.PathLike), self._labels.entity
        ids = self._labels.graph.entity_ids
        given = read_entity_list(local_path(source, "candidates")) if is_file else source
        labels = [entity.label(clean_label(str(text))) for text in given]
        if not labels:
            raise InjexError("a list of candidates is empty, so there is nothing to rank; give some entities")
        if unknown := [label for label in labels if label not in ids]:
            if len(unknown) == len(labels):
                entity(unknown[0])  # Raises, with the nearest labels.
            _LOG.warning(
                "%d of %d candidates are unknown and left out, such as %r",
                len(unknown),
                len(labels),
                unknown[0],
            )
        mask = np.zeros(len(ids), bool)
        mask[[ids[label] for label in labels if label in ids]] = True
        return mask


def _both(first: Allowed, second: Allowed) -> Allowed:
    if first is None or second is None:
        return second if first is None else first
    if not (first & second).any():
        raise InjexError("no candidate has the type that is asked for; widen --type or --candidates")
    return first & second
