"""Assigns final labels: `type:id` where types share ids, and names where ids have a dictionary."""

import collections
import dataclasses
import logging
import re
from collections.abc import Collection, Container, Iterable, Mapping
from pathlib import Path
from typing import Any

from injex_jax.base.errors import shown
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.columns import Key
from injex_jax.graph.lookup import clean_label
from injex_jax.io.findings import Findings
from injex_jax.io.names import read_name_rows
from injex_jax.io.nodes import describe, joined

_LOG = logging.getLogger(__name__)

_NUMERIC = re.compile(r"\d+(?:\.0+)?")  # A frame with a missing value saves its whole numbers as floats.


class Labeller:
    """The labels of one source's entities, or of its relations."""

    def __init__(self, typed: Mapping[Key, str], dictionary: Path | None, encoding: str | None) -> None:
        self._typed, self._dictionary, self._encoding = typed, dictionary, encoding
        self._translations: dict[str, str] = {}

    def settle(self, keys: list[Any]) -> list[str]:
        """The labels of all the keys that facts use, which also show whether the dictionary applies."""
        labels = [self._typed.get(key, key) for key in keys] if self._typed else keys
        if self._dictionary:
            self._translations = _translations(self._dictionary, self._encoding, set(labels))
        return [self._translations.get(label, label) for label in labels] if self._translations else labels

    def __call__(self, key: Key) -> str:
        label = key if isinstance(key, str) else self._typed[key]
        return clean_label(self._translations.get(label, label))


def typed_labels(keys: Iterable[Key], ids_by_type: bool | None, known: Container[str]) -> dict[Key, str]:
    """The label of each `(type, id)`: `type:id` where types number their entities anew, else the id."""
    typed = [key for key in keys if isinstance(key, tuple)]
    counts = collections.Counter(label for _, label in typed)
    shared = sorted(label for label, count in counts.items() if count > 1)
    in_known = [label for kind, label in typed if clean_label(f"{kind}:{label}") in known]
    part_all = ids_by_type or not all(map(_NUMERIC.fullmatch, in_known))
    part_numbers = ids_by_type is None and any(map(_NUMERIC.fullmatch, [*shared, *in_known]))
    if part_numbers and not part_all:
        _LOG.info("the same numbers are ids of several types, so they are kept apart as type:id")
    merged = [label for label in shared if not (part_numbers and _NUMERIC.fullmatch(label))]
    if merged and ids_by_type is None and not part_all:
        kinds = " and ".join(sorted(shown(kind) for kind, label in typed if label == merged[0])[:2])
        _LOG.warning(
            "%s has the types %s, and is read as one entity (%s such ids); --ids_by_type keeps them apart",
            *(shown(merged[0]), kinds, f"{len(merged):,}"),
        )
    return {
        (kind, label): f"{kind}:{label}"
        if part_all or (part_numbers and _NUMERIC.fullmatch(label))
        else label
        for kind, label in typed
    }


def annotations_of(
    findings: Findings, entity: Labeller, relation: Labeller, labels: Collection[str]
) -> tuple[Annotations, list[str]]:
    """The findings by label, and the entities that node tables list. `labels` are those that facts use."""
    rows = list(joined(findings.nodes, set(labels))) if findings.nodes else []
    nodes = describe(rows)
    names = {label: name for label, name in nodes.names.items() if name != label}
    for key, name in findings.names.items():
        names.setdefault(entity(key), clean_label(name))
    types = {label: set(kinds) for label, kinds in nodes.types.items()}
    for key, kinds in findings.types.items():
        types.setdefault(entity(key), set()).update(map(clean_label, kinds))
    false_facts = ((entity(h), relation(r), entity(t)) for h, r, t in findings.false_facts)
    axioms = {
        (clean_label(head), tuple((clean_label(step), backward) for step, backward in body))
        for head, body in findings.axioms
    }
    found = dataclasses.replace(
        nodes,
        names=names,
        types={label: tuple(sorted(kinds)) for label, kinds in types.items() if kinds},
        false_facts=tuple(dict.fromkeys(false_facts)),
        decisions={(entity(h), relation(r), entity(t)): v for (h, r, t), v in findings.decisions.items()},
        prefixes=findings.prefixes,
        axioms=tuple(sorted(axioms)),
        exclusions=tuple(sorted({tuple(map(clean_label, each)) for each in findings.exclusions})),
        id_spaces=tuple(sorted(findings.id_spaces)),
    )
    listed = [*(node.id for node in rows if node.listed), *_typed_alike(findings, entity, found, labels)]
    return findings.given.updated(found), list(dict.fromkeys(listed))


def _typed_alike(
    findings: Findings, entity: Labeller, notes: Annotations, used: Collection[str]
) -> list[str]:
    """An RDF resource without facts is an entity if it has a type that one with facts has."""
    others = sorted(set(map(entity, findings.types)).difference(used))
    kinds = {kind for label in used for kind in notes.types.get(label, ())} if others else set()
    return [e for e in others if not e.startswith("_:") and not kinds.isdisjoint(notes.types.get(e, ()))]


def _translations(path: Path, encoding: str | None, labels: set[str]) -> dict[str, str]:
    """What each number stands for, or nothing if the facts already use the names."""
    if not all(map(str.isdecimal, labels)):
        return {}
    pairs = [(node.id, node.name) for node in read_name_rows(path, encoding)[0]]
    named_first = "2id" in path.name.lower() or not all(key.isdecimal() for key, _ in pairs)
    if named_first and all(name.isdecimal() for _, name in pairs):
        pairs = [(name, key) for key, name in pairs]
    names = {key: name for key, name in pairs if name}
    uses = collections.Counter(names.values())
    if len(labels & uses.keys()) >= len(labels & names.keys()):
        if labels.isdisjoint(uses):
            _LOG.warning("%s matches nothing in the facts, and is not used", path)
        return {}
    _LOG.info("the ids in the facts are replaced by their names in %s", path)
    if unnamed := labels - names.keys():
        _LOG.warning("%s lacks %s ids, such as %s", path, f"{len(unnamed):,}", shown(min(unnamed)))
    # Two ids with one name are still two things.
    return {
        key: name if uses[name] == 1 and name not in unnamed else f"{name} ({key})"
        for key, name in names.items()
    }
