"""Zero-shot relations, few-shot relations and new entities."""

import dataclasses

import numpy as np
import pytest

import injex_jax as injex
from injex_jax.run.stages.extension import how_learned
from injex_jax.run.stages.rankers import with_few_shot_ranker
from injex_jax.scoring.features.table import FEW_SHOT_FEATURES
from injex_jax.scoring.ranker import episodes
from injex_jax.scoring.ranker.network import Ranker
from tests.conftest import SMALL
from tests.helpers import snapshot

pytestmark = pytest.mark.slow

RULE = "0.9 nationality(X,Y) <= born_in(X,A), city_of(A,Y)"
NEWCOMER = [("zoe", "born_in", "rome"), ("zoe", "lives_in", "rome"), ("zoe", "sibling_of", "ann")]


@pytest.fixture(scope="module")
def hidden(graph):
    """The example without `nationality`, and that relation's facts."""
    splits = {name: graph.triples(getattr(graph, name)) for name in ("train", "valid", "test")}
    rest = {name: [fact for fact in facts if fact[1] != "nationality"] for name, facts in splits.items()}
    return rest, [fact for facts in splits.values() for fact in facts if fact[1] == "nationality"]


@pytest.fixture(scope="module")
def base(hidden):
    return injex.train(hidden[0], **{**SMALL, "rank": 32, "epochs": 12})


def test_a_rule_alone_teaches_a_relation(base, hidden):
    grown = base.extend(rules=[RULE])
    assert grown.evaluate(triples=hidden[1], side="tail").mrr > 0.7
    assert grown.evaluate(triples=hidden[1], side="tail", scorer="embedding").mrr > 0.1
    assert grown.predict("ann", "nationality", top=1)[0].evidence[0].rule == RULE[4:]
    assert grown.missing("nationality", top=1)[0].evidence


def test_a_few_examples_teach_a_relation_and_its_rules(base, hidden):
    examples = hidden[1][::100]
    grown = base.extend(examples)
    assert grown.evaluate(triples=sorted(set(hidden[1]) - set(examples)), side="tail").mrr > 0.7
    best = grown.predict("ann", "nationality", top=1)[0]
    assert best.tail == "italy" and best.evidence

    def lead(**limit):
        """Of ann's birthplace, which a fact links to her, over her country."""
        scores = {a.tail: a.score for a in grown.predict("ann", "nationality", top=200, **limit)}
        return scores["rome"] - scores["italy"]

    assert lead(candidates=grown.graph.entities) != lead() < 0


def test_a_relation_with_many_facts_gets_mined_rules(base, hidden):
    grown = base.extend(hidden[1][::2])
    assert any(rule.head == "nationality" and rule.support > 50 for rule in grown.rules)
    assert grown.evaluate(triples=hidden[1][1::2], side="tail").mrr > 0.7


def test_injection_in_training_places_a_relation_without_facts(hidden):
    rule = "kin_of(X,Y) <= sibling_of(X,Y)"
    model = injex.train(hidden[0], rules=[rule], blend=False, **{**SMALL, "rank": 32, "epochs": 12})
    facts = [(h, "kin_of", t) for h, r, t in hidden[0]["train"] if r == "sibling_of"]
    assert model.evaluate(triples=facts).hits_at_3 > 0.7


def test_the_few_shot_ranker_never_trains_on_the_test_split(model, graph, monkeypatch):
    """Episodes would ask for other facts if they read the test split."""
    fitted_on = []
    monkeypatch.setattr(episodes, "fit", lambda parts, *_, **__: fitted_on.append(parts) or Ranker.unfitted())
    run = dataclasses.replace(model._run, graph=dataclasses.replace(graph, test=graph.test[:0]))
    for each in (model._run, run):
        with_few_shot_ranker(each, model._answerer.knowledge)
    with_test, without = fitted_on
    limited = FEW_SHOT_FEATURES.index("limited")
    assert {episode.features[0, 0, limited] for episode in with_test if len(episode.rows)} == {0, 1}
    assert sum(len(episode.rows) for episode in with_test) > 20
    np.testing.assert_equal(with_test, without)


def test_a_relation_is_learned_by_how_many_facts_it_has(model):
    def way(relation, facts, fine_tuning=False, few_shot=()):
        run = dataclasses.replace(model._run, few_shot=few_shot)
        return how_learned(run, relation, facts, given_rules=False, fine_tuning=fine_tuning).name

    new = len(model.graph.relations)
    assert [way(0, 5), way(new, 99), way(new, 100)] == ["AS_BEFORE", "FEW_SHOT", "AS_ORDINARY"]
    assert [way(0, 100, False, (0,)), way(0, 100, True, (0,))] == ["FEW_SHOT", "AS_ORDINARY"]


def test_new_labels_serve_the_new_facts_and_idle_epochs_are_warned_of(model, capsys):
    grown = model.extend([("zoe", "born_in", "Roma")], labels={"rome": "Roma", "zoe": "Zoe Z"}, epochs=9)
    assert grown.graph.triples(grown.graph.train[-1:]) == [("zoe", "born_in", "rome")]
    assert "`epochs` counts only with `fine_tune`" in capsys.readouterr().err


def test_old_labels_rows_and_scores_survive_extend_save_and_load(run, model, tmp_path):
    before = snapshot(run)
    model.extend([*NEWCOMER, ("abe", "married_to", "zoe")], out=tmp_path / "b")
    grown = injex.load(tmp_path / "b")
    assert snapshot(run) == before
    assert grown.graph.entities == (*model.graph.entities, "abe", "zoe")
    for old, new in zip(model._vectors.whole(), grown._vectors.whole(), strict=True):
        np.testing.assert_array_equal(new[: len(old)], old)
    for scorer in ("blend", "embedding"):
        assert grown.predict("zoe", "nationality", top=1, scorer=scorer)[0].tail == "italy"
    assert any(NEWCOMER[0] in e.facts for e in grown.predict("zoe", "nationality", "italy")[0].evidence)
    assert "rome" not in [answer.tail for answer in grown.predict("zoe", "born_in")]
    with pytest.raises(injex.InjexError, match="a run already"):
        model.extend(NEWCOMER, out=tmp_path / "b")


def test_fine_tuning_moves_old_vectors_and_keeps_their_quality(model):
    tuned = model.extend(NEWCOMER, fine_tune=True)
    assert not np.array_equal(tuned._vectors.entities[0], model._vectors.whole().entities[0])
    assert tuned.evaluate(scorer="embedding").mrr > model.evaluate(scorer="embedding").mrr - 0.02


def test_a_held_out_fact_moves_to_training(model, graph):
    grown = model.extend(graph.triples(graph.test[:1]))
    assert (len(grown.graph.train), len(grown.graph.test)) == (len(graph.train) + 1, len(graph.test) - 1)


def test_facts_that_connect_to_nothing_are_named(model, capsys):
    adrift = [("x1", "sibling_of", "x2")]
    with pytest.raises(injex.InjexError, match="connect to no known entity.*x1.*known relation"):
        model.extend([("x1", "likes", "x2")])
    model.extend(adrift + NEWCOMER)
    assert "1 of the 4 new facts connect to no known entity" in capsys.readouterr().err
    with pytest.raises(injex.InjexError, match="nothing new"):
        model.extend([("ann", "born_in", "rome")])
