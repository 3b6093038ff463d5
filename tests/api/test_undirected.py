"""Undirected relations are symmetric throughout: splits, rules, scores, probabilities, lists and the page."""

import itertools

import numpy as np
import pytest

import injex_jax as injex
from injex_jax.run.store.decisions import DecisionTable
from injex_jax.web.service import Service
from tests.conftest import SMALL
from tests.helpers import cli, cli_json

pytestmark = pytest.mark.slow
KNOWS = "linked_to"


def pairs_of(answers):
    return [frozenset((answer.head, answer.tail)) for answer in answers]


@pytest.fixture(scope="module")
def clubs(tmp_path_factory):
    """Thirty clubs of twelve, in which most pairs know each other. A pair is written either way round."""
    random, folder = np.random.default_rng(0), tmp_path_factory.mktemp("clubs")
    pairs = [pair for club in np.arange(360).reshape(30, 12) for pair in itertools.combinations(club, 2)]
    rows = [random.permutation(pair) for pair in pairs if random.random() < 0.8]
    (folder / "pairs.txt").write_text("".join(f"p{a} p{b}\n" for a, b in rows))
    settings = {**SMALL, "probability": True, "all_facts": True, "folds": 1}
    model = injex.train(folder / "pairs.txt", undirected=True, out=folder / "run", **settings)
    return folder, model, {frozenset((f"p{a}", f"p{b}")) for a, b in rows}


def test_each_pair_is_one_fact_and_a_held_out_one_is_hidden_both_ways(clubs):
    folder, _, stated = clubs
    model = injex.load(folder / "run", devices=1)
    graph, trained = model.graph, set(model.graph.triples(model._run.graph.train))
    assert graph.undirected == (KNOWS,) and len(graph.all_facts()) == len(stated)
    assert len(trained) == 2 * len(graph.train)
    assert not any(fact in trained or fact[::-1] in trained for fact in graph.triples(graph.test))
    assert model.evaluate().queries == 2 * len(graph.test)
    assert model.rules and not any(atom.backward for rule in model.rules for atom in rule.body)


@pytest.mark.parametrize("scorer", ["blend", "embedding", "rules"])
def test_both_ways_of_asking_give_the_same(clubs, scorer):
    model = clubs[1]
    tails = model.predict("p5", KNOWS, top=6, scorer=scorer)
    heads = model.predict(None, KNOWS, "p5", top=6, scorer=scorer)
    assert [(a.tail, a.score, a.probability) for a in tails] == [
        (a.head, a.score, a.probability) for a in heads
    ]
    for answer in tails:
        (there,), (back,) = (
            model.predict(h, KNOWS, t, scorer=scorer) for h, t in [("p5", answer.tail), (answer.tail, "p5")]
        )
        assert (there.probability, there.score) == (back.probability, back.score)
        assert there.probability == pytest.approx(answer.probability, abs=1e-4)
    fact = model.graph.triples(model.graph.test)[:30]
    ranks = [model.evaluate(triples=facts, scorer=scorer).mrr for facts in (fact, [f[::-1] for f in fact])]
    assert ranks[0] == pytest.approx(ranks[1])


def test_lists_hold_each_pair_once(clubs):
    _, model, stated = clubs
    missing, suspects = pairs_of(model.missing(top=200)), pairs_of(model.audit(top=50, progress=False))
    assert len(set(missing)) == 200 and stated.isdisjoint(missing)
    assert sum(len({int(label[1:]) // 12 for label in pair}) == 1 for pair in missing) > 180
    assert len(set(suspects)) == 50 and stated.issuperset(suspects)
    assert {answer.head for answer in model.missing(candidates={"head": ["p99"]}, top=5)} == {"p99"}


def test_a_new_or_false_fact_holds_both_ways(clubs):
    model = clubs[1]
    grown = model.extend([("p300", KNOWS, "p0")], false_facts=[("p200", KNOWS, "p1")], progress=False)
    asked = [("p300", "p0"), ("p0", "p300"), ("p200", "p1"), ("p1", "p200")]
    assert [grown.predict(head, KNOWS, tail)[0].probability for head, tail in asked] == [1, 1, 0, 0]
    assert len(grown.graph.all_facts()) == len(model.graph.all_facts()) + 1
    retracted = grown.extend([("p1", KNOWS, "p200")], progress=False)
    assert retracted.predict("p200", KNOWS, "p1")[0].probability == 1


def test_a_given_rule_derives_a_pair_both_ways():
    facts = [("a", "knows", "b"), ("z", "manages", "c"), ("c", "manages", "y")]
    rules = ["knows(X,Y) <= manages(X,Y)"]
    model = injex.train(facts, undirected="knows", rules=rules, rank=2, epochs=1, devices=1, progress=False)
    assert {(a.tail, a.probability) for a in model.predict("c", "knows", top=2)} == {("y", 1), ("z", 1)}


def test_the_page_has_one_group_and_one_decision_for_a_pair(clubs, tmp_path):
    _, model, stated = clubs
    service = Service(model, DecisionTable(tmp_path / "decisions.tsv"), "clubs")
    (group,) = service.index.entity("p5", None, 99, 0)["groups"]
    assert group["count"] == sum("p5" in pair for pair in stated)
    assert service.index.overview()["facts"] == len(stated)
    service.review.decide(("p7", KNOWS, "p300"), "accepted", None)
    service.review.decide(("p300", KNOWS, "p7"), "rejected", "accepted")
    assert [each["decision"] for each in service.review.summary()["decisions"]] == ["rejected"]


def test_the_flag_takes_a_relation_or_none_and_must_match_on_resume(clubs, capsys, tmp_path):
    folder = clubs[0]
    train = "train", f"--data={folder / 'pairs.txt'}", f"--out={folder / 'run'}", "--devices=1"
    assert cli_json(capsys, *train, "--undirected") == cli_json(capsys, *train, f"--undirected={KNOWS}")
    assert cli(capsys, *train, "--noundirected")[0] == 2
    (tmp_path / "asked.csv").write_text("p0,p300\np300,p0\n")
    there, back = cli_json(
        capsys, "predict", f"--run={folder / 'run'}", f"--queries={tmp_path / 'asked.csv'}"
    )["answers"]
    assert there["probability"] == back["probability"]
