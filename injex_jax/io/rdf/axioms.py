"""The statements of RDFS and OWL: which are about the schema, and their rules and constraints."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator

from injex_jax.graph.annotations import Axiom, Exclusion

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
RDFS = "http://www.w3.org/2000/01/rdf-schema#"
OWL = "http://www.w3.org/2002/07/owl#"
SWRL = "http://www.w3.org/2003/11/swrl#"
SHACL = "http://www.w3.org/ns/shacl#"

TYPE, FIRST, REST = RDF + "type", RDF + "first", RDF + "rest"

Step = tuple[str, bool]

_VOCABULARIES = (RDFS, OWL, SWRL, SHACL)
_ABOUT_INDIVIDUALS = frozenset((OWL + "sameAs", OWL + "differentFrom", RDFS + "seeAlso", RDFS + "member"))
_TRIVIAL = frozenset((OWL + "topObjectProperty", OWL + "topDataProperty", OWL + "bottomObjectProperty"))
_INVERSE = OWL + "inverseOf"
_MALFORMED = "malformed property expression"

_INEXPRESSIBLE = {
    term: reason
    for reason, namespace, words in (
        ("domain or range", RDFS, "domain range"),
        ("class axiom", RDFS, "subClassOf"),
        ("class axiom", OWL, "equivalentClass hasKey"),
        ("reflexive property", OWL, "ReflexiveProperty"),
        ("SWRL rule", SWRL, "Imp"),
        ("SHACL shape", SHACL, "NodeShape"),
        ("import, which is not fetched", OWL, "imports"),
    )
    for term in (namespace + word for word in words.split())
}
_OF_ONE = {
    OWL + "FunctionalProperty": "functional",
    OWL + "InverseFunctionalProperty": "inverse functional",
    OWL + "AsymmetricProperty": "asymmetric",
    OWL + "IrreflexiveProperty": "irreflexive",
}
_OF_TWO = {
    OWL + "propertyDisjointWith": "disjoint relations",
    OWL + "disjointWith": "disjoint types",
    RDFS + "subClassOf": "subclass",
}
_OF_MANY = {OWL + "AllDisjointProperties": "disjoint relations", OWL + "AllDisjointClasses": "disjoint types"}
_MOST_DISJOINT = 200
"""Members of one list, whose pairs each become a constraint."""


@dataclasses.dataclass(frozen=True)
class Ontology:
    axioms: tuple[Axiom, ...]
    skipped: dict[str, int]
    """How many axioms no chain rule can express, by reason."""
    exclusions: tuple[Exclusion, ...] = ()


def is_schema_predicate(predicate: str) -> bool:
    return predicate.startswith(_VOCABULARIES) and predicate not in _ABOUT_INDIVIDUALS


def is_schema_class(kind: str) -> bool:
    return kind.startswith(_VOCABULARIES) or kind in (RDF + "Property", RDF + "List")


class Terminology:
    """Gathers statements, in any order, and then gives their axioms."""

    def __init__(self) -> None:
        self.statements: dict[tuple[str, str, str], None] = {}
        self._lists: dict[str, dict[str, str]] = {FIRST: {}, REST: {}}
        self._inverses: dict[str, str] = {}

    def add(self, subject: str, predicate: str, value: str) -> None:
        """Takes a statement between two nodes, and keeps it if it may matter."""
        if predicate in self._lists:
            self._lists[predicate][subject] = value
        elif is_schema_class(value) if predicate == TYPE else is_schema_predicate(predicate):
            self.statements[subject, predicate, value] = None
            if predicate == _INVERSE and subject.startswith("_:"):
                self._inverses.setdefault(subject, value)

    def members(self, cell: str) -> list[str]:
        """The items of an RDF list, or none if it is broken or circular."""
        items: dict[str, str] = {}
        while cell != RDF + "nil":
            if cell in items or cell not in self._lists[FIRST]:
                return []
            items[cell], cell = self._lists[FIRST][cell], self._lists[REST].get(cell, "")
        return list(items.values())

    def ontology(self) -> Ontology:
        axioms: set[Axiom] = set()
        skipped: collections.Counter[str] = collections.Counter()
        for subject, predicate, value in self.statements:
            if reason := _INEXPRESSIBLE.get(value if predicate == TYPE else predicate):
                skipped[reason] += 1
            for head, body in self._inclusions(subject, predicate, value):
                steps = [step for step in (head, *body) if step]
                if not body or len(steps) <= len(body):
                    skipped[_MALFORMED] += 1
                elif any(relation in _TRIVIAL for relation, _ in steps):
                    skipped["the top or bottom property"] += 1
                elif steps[1:] != steps[:1]:
                    (relation, backward), *path = steps
                    axioms.add(
                        (relation, tuple((r, not b) for r, b in path[::-1]) if backward else tuple(path))
                    )
        return Ontology(tuple(sorted(axioms)), dict(sorted(skipped.items())), self._exclusions())

    def _exclusions(self) -> tuple[Exclusion, ...]:
        """Those about named properties and classes."""
        found: set[Exclusion] = set()
        for subject, predicate, value in self.statements:
            if predicate == TYPE and value in _OF_ONE:
                found.add((_OF_ONE[value], subject))
            elif predicate in _OF_TWO:
                found.add(
                    (
                        _OF_TWO[predicate],
                        *((subject, value) if predicate.startswith(RDFS) else sorted((subject, value))),
                    )
                )
            elif predicate in (OWL + "members", OWL + "disjointUnionOf"):
                kinds = [kind for name, kind in _OF_MANY.items() if (subject, TYPE, name) in self.statements]
                kinds += ["disjoint types"] * (predicate == OWL + "disjointUnionOf")
                pairs = itertools.combinations(sorted(self.members(value)[:_MOST_DISJOINT]), 2)
                found.update((kind, *pair) for pair in pairs for kind in kinds)
        named = [each for each in found if not any(name.startswith("_:") for name in each)]
        any_disjoint = any(each[0] == "disjoint types" for each in named)
        return tuple(sorted(each for each in named if any_disjoint or each[0] != "subclass"))

    def _inclusions(
        self, subject: str, predicate: str, value: str
    ) -> Iterator[tuple[Step | None, list[Step | None]]]:
        """Each head that a statement implies, with the path that implies it."""
        step = self.step
        if predicate == RDFS + "subPropertyOf":
            yield step(value), [step(subject)]
        elif predicate == OWL + "propertyChainAxiom":
            yield step(subject), [step(member) for member in self.members(value)]
        elif predicate in (OWL + "equivalentProperty", _INVERSE):
            yield step(value), [step(subject, backward=predicate == _INVERSE)]
            yield step(subject), [step(value, backward=predicate == _INVERSE)]
        elif (predicate, value) == (TYPE, OWL + "SymmetricProperty"):
            yield step(subject), [step(subject, backward=True)]
        elif (predicate, value) == (TYPE, OWL + "TransitiveProperty"):
            yield step(subject), [step(subject), step(subject)]

    def step(self, node: str, backward: bool = False) -> Step | None:
        """A property, or a blank node that stands for the inverse of one."""
        seen = set()
        while node in self._inverses and node not in seen:
            seen.add(node)
            node, backward = self._inverses[node], not backward
        return None if node.startswith("_:") else (node, backward)
