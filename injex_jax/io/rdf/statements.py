"""Sorts RDF statements into facts, literals, types and schema."""

import array
import collections
import itertools
import logging

import numpy as np

from injex_jax.graph.columns import Columns, coded_facts
from injex_jax.io.findings import Findings
from injex_jax.io.rdf.axioms import OWL, RDF, RDFS, TYPE, Terminology, is_schema_class, is_schema_predicate
from injex_jax.io.rdf.literals import Literals
from injex_jax.io.rdf.parsing import QUOTED_TRIPLE
from injex_jax.io.tables.rows import Chunk

_LOG = logging.getLogger(__name__)

_OF_INDIVIDUALS = frozenset((OWL + "NamedIndividual", OWL + "Thing", RDFS + "Resource", RDF + "List"))
_OF_CLASSES = frozenset((OWL + "Class", RDFS + "Class", OWL + "DeprecatedClass"))
_DENIAL = tuple(OWL + part for part in ("sourceIndividual", "assertionProperty", "targetIndividual"))


class Statements:
    """A file's statements, of which a fact takes twelve bytes. Any later one may show that it is schema."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._entities: dict[str, int] = collections.defaultdict(itertools.count().__next__)
        self._relations: dict[str, int] = collections.defaultdict(itertools.count().__next__)
        self._facts = array.array("i")
        self._terminology = Terminology()
        self._literals = Literals()
        self._reifiers: set[str] = set()
        self._types: list[tuple[str, str]] = []
        self._counts: collections.Counter[str] = collections.Counter()

    def add(self, chunk: Chunk) -> None:
        entities, relations = self._entities, self._relations
        self._counts["all"] += len(chunk.lines)
        columns = map(chunk.column, ("head", "relation", "tail", "literal"))
        for subject, predicate, value, literal in zip(*columns, strict=True):
            if literal == QUOTED_TRIPLE:
                self._counts["quoting"] += 1
                self._reifiers.update([subject] * (predicate == RDF + "reifies"))
                continue
            if literal:
                self._counts["literals"] += 1
                self._literals.add(subject, predicate, value, literal)
                continue
            if predicate.startswith("http://www.w3.org/"):
                if predicate == TYPE and value in _OF_INDIVIDUALS:
                    continue
                self._terminology.add(subject, predicate, value)
                if predicate == TYPE and not is_schema_class(value):
                    self._types.append((subject, value))
                if predicate == TYPE or is_schema_predicate(predicate):
                    continue
            self._facts.extend((entities[subject], relations[predicate], entities[value]))

    def finish(self, findings: Findings) -> tuple[Columns, Columns]:
        """The facts; and the types or the class tree as facts, for a source that has no others."""
        terms = self._schema_terms()
        entities, relations = list(self._entities), list(self._relations)
        facts = np.frombuffer(self._facts, np.int32).reshape(-1, 3)
        facts = facts[~self._about_schema(facts, entities, terms)]
        reifiers = [self._entities[node] for node in self._reifiers if node in self._entities]
        quoting = np.isin(facts[:, ::2], reifiers).any(axis=1)
        facts, terms = facts[~quoting], terms | self._reifiers
        self._counts["quoting"] += int(quoting.sum())
        types = [(node, kind) for node, kind in self._types if node not in terms and kind[:2] != "_:"]
        ontology = self._terminology.ontology()
        self._literals.finish(self._name, findings)
        for label, kind in types:
            findings.types.setdefault(label, set()).add(kind)
        findings.axioms += ontology.axioms
        findings.exclusions += ontology.exclusions
        findings.false_facts += self._denials()
        self._report(len(facts), len(types), len(ontology.axioms), ontology.skipped)
        fallback = [(node, TYPE, kind) for node, kind in types]
        if not fallback and not ontology.axioms:
            tree = (each for each in self._terminology.statements if each[1] == RDFS + "subClassOf")
            fallback = [each for each in tree if "_:" not in (each[0][:2], each[2][:2])]
        return coded_facts(entities, relations, facts), [
            [each[part] for each in fallback] for part in range(3)
        ]

    def _declared(self, kinds: frozenset[str] | set[str]) -> set[str]:
        return {
            s for s, predicate, kind in self._terminology.statements if predicate == TYPE and kind in kinds
        }

    def _schema_terms(self) -> set[str]:
        """Properties, ontologies, shapes and the like, and the blank nodes that schema statements use."""
        terms = set()
        for subject, predicate, value in self._terminology.statements:
            if predicate == TYPE and value not in _OF_CLASSES:
                terms.add(subject)
            if predicate != RDFS + "isDefinedBy":
                terms.update(node for node in (subject, value) if node.startswith("_:"))
        return terms

    def _about_schema(self, facts: np.ndarray, entities: list[str], terms: set[str]) -> np.ndarray:
        """Which statements describe a schema term or a list that hangs from one, or annotate a class."""

        def among(labels: set[str], ids: dict[str, int]) -> list[int]:
            return [ids[label] for label in labels if label in ids]

        marked = set(waiting := among(terms, self._entities))
        below = collections.defaultdict(list)
        if marked:
            blank = np.fromiter((label.startswith("_:") for label in entities), bool, len(entities))
            for head, tail in facts[blank[facts[:, 2]], ::2].tolist():
                below[head].append(tail)
        while waiting:
            reached = set(below.pop(waiting.pop(), ())) - marked
            marked |= reached
            waiting += reached
        classes = among(self._declared(_OF_CLASSES), self._entities)
        annotations = among(self._declared({OWL + "AnnotationProperty"}), self._relations)
        heads, relations, _ = facts.T
        return np.isin(heads, list(marked)) | (np.isin(heads, classes) & np.isin(relations, annotations))

    def _denials(self) -> list[tuple[str, str, str]]:
        """The facts that an `owl:NegativePropertyAssertion` says are false."""
        parts: dict[str, dict[str, str]] = {}
        for subject, predicate, value in self._terminology.statements:
            if predicate in _DENIAL:
                parts.setdefault(subject, {})[predicate] = value
        head, relation, tail = _DENIAL
        denied = []
        for each in parts.values():
            if len(each) == 3 and (step := self._terminology.step(each[relation])):
                source, target = (each[tail], each[head]) if step[1] else (each[head], each[tail])
                denied.append((source, step[0], target))
        return denied

    def _report(self, facts: int, types: int, axioms: int, skipped: dict[str, int]) -> None:
        counts = self._counts
        schema = counts["all"] - facts - types - counts["literals"] - counts["quoting"]
        _LOG.info(
            "%s: read %s statements: %s facts, %s types, %s literals, %s about the schema (%s rules)",
            *(
                self._name,
                *(f"{n:,}" for n in (counts["all"], facts, types, counts["literals"], schema, axioms)),
            ),
        )
        if counts["quoting"]:
            _LOG.warning(
                "%s: left out %s statements that quote or annotate another (RDF-star)",
                self._name,
                f"{counts['quoting']:,}",
            )
        if skipped:
            reasons = ", ".join(f"{reason} ({count:,})" for reason, count in skipped.items())
            _LOG.info("%s: left out the axioms that injex cannot use: %s", self._name, reasons)
