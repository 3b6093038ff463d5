"""Infers the kind of an attribute from its cells, and finds attributes that repeat a relation."""

import collections
import dataclasses
import logging
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from injex_jax.base.errors import shown
from injex_jax.graph.annotations import Annotations, Attribute
from injex_jax.graph.graph import Graph, both_directions
from injex_jax.graph.lookup import clean_label
from injex_jax.io.tables.columns import split_title
from injex_jax.io.values import is_bracketed, is_missing, parse_dates, parse_numbers, split_list

_LOG = logging.getLogger(__name__)

MAX_TEXT = 2_000
"""Characters that are kept of a description or another text."""

Cells = Mapping[str, Sequence[str]]
"""The cells that each entity has for one attribute."""

_NEARLY_ALL = 0.9  # With this share of numbers or dates, a column's other cells are taken for mistakes.
_FEWEST_WITH_MISTAKE = 4  # So is a single cell, in a column of this many.
_MOST_CATEGORY_WORDS = 4  # On average.
_FEWEST_VECTOR_NUMBERS = 16
_FEWEST_REPEATS = 3
_MOST_NAMED = 20
_PADDED = re.compile(r"0\d+|\d{17,}")  # Codes, whose digits a float would not keep.


def attributes_of(columns: Mapping[str, Cells]) -> dict[str, Attribute]:
    """The attributes by name, from their cells by title. They are announced with their kinds."""
    attributes: dict[str, Attribute] = {}
    for title, cells in sorted(columns.items()):
        name, declared = split_title(title)
        if found := _attribute(f"the attribute {shown(name)}", cells, declared):
            attributes[name] = attributes[name].updated(found) if name in attributes else found
    if attributes:
        _LOG.info("attributes: %s", some_of([f"{name} ({each.kind})" for name, each in attributes.items()]))
    return attributes


def some_of(items: Sequence[str]) -> str:
    """The first items, for a message."""
    more = f" and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(item[:100] for item in items[:_MOST_NAMED]) + more


def joined_texts(cells: Cells, what: str) -> dict[str, str]:
    """Each entity's distinct texts as one, cut at `MAX_TEXT`. LightRAG joins its own with `<SEP>`."""
    texts = {
        label: " ".join(dict.fromkeys(clean_label(part) for cell in own for part in cell.split("<SEP>")))
        for label, own in cells.items()
    }
    if cut := sum(len(text) > MAX_TEXT for text in texts.values()):
        _LOG.info("%s: cut %s texts to their first %s characters", what, f"{cut:,}", f"{MAX_TEXT:,}")
    return {label: text[:MAX_TEXT] for label, text in texts.items()}


def _attribute(what: str, cells: Cells, declared: str) -> Attribute | None:
    counts = collections.Counter(cell for own in cells.values() for cell in own)
    present = [cell for cell in counts if not is_missing(cell)]
    if not present:
        return None
    if declared != "list" and (
        measure := _measure(what, cells, {cell: counts[cell] for cell in present}, declared)
    ):
        return measure
    bracketed = all(map(is_bracketed, present))
    separator = next((mark for mark in "|;" if any(mark in cell for cell in present)), None)
    items = {cell: split_list(cell, separator) if bracketed or separator else [cell] for cell in counts}
    words = [len(item.split()) for cell in present for item in items[cell]]
    if bracketed and len(words) >= _FEWEST_VECTOR_NUMBERS * len(present):
        first = set(items[present[0]])
        if len(parse_numbers(first, what)) == len(first):
            _LOG.info("%s holds vectors, and is left out", what)
            return None
    if sum(words) > _MOST_CATEGORY_WORDS * len(words) and not bracketed and declared != "list":
        return Attribute("text", joined_texts(cells, what))
    values = {
        label: tuple(dict.fromkeys(clean_label(item)[:MAX_TEXT] for cell in own for item in items[cell]))
        for label, own in cells.items()
    }
    values = {label: own for label, own in values.items() if own}
    several = sum(len(own) > 1 for own in values.values())
    if bracketed or declared == "list" or several > (1 - _NEARLY_ALL) * len(values) * bool(separator):
        return Attribute("list", values) if values else None
    return Attribute("category", {label: clean_label(own[0])[:MAX_TEXT] for label, own in cells.items()})


def _measure(what: str, cells: Cells, counts: Mapping[str, int], declared: str) -> Attribute | None:
    """The attribute as numbers or as dates, if nearly all its cells are such."""
    codes = declared == "string" or any(map(_PADDED.fullmatch, counts))
    found = Attribute("number", {} if codes else parse_numbers(counts, what))
    if not found.values:
        found = Attribute("date", parse_dates(counts, what))
    odd = {cell: count for cell, count in counts.items() if cell not in found.values}
    total = sum(counts.values())
    if sum(odd.values()) > max((1 - _NEARLY_ALL) * total, total >= _FEWEST_WITH_MISTAKE):
        return None
    if odd:
        _LOG.warning(
            "%s: left out %s values that are no %s, such as %s",
            what,
            f"{sum(odd.values()):,}",
            found.kind,
            shown(min(odd)),
        )
    values = {
        label: {found.values[cell] for cell in own if cell in found.values} for label, own in cells.items()
    }
    if several := sum(len(own) > 1 for own in values.values()):
        _LOG.warning("%s: %s entities have several values, and keep the least", what, f"{several:,}")
    return Attribute(found.kind, {label: min(own) for label, own in values.items() if own})


def with_repeats(found: Annotations, graph: Graph) -> Annotations:
    """The annotations, with `repeats` set where an attribute names an entity's neighbours in a relation."""
    if not found.attributes:
        return found
    named: dict[str, list[int]] = {}
    names = {**graph.annotations.names, **found.names}
    for index, label in enumerate(graph.entities):
        for text in {label.casefold(), names.get(label, label).casefold()}:
            named.setdefault(text, []).append(index)
    edges = both_directions(graph.with_mirrors(graph.all_facts()))
    attributes = dict(found.attributes)
    for name, attribute in found.attributes.items():
        if (relation := _repeated_relation(attribute, graph, named, edges)) is not None:
            attributes[name] = dataclasses.replace(attribute, repeats=graph.relations[relation])
            _LOG.warning(
                "the attribute %s repeats the relation %s and would give its facts away, so it is not "
                "used to predict that relation",
                *(shown(name), shown(graph.relations[relation])),
            )
    return dataclasses.replace(found, attributes=attributes)


def _repeated_relation(
    attribute: Attribute, graph: Graph, named: Mapping[str, list[int]], edges: np.ndarray
) -> int | None:
    """The relation in which the attribute names a neighbour for most entities that have both.

    Among many neighbours one may be named by chance, so the named ones must be a quarter of them at least.
    """
    size, ids = len(graph.entities), graph.entity_ids
    values = {ids[label]: value for label, value in attribute.values.items() if label in ids}
    pairs = [
        entity * size + other
        for entity, value in values.items()
        for text in _spellings(value)
        for other in named.get(text, ())[:_MOST_NAMED]
        if other != entity
    ]
    if len(pairs) < _FEWEST_REPEATS:
        return None
    edges = edges[np.isin(edges[:, 0], list(values))].astype(np.int64)

    def sources_by_row(some: np.ndarray) -> np.ndarray:
        return np.bincount(
            np.unique(some[:, 1] * size + some[:, 0]) // size, minlength=2 * len(graph.relations)
        )

    given_away = edges[np.isin(edges[:, 0] * size + edges[:, 2], pairs)]
    hits = sources_by_row(given_away)
    named_edges, all_edges = (np.bincount(each[:, 1], minlength=len(hits)) for each in (given_away, edges))
    hits[(hits < _FEWEST_REPEATS) | (2 * hits <= sources_by_row(edges)) | (4 * named_edges < all_edges)] = 0
    return int(hits.argmax()) >> 1 if hits.any() else None


def _spellings(value: object) -> Iterable[str]:
    if isinstance(value, float):
        return [str(value).removesuffix(".0")]
    return (str(item).casefold() for item in (value if isinstance(value, tuple) else [value]))
