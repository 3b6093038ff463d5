"""Rules of any shape, and constraints, from `train` to the answers."""

import numpy as np
import pytest

import injex_jax as injex
from tests.conftest import SMALL
from tests.helpers import cli

pytestmark = pytest.mark.slow

MOTHER, ONE_BIRTHPLACE = "mother(X,Y) <= parent(X,Y), gender(X,female)", "false <= born_in(X,A), born_in(X,B)"
RULES = [MOTHER, "grandmother(X,Y) <= mother(X,A), parent(A,Y)", ONE_BIRTHPLACE]
FACTS = [(f"P{n}", "parent", f"P{2 * n + child}") for n in range(1, 60) for child in (0, 1)]
FACTS += [(f"P{n}", "gender", ("female", "male")[n % 2]) for n in range(1, 120)]
FACTS += [(f"P{n}", "born_in", f"C{n % 4}") for n in range(1, 100)] + [("P7", "born_in", "C0")]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clauses")
    graph = injex.read_graph({"train": FACTS[5:], "valid": FACTS[:5]})
    injex.train(graph, rules=RULES, out=folder, **{**SMALL, "epochs": 30, "text": False})
    return folder


@pytest.fixture(scope="module")
def family(home):
    return injex.load(home)


def test_a_branching_rule_is_chained_shown_and_injected(family):
    answers = family.predict("P4", "grandmother", top=5)
    assert {each.tail for each in answers if each.probability == 1} == {"P16", "P17", "P18", "P19"}
    evidence = family.predict("P4", "grandmother", "P16")[0].evidence[0]
    assert set(evidence.facts) == {
        ("P4", "parent", "P8"),
        ("P4", "gender", "female"),
        ("P8", "parent", "P16"),
    }
    assert [step.rule for step in evidence.steps] == RULES[:2]
    assert family.predict("P5", "mother", "P10")[0].probability == 0
    mothers = [(f"P{n}", "mother", f"P{2 * n}") for n in range(4, 60, 2)]
    assert family.evaluate(triples=mothers, scorer="embedding").mrr > 0.3
    assert all(int(each.head[1:]) % 2 == 0 for each in family.missing("mother", top=30))


def test_what_would_break_a_constraint_is_not_suggested_and_is_explained(family):
    assert not family.predict("P5", "born_in")
    assert [each.tail for each in family.predict("P5", "born_in", include_known=True)] == ["C1"]
    assert len(family.predict("P110", "born_in")) == 10
    for answers in (family.missing("born_in"), family.predict(None, "born_in", "C2", top=15)):
        assert answers and not any(each.head[0] == "P" and int(each.head[1:]) < 100 for each in answers)
    assert "born_in" not in [each.relation for each in family.predict("P5", None, "C2")]
    (answer,) = family.predict("P5", "born_in", "C2")
    assert answer.probability == 0
    assert answer.to_dict()["evidence"] == [
        {"rule": ONE_BIRTHPLACE, "confidence": 1, "facts": [["P5", "born_in", "C1"]], "kind": "conflict"}
    ]
    assert f"breaks {ONE_BIRTHPLACE}" in str(answer)


def test_the_audit_lists_violations_first(family):
    both = {("P7", "born_in", "C0"), ("P7", "born_in", "C3")}
    first, second, third = family.audit(top=3, progress=False)
    assert {(each.head, each.relation, each.tail) for each in (first, second)} == both
    assert set(first.evidence[0].facts) == both
    assert all(each.kind != "conflict" for each in third.evidence)


def test_a_resume_needs_the_same_clauses(home):
    with pytest.raises(injex.InjexError, match="other `rules`"):
        injex.train(out=home, rules=RULES[:2], devices=1, progress=False)


def test_extend_takes_clauses_over_new_types_and_an_ontologys_constraints(family, tmp_path):
    (tmp_path / "o.ttl").write_text(
        "@prefix : <http://x.org/> . @prefix owl: <http://www.w3.org/2002/07/owl#> .\n"
        "@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .\n"
        ":parent a owl:AsymmetricProperty, owl:IrreflexiveProperty, owl:InverseFunctionalProperty .\n"
        ":gender a owl:FunctionalProperty ; owl:propertyDisjointWith :born_in .\n"
        ":King rdfs:subClassOf :Person . :Person owl:disjointWith :City ."
    )
    rules = [tmp_path / "o.ttl", "heir_of(Y,X) <= King(X), parent(X,Y)", "City(Y) <= born_in(X,Y)"]
    family.extend(rules=rules, types={"P9": "King", "C1": "City"}, out=tmp_path / "run", progress=False)
    grown = injex.load(tmp_path / "run")
    assert {(each.head, each.tail) for each in grown.missing("heir_of") if each.probability} == {
        ("P18", "P9"),
        ("P19", "P9"),
    }
    for fact in [
        ("P16", "parent", "P8"),
        ("P1", "parent", "P1"),
        ("P5", "parent", "P16"),
        ("P9", "gender", "female"),
        ("P111", "born_in", "male"),
    ]:
        assert grown.predict(*fact)[0].evidence[0].kind == "conflict", fact
    assert any(each.head is None and each.body[0].name == "City" for each in grown._run.clauses)


def test_mined_constraints_can_be_adopted(tmp_path, capsys):
    np.savetxt(tmp_path / "facts.csv", FACTS, "%s", ",")
    assert (
        cli(capsys, "mine", f"--data={tmp_path}/facts.csv", f"--out={tmp_path}/rules.txt", "--constraints")[0]
        == 0
    )
    model = injex.train(
        FACTS, rules=tmp_path / "rules.txt", recipe="complex-n3", epochs=1, rank=4, devices=1, progress=False
    )
    (evidence,) = model.predict("P5", "gender", "female")[0].evidence
    assert evidence.kind == "conflict" and evidence.support == evidence.body_count > 90
