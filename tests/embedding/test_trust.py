"""The weight of given rules, from how they fit a relation's facts."""

import numpy as np
import pytest

from injex_jax import Config, Graph, Rule
from injex_jax.embedding.distributed.devices import Layout
from injex_jax.embedding.training.injection import rule_arrays
from injex_jax.embedding.training.trainer import Trainer
from injex_jax.embedding.training.trust import trust_in
from injex_jax.rules.rule import RuleTable

RELATIONS = ("parent", "knows", "child")
RIGHT, WRONG = Rule("child", (("parent", True),)), Rule("child", (("knows", False),))


def setting(kept, rules):
    """Each of 500 people has a parent and knows someone; `kept` of the mirrors of `parent` are stated."""
    people = np.arange(500)
    parents, known = (np.column_stack([people, 0 * people + r, (people + 1 + 7 * r) % 500]) for r in (0, 1))
    facts = np.vstack([parents, known, parents[:kept, ::-1] + [0, 2, 0]]).astype(np.int32)
    graph = Graph(tuple(map(str, people)), RELATIONS, facts, facts[:0], facts[:0])
    return RuleTable.from_rules(rules, graph.relation_ids), graph


def test_a_rule_that_the_facts_bear_out_says_how_many_are_missing():
    trust = trust_in(*setting(20, [WRONG, RIGHT]), 0)
    assert trust.rules.to_rules(RELATIONS) == [RIGHT]
    assert trust.missing == pytest.approx([0, 0, 480])


@pytest.mark.parametrize(
    ("kept", "rules"),
    [
        (450, [RIGHT]),
        (20, [WRONG]),
        (0, [RIGHT]),
        (20, [Rule(RIGHT.head, RIGHT.body, 0.9, 22, 20)]),
    ],
    ids=["nearly complete", "unexplained", "without facts", "counted on these facts"],
)
def test_other_relations_keep_the_usual_weight(kept, rules):
    assert not trust_in(*setting(kept, rules), 0).led.any()


def test_trusted_rules_weigh_as_half_of_the_missing_facts():
    table, graph = setting(20, [RIGHT, WRONG])
    config = Config(penalty="calibrated", mu=4, fit_mu=True, rank=4)
    trainer = Trainer(config, Layout.of(500, 1), graph, table, given=table)
    rules = rule_arrays(table, graph.relation_counts(), config, 1, trainer.trust)
    pull = config.mu * np.sum(rules.weights * rules.confidence**2, where=rules.heads == 4) / len(rules.heads)
    assert pull == pytest.approx(config.mu + 480 / 2, rel=0.01)


def test_a_relation_that_shares_pairs_with_a_led_one_is_not_contrasted_with_it():
    table, graph = setting(20, [RIGHT])
    assert set(trust_in(table, graph, 0).overlaps.tolist()) == {
        4 << 32 | 1,
        4 << 32 | 4,
        5 << 32 | 0,
        5 << 32 | 5,
    }
    trust = trust_in(table, graph, 0)._replace(overlaps=np.array([4 << 32 | 2]))
    rules = rule_arrays(table, graph.relation_counts(), Config(penalty="calibrated", mu=4), 1, trust)
    assert set(rules.bodies[(rules.heads == 4) & (rules.confidence == 0), 0]) == {-1, 0, 3}
