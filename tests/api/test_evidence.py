"""Which evidence is shown for an answer, and how it reads."""

import json

import numpy as np
import pytest

from injex_jax.api.answering.evidence import Evidence, evidence_of
from injex_jax.graph.graph import Graph
from injex_jax.io.rules.binding import bind_rules
from injex_jax.io.rules.files import read_rules
from injex_jax.run.store import format1
from injex_jax.scoring.knowledge import Knowledge
from tests.brute_force import graph_from


def explain(facts, rules, fact, *, plain=False):
    """The evidence for a fact, which must be the same from both ends."""
    graph = graph_from(facts)
    bound = bind_rules(read_rules(rules), graph.relations, graph.entities)
    graph = Graph(graph.entities, graph.relations + bound.new_relations, graph.train, graph.valid, graph.test)
    vectors = np.zeros((len(graph.entities), 2), "f"), np.zeros((len(graph.relations), 2, 2), "f")
    kind = format1._ChainRulesOnly if plain else Knowledge
    knowledge = kind(*vectors, graph.train, bound.table, constant_rules=bound.constants)
    head, relation, tail = fact.split()
    head, row, tail = graph.entity_id(head), 2 * graph.relation_id(relation), graph.entity_id(tail)
    evidence, mirrored = (
        tuple(evidence_of(reason, bound.table, graph) for reason in knowledge.reasons(*edge))
        for edge in [(head, row, tail), (tail, row + 1, head)]
    )
    assert [(e.rule, e.confidence, e.facts) for e in evidence] == [
        (e.rule, e.confidence, e.facts) for e in mirrored
    ]
    return evidence


def test_a_derivation_goes_down_to_stated_facts():
    rules = [
        "0.5 parent(X,Y) <= father(X,Y)",
        "parent(X,Y) <= mother_of(Y,X)",
        "0.8 grandparent(X,Y) <= parent(X,A), parent(A,Y)",
    ]
    (evidence,) = explain(["ann father bob", "cat mother_of bob"], rules, "ann grandparent cat")
    record = json.loads(json.dumps(evidence.to_dict()))
    assert record.pop("steps")[-1] == {
        "fact": ["ann", "grandparent", "cat"],
        "rule": rules[2][4:],
        "confidence": 0.4,
        "facts": [["ann", "parent", "bob"], ["bob", "parent", "cat"]],
    }
    facts = [["ann", "father", "bob"], ["cat", "mother_of", "bob"]]
    assert record == {"rule": rules[2][4:], "confidence": 0.4, "facts": facts}
    assert evidence.lines(str.upper) == [
        "0.40 grandparent(X,Y) <= parent(X,A), parent(A,Y)",
        "ANN PARENT BOB <= ANN FATHER BOB",
        "BOB PARENT CAT <= CAT MOTHER_OF BOB",
        "ANN GRANDPARENT CAT <= ANN PARENT BOB; BOB PARENT CAT",
    ]


def test_a_long_derivation_is_whole_in_the_record_and_short_in_the_terminal():
    facts = [f"e{i} in e{i + 1}" for i in range(2000)]
    rule = "in(X,Y) <= in(X,A), in(A,Y)"
    (evidence,) = explain(facts, [rule], "e0 in e2000")
    assert [" ".join(fact) for fact in evidence.facts] == facts and len(evidence.steps) == 1999
    assert len(lines := evidence.lines(str)) == 10 and lines[5] == "... 1,991 more steps"


SPELT = [
    "ann parent bob",
    "bob child ann",
    "bob parent cat",
    "cat child bob",
    "ann visits cat",
    "ann likes dan",
]
SPELLINGS = [
    "15\t14\t0.9\tgrand(X,Y) <= parent(X,A), parent(A,Y)",
    "15\t13\t0.9\tgrand(X,Y) <= child(A,X), parent(A,Y)",
    "15\t12\t0.8\tgrand(X,Y) <= child(A,X), child(Y,A)",
    "15\t8\t0.5\tgrand(X,Y) <= likes(X,A), likes(Y,A)",
    "15\t8\t0.5\tgrand(X,Y) <= visits(X,Y)",
    "15\t2\t0.1\tgrand(X,cat) <= likes(X,dan)",
]


def test_one_path_is_shown_once_and_the_short_rule_first_among_equals():
    evidence = explain([*SPELT, "cat likes dan"], SPELLINGS, "ann grand cat")
    assert [each.rule for each in evidence] == [SPELLINGS[i].split("\t")[3] for i in (0, 4, 3)]
    assert evidence[1].lines(str) == ["0.40 grand(X,Y) <= visits(X,Y)  [support 8 of 15]", "ann visits cat"]


def test_a_rule_that_only_lengthens_another_is_not_shown():
    rules = "9\t4\t0.4\tfrom(X,Y) <= born(X,A), in(A,Y)", "9\t4\t0.4\tfrom(X,italy) <= born(X,rome)"
    (evidence,) = explain(["ann born rome", "rome in italy"], rules, "ann from italy")
    assert evidence.facts == (("ann", "born", "rome"),)


def test_without_derivations_and_constants_it_is_the_three_strongest_rules():
    evidence = explain(SPELT, SPELLINGS, "ann grand cat", plain=True)
    assert [each.confidence for each in evidence] == [0.7, 0.65, 0.6]
    assert evidence[0].to_dict() == {
        "rule": "grand(X,Y) <= parent(X,A), parent(A,Y)",
        "confidence": 0.7,
        "facts": [["ann", "parent", "bob"], ["bob", "parent", "cat"]],
    }


FILMS = [
    f"f{i} {rest}" for i in range(5) for rest in ("by ann", "genre drama", f"stars s{i}", f"shot_in p{i}")
]


@pytest.mark.parametrize("film", ["new", "f0"])
def test_rules_with_constants_are_counted_and_only_one_dangles(film):
    facts = [
        *FILMS,
        "new by ann",
        "z by bob",
        "y by bob",
        "x by bob",
        "new stars s9",
        "new shot_in p9",
        "x stars s8",
        "x shot_in p8",
        "y shot_in p7",
    ]
    evidence = explain(facts, ["0.2 genre(X,drama) <= shot_in(X,A)"], f"{film} genre drama")
    assert evidence[0] == Evidence("genre(X,drama) <= by(X,ann)", 5 / 11, ((film, "by", "ann"),), 5, 6)
    assert [each.rule for each in evidence[1:]] == ["genre(X,drama) <= stars(X,A)"]


def test_a_given_rule_that_fires_directly_is_shown_once_and_without_steps():
    facts = ["a p b", "b p c", "a p d", "d p c", "e p c"]
    (evidence,) = explain(facts, ["q(X,Y) <= p(X,A), p(A,Y)"], "a q c")
    assert (evidence.confidence, evidence.steps, evidence.support) == (1, (), None)


def test_labels_cannot_steer_the_terminal():
    assert Evidence("r\x1b", 1, (("a\x1b[2J", "r", "b"),)).lines(str) == ["1.00 r\\x1b", "a\\x1b[2J r b"]
