"""Finds tails that are not entities: numbers and dates, and several values in one cell."""

import collections
import logging
import re
from collections.abc import Container, Sequence

import numpy as np

from injex_jax.base.errors import shown
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import Graph
from injex_jax.io.attributes import attributes_of, some_of
from injex_jax.io.values import NUMBER, is_bracketed

_LOG = logging.getLogger(__name__)

_PADDED = re.compile(r"0\d+")
_DATE = re.compile(
    r"(?:-?\d{4}[-/.][\d#]{1,2}(?:[-/.][\d#]{1,2})?|\d\d?[-/.]\d\d?[-/.]\d{4})(?:[T ][\d:.+\-]+Z?)?"
)


def literal_relations(graph: Graph, entities: Container[str]) -> list[int]:
    """The relations whose tails are all numbers or dates, and are neither heads nor known `entities`.

    A relation with facts in a given validation or test split is there to be predicted, and so is not one.
    Where heads are whole numbers, so are the ids, and whole numbers stay entities.
    """
    facts, labels = graph.all_facts(), graph.entities
    a_tail = np.zeros(len(graph.relations), np.int32)
    a_tail[facts[:, 1]] = facts[:, 2]
    if not any(_is_literal(labels[tail]) for tail in a_tail.tolist()):
        return []
    is_head = np.bincount(facts[:, 0], minlength=len(labels)) > 0
    whole = np.fromiter(map(str.isdecimal, labels), bool, len(labels))
    numeric_ids = whole[is_head].mean() > 0.5 or 10 * (whole & is_head).sum() > whole.sum()
    literal = ~is_head & ~(whole & numeric_ids)
    for index in np.flatnonzero(literal).tolist():
        label = labels[index]
        literal[index] = _is_literal(label) and label not in entities
    others = np.bincount(facts[~literal[facts[:, 2]], 1], minlength=len(graph.relations))
    others[graph.valid[:, 1]] = others[graph.test[:, 1]] = 1
    return np.flatnonzero(others == 0).tolist()


def _is_literal(label: str) -> bool:
    return not _PADDED.fullmatch(label) if NUMBER.fullmatch(label) else bool(_DATE.fullmatch(label))


def literal_attributes(graph: Graph, relations: Sequence[int]) -> Annotations:
    """The facts of these relations as attributes of their heads."""
    facts = graph.all_facts()
    columns: dict[str, dict[str, list[str]]] = {}
    for head, relation, tail in graph.triples(facts[np.isin(facts[:, 1], relations)]):
        columns.setdefault(relation, {}).setdefault(head, []).append(tail)
    _LOG.warning(
        "the tails of %s are all numbers or dates, so they are read as attributes and not as entities; "
        "--numbers_as_entities keeps them as facts",
        some_of([shown(relation) for relation in sorted(columns)]),
    )
    return Annotations(attributes=attributes_of(columns))


def warn_of_lists(entities: Sequence[str]) -> None:
    """Warns of labels such as `en|fr`. With a semicolon or a comma, their parts must occur elsewhere too."""
    text = "".join(entities)
    for mark in filter(text.__contains__, "|;,"):
        compound = [label for label in entities if mark in label]
        parts = [[part.strip() for part in label.split(mark)] for label in compound]
        uses = collections.Counter([*entities, *(part for own in parts for part in own)])
        lists = [
            label
            for label, own in zip(compound, parts, strict=True)
            if all(own)
            and (
                mark == "|"
                or is_bracketed(label)
                or (mark == ";" and " " not in label)
                or all(uses[part] > 1 for part in own)
            )
        ]
        if len(lists) > 0.8 * len(compound):
            _LOG.warning(
                "%s labels such as %s look like lists, but each is read as one entity; --list_separator='%s' "
                "makes a fact of each item",
                *(f"{len(lists):,}", shown(lists[0]), mark),
            )
            return
