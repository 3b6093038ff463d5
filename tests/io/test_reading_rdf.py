"""RDF in each syntax, as facts and as rules."""

import dataclasses
import gzip
import http.server
import json
import logging
import threading

import pytest

from injex_jax.base.errors import InjexError
from injex_jax.io import text
from injex_jax.io.queries import read_queries
from injex_jax.io.rdf.axioms import OWL, RDF, RDFS, TYPE
from injex_jax.io.rdf.ontology import is_rdf, read_axioms
from injex_jax.io.read import read_annotated, read_graph, read_triples
from tests.io.test_reading import saved as saved

oxigraph = pytest.importorskip("pyoxigraph")

E = "http://e/"
PREFIXES = f"@prefix : <{E}> .\n@prefix owl: <{OWL}> .\n@prefix rdfs: <{RDFS}> .\n"
XML = f'<rdf:RDF xmlns:rdf="{RDF}" xmlns:e="{E}">\n'
WORLD = """
:ann a :Person, owl:NamedIndividual ; :in :Łódź ; :age 7 ; owl:sameAs :anna ;
    rdfs:label "Anna"@de, "Annie", "Ann"@en-GB .
:in :editor :bob ; rdfs:domain :Person ; a owl:ObjectProperty ; rdfs:subPropertyOf :near ;
    <http://www.w3.org/2004/02/skos/core#prefLabel> "is in" ; rdfs:label "at" .
:Person a owl:Class ; rdfs:subClassOf [ a owl:Restriction ; owl:onProperty :in ] ; owl:unionOf ( :A :B ) .
[] a owl:NegativePropertyAssertion ;
    owl:sourceIndividual :ann ; owl:assertionProperty :in ; owl:targetIndividual :oslo .
"""


def as_syntax(turtle, syntax):
    quads = oxigraph.parse(PREFIXES + turtle, oxigraph.RdfFormat.TURTLE)
    return oxigraph.serialize(quads, format=getattr(oxigraph.RdfFormat, syntax)).decode()


@pytest.mark.parametrize("syntax", ["TURTLE", "N_TRIPLES", "N_QUADS", "TRIG", "RDF_XML", "JSON_LD"])
def test_each_syntax_is_known_by_content_and_sorted_alike(saved, monkeypatch, syntax):
    monkeypatch.setattr(text, "_BLOCK", 50)
    content = as_syntax(WORLD, syntax)
    for data in (content.encode(), gzip.compress(content.replace("\n", "\r\n").encode("utf-16"))):
        graph = read_graph(saved(data))
        found = graph.annotations
        assert graph.triples(graph.train) == [
            (E + "ann", E + "in", E + "Łódź"),
            (E + "ann", OWL + "sameAs", E + "anna"),
        ]
        assert len(graph.entities) == 3 and is_rdf(saved(data))
        assert found.names == {E + "ann": "Ann", E + "in": "is in"}
        assert found.types == {E + "ann": (E + "Person",)}
        assert found.axioms == ((E + "near", ((E + "in", False),)),)
        assert found.false_facts == ((E + "ann", E + "in", E + "oslo"),)


def test_prefixes_and_named_graphs(saved):
    triples, found = read_annotated(saved(f"PREFIX e: <{E}>\ne:g {{ e:a e:r e:b }}\n"))
    assert (triples, found.prefixes) == ([(E + "a", E + "r", E + "b")], {"e": E})


def test_xml_with_entities_and_a_declared_encoding(saved):
    top = f"\n<?xml version='1.0' encoding='iso-8859-2'?><!DOCTYPE r [<!ENTITY e '{E}'>]>"
    body = '<e:City rdf:about="&e;Łódź"><e:in rdf:resource="&e;a&amp;b"/></e:City></rdf:RDF>'
    triples, found = read_annotated(saved((top + XML + body).encode("iso-8859-2")))
    assert (triples, found.prefixes["e"]) == ([(E + "Łódź", E + "in", E + "a&b")], E)


@pytest.mark.parametrize(
    ("line", "fact"),
    [
        ("<a b> <r> <c\\d>.", ("a b", "r", "c\\d")),
        ('_:-x\u00a0<r> <say \\"hi\\"> <g> . # note', ("_:-x", "r", 'say "hi"')),
        ("<\\uD83D\\uDE00> <r> < b > .", ("😀", "r", "b")),
    ],
)
def test_sloppy_n_triples_are_read(saved, line, fact):
    literals = '<a> <n> "1"^^xsd:int .\n<a> <n> "C:\\q"@en_US .\n'
    path = saved("# licence\n" * 300 + f"{literals}{line}\n")
    assert read_triples(path) == [fact]
    assert read_queries(path) == [(303, *fact)]


def test_blank_nodes_have_the_same_labels_on_every_read_and_differ_between_files(tmp_path):
    paths = [tmp_path / "a.ttl", tmp_path / "b.ttl"]
    for path in paths:
        path.write_text(PREFIXES + ":a :r [ :s _:x ] .")
    assert read_graph(paths[0]).entities == ("_:anon-1", "_:x", E + "a")
    assert read_graph(paths).entities == ("_:anon-1", "_:anon-2-1", "_:x", "_:x-2", E + "a")
    assert read_graph({"train": paths[0], "test": paths[1]}).entities.count("_:x-2") == 0


def test_new_anonymous_nodes_differ_from_those_of_the_graph_that_they_extend(saved):
    path = saved(PREFIXES + ":a :r [] .")
    graph = read_graph(path)
    [(head, _, tail)], _ = read_annotated(path, known=graph.entity_ids)
    assert head in graph.entities and tail not in graph.entities


def test_types_or_subclasses_are_facts_only_for_want_of_others(tmp_path):
    types, tree, facts = (tmp_path / name for name in ("types.ttl", "tree.ttl", "facts.ttl"))
    for path, turtle in {types: ":a a :T .", tree: ":T rdfs:subClassOf :U .", facts: ":a :r :b ."}.items():
        path.write_text(PREFIXES + turtle)
    assert read_graph(types).relations == (TYPE,)
    assert read_triples(tree) == [(E + "T", RDFS + "subClassOf", E + "U")]
    assert read_graph([types, tree, facts]).relations == (E + "r",)


def rules(path):
    """Axioms as text, with `~` before a step that goes backward."""
    return {
        f"{head} <= {' '.join('~' * backward + step for step, backward in body)}".replace(E, "")
        for head, body in read_axioms(path).axioms
    }


@pytest.mark.parametrize(
    ("turtle", "expected"),
    [
        (":p rdfs:subPropertyOf :q, :p .", {"q <= p"}),
        (":p owl:equivalentProperty :q .", {"q <= p", "p <= q"}),
        (":p owl:inverseOf :q .", {"q <= ~p", "p <= ~q"}),
        (":p a owl:SymmetricProperty, owl:TransitiveProperty .", {"p <= ~p", "p <= p p"}),
        (":h owl:propertyChainAxiom ( [ owl:inverseOf :p ] :q ) .", {"h <= ~p q"}),
        ("[ owl:inverseOf :h ] owl:propertyChainAxiom ( :p :q ) .", {"h <= ~q ~p"}),
        (":p rdfs:subPropertyOf [ owl:inverseOf :q ] .", {"q <= ~p"}),
    ],
)
def test_axioms_become_chain_rules(saved, turtle, expected):
    assert rules(saved(PREFIXES + turtle)) == expected


def test_what_no_chain_rule_says_is_counted(saved):
    turtle = f"""<> owl:imports :other . :p a owl:FunctionalProperty ; rdfs:domain :A ; rdfs:range :B ;
        rdfs:subPropertyOf owl:topObjectProperty ; owl:propertyChainAxiom _:loop .
        _:loop <{RDF}first> :p ; <{RDF}rest> _:loop ."""
    path = saved(PREFIXES + turtle)
    ontology = read_axioms(path)
    assert not ontology.axioms and ontology.skipped == {
        "domain or range": 2,
        "import, which is not fetched": 1,
        "malformed property expression": 1,
        "the top or bottom property": 1,
    }
    assert [kind for kind, _ in ontology.exclusions] == ["functional"]
    assert not is_rdf(saved("h(X,Y) <= p(X,Y)\n")) and not is_rdf(path.with_name("absent"))


LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PREFIXES + ":a :r :b .\n:a x:r :b .\n", "line 5: The prefix x: has not been declared"),
        (XML + "<e:A>\n<e:r></e:A></rdf:RDF>", "line 3: not well-formed XML: mismatched tag"),
        (XML + '<e:A rdf:about="a"/>\n', "line 3: .*ends too soon"),
        (XML + '\n<e:A rdf:about="a" rdf:nodeID="b"/>\n\n</rdf:RDF>', "line 3: .*rdf:nodeID"),
        ('{"@id": "a",\n"b": }', "line 2: "),
        ('{"@id": "a", ' + '"x:y": {' * 200, "line 1: nested past the limit"),
        (f'<!DOCTYPE r [<!ENTITY e0 "ha">{LAUGHS}]>{XML}<e:A><e:r>&e9;</e:r>', "past the limit"),
        (f'<!DOCTYPE r [<!ENTITY e0 "ha">{LAUGHS}]>{XML}<e:A rdf:about="&e9;"/>', "past the limit"),
        (f'<!DOCTYPE r [<!ENTITY a "{"a" * 9000}">]>{XML}<e:A><e:r>{"&a;" * 600}', "past the limit"),
        (f'<?xml version="1.0"?>\n<Ontology xmlns="{OWL}" xmlns:rdf="{RDF}">', "OWL/XML.*Turtle"),
        ("format-version: 1.4\n\n[Term]\nid: X:1\n", "OBO.*Turtle"),
        (PREFIXES + ":a :r " + "<<( :a :r " * 200, "line 4: nested past the limit"),
        ("Prefix(:=<http://e/>)\n", "functional syntax"),
        ('<?xml version="1.0"?>\n<svg/>', "other than RDF/XML"),
        (PREFIXES + ":p owl:inverseOf :q .", "only an ontology; give it with `rules`"),
    ],
    ids=lambda value: value[-24:],
)
def test_faults_name_the_file_the_line_and_the_cause(saved, content, message):
    with pytest.raises(InjexError, match=f"facts.txt.*{message}"):
        read_graph(saved(content))


def test_nothing_is_fetched(saved):
    asked = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/x"
        try:
            assert read_triples(saved(PREFIXES + f":o owl:imports <{address}> . :a :r :b ."))
            for content in (
                json.dumps({"@context": address, "@id": "a"}),
                f'<!DOCTYPE r [<!ENTITY x SYSTEM "{address}">]>{XML}<e:A><e:r>&x;</e:r></e:A></rdf:RDF>',
            ):
                with pytest.raises(InjexError, match="nothing is ever fetched"):
                    read_graph(saved(content))
        finally:
            server.shutdown()
    assert not asked


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("soda_brick.ttl", "3,774 statements: 2,078 facts"),
        ("quantitykind.ttl", "31,353 statements"),
        ("mammographic.owl", "6,809 statements: 2,883 facts"),
        ("ro-base.owl", "8,049 statements: 0 facts"),
    ],
)
def test_real_files_are_read_whole(shared_data, caplog, name, counts):
    caplog.set_level(logging.INFO)
    read_annotated(shared_data / "rdf" / name)
    assert f"read {counts}" in caplog.text


def test_the_relation_ontology_gives_its_rules(shared_data):
    ontology = read_axioms(shared_data / "rdf" / "ro-base.owl")
    part_of, has_part = (f"http://purl.obolibrary.org/obo/BFO_00000{n}" for n in (50, 51))
    assert (has_part, ((part_of, True),)) in ontology.axioms
    assert sum(len(body) > 1 for _, body in ontology.axioms) == 160 + 45  # Chains, and transitive properties.
    assert "malformed property expression" not in ontology.skipped


def test_literals_describe_entities_and_make_none(saved):
    turtle = """@prefix skos: <http://www.w3.org/2004/02/skos/core#> .
    :a :r :b ; :age 7 ; :colour "rot"@de, "red"@en ; skos:altLabel "Y", "X" ;
        rdfs:comment "Old" ; skos:definition "New" .
    :lone :age 8 ."""
    graph = read_graph(saved(PREFIXES + turtle))
    found = graph.annotations
    assert (found.aliases, found.descriptions) == ({E + "a": ("X", "Y")}, {E + "a": "New"})
    assert {name: each.values for name, each in found.attributes.items()} == {
        E + "age": {E + "a": 7},
        E + "colour": {E + "a": "red"},
    }
    assert len(graph.entities) == 2


def test_an_rdflib_graph_reads_as_its_file_does(saved):
    graph = pytest.importorskip("rdflib").Graph().parse(data=PREFIXES + WORLD, format="turtle")
    (triples, found), (expected, notes) = read_annotated(graph), read_annotated(saved(PREFIXES + WORLD))
    assert sorted(triples) == sorted(expected) and found.prefixes[""] == E
    assert dataclasses.replace(found, prefixes=notes.prefixes) == notes


def test_an_unclosed_iri_names_its_line(saved):
    for gap in "\n", " ":
        with pytest.raises(InjexError, match="line 4: .*closing >"):
            read_graph(saved(PREFIXES + f":a :p <{E}b .{gap}:c :p <{E}d> ."))


def test_annotations_of_statements_are_left_out(saved, caplog):
    path = saved(PREFIXES + ":a :r :b {| :by :c |} . :c :says << :a :r :d >> .")
    assert read_triples(path) == [(E + "a", E + "r", E + "b")] and "left out 4 statements" in caplog.text


def test_splits_share_a_blank_node_with_a_hexadecimal_label(tmp_path):
    for split in "train", "valid":
        (tmp_path / f"{split}.ttl").write_text(PREFIXES + f":{split} :r _:{'a1' * 16} .")
    assert read_graph(tmp_path).entities == ("_:" + "a1" * 16, E + "train", E + "valid")


def test_a_denial_through_an_inverse_property(saved):
    denial = (
        "[] owl:sourceIndividual :b ; owl:assertionProperty [ owl:inverseOf :r ] ; owl:targetIndividual :a ."
    )
    assert read_triples(saved(PREFIXES + ":a :r :b . :b :r :a . " + denial)) == [(E + "b", E + "r", E + "a")]


def test_relative_prefixes_do_not_depend_on_the_path(saved):
    triples, found = read_annotated(saved("@prefix : <#> .\n:a :r <b> ."))
    assert (triples, found.prefixes) == ([("#a", "#r", "b")], {"": "#"})
