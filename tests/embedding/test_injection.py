"""Which rules enter the penalty, and with what weight."""

import numpy as np
import pytest

from injex_jax import Config, Rule
from injex_jax.embedding.training import injection
from injex_jax.embedding.training.injection import derived_facts, rule_arrays
from injex_jax.io.rules.files import read_rules
from injex_jax.rules.rule import Atom, RuleTable

IDS, FACTS = {"p": 0, "q": 1, "new": 2}, np.array([990, 40, 0])
TABLE = RuleTable.from_rules(
    [
        Rule("p", (Atom("q"), Atom("q", True), Atom("p")), 0.9),
        Rule("q", (Atom("p"),), 0.2),
        Rule("new", (Atom("p"),), 0.2),
    ],
    IDS,
)


def listed(rules):
    return {
        (int(h), tuple(int(row) for row in body if row >= 0))
        for h, body in zip(rules.heads, rules.bodies, strict=True)
    }


@pytest.mark.parametrize(
    ("reciprocal", "expected"),
    [(False, {(0, (2, 3, 0)), (4, (0,))}), (True, {(0, (2, 3, 0)), (4, (0,)), (1, (1, 2, 3)), (5, (1,))})],
)
def test_weak_rules_enter_only_for_a_head_without_facts_and_all_enter_mirrored(reciprocal, expected):
    config = Config(penalty="paper", mu=1, inject_confidence=0.5, reciprocal=reciprocal)
    assert listed(rule_arrays(TABLE, FACTS, config, 100)) == expected


def test_a_scarce_head_is_contrasted_with_the_identity_and_with_rows_that_no_rule_names():
    rules = rule_arrays(TABLE, FACTS, Config(penalty="calibrated", mu=1, reciprocal=False), 100)
    zero = rules._replace(
        heads=rules.heads[rules.confidence == 0], bodies=rules.bodies[rules.confidence == 0]
    )
    assert listed(zero) == {(0, ()), (2, ()), (4, ()), (4, (1,)), (4, (2,)), (4, (3,))}


def test_mu_counts_facts_and_fades_as_a_head_has_more():
    rules = rule_arrays(TABLE, FACTS, Config(penalty="calibrated", mu=1), 100)
    at_zero = np.bincount(rules.heads, rules.weights * rules.confidence**2) / len(rules.heads)
    np.testing.assert_allclose(100 * at_zero, [0.01, 0.01, 0.2, 0.2, 1, 1], rtol=0.01)


LAYER_IDS = {"p": 0, "q": 1, "parent": 2, "child": 3, "grand": 4, "above": 5}
LAYERS = [
    "parent(X,Y) <= p(X,Y)",
    "0.5 parent(X,Y) <= q(X,Y)",
    "parent(X,Y) <= child(Y,X)",
    "child(X,Y) <= parent(Y,X)",
    "0.8 grand(X,Y) <= parent(X,A), child(Y,A)",
    "above(X,Y) <= p(X,Y)",
    "above(X,Y) <= above(X,A), above(A,Y)",
]
CALIBRATED = Config(penalty="calibrated", mu=1, reciprocal=False)


def layers(prefix=None):
    lines = LAYERS if prefix is None else [prefix + line.lstrip("0.58 ") for line in LAYERS]
    return RuleTable.from_rules(read_rules(lines).rules, LAYER_IDS)


def targets(table, config=CALIBRATED):
    rules = rule_arrays(table, np.array([99, 99, 0, 0, 0, 0]), config, 100)
    return {
        (int(head) >> 1, *(row for row in body.tolist() if row >= 0)): round(float(target) ** 2, 3)
        for head, body, target in zip(rules.heads, rules.bodies, rules.confidence, strict=True)
        if target
    }


def test_layers_are_rewritten_over_the_relations_that_have_facts():
    assert targets(layers()) == {
        **{(2, 0): 1, (2, 2): 0.5, (3, 1): 1, (3, 3): 0.5},
        **{(4, 0, 0): 1, (4, 0, 2): 0.5, (4, 2, 0): 0.5, (4, 2, 2): 0.25},
        **{(5, 0): 1, (5, 0, 0): 1, (5, 0, 0, 0): 1},
    }


def test_rules_with_counts_and_the_papers_penalty_stay_as_written():
    written = {(2, 0), (2, 2), (2, 7), (3, 5), (4, 4, 7), (5, 0), (5, 10, 10)}
    paper = Config(penalty="paper", mu=1, reciprocal=False)
    assert targets(layers("9\t9\t1\t")).keys() == targets(layers(), paper).keys() == written
    facts = np.array([[0, 0, 1]], np.int32)
    assert not len(derived_facts(facts, layers("9\t9\t1\t"), 2, CALIBRATED))
    assert not len(derived_facts(facts, layers(), 2, paper))


def test_scarce_relations_train_on_an_even_sample_of_derived_facts(monkeypatch):
    facts = np.array([(entity, 0, entity + 1) for entity in range(200)], np.int32)
    monkeypatch.setattr(injection, "DERIVED_FACTS", 0)
    table = RuleTable.join(layers(), RuleTable.from_rules([Rule("p", (Atom("p", True),), 1e-9)], LAYER_IDS))
    every = derived_facts(facts, table, 201, CALIBRATED)
    assert np.bincount(every[:, 1]).tolist() == [0, 0, 50, 50, 50, 50] and every.dtype == np.int32
    steps = {relation: set(np.diff(every[every[:, 1] == relation, ::2]).ravel()) for relation in range(2, 6)}
    assert (steps[2], steps[3], steps[4]) == ({1}, {-1}, {2}) and min(steps[5]) > 0 and len(steps[5]) > 9
    np.testing.assert_array_equal(every, derived_facts(facts, table, 201, CALIBRATED))
