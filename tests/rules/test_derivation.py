"""Rules that build on rules, against a naive fixpoint."""

import math

import numpy as np
import pytest

from injex_jax.base.errors import InjexError
from injex_jax.graph.graph import fact_of
from injex_jax.io.rules.files import read_rules
from injex_jax.rules.grounding import derivation, search
from injex_jax.rules.rule import Atom, Rule, RuleTable
from tests.brute_force import derivations_of, fixpoint

ENTITIES, NAMES = 6, "pqrs"
IDS = {name: index for index, name in enumerate(NAMES)}
QUERIES = np.array([(source, row) for source in range(ENTITIES) for row in range(2 * len(NAMES))])
CASES = 30


def table_of(*lines, may_repeat=False):
    return RuleTable.from_rules(read_rules(lines).rules, IDS, may_repeat=may_repeat)


def confidence_of(derivations, facts):
    """Of each fact's best derivation, or 0."""
    query, tail, confidence = derivations.answers(facts[:, 0], 2 * facts[:, 1])
    return np.bincount(query, confidence * (tail == facts[query, 2]), len(facts))


def random_case(seed, share_that_may_repeat):
    """Facts with cycles and self-loops, and rules rich in transitivity, inverses and recursion."""
    random = np.random.default_rng(seed)
    facts = np.argwhere(random.random((ENTITIES, len(NAMES) - 1, ENTITIES)) < random.uniform(0.06, 0.16))
    tables = []
    for _ in range(random.integers(2, 9)):
        head, length = NAMES[random.integers(len(NAMES))], random.choice([0, 1, 1, 2, 2, 3])
        body = tuple(Atom(NAMES[row >> 1], bool(row & 1)) for row in random.integers(8, size=length))
        rule = Rule(head, body or (Atom(head), Atom(head)), random.choice([1, 1, 1, 0.9, 0.5]))
        tables.append(RuleTable.from_rules([rule], IDS, may_repeat=random.random() < share_that_may_repeat))
    return facts.astype(np.int32), RuleTable.join(*tables)


def derived_by_fixpoint(facts, table):
    stated = set(map(tuple, facts.tolist()))
    return {
        fact: c for fact, c in fixpoint(facts, table).items() if fact not in stated and fact[0] != fact[2]
    }


def check_steps(steps, fact, stated, table):
    """Each step applies its rule to stated facts and earlier steps. Returns the last one's confidence."""
    known = dict.fromkeys(stated, 1.0)
    for step in steps:
        path, rows = [step.fact[0]], table.bodies[step.rule, : table.lengths[step.rule]].tolist()
        for row, premise in zip(rows, step.body, strict=True):
            path.append(premise[0 if row & 1 else 2])
            assert fact_of(path[-2], row, path[-1]) == premise
        assert fact_of(path[0], table.heads[step.rule], path[-1]) == step.fact and step.fact not in known
        assert table.may_repeat[step.rule] or len(set(path)) == len(path)
        known[step.fact] = table.confidence[step.rule] * math.prod(known[each] for each in step.body)
        assert math.isclose(step.confidence, known[step.fact])
    assert steps[-1].fact == fact
    return steps[-1].confidence


@pytest.mark.slow
@pytest.mark.parametrize(
    ("share_that_may_repeat", "by_closure"), [(0, False), (0.5, False), (1, False), (0.3, True)]
)
def test_derived_facts_equal_a_naive_fixpoint(share_that_may_repeat, by_closure, monkeypatch):
    if by_closure:
        monkeypatch.setattr(search, "QUICK_STEPS", 0)
        monkeypatch.setattr(search, "STEPS_PER_ANSWER", 0)
    for seed in range(CASES):
        facts, table = random_case(seed, share_that_may_repeat)
        derivations, expected = derivations_of(facts, ENTITIES, table), derived_by_fixpoint(facts, table)
        edges = [(*query, target) for query in QUERIES.tolist() for target in range(ENTITIES)]
        edges = [edge for edge in edges if fact_of(*edge) in expected]
        queries, targets, confidence = derivations.answers(*QUERIES.T)
        assert list(map(tuple, np.column_stack([QUERIES[queries], targets]).tolist())) == edges, seed
        np.testing.assert_allclose(confidence, [expected[fact_of(*edge)] for edge in edges], err_msg=seed)
        for edge, best in zip(edges, confidence, strict=True):
            steps = derivations.derivation(*edge)
            assert math.isclose(check_steps(steps, fact_of(*edge), map(tuple, facts.tolist()), table), best)


@pytest.mark.parametrize("seed", range(8))
def test_facts_are_listed_and_looked_up(seed):
    facts, table = random_case(seed, 0.5)
    derivations, expected = derivations_of(facts, ENTITIES, table), derived_by_fixpoint(facts, table)
    every = np.random.default_rng(0).permutation(np.argwhere(np.ones((ENTITIES, len(NAMES), ENTITIES))))
    np.testing.assert_allclose(
        confidence_of(derivations, every), [expected.get(tuple(f), 0) for f in every.tolist()]
    )
    for most in 0, 1, 4, 999:
        listed, confidence = derivations.facts([0, 1, 3], most)
        best = sorted((c for fact, c in expected.items() if fact[1] != 2), reverse=True)[:most]
        np.testing.assert_allclose(confidence, best)
        np.testing.assert_allclose([expected[fact] for fact in map(tuple, listed.tolist())], best)
        assert len(np.unique(listed, axis=0)) == len(listed)


@pytest.mark.parametrize("seed", range(8))
def test_a_stated_fact_is_derived_only_from_the_others(seed):
    facts, table = random_case(seed, 0.5)
    derivations = derivations_of(facts, ENTITIES, table)
    for index, (head, relation, tail) in enumerate(facts.tolist()):
        others, fact = np.delete(facts, index, axis=0), (head, relation, tail)
        expected = derived_by_fixpoint(others, table).get(fact, 0)
        for edge in (head, 2 * relation, tail), (tail, 2 * relation + 1, head):
            steps = derivations.derivation(*edge)
            found = check_steps(steps, fact, map(tuple, others.tolist()), table) if steps else 0
            assert math.isclose(found, expected)


def test_rules_with_counts_are_not_chained():
    facts = np.array([[0, 0, 1]], np.int32)
    table = table_of("9\t9\t1\tq(X,Y) <= p(X,Y)", "r(X,Y) <= q(X,Y)", "0.5 s(X,Y) <= p(Y,X)")
    derivations = derivations_of(facts, ENTITIES, table)
    assert derivations.facts(range(4), 9)[0].tolist() == [[1, 3, 0]]
    assert derivations.derivation(1, 6, 0) == [((1, 3, 0), 2, 0.5, ((0, 0, 1),))]
    assert derivations and not derivations_of(facts, ENTITIES, table[:1])
    with pytest.raises(InjexError, match="entity ids"):
        derivations.answers(np.array([ENTITIES]), np.array([6]))


def test_a_stored_table_without_the_column_keeps_entities_distinct():
    table = table_of("q(X,Y) <= p(X,Y)", may_repeat=True)
    assert RuleTable(**table.columns()).mirrored().may_repeat.tolist() == [True]
    older = {name: column for name, column in table.columns().items() if name != "may_repeat"}
    assert RuleTable(**older).may_repeat.tolist() == [False]


def chain(length):
    return np.stack([np.arange(length), np.zeros(length, int), np.arange(length) + 1], axis=1).astype(
        np.int32
    )


TRANSITIVE = "q(X,Y) <= q(X,A), q(A,Y)"


def test_one_transitive_relation_stands_in_for_another_only_where_nothing_is_lost():
    below = TRANSITIVE.replace("q", "p")
    weak = derivations_of(chain(2), 3, table_of(below, "0.5 q(X,Y) <= p(X,Y)", TRANSITIVE))
    assert confidence_of(weak, np.array([[0, 1, 2]])).tolist() == [0.5]
    axioms = table_of(below, "q(X,Y) <= p(X,Y)", "s(X,Y) <= q(X,A), r(A,Y)", may_repeat=True)
    ring = np.array([[0, 0, 1], [1, 0, 0], [0, 2, 2]], np.int32)
    through_a_loop = derivations_of(ring, 3, RuleTable.join(axioms, table_of(TRANSITIVE)))
    assert confidence_of(through_a_loop, np.array([[0, 3, 2]])).tolist() == [1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "may_repeat"),
    [
        ([TRANSITIVE], False),
        (["q(X,Y) <= p(X,A), q(A,Y)"], False),
        (["0.9999 " + TRANSITIVE], False),
        ([TRANSITIVE, "r(X,Y) <= q(Y,X)", "q(X,Y) <= r(Y,X)", TRANSITIVE.replace("q", "r")], True),
    ],
)
def test_a_chain_of_100_000_facts_is_answered_in_full(rules, may_repeat, caplog):
    length = 100_000
    derivations = derivations_of(
        chain(length), length + 1, table_of("q(X,Y) <= p(X,Y)", *rules, may_repeat=may_repeat)
    )
    _, targets, _ = derivations.answers(np.array([0, length]), np.array([2, 3]))
    np.testing.assert_array_equal(targets, np.concatenate([np.arange(length) + 1, np.arange(length)]))
    assert derivations.derivation(0, 2, 3000)[-1].fact == (0, 1, 3000) and not caplog.text


@pytest.mark.parametrize("limit", ["MOST_NODES", "MOST_STEPS"])
def test_past_a_limit_the_best_answers_stay_and_one_warning_says_so(limit, monkeypatch, caplog):
    monkeypatch.setattr(search, limit, 256)
    monkeypatch.setattr(search, "CLOSURE_STEPS", 256)
    monkeypatch.setattr(search, "QUICK_STEPS", 200)
    monkeypatch.setattr(search, "STEPS_PER_ANSWER", 0)
    derivations = derivations_of(chain(999), 1000, table_of("q(X,Y) <= p(X,Y)", "0.9 " + TRANSITIVE))
    _, targets, confidence = derivations.answers(np.array([0, 0]), np.array([2, 2]))
    assert 10 < len(targets) < 200 and targets.tolist() == 2 * list(range(1, len(targets) // 2 + 1))
    np.testing.assert_allclose(confidence, 0.9 ** (targets - 1))
    assert len(caplog.records) == 1 and "was cut after" in caplog.text


def test_a_costly_query_with_one_answer_is_followed_to_its_end(monkeypatch, caplog):
    monkeypatch.setattr(search, "CLOSURE_STEPS", 0)
    facts = np.concatenate([chain(5000), [[5000, 2, 7]]]).astype(np.int32)
    table = table_of("q(X,Y) <= p(X,Y)", TRANSITIVE, "s(X,Y) <= q(X,A), r(A,Y)")
    derivations = derivations_of(facts, 5001, table)
    assert confidence_of(derivations, np.array([[0, 3, 7]])).tolist() == [1] and not caplog.text


def test_a_listing_past_its_limit_says_so(monkeypatch, caplog):
    monkeypatch.setattr(derivation, "MOST_LISTING_STEPS", 50)
    whole, _ = derivations_of(chain(99), 100, table_of("q(X,Y) <= p(X,Y)", "r(X,Y) <= q(Y,X)")).facts(
        [1], 999
    )
    assert sorted(whole.tolist()) == (chain(99) + [0, 1, 0]).tolist() and not caplog.text
    monkeypatch.setattr(search, "CLOSURE_STEPS", 50)
    facts, _ = derivations_of(chain(99), 100, table_of("q(X,Y) <= p(X,Y)")).facts([1], 99)
    assert 0 < len(facts) < 99 and "list of derived facts was cut" in caplog.text
