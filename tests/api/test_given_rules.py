"""A user's own rules, from the command line to the answers."""

import pytest

import injex_jax as injex
from injex_jax.api.model import contents
from tests.conftest import SMALL
from tests.helpers import cli, cli_json

pytestmark = pytest.mark.slow

LAYERS = [
    "kin(X,Y) <= sibling_of(X,Y)",
    "kin(X,Y) <= married_to(X,Y)",
    "kin_of_child(X,Y) <= parent_of(X,A), kin(A,Y)",
    "0.5 knows(X,Y) <= kin_of_child(X,Y)",
    "0.7 roman(X,rome) <= born_in(X,rome)",
    "speaks(X,Y) <= works_for(X,A), based_in(A,B), city_of(B,C), official_language(C,Y)",
]


@pytest.fixture(scope="module")
def layered(graph, tmp_path_factory):
    folder = tmp_path_factory.mktemp("layers")
    (folder / "first.txt").write_text("\n".join(LAYERS[:2]))
    injex.train(graph, rules=["mine", folder / "first.txt", *LAYERS[2:]], out=folder / "run", **SMALL)
    return folder


def test_what_follows_in_layers_ranks_first_with_its_derivation(layered, graph):
    model, stated = injex.load(layered / "run", devices=1), set(graph.triples(graph.train))
    kin = {(h, t) for h, r, t in stated if r in ("sibling_of", "married_to")}
    follows = {
        (p, "kin_of_child", k) for p, r, c in stated if r == "parent_of" for h, k in kin if h == c and k != p
    }
    assert model.evaluate(triples=sorted(follows)).mrr == 1
    head, _, tail = min(follows)
    sure, half = (model.predict(head, relation, tail)[0] for relation in ("kin_of_child", "knows"))
    assert (sure.probability, half.probability) == (1, 0.5)
    assert [step.fact[1] for step in half.evidence[0].steps] == ["kin", "kin_of_child", "knows"]
    assert set(half.evidence[0].facts) <= stated
    assert {
        (a.head, a.relation, a.tail) for a in model.missing("kin_of_child", top=2 * len(follows))
    } >= follows


def test_a_certain_rule_outranks_what_the_blend_prefers(layered, graph):
    model = injex.load(layered / "run", devices=1)
    people = [(h, "speaks", None) for h, r, _ in graph.triples(graph.train) if r == "works_for"]
    lists = [[a.probability == 1 for a in answers] for answers in model.predict_many(people, top=10)]
    assert sum(map(any, lists)) > 5 and all(each == sorted(each, reverse=True) for each in lists)


def test_a_rule_with_a_constant_answers_for_its_head(layered):
    (best,) = injex.load(layered / "run", devices=1).predict("ann", "roman", top=1)
    assert (best.tail, best.probability, best.evidence[0].facts) == (
        "rome",
        0.7,
        (("ann", "born_in", "rome"),),
    )


def test_own_rules_stand_beside_mined_ones_and_must_match_on_resume(capsys, layered, model):
    both = injex.load(layered / "run")
    assert set(model.rules) < set(both.rules) and contents(both).run.rule_summary["source"] == "mine+file"
    (layered / "rest.txt").write_text("\n".join(LAYERS[2:]))
    flags = (
        "train",
        f"--out={layered / 'run'}",
        "--devices=1",
        "--rules=mine",
        f"--rules={layered / 'first.txt'}",
    )
    assert "other --rules" in cli(capsys, *flags)[2]
    assert cli_json(capsys, *flags, f"--rules={layered / 'rest.txt'}")["scorer"] == "blend"
    assert "cannot stand beside" in cli(capsys, *flags, "--rules=none")[2]


def test_a_contradicted_rule_is_warned_of(graph, capsys):
    injex.train(graph, rules=["nationality(X,Y) <= lives_in(X,Y)"], **{**SMALL, "blend": False, "epochs": 1})
    assert "nationality(X,Y) <= lives_in(X,Y)" in capsys.readouterr().err


def test_an_rdf_file_brings_its_own_axioms_names_and_types(capsys, tmp_path):
    (tmp_path / "g.ttl").write_text(
        "@prefix : <http://example.org/> . @prefix owl: <http://www.w3.org/2002/07/owl#> .\n"
        "@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .\n"
        ":within a owl:TransitiveProperty . :in rdfs:subPropertyOf :within .\n"
        ':rome :in :lazio ; rdfs:label "Roma" . :lazio :in :italy . :italy :in :europe ; a :Country .\n'
    )
    run = tmp_path / "run"
    assert (
        cli(capsys, "train", f"--data={tmp_path / 'g.ttl'}", f"--out={run}", "--devices=1", "--epochs=1")[0]
        == 0
    )
    ask = "predict", f"--run={run}", "--head=Roma", "--relation=:within"
    assert "1.000  Roma (:rome) :within :europe" in cli(capsys, *ask)[1]
    cli(capsys, *ask, "--type=:Country", f"--out={tmp_path / 'a.nt'}")
    assert (
        tmp_path / "a.nt"
    ).read_text() == "<http://example.org/rome> <http://example.org/within> <http://example.org/italy> .\n"


def test_the_shared_layers_are_derived_and_injected(shared_data):
    case = shared_data.parent / "cases" / "layered_rules"
    model = injex.train(case / "facts.tsv", rules=case / "rules.txt", folds=0, probability=False, devices=1)
    assert model.evaluate(triples=case / "entailed.tsv").mrr >= 0.99
    assert model.evaluate(triples=case / "entailed.tsv", scorer="embedding").mrr >= 0.5


def test_mine_writes_rules_with_constants_only_on_request(capsys, tmp_path):
    flags = "mine", f"--out={tmp_path / 'r.txt'}", "--min_confidence=0.7"
    plain, more = (cli_json(capsys, *flags, *extra)["rules"] for extra in ([], ["--constants"]))
    assert more > plain and "speaks(X,italian) <= nationality(X,italy)" in (tmp_path / "r.txt").read_text()


def test_answers_build_on_held_out_facts_and_evaluate_does_not(layered, graph):
    model, trained = injex.load(layered / "run", devices=1), set(graph.triples(graph.train))
    held = [f for f in graph.triples(graph.valid) if f[1] == "married_to" and f not in trained]
    follows = [(head, "kin", tail) for head, _, tail in held]
    answers = [found[0] for found in model.predict_many(follows)]
    assert {a.probability for a in answers} == {1} and answers[0].evidence[0].facts == (held[0],)
    assert model.evaluate(triples=follows, scorer="rules").hits_at_1 == 0


def test_a_false_fact_is_no_premise_and_the_contradiction_is_reported(layered, capsys):
    model = injex.load(layered / "run", devices=1)
    [answer] = model.missing("knows", top=1)
    kin, kin_of_child, knows = (step.fact for step in answer.evidence[0].steps)
    denied = [(a.head, "kin", kin[2]) for a in model.predict(None, "kin", kin[2]) if a.probability]
    grown = model.extend(false_facts=denied, progress=False)
    assert "the rules contradict" in capsys.readouterr().err
    assert [found[0].probability for found in grown.predict_many([kin, kin_of_child, knows])] == [0, 0, 0]
    other = next(a for a in model.missing("knows") if a.tail != kin[2])
    [still] = grown.predict(other.head, "knows", other.tail)
    assert still.probability == 0.5 and len(still.evidence[0].steps) == 3
