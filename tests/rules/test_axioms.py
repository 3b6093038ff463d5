"""Ontologies as rules, against owlrl's closure."""

import numpy as np
import owlrl
import pytest
import rdflib
from rdflib.namespace import OWL, RDF, RDFS

from injex_jax.io.rdf.ontology import read_axioms
from injex_jax.io.rules import binding
from injex_jax.io.rules.binding import bind_axioms
from tests.brute_force import derivations_of, graph_from

EX = "http://example.org/kin#"


def derived(lines, axioms):
    """The stated and derived facts between distinct entities."""
    graph = graph_from(lines)
    bound = bind_axioms(axioms, graph.relations, "the ontology")
    relations = graph.relations + bound.new_relations
    facts, confidence = derivations_of(graph.train, len(graph.entities), bound.table).facts(
        range(len(relations)), 10**6
    )
    assert (confidence == 1).all()
    facts = np.concatenate([graph.train, facts]).tolist()
    return {(graph.entities[h], relations[r], graph.entities[t]) for h, r, t in facts if h != t}


class PropertyRules(owlrl.OWLRL_Semantics):
    """owlrl's rules for properties. The others say nothing about these facts, and take most of the time."""

    def rules(self, triple, cycle):
        self._properties(triple, cycle)

    def one_time_rules(self):
        pass


def closure(lines, path):
    """The same by owlrl, from the file's own statements about properties."""
    source, graph = rdflib.Graph().parse(path), rdflib.Graph()
    for predicate in RDFS.subPropertyOf, OWL.equivalentProperty, OWL.inverseOf, OWL.propertyChainAxiom:
        graph += source.triples((None, predicate, None))
    for kind in OWL.TransitiveProperty, OWL.SymmetricProperty:
        graph += source.triples((None, RDF.type, kind))
    cells = list(source.objects(None, OWL.propertyChainAxiom))
    for cell in cells:
        graph += source.triples((cell, None, None))
        cells += source.objects(cell, RDF.rest)
    graph += [tuple(map(rdflib.URIRef, line.split())) for line in lines]
    owlrl.DeductiveClosure(PropertyRules).expand(graph)
    entities = {term for line in lines for term in line.split()[::2]}
    return {
        (str(head), str(relation), str(tail))
        for head, relation, tail in graph
        if head != tail and str(head) in entities and isinstance(relation, rdflib.URIRef)
        if relation != OWL.topObjectProperty
    }


def test_the_layered_ontology_equals_owlrl(shared_data):
    folder = shared_data.parent / "cases" / "layered_rules"
    lines = (folder / "facts.tsv").read_text().splitlines()
    axioms, iris = (
        read_axioms(folder / "ontology.ttl").axioms,
        [EX + f" {EX}".join(line.split()) for line in lines],
    )
    expected = closure(iris, folder / "ontology.ttl")
    assert derived(iris, axioms) == expected and len(expected) > 5 * len(lines)
    assert derived(lines, axioms) == {tuple(term.removeprefix(EX) for term in fact) for fact in expected}


def generated(axioms, seed, entities=14, chains=10):
    """Facts along the bodies of some chain axioms, which meet, cross and loop among a few entities."""
    random, lines = np.random.default_rng(seed), []
    long = [body for _, body in axioms if len(body) > 1]
    for index in random.choice(len(long), chains):
        path = [f"{EX}e{entity}" for entity in random.integers(entities, size=len(long[index]) + 1)]
        for (relation, backward), *ends in zip(long[index], path, path[1:], strict=False):
            lines.append(f"{ends[backward]} {relation} {ends[not backward]}")
    return sorted(set(lines))


def test_the_relation_ontology_equals_owlrl(shared_data, caplog):
    path = shared_data / "rdf" / "ro-base.owl"
    axioms = read_axioms(path).axioms
    lines = generated(axioms, 0)
    expected = closure(lines, path)
    assert derived(lines, axioms) == expected and len(expected) > 5 * len(lines) and "cut" not in caplog.text


def test_axioms_that_reach_no_relation_are_counted_and_left_out():
    axioms = [("q", (("p", False),)), ("r", (("q", True), ("p", False))), ("p", (("q", False), ("s", False)))]
    bound = bind_axioms(axioms, ["p"], "the ontology", {"class axiom": 2})
    assert (bound.new_relations, bound.read, bound.table.may_repeat.tolist()) == (("q", "r"), 5, [True, True])
    assert bound.skipped == {"class axiom": 2, binding.UNREACHED: 1}
    none = bind_axioms(axioms, ["other"], "the ontology")
    assert (len(none.table), none.new_relations, none.skipped) == (0, (), {binding.UNREACHED: 3})


@pytest.mark.parametrize(
    ("relations", "new"),
    [
        (["RO:1"], ("RO_2",)),
        (["<http://a.org/RO_1>", "RO_2"], ("http://a.org/RO_2",)),
        (["RO_1", "same"], ("RO_2",)),
    ],
)
def test_local_names_match_only_a_graph_without_the_iris_and_only_if_unique(relations, new):
    pairs = ("a.org/RO_2", "a.org/RO_1"), ("a.org/x", "a.org/same"), ("a.org/y", "b.org#same")
    axioms = [(f"http://{head}", ((f"http://{body}", False),)) for head, body in pairs]
    assert bind_axioms(axioms, relations, "the ontology").new_relations == new
