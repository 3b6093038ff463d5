"""A graph's metadata: what is known about its entities, its false facts, prefixes and axioms."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

Triple = tuple[str, str, str]
"""A fact as labels: head, relation and tail."""

Axiom = tuple[str, tuple[tuple[str, bool], ...]]
"""A chain rule that an ontology states: its head, and its body as `(relation, backward)` steps."""

Exclusion = tuple[str, ...]
"""A constraint that an ontology states, or a subclass axiom: its kind, and its properties or classes."""

SAME_ENTITY, SAME_RELATION = MERGES = "injex:same_entity", "injex:same_relation"
"""A decision on a triple with one of these relations says whether its head is to be merged into its tail."""

Kind = Literal["number", "date", "category", "list", "text"]


@dataclasses.dataclass(frozen=True)
class Attribute:
    """One property of entities, such as a column of a node table.

    Attributes:
        kind: "number", "date", "category", "list" or "text".
        values: By entity label: a finite float, an ISO date, a str, a tuple of str, or a str respectively.
        repeats: The relation whose facts the values give away, if there is one.
    """

    kind: Kind
    values: dict[str, Any]
    repeats: str | None = None

    def updated(self, other: "Attribute") -> "Attribute":
        """Both merged, and `other` wins. Two kinds become the narrowest that holds both."""
        kinds, values = {self.kind, other.kind}, {**self.values, **other.values}
        kind = other.kind
        if len(kinds) > 1:
            kind = "list" if "list" in kinds else "text" if "text" in kinds else "category"
            values = {label: _widened(value, kind) for label, value in values.items()}
        return Attribute(kind, values, other.repeats or self.repeats)


def _widened(value: Any, kind: Kind) -> Any:
    if isinstance(value, float):
        value = str(value).removesuffix(".0")
    return (value,) if kind == "list" and isinstance(value, str) else value


@dataclasses.dataclass(frozen=True, kw_only=True)
class Annotations:
    """A graph's metadata, keyed by label.

    Attributes:
        names: Readable names of entities and relations.
        aliases: Their other names.
        types: The types of each entity.
        descriptions: A text about each entity.
        attributes: The entities' other properties, by the property's name.
        false_facts: Facts that are known to be false.
        decisions: Whether each fact or merge that a reviewer judged was accepted.
        changes: The facts that were added to the data as it was read (True), or removed from it (False).
        prefixes: RDF prefixes, as in `{"ex": "http://example.org/"}`.
        id_spaces: Neo4j's id spaces. The id 1 in the space `Person` has the label `Person:1`.
        axioms: The chain rules that an ontology states.
        exclusions: Its constraints.
    """

    names: dict[str, str] = dataclasses.field(default_factory=dict)
    aliases: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    types: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    descriptions: dict[str, str] = dataclasses.field(default_factory=dict)
    attributes: dict[str, Attribute] = dataclasses.field(default_factory=dict)
    false_facts: tuple[Triple, ...] = ()
    decisions: dict[Triple, bool] = dataclasses.field(default_factory=dict)
    changes: dict[Triple, bool] = dataclasses.field(default_factory=dict)
    prefixes: dict[str, str] = dataclasses.field(default_factory=dict)
    id_spaces: tuple[str, ...] = ()
    axioms: tuple[Axiom, ...] = ()
    exclusions: tuple[Exclusion, ...] = ()

    def updated(self, other: "Annotations") -> "Annotations":
        """Both merged. Where they disagree, `other` wins."""
        attributes = dict(self.attributes)
        for name, attribute in other.attributes.items():
            attributes[name] = attributes[name].updated(attribute) if name in attributes else attribute
        return Annotations(
            names={**self.names, **other.names},
            aliases={**self.aliases, **other.aliases},
            types={**self.types, **other.types},
            descriptions={**self.descriptions, **other.descriptions},
            attributes=attributes,
            false_facts=tuple(dict.fromkeys([*self.false_facts, *other.false_facts])),
            decisions={**self.decisions, **other.decisions},
            changes={**self.changes, **other.changes},
            prefixes={**self.prefixes, **other.prefixes},
            id_spaces=tuple(dict.fromkeys([*self.id_spaces, *other.id_spaces])),
            axioms=tuple(dict.fromkeys([*self.axioms, *other.axioms])),
            exclusions=tuple(dict.fromkeys([*self.exclusions, *other.exclusions])),
        )

    def without_ontology(self) -> "Annotations":
        """A run keeps the ontology as rules."""
        return dataclasses.replace(self, axioms=(), exclusions=())

    def to_json(self) -> dict[str, Any]:
        """Everything but `names` and the ontology, as plain JSON data."""
        return {
            "aliases": _converted(self.aliases, list),
            "types": _converted(self.types, list),
            "descriptions": dict(self.descriptions),
            "attributes": {
                name: {"kind": each.kind, "values": _converted(each.values, list), "repeats": each.repeats}
                for name, each in self.attributes.items()
            },
            "false_facts": [list(fact) for fact in self.false_facts],
            "decisions": [[*fact, verdict] for fact, verdict in self.decisions.items()],
            "changes": [[*fact, added] for fact, added in self.changes.items()],
            "prefixes": dict(self.prefixes),
            "id_spaces": list(self.id_spaces),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any], names: Mapping[str, str]) -> "Annotations":
        """The inverse of `to_json`. Only the keys "types", "false_facts" and "prefixes" are required."""
        return cls(
            names=dict(names),
            aliases=_converted(data.get("aliases", {}), tuple),
            types=_converted(data["types"], tuple),
            descriptions=dict(data.get("descriptions", {})),
            attributes={
                name: Attribute(each["kind"], _converted(each["values"], tuple), each["repeats"])
                for name, each in data.get("attributes", {}).items()
            },
            false_facts=tuple((head, relation, tail) for head, relation, tail in data["false_facts"]),
            decisions={(h, r, t): verdict for h, r, t, verdict in data.get("decisions", ())},
            changes={(h, r, t): added for h, r, t, added in data.get("changes", ())},
            prefixes=dict(data["prefixes"]),
            id_spaces=tuple(data.get("id_spaces", ())),
        )


def _converted(values: Mapping[str, Any], sequence: type) -> dict[str, Any]:
    """The mapping with its lists and tuples as `sequence`."""
    return {key: sequence(each) if isinstance(each, list | tuple) else each for key, each in values.items()}
