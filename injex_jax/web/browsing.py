"""What the graph itself says: its labels by name, and an entity's facts."""

import difflib
import functools
import heapq
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from injex_jax.api.model import Model, contents, labels_of
from injex_jax.base.errors import nearest
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Triple
from injex_jax.graph.graph import one_direction

_MOST_NEAR, _LEAST_NEAR = 5, 0.7


def _folded(text: str) -> str:
    """Without case, accents and underscores, which people do not type."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return text.casefold().replace("_", " ")


class _Search:
    """Finds the labels that hold every word of a text, in the label itself, its name or an alias."""

    def __init__(self, spellings: Sequence[Sequence[str]], counts: np.ndarray) -> None:
        self._texts = ["\n" + _folded("\n".join(dict.fromkeys(each))) + "\n" for each in spellings]
        self._counts = counts.tolist()

    def best(self, text: str, top: int) -> list[int]:
        """Whole matches, then those at the start, then those at a word; among equals, the most used."""
        words = _folded(text).split()
        whole = " ".join(words)
        matches: Sequence[int] = range(len(self._texts))
        for word in dict.fromkeys(words):
            matches = [index for index in matches if word in self._texts[index]]
        forms = (f"\n{whole}\n", f"\n{whole}", f" {whole}") if words else ()

        def order(index: int) -> tuple[int, int]:
            fit = next((place for place, form in enumerate(forms) if form in self._texts[index]), len(forms))
            return fit, -self._counts[index]

        return heapq.nsmallest(top, matches, key=order) or self._near(whole)[:top]

    def _near(self, text: str) -> list[int]:
        """For a misspelling."""
        spelt = {each: index for index, texts in enumerate(self._texts) for each in texts.split("\n") if each}
        close = difflib.get_close_matches(text, nearest(text, spelt, _MOST_NEAR), _MOST_NEAR, _LEAST_NEAR)
        return list(dict.fromkeys(spelt[each] for each in close))


class GraphIndex:
    """Its indexes are built on first use, and threads may share it."""

    def __init__(self, model: Model) -> None:
        run = contents(model).run
        self._graph, self._notes, self._labels = run.graph, run.displayed, labels_of(model)
        self._searches: dict[str, _Search] = {}

    @functools.cached_property
    def _stated(self) -> Adjacency:
        return Adjacency.of(self._graph.all_facts(), len(self._graph.entities))

    @functools.cached_property
    def _kinds(self) -> dict[str, tuple[Sequence[str], np.ndarray]]:
        """The labels of each kind, and how many facts each has."""
        facts = self._graph.each_pair_once().all_facts()
        uses = np.bincount(facts[:, 1], minlength=len(self._graph.relations))
        degrees = np.bincount(facts[:, ::2].ravel(), minlength=len(self._graph.entities))
        return {
            "entity": (self._graph.entities, degrees),
            "relation": (self._graph.relations, uses),
        }

    def _entry(self, kind: str, index: int) -> dict[str, Any]:
        labels, counts = self._kinds[kind]
        label = labels[index]
        types = self._notes.types.get(label, ()) if kind == "entity" else ()
        return {
            "label": label,
            "name": self._notes.names.get(label),
            "types": [self._notes.names.get(each) or self._labels.short(each) for each in types],
            "facts": int(counts[index]),
        }

    def overview(self) -> dict[str, Any]:
        return {
            "entities": len(self._graph.entities),
            "facts": int(self._kinds["relation"][1].sum()),
            "relations": [self._entry("relation", index) for index in range(len(self._graph.relations))],
            "prefixes": self._notes.prefixes,
            "undirected": self._graph.undirected,
        }

    def search(self, kind: str, text: str, top: int) -> list[dict[str, Any]]:
        if kind not in self._searches:
            labels, counts = self._kinds[kind]
            spellings = [
                (
                    each,
                    self._labels.short(each),
                    self._notes.names.get(each, each),
                    *self._notes.aliases.get(each, ()),
                )
                for each in labels
            ]
            self._searches[kind] = _Search(spellings, counts)
        return [self._entry(kind, index) for index in self._searches[kind].best(text, top)]

    def entity(self, text: str, relation: str | None, top: int, offset: int) -> dict[str, Any]:
        """The entity with its facts, in a group for each relation and side. `top` limits each group."""
        entity, graph = self._labels.entity(text), self._graph
        asked = None if relation is None else self._labels.relation(relation)
        span = slice(*self._stated.offsets[entity : entity + 2])
        targets, groups = self._stated.targets[span], list[dict[str, Any]]()
        rows = np.unique(self._stated.rows[span], return_index=True, return_counts=True)
        for row, start, count in zip(*(each.tolist() for each in rows), strict=True):
            if asked in (None, row >> 1) and not (row & 1 and row >> 1 in graph.undirected_ids):
                shown = targets[start : start + count][offset : offset + top].tolist()
                groups.append(
                    {
                        "relation": graph.relations[row >> 1],
                        "side": "head" if row & 1 else "tail",
                        "count": count,
                        "entities": [graph.entities[index] for index in shown],
                    }
                )
        names = self._labels.names(label for group in groups for label in group["entities"])
        return {
            **self._entry("entity", entity),
            **self._about(graph.entities[entity]),
            "groups": groups,
            "names": names,
        }

    def _about(self, label: str) -> dict[str, Any]:
        notes, shown = self._notes, self._labels.short
        return {
            "aliases": notes.aliases.get(label, ()),
            "description": notes.descriptions.get(label),
            "attributes": {
                shown(name): each.values[label]
                for name, each in notes.attributes.items()
                if label in each.values
            },
        }

    def knows(self, fact: Triple) -> bool:
        """Whether the graph has all three labels."""
        return len(self._graph.ids([fact])) > 0

    def states(self, facts: Sequence[Triple]) -> set[Triple]:
        """Those of the facts that the graph holds."""
        ids = self._graph.ids(facts)
        return set(self._graph.triples(ids[self._stated.holds(one_direction(ids))]))
