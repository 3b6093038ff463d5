"""Work on many queries at once: on devices, and in the search for missing facts."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import injex_jax as injex
from injex_jax.embedding.distributed.devices import Layout
from injex_jax.graph.adjacency import Adjacency
from injex_jax.rules.rule import Atom, Rule, RuleTable
from injex_jax.scoring.features.kernels import products
from injex_jax.scoring.features.priority import Priority
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.proposals import Scope, propose
from injex_jax.scoring.ranker.fitting import Examples, fit, mean_reciprocal_rank
from injex_jax.scoring.ranker.on_devices import ShardedTable
from injex_jax.scoring.selection import highest, top_indices
from tests.conftest import ROOT


@given(st.integers(0, 999), st.booleans())
def test_priorities_match_brute_force_on_the_host_and_on_three_devices(seed, limited):
    random = np.random.default_rng(seed)
    entities, vectors = (random.integers(-2, 3, (rows, 4)).astype(np.float32) for rows in (7, 5))
    known, bonus = (np.nonzero(random.random((5, 7)) < 0.3) for _ in range(2))
    allowed = random.random(7) < 0.7 if limited else None
    expected = np.where(True if allowed is None else allowed, np.float64(vectors) @ entities.T, -np.inf)
    expected[known] = -np.inf
    total = np.logaddexp.reduce(expected, axis=1)
    expected[bonus] += 0.5
    best = [
        [e if row[e] > -np.inf else -1 for e in sorted(range(7), key=lambda e: -row[e])[:4]]
        for row in expected
    ]
    table = ShardedTable(entities, Layout.of(7, 3))
    for priority in (
        Priority(vectors @ entities.T, known, allowed),
        table.priority(vectors, known, allowed),
    ):
        np.testing.assert_allclose(
            priority.top_and_total()[1][total > -np.inf], total[total > -np.inf], atol=1e-4
        )
        priority.add(bonus, np.full(len(bonus[0]), 0.5, np.float32))
        assert priority.best(4).tolist() == best and priority.at(bonus).tolist() == expected[bonus].tolist()
        np.testing.assert_array_equal(priority.take(), expected)


def test_bulk_answers_agree_on_one_and_three_devices(run, model):
    spread = injex.load(run, devices=3)
    one, three = model.evaluate(), spread.evaluate()
    assert spread._answerer.in_bulk.knowledge.sharded and not model._answerer.in_bulk.knowledge.sharded
    assert (three.mrr, three.mean_rank) == pytest.approx((one.mrr, one.mean_rank))
    first, second = (
        [(a.head, a.tail, a.score) for a in m.missing("works_for", top=10, budget=100)]
        for m in (model, spread)
    )
    assert first == [(head, tail, pytest.approx(score, abs=1e-3)) for head, tail, score in second]


def test_a_strong_rule_proposes_all_that_it_implies_among_many_entities():
    """Relation 1 copies relation 0 but for 200 facts, and the vectors know nothing."""
    random, entities = np.random.default_rng(0), 30_000
    pairs = np.unique(random.integers(entities, size=(20_000, 2)), axis=0)
    pairs = random.permutation(pairs[pairs[:, 0] != pairs[:, 1]])
    facts = np.concatenate([np.insert(pairs, 1, 0, axis=1), np.insert(pairs[200:], 1, 1, axis=1)]).astype(
        np.int32
    )
    rules = RuleTable.from_rules(
        [Rule("1", (Atom("0"),), 0.99, len(pairs), len(pairs) - 200)], {"0": 0, "1": 1}
    )
    knowledge = Knowledge(
        *(random.normal(size=s).astype(np.float32) for s in ((entities, 4), (2, 2, 4))), facts, rules
    )
    found = propose(knowledge, Scope([0, 1], Adjacency.of(facts, entities)), 300)
    assert {(h, 1, t) for h, t in pairs[:200].tolist()} <= set(map(tuple, found.facts[:400].tolist()))
    assert (found.rules_walked, found.rules) == (1, 1) and found.pairs_scored < entities**2 / 100


@given(st.integers(0, 999), st.booleans())
def test_collaborative_scores_are_a_ridge_regression_on_the_other_answers(seed, turned):
    matrix = np.random.default_rng(seed).random((12, 5)) < 0.5
    matrix[:, 0], matrix[0] = True, True
    wide, narrow = np.nonzero(matrix)
    facts = np.stack([wide, np.zeros_like(wide), 12 + narrow][:: -1 if turned else 1], axis=1).astype(
        np.int32
    )
    knowledge = Knowledge(np.zeros((17, 2), "f"), np.zeros((1, 2, 2), "f"), facts, RuleTable.empty())
    for column in range(5):
        others, ridge = np.float64(np.delete(matrix, column, axis=1)), 10 + 2 * len(facts) / 5
        expected = others @ np.linalg.solve(
            others.T @ others + ridge * np.eye(4), others.T @ matrix[:, column]
        )
        ends = np.arange(12), np.full(12, 12 + column)
        np.testing.assert_allclose(knowledge.collaborative.scores(int(turned), *ends), expected, atol=1e-5)
        np.testing.assert_allclose(
            knowledge.collaborative.scores(1 - turned, *ends[::-1]), expected, atol=1e-5
        )


@given(st.integers(0, 999), st.integers(1, 18), st.integers(1, 300))
def test_products_and_the_highest_of_them_match_numpy(seed, queries, entities):
    random = np.random.default_rng(seed)
    vectors, table = (random.integers(-3, 4, (rows, 6)).astype(np.float32) for rows in (queries, entities))
    scores = products(vectors, table)
    np.testing.assert_array_equal(scores, np.float64(vectors) @ table.T)
    best = highest(scores.ravel(), np.arange(queries + 1) * entities, min(entities, 9))
    np.testing.assert_array_equal(best, np.argsort(-scores, axis=1, kind="stable")[:, :9])


def test_a_relation_keeps_its_own_weights_among_thousands():
    """Row 3,001 wants the feature high, and the rare rows want it low."""
    random = np.random.default_rng(0)
    rows = np.where(np.arange(2_000) % 2, 3_001, random.integers(3_000, size=2_000))
    features = random.normal(size=(2_000, 4, 2)).astype(np.float32) * np.float32([0, 1])
    answers = np.eye(4, dtype=bool)[
        (features[..., 1] * np.where(rows == 3_001, 1, -1)[:, None]).argmax(axis=1)
    ]
    data = Examples(features, np.ones_like(answers), answers, rows, np.ones(2_000, "f"), np.arange(2_000))
    ranker = fit([data], ("safe", "x"), rows=4_000, members=1, seed=0)
    for kind in (True, False):
        assert mean_reciprocal_rank(ranker, [data.where((rows == 3_001) == kind)]) > 0.9


@given(st.lists(st.sampled_from([-np.inf, 0, 1, 2]), max_size=30), st.integers(1, 35))
def test_the_top_of_scores_that_tie_goes_by_place(scores, top):
    expected = sorted((i for i, score in enumerate(scores) if score > -np.inf), key=lambda i: -scores[i])
    assert top_indices(np.array(scores, float), top).tolist() == expected[:top]


@pytest.mark.slow
def test_answering_starts_an_accelerator_only_for_a_large_graph_and_without_preallocation():
    code = (
        "import os, sys; from injex_jax.run import scorers; scorers.accelerator = lambda: ('a GPU', ''); "
        "scorers.bulk_layout(15_000, None); print('jax' in sys.modules); scorers.bulk_layout(10**6, None); "
        "print('jax' in sys.modules, os.environ['XLA_PYTHON_CLIENT_PREALLOCATE'])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).split() == [
        b"False",
        b"True",
        b"false",
    ]
