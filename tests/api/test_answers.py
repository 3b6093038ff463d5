"""Prediction, evidence and the blend, on the example graph."""

import dataclasses
import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import injex_jax as injex
from injex_jax.rules.rule import RuleTable
from injex_jax.scoring.features import kernels
from injex_jax.scoring.features import table as features
from injex_jax.scoring.knowledge import Knowledge
from tests import oracle
from tests.conftest import SMALL

SCORERS = ["blend", "embedding", "rules"]


def test_ann_is_italian_because_she_was_born_in_rome(model):
    best = model.predict(head="ann", relation="nationality", top=1)[0]
    assert best.tail == "italy" and not best.known
    facts = {evidence.rule: evidence.facts for evidence in best.evidence}
    assert facts["nationality(X,Y) <= born_in(X,A), city_of(A,Y)"] == (
        ("ann", "born_in", "rome"),
        ("rome", "city_of", "italy"),
    )


def test_the_blend_beats_both_of_its_parts(model):
    blend, embedding, rules = (model.evaluate(scorer=scorer).mrr for scorer in SCORERS)
    assert blend > max(embedding, rules)
    assert model.evaluate("valid").fitted and not model.evaluate("test").fitted


@pytest.mark.slow
@pytest.mark.parametrize("scorer", SCORERS)
def test_predict_gives_the_rank_that_evaluate_does(model, graph, scorer):
    for fact in graph.triples(graph.test[::45]):
        metrics = model.evaluate(triples=[fact], scorer=scorer)
        for side, position in (("head", 0), ("tail", 2)):
            query = [None if index == position else label for index, label in enumerate(fact)]
            answers = model.predict(*query, top=10_000, scorer=scorer, include_known=True)
            assert len(answers) == len(graph.entities)
            labels = [getattr(answer, side) for answer in answers]
            filtered = {index for index, answer in enumerate(answers) if answer.known}
            rank = oracle.rank([answer.score for answer in answers], labels.index(fact[position]), filtered)
            assert rank == getattr(metrics, side).mean_rank


def test_the_embedding_scorer_is_the_plain_score_of_the_exported_vectors(model, graph, tmp_path):
    model.export(tmp_path)
    entities, forward, backward = (
        np.load(tmp_path / f"{n}.npy") for n in ("entities", "relations", "reciprocal_relations")
    )
    assert entities.dtype == np.complex64 and entities.shape == (len(graph.entities), 16)
    ann, relation = graph.entity_id("ann"), graph.relation_id("sibling_of")
    for query, table, side in (
        (("ann", "sibling_of"), forward, "tail"),
        ((None, "sibling_of", "ann"), backward, "head"),
    ):
        for answer in model.predict(*query, scorer="embedding"):
            other = entities[graph.entity_id(getattr(answer, side))]
            assert answer.score == pytest.approx(
                oracle.score(entities[ann], table[relation], other), abs=1e-4
            )


@given(st.integers(0, 10_000), st.booleans())
def test_evidence_is_training_facts_that_chain_as_the_rule_says(model, graph, index, ask_head):
    head, relation, tail = graph.triples(graph.test[[index % len(graph.test)]])[0]
    train = set(graph.triples(graph.train))
    answers = model.predict(
        *((None, relation, tail) if ask_head else (head, relation)), top=4, include_known=True
    )
    for answer in answers:
        for evidence in (each for each in answer.evidence if each.kind is None):
            (rule_head, *ends), *body = re.findall(r"(\w+)\((\w+),(\w+)\)", evidence.rule)
            bound = {term: term for _, *terms in body for term in terms if len(term) > 1}
            bound.update(zip(ends, (answer.head, answer.tail), strict=True))
            assert all(bound[term] == term for term in ends if len(term) > 1)
            for (name, first, second), fact in zip(body, evidence.facts, strict=True):
                assert fact in train
                assert fact == (bound.setdefault(first, fact[0]), name, bound.setdefault(second, fact[2]))
            assert rule_head == relation and len(set(bound.values())) == len(bound)


def test_no_rule_fires_is_said(model):
    (answer,) = model.predict("italy", "married_to", "rome")
    assert answer.evidence == () and "no rule fires" in str(answer)


@pytest.mark.parametrize("scorer", SCORERS)
def test_known_facts_are_left_out_unless_asked_for(model, graph, scorer):
    assert "rome" not in [a.tail for a in model.predict("ann", "born_in", top=10_000, scorer=scorer)]
    assert "born_in" not in [a.relation for a in model.predict("ann", None, "rome", top=99, scorer=scorer)]
    ranked = model.predict("ann", None, "rome", top=99, scorer=scorer, include_known=True)
    assert sorted(a.relation for a in ranked) == sorted(graph.relations)
    assert ranked[0].relation in ("born_in", "lives_in")


def test_missing_facts_are_new_and_often_held_out_ones(model, graph):
    true = set(graph.triples(np.concatenate([graph.train, graph.valid, graph.test])))
    found = model.missing("nationality", top=20)
    assert len({(a.head, a.tail) for a in found}) == 20
    assert all(a.relation == "nationality" and (a.head, a.relation, a.tail) not in true for a in found)
    assert [a.score for a in found] == sorted((a.score for a in found), reverse=True)
    blind = injex.Model(
        dataclasses.replace(model._run, graph=dataclasses.replace(graph, test=graph.test[:0])), model._vectors
    )
    assert sum((a.head, a.relation, a.tail) in true for a in blind.missing(top=200)) > 40


def test_replacing_the_test_split_changes_no_score(model, graph):
    others = np.random.default_rng(0).integers(
        0, [len(graph.entities), len(graph.relations), len(graph.entities)], (300, 3)
    )
    splits = {"train": graph.train, "valid": graph.valid, "test": others}
    twin = injex.train({name: graph.triples(facts) for name, facts in splits.items()}, **SMALL)
    for head, relation, _ in graph.triples(graph.test[::30]):
        first, second = (m.predict(head, relation, top=50, include_known=True) for m in (model, twin))
        assert [(a.tail, a.score) for a in first] == [(a.tail, a.score) for a in second]


@pytest.mark.slow
def test_nolinked_feature_hides_the_link_from_the_blend(run, model, tmp_path):
    unlinked = injex.train(out=shutil.copytree(run, tmp_path / "run"), linked_feature=False, devices=1)
    seen, unseen = (set(each._run.rankers["blend"].features) for each in (model, unlinked))
    assert seen - unseen == {"linked"}


def test_a_stored_ranker_reads_its_own_features_when_more_are_added(run, model, monkeypatch):
    monkeypatch.setattr(
        features, "GROUPS", {("new",): lambda of: 1 / 0, **dict(reversed(features.GROUPS.items()))}
    )
    assert injex.load(run, devices=1).predict("ann", "speaks") == model.predict("ann", "speaks")


def test_names_are_shown_and_accepted(run):
    named = injex.load(run, labels={"ann": "Ann Å", "italy": "Italia", "rome": "twin", "milan": "twin"})
    best = named.predict("Ann Å", "nationality", top=1)[0]
    assert (best.head, best.tail) == ("ann", "italy") and "Italia (italy)" in str(best)
    with pytest.raises(injex.InjexError, match="names several"):
        named.predict("twin", "city_of")


def test_a_graph_too_small_to_split_trains_with_safe_weights(capsys):
    facts = [("nan", "r", "NA"), ("null", "r", "007"), ("7", "r", "None"), ("nan", "s", "<b>$x^$")]
    model = injex.train(facts, devices=4, epochs=2, rank=4)
    assert "fixed global weights" in capsys.readouterr().err
    answers = model.predict("nan", "r", top=99, include_known=True)
    assert sorted(a.tail for a in answers) == ["007", "7", "<b>$x^$", "NA", "None", "nan", "null"]
    assert "<b>" not in answers._repr_html_()
    with pytest.raises(injex.InjexError, match="no test facts"):
        model.evaluate()


@given(st.integers(0, 999))
def test_walk_features_match_dense_products_and_hide_the_direct_link(seed):
    facts = np.random.default_rng(seed).integers(0, [9, 2, 9], (16, 3)).astype(np.int32)
    near = Knowledge(np.zeros((9, 2), "f"), np.zeros((2, 2, 2), "f"), facts, RuleTable.empty()).neighbours
    links = np.zeros((9, 9))
    links[facts[:, 0], facts[:, 2]] = links[facts[:, 2], facts[:, 0]] = 1
    np.fill_diagonal(links, 0)
    step = links / np.maximum(links.sum(axis=1, keepdims=True), 1)
    everyone = np.arange(9, dtype=np.int32)
    found = kernels.walks(near.offsets, near.targets, everyone, np.arange(0, 82, 9), np.tile(everyone, 9))
    found = found.T.reshape(9, 9, 4)
    for source, target in np.ndindex(9, 9):
        detour = step.copy()
        detour[source, target] = detour[target, source] = 0
        second = detour[source] @ detour
        second[source] = 0
        expected = (
            links[source, target],
            links[source] @ links[:, target],
            step[source] @ step[:, target],
            second @ detour[:, target],
        )
        np.testing.assert_allclose(found[source, target], expected, atol=1e-6)


@pytest.mark.slow
def test_the_blend_follows_exact_rules_where_the_embedding_is_lost():
    """`both` composes two random permutations, and one epoch at rank 2 learns nothing of it."""
    first, second = (np.random.default_rng(seed).permutation(1500) for seed in (0, 1))
    steps = [(f"a{i}", "first", f"b{first[i]}") for i in range(1500)] + [
        (f"b{i}", "second", f"c{second[i]}") for i in range(1500)
    ]
    both = [(f"a{i}", "both", f"c{second[first[i]]}") for i in range(1500)]
    splits = {"train": steps + both[:1100], "valid": both[1100:1300], "test": both[1300:]}
    model = injex.train(splits, **{**SMALL, "rank": 2, "epochs": 1, "init_scale": 1.5})
    blend, embedding, rules = (model.evaluate(scorer=scorer).mrr for scorer in SCORERS)
    assert embedding < 0.1 and rules == 1 and blend > 0.998
