"""Which rules enter the penalty, and with what weight."""

import numpy as np
import pytest

from injex_jax import Config, Rule
from injex_jax.rules.rule import Atom, RuleTable
from injex_jax.training.injection import rule_arrays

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
