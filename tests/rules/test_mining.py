import itertools
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from injex_jax.base import parallel
from injex_jax.base.errors import InjexError
from injex_jax.graph.adjacency import Adjacency
from injex_jax.rules.mining.miner import mine_rules, path_counts
from injex_jax.rules.rule import PAD
from tests.brute_force import ENTITIES, RELATIONS, all_rules, graphs


def counts_of(table):
    """{(head row, body): (body count, support)}, in the table's order."""
    bodies = [tuple(row for row in body if row != PAD) for body in table.bodies.tolist()]
    keys = list(zip(table.heads.tolist(), bodies, strict=True))
    assert len(set(keys)) == len(keys)
    return dict(zip(keys, zip(table.body_count.tolist(), table.support.tolist(), strict=True), strict=True))


def random_facts(entities, relations, count):
    return np.random.default_rng(0).integers(0, [entities, relations, entities], (count, 3), np.int32)


def star(leaves, relation, hub):
    return np.stack([leaves, np.full_like(leaves, relation), np.full_like(leaves, hub)], axis=1)


@pytest.fixture(scope="module")
def kinship(shared_data):
    labels = np.loadtxt(shared_data / "kinship" / "train.txt", str, delimiter="\t")
    entities, ends = np.unique(labels[:, ::2], return_inverse=True)
    relations, middle = np.unique(labels[:, 1], return_inverse=True)
    return np.insert(ends.reshape(-1, 2), 1, middle, axis=1).astype(np.int32), len(entities), len(relations)


@given(graphs, st.integers(1, 4), st.sampled_from([0, 0.1, 0.25]), st.integers(1, 3))
def test_rules_equal_brute_force(facts, max_length, min_confidence, min_support):
    limits = {"max_length": max_length, "min_confidence": min_confidence, "min_support": min_support}
    mined = mine_rules(facts, ENTITIES, RELATIONS, **limits)
    table = mined.table
    assert counts_of(table) == all_rules(facts, **limits)
    assert mined.notes == ()
    np.testing.assert_array_equal(table.confidence, table.support / table.body_count)
    order = list(zip(table.heads, -table.applied_confidence, strict=True))
    assert order == sorted(order)


def test_longest_rules_equal_brute_force_despite_repeated_facts():
    facts = random_facts(10, 2, 26)
    mined = mine_rules(np.concatenate([facts, facts[:9]]), 10, 2, max_length=6)
    assert mined.table.lengths.max() == 6
    assert counts_of(mined.table) == all_rules(facts, 6, 0.1, 2)


def product(a, b):
    return np.einsum("ij,jk->ik", a, b)  # BLAS would start threads, which crawl on a busy machine.


def path_matrix(a, b=None, c=None):
    """Paths through distinct entities, off the diagonal, from matrices whose own diagonals are zero."""
    if c is None:
        return a if b is None else product(a, b)
    # Walks X-A-B-Y, less those with B = X and those with A = Y; those with both were taken twice.
    ab = product(a, b)
    return product(ab, c) - np.diag(ab)[:, None] * c - a * np.diag(product(b, c)) + a * b.T * c


@pytest.mark.slow
@pytest.mark.parametrize(("length", "heads"), [(1, range(25)), (2, range(25)), (3, range(0, 25, 6))])
def test_kinship_equals_matrix_products(kinship, length, heads):
    facts, entities, relations = kinship
    mined = mine_rules(*kinship, max_length=length, heads=heads)
    assert mined.notes == ()
    matrices = np.zeros((2 * relations, entities, entities), np.float32)
    matrices[2 * facts[:, 1], facts[:, 0], facts[:, 2]] = 1
    matrices[2 * facts[:, 1] + 1, facts[:, 2], facts[:, 0]] = 1
    apart = 1 - np.eye(entities, dtype=np.float32)
    matrices *= apart
    bodies = set(itertools.product(range(2 * relations), repeat=length))
    if length == 3:
        bodies = set(random.Random(0).sample(sorted(bodies), 600))
    expected = {}
    for body in bodies:
        joined = path_matrix(*matrices[list(body)]) * apart > 0
        count, supports = joined.sum(), matrices[::2, joined].sum(axis=1).astype(int)
        for head in heads:
            if body != (2 * head,) and supports[head] >= 2 and supports[head] / (count + 5) >= 0.1:
                expected[2 * head, body] = (count, supports[head])
    assert len(expected) > 30
    assert {rule: counts for rule, counts in counts_of(mined.table).items() if rule[1] in bodies} == expected


@pytest.mark.parametrize("budget", [1, 40_000, 280_000])
def test_a_small_budget_is_announced_and_leaves_counts_exact(budget):
    facts = random_facts(30, 3, 330)
    mined = mine_rules(facts, 30, 3, max_length=3, budget=budget)
    found, expected = counts_of(mined.table), all_rules(facts, 3, 0.1, 2)
    assert found.items() < expected.items()
    assert all(rule in found for rule in expected if len(rule[1]) <= 2)
    assert (mined.table.lengths == 3).any() == (budget > 100_000)
    (note,) = mined.notes
    assert "length 3" in note and f"{budget:,} steps" in note


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    results = []
    for cores in (1, 5):
        monkeypatch.setattr(parallel, "cores", lambda cores=cores: cores)
        mined = mine_rules(random_facts(30, 3, 330), 30, 3, max_length=4, budget=200_000)
        results.append((list(counts_of(mined.table).items()), mined.notes))
    assert results[0] == results[1]


def test_a_rare_relation_is_searched_in_full_when_others_are_sampled():
    chain = [(0, 1, 1), (1, 2, 2), (2, 3, 3), (0, 4, 3)]
    rare = np.concatenate([np.array(chain) + [at, 0, at] for at in (100, 104, 108)])
    mined = mine_rules(
        np.concatenate([random_facts(100, 1, 3000), rare]), 112, 5, max_length=3, budget=50_000
    )
    assert "sample" in mined.notes[0]
    assert counts_of(mined.table)[8, (2, 4, 6)] == (3, 3)


@pytest.mark.parametrize("max_length", [2, 3])
def test_a_hub_with_100_000_neighbours(max_length):
    people = np.arange(100_000, dtype=np.int32)
    city, country = len(people), len(people) + 1
    born_in, city_of, citizen_of, knows = range(4)
    friends = np.stack([people[::2], np.full(50_000, knows), people[1::2]], axis=1)
    facts = np.concatenate(
        [
            star(people, born_in, city),
            [(city, city_of, country)],
            star(people[:80_000], citizen_of, country),
            friends,
        ]
    )
    found = counts_of(mine_rules(facts, country + 1, 4, max_length=max_length, budget=10**8).table)
    assert found[2 * citizen_of, (2 * born_in, 2 * city_of)] == (100_000, 80_000)
    assert (2 * knows, (2 * born_in, 2 * born_in + 1)) not in found  # Its body joins ten billion pairs.
    if max_length == 3:
        assert found[2 * citizen_of, (2 * knows, 2 * born_in, 2 * city_of)] == (50_000, 40_000)


def test_symmetry_is_a_rule_but_tautologies_and_self_loops_are_not():
    facts = np.array([(0, 0, 1), (1, 0, 0), (0, 1, 0), (1, 1, 1)])
    assert counts_of(mine_rules(facts, 2, 2, min_confidence=0, min_support=1).table) == {(0, (1,)): (2, 2)}


def test_heads_and_per_head_select_from_the_full_result():
    facts = random_facts(12, 3, 120)
    full = list(counts_of(mine_rules(facts, 12, 3).table))
    chosen = counts_of(mine_rules(facts, 12, 3, heads=[2, 0, 2], per_head=2).table)
    groups = [[rule for rule in full if (rule[0], len(rule[1])) == (h, n)] for h in (0, 4) for n in (1, 2)]
    assert set(chosen) == {rule for group in groups for rule in group[:2]}


def test_no_facts_give_no_rules():
    assert len(mine_rules(np.zeros((0, 3), np.int32), 0, 0, max_length=3).table) == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("max_length", 0),
        ("max_length", 7),
        ("max_length", 2.5),
        ("min_confidence", 1.5),
        ("min_confidence", float("nan")),
        ("min_support", 0),
        ("budget", 0),
        ("heads", [3]),
        ("per_head", 0),
        ("seed", -1),
        ("entities", 4),
        ("facts", np.zeros((2, 2), np.int32)),
        ("relations", 10**10),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(InjexError, match=name):
        mine_rules(**{"facts": random_facts(9, 3, 30), "entities": 9, "relations": 3, name: value})


def test_path_counts_are_sums_of_matrix_powers():
    facts, matrix = random_facts(9, 2, 12), np.zeros((11, 11))
    np.add.at(matrix, (facts[:, 0], facts[:, 2]), 1)
    expected = [np.linalg.matrix_power(matrix + matrix.T, length).sum() for length in (1, 2, 3)]
    assert path_counts(Adjacency.of(facts, 11), 3) == expected
