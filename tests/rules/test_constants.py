"""Rules with constants: their counts, features and groundings, against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from injex_jax.base.errors import InjexError
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Graph, fact_of
from injex_jax.rules.constant_rule import ConstantRule, ConstantTable
from injex_jax.rules.grounding.constants import FEATURES, ConstantRules
from injex_jax.rules.mining import constants as mining
from injex_jax.rules.rule import PAD, Atom
from tests.brute_force import ENTITIES, RELATIONS, all_constant_rules, constant_paths, paths_by_body

LABELS, NAMES = tuple(map(str, range(ENTITIES))), tuple(map(str, range(RELATIONS)))
IDS = {label: int(label) for label in LABELS}
QUERIES = np.array([(source, row) for row in range(2 * RELATIONS) for source in range(ENTITIES)], np.int32)
EDGES = [(source, row, target) for source, row in QUERIES.tolist() for target in range(ENTITIES)]

atoms = st.builds(Atom, st.sampled_from(NAMES), st.booleans())
labels = st.sampled_from(LABELS)
bodies = st.lists(atoms, min_size=1, max_size=3).map(tuple)
rules = st.builds(ConstantRule, atoms, labels, bodies, st.none() | labels, st.sampled_from([0.2, 0.5, 1]))


def dense_facts(seed):
    random = np.random.default_rng(seed)
    return np.argwhere(random.random((ENTITIES, RELATIONS, ENTITIES)) < 0.35).astype(np.int32)


def graph_of(facts):
    return Graph(LABELS, NAMES, facts, facts[:0], facts[:0])


def all_features(constants):
    candidates = np.tile(np.arange(ENTITIES, dtype=np.int32), len(QUERIES))
    return constants.features(QUERIES, ENTITIES * np.arange(len(QUERIES) + 1), candidates)


def row_of(atom):
    return 2 * int(atom.relation) + atom.backward


@pytest.mark.parametrize(
    ("seed", "min_confidence", "min_support"), [(0, 0, 1), (1, 0.1, 2), (2, 0.3, 2), (3, 0, 3)]
)
def test_mined_counts_equal_brute_force(seed, min_confidence, min_support):
    facts = dense_facts(seed)
    mined = mining.mine_constant_rules(
        graph_of(np.concatenate([facts, facts[:9]])), min_confidence, min_support
    )
    found = [
        ((row_of(r.head), int(r.constant), row_of(*r.body), IDS.get(r.end)), (r.body_count, r.support))
        for r in mined
    ]
    expected = {
        rule: (len(body), len(true))
        for rule, (body, true) in all_constant_rules(facts).items()
        if len(true) >= min_support and len(true) / (len(body) + 5) >= min_confidence
    }
    assert dict(found) == expected and len(found) == len(expected) > 10


def test_of_too_many_rules_the_most_confident_are_kept(monkeypatch, caplog):
    graph = graph_of(dense_facts(0))
    every = sorted(r.support / (r.body_count + 5) for r in mining.mine_constant_rules(graph))
    monkeypatch.setattr(mining, "MOST_RULES", 20)
    assert sorted(r.support / (r.body_count + 5) for r in mining.mine_constant_rules(graph)) == every[-20:]
    assert f"the 20 most confident of {len(every)}" in caplog.text


@pytest.mark.parametrize("seed", range(4))
def test_features_are_those_of_the_graph_without_the_pair(seed):
    facts = dense_facts(seed)
    counted, features = all_constant_rules(facts), all_features(ConstantRules(Adjacency.of(facts, ENTITIES)))

    def expected(member, row, constant):
        firing = [
            (len(true - {member}) / (len(body) + 5), len(true - {member}))
            for rule, (body, true) in counted.items()
            if rule[:2] == (row, constant)
            and rule[3] is not None
            and member in body
            and len(true - {member}) > 1
        ]
        (best, support), (second, _), *_ = sorted([*firing, (0, 0), (0, 0)], reverse=True)
        return [best, second, np.log1p(support) / 5]

    wanted = [[*expected(s, row, t), *expected(t, row ^ 1, s), 0] for s, row, t in EDGES]
    assert tuple(features) == FEATURES and {each.dtype for each in features.values()} == {np.dtype("float32")}
    np.testing.assert_allclose(np.stack(list(features.values()), axis=1), wanted, rtol=1e-6)


def test_at_hubs_features_are_near_the_counts_and_ignore_the_rest_of_the_call():
    people, random = np.arange(100, 40_100), np.random.default_rng(0)
    town = random.integers(0, 2, len(people))
    land = np.where(random.random(len(people)) < 0.8, town, 1 - town) + 2
    facts = np.concatenate([np.stack([people, 0 * town + r, t], axis=1) for r, t in enumerate((town, land))])
    constants = ConstantRules(Adjacency.of(facts[np.arange(len(facts)) != len(people)], 40_100))

    def features(source, row, candidates):
        found = constants.features(
            np.array([[source, row]]), np.array([0, len(candidates)]), np.array(candidates)
        )
        return np.stack(list(found.values()), axis=1)

    together = features(100, 2, [*range(4, 70), 2, 3, 2])[-3:]
    np.testing.assert_array_equal(together, [features(100, 2, [land])[0] for land in (2, 3, 2)])
    assert together[town[0], 0] == pytest.approx(0.8, abs=0.1)
    assert features(2 + town[0], 3, [100])[0, 3] == pytest.approx(0.8, abs=0.05)
    best = max(constants.explain(100, 2, 2 + town[0]), key=lambda each: each.rule.confidence[0]).rule
    same = town == town[0]
    assert (best.body_count, best.support) == (same.sum(), (same & (land == 2 + town[0]))[1:].sum())


@pytest.mark.parametrize("seed", range(2))
def test_evidence_has_exact_counts_and_true_bodies(seed):
    facts = dense_facts(seed)
    counted, constants = all_constant_rules(facts), ConstantRules(Adjacency.of(facts, ENTITIES))
    stated = set(map(tuple, facts.tolist()))
    for source, row, target in EDGES:
        found = {}
        for rule, (fact,), _ in constants.explain(source, row, target, most=99):
            key = (
                rule.heads[0],
                rule.constants[0],
                rule.bodies[0, 0],
                None if rule.ends == PAD else rule.ends[0],
            )
            found[key] = rule.body_count[0], rule.support[0]
            assert fact in stated - {fact_of(source, row, target)}
        firing = {
            rule: (len(body), len(true))
            for member, head in ((source, (row, target)), (target, (row ^ 1, source)))
            for rule, (body, true) in counted.items()
            if rule[:2] == head and member in body and len(true - {member}) > 1
        }
        assert found.items() <= firing.items()
        assert all(rule in found for rule in firing if rule[3] is not None)
        best = [max([s / (b + 5) for b, s in each.values()], default=0) for each in (found, firing)]
        assert best[0] == best[1]
        of_an_end = [
            sorted(
                (s / (b + 5) for rule, (b, s) in firing.items() if rule[:2] == head and rule[3] is not None),
                reverse=True,
            )
            for head in ((row, target), (row ^ 1, source))
        ]
        shown = list(constants.explain(source, row, target, most=2))
        assert [each.confidence for each in shown] == sorted(
            (each.confidence for each in shown), reverse=True
        )
        assert [each.confidence for each in shown if each.rule.ends != PAD] == sorted(
            of_an_end[0][:2] + of_an_end[1][:2], reverse=True
        )


@settings(max_examples=15)
@given(st.integers(0, 99), st.lists(rules, min_size=10, max_size=25))
def test_given_rules_fire_where_their_bodies_hold(seed, given_rules):
    facts = dense_facts(seed)[::2]
    paths, expected = paths_by_body(facts, 3), dict.fromkeys(EDGES, 0.0)
    for rule in given_rules:
        row, constant = row_of(rule.head), int(rule.constant)
        for path in constant_paths(paths, tuple(map(row_of, rule.body)), constant, IDS.get(rule.end)):
            for edge in (path[0], row, constant), (constant, row ^ 1, path[0]):
                expected[edge] = max(expected[edge], rule.confidence)
    table = ConstantTable.from_rules(given_rules, IDS, IDS)
    table = ConstantTable(**ConstantTable.join(ConstantTable.empty(), table).columns())
    assert table.to_rules(NAMES, LABELS) == given_rules
    constants, stated = ConstantRules(Adjacency.of(facts, ENTITIES), table), set(map(tuple, facts.tolist()))
    np.testing.assert_allclose(all_features(constants)["given_constant_best"], list(expected.values()))
    answers = [
        ((*QUERIES[query], target), c)
        for query, target, c in zip(*constants.answers(*QUERIES.T), strict=True)
    ]
    assert answers == [(edge, c) for edge, c in expected.items() if c and fact_of(*edge) not in stated]
    for edge, confidence in answers:
        firings = [each for each in constants.explain(*edge) if not each.rule.counted[0]]
        assert max(each.rule.confidence[0] for each in firings) == confidence
        assert all(stated.issuperset(each.facts) and len(each.facts) == each.rule.lengths for each in firings)


def test_an_entity_outside_the_graph_is_refused():
    constants = ConstantRules(Adjacency.of(dense_facts(0)[:0], ENTITIES))
    assert not any(each.any() for each in all_features(constants).values())
    with pytest.raises(InjexError, match="entity ids"):
        constants.features(QUERIES[:1], np.array([0, 1]), np.array([ENTITIES]))
