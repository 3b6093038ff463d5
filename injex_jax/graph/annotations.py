"""A graph's metadata: names, types, false facts, prefixes and axioms."""

import dataclasses

Triple = tuple[str, str, str]
"""A fact as labels: head, relation and tail."""

Axiom = tuple[str, tuple[tuple[str, bool], ...]]
"""A chain rule that an ontology states: its head, and its body as `(relation, backward)` steps."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Annotations:
    """A graph's metadata, keyed by label."""

    names: dict[str, str] = dataclasses.field(default_factory=dict)
    """Readable names of entities and relations."""
    types: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    false_facts: tuple[Triple, ...] = ()
    prefixes: dict[str, str] = dataclasses.field(default_factory=dict)
    """RDF prefixes, as in `{"ex": "http://example.org/"}`."""
    axioms: tuple[Axiom, ...] = ()

    def updated(self, other: "Annotations") -> "Annotations":
        """Both merged. Where they disagree, `other` wins."""
        return Annotations(
            names={**self.names, **other.names},
            types={**self.types, **other.types},
            false_facts=tuple(dict.fromkeys([*self.false_facts, *other.false_facts])),
            prefixes={**self.prefixes, **other.prefixes},
            axioms=tuple(dict.fromkeys([*self.axioms, *other.axioms])),
        )
