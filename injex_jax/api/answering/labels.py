"""Looks up what a user typed: labels, readable names and types."""

import functools
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool

from injex_jax.base.errors import InjexError
from injex_jax.graph.annotations import Triple
from injex_jax.graph.curation import Merges
from injex_jax.graph.lookup import Lookup, prefixed, with_name
from injex_jax.run.run import Run

Question = tuple[int | None, int | None, int | None]
"""Ids of head, relation and tail; None for the one asked for."""


class Labels:
    def __init__(self, run: Run) -> None:
        self.graph, self._notes = run.graph, run.displayed
        self._merges = Merges.of(run.annotations.decisions)
        names, prefixes = self._notes.names, self._notes.prefixes
        self.entity = Lookup("entity", run.graph.entity_ids, names, prefixes, self._notes.aliases)
        self.relation = Lookup("relation", run.graph.relation_ids, names, prefixes, self._notes.aliases)

    def question(self, head: str | None, relation: str | None, tail: str | None) -> Question:
        if [head, relation, tail].count(None) > 1:
            raise InjexError(
                "give two of --head, --relation and --tail to rank the third, or all three to score a fact. "
                "`injex missing` lists the likeliest facts of a relation"
            )
        return (
            None if head is None else self.entity(head),
            None if relation is None else self.relation(relation),
            None if tail is None else self.entity(tail),
        )

    def resolved(self, triple: Triple) -> Triple:
        """The triple with readable names turned into labels; what is neither stays, as a new label."""
        head, relation, tail = self._merges(triple)
        return self.entity.label(head), self.relation.label(relation), self.entity.label(tail)

    def names(self, labels: Iterable[str]) -> dict[str, str]:
        """The readable names of those labels that have one."""
        return {label: self._notes.names[label] for label in labels if label in self._notes.names}

    def short(self, label: str) -> str:
        """An IRI as its prefixed name, and any other label as it is."""
        return prefixed(label, self._notes.prefixes)

    def shown(self, label: str) -> str:
        return with_name(self.short(label), self._notes.names.get(label))

    def of_type(self, text: str) -> Bool[np.ndarray, "entities"]:
        if not self._members:
            raise InjexError("this run has no types; give its train command again with --types=FILE")
        members, mask = list(self._members.values()), np.zeros(len(self.graph.entities), bool)
        mask[members[self._type(text)]] = True
        return mask

    @functools.cached_property
    def _members(self) -> dict[str, list[int]]:
        members: dict[str, list[int]] = {}
        for label, types in self._notes.types.items():
            for name in types if label in self.graph.entity_ids else ():
                members.setdefault(name, []).append(self.graph.entity_ids[label])
        return members

    @functools.cached_property
    def _type(self) -> Lookup:
        ids = {name: index for index, name in enumerate(self._members)}
        return Lookup("type", ids, self._notes.names, self._notes.prefixes)
