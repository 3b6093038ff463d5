"""What a source says besides its facts."""

import dataclasses

Triple = tuple[str, str, str]
"""A fact as labels: head, relation and tail."""

Axiom = tuple[str, tuple[tuple[str, bool], ...]]
"""A chain rule that an ontology states: its head, and its body as `(relation, backward)` steps."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Annotations:
    """What a source says besides its facts, by label."""

    names: dict[str, str] = dataclasses.field(default_factory=dict)
    """Readable names of entities and relations."""
    types: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    false_facts: tuple[Triple, ...] = ()
    prefixes: dict[str, str] = dataclasses.field(default_factory=dict)
    """RDF prefixes, as in `{"ex": "http://example.org/"}`."""
    axioms: tuple[Axiom, ...] = ()

    def updated(self, other: "Annotations") -> "Annotations":
        """These, and what `other` adds. Where both speak of a label, `other` counts."""
        return Annotations(
            names={**self.names, **other.names},
            types={**self.types, **other.types},
            false_facts=tuple(dict.fromkeys([*self.false_facts, *other.false_facts])),
            prefixes={**self.prefixes, **other.prefixes},
            axioms=tuple(dict.fromkeys([*self.axioms, *other.axioms])),
        )
