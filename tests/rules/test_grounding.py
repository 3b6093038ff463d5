import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from injex_jax.base.errors import InjexError
from injex_jax.graph.adjacency import Adjacency
from injex_jax.rules.grounding import grounder as grounding
from injex_jax.rules.grounding.grounder import COLUMNS, Grounder, joining_bodies
from injex_jax.rules.rule import PAD, Atom, Rule, RuleTable
from tests.brute_force import ENTITIES, RELATIONS, edges_of, entity_ids, graphs, paths_by_body

IDS = {str(relation): relation for relation in range(RELATIONS)}
QUERIES = np.array([(source, row) for source in range(ENTITIES) for row in range(2 * RELATIONS)], np.int32)

names = st.sampled_from(list(IDS))
bodies = st.lists(st.builds(Atom, names, st.booleans()), min_size=1, max_size=4).map(tuple)
tables = st.lists(
    st.builds(Rule, names, bodies, st.sampled_from([0.1, 0.3, 0.5, 0.9])), min_size=8, max_size=30
).map(lambda rules: RuleTable.from_rules(rules, IDS))


def explain(grounder, *edge):
    return list(itertools.islice(grounder.firings(*edge), 3))


def body_of(rows):
    return tuple(row for row in rows.tolist() if row != PAD)


def firings(facts, table):
    """{(source, row, candidate): [(confidence, length, paths, candidates of the rule, walk probability)]}."""
    edges, paths, fired = edges_of(facts), paths_by_body(facts, 4), defaultdict(list)
    for head, rows, confidence in zip(table.heads.tolist(), table.bodies, table.confidence, strict=True):
        forward = body_of(rows)
        for row, body in ((head, forward), (head + 1, tuple(step ^ 1 for step in reversed(forward)))):
            chances = defaultdict(lambda: defaultdict(list))
            for path in paths[body]:
                choices = [sum(r == step for r, _ in edges[at]) for at, step in zip(path, body, strict=False)]
                chances[path[0]][path[-1]].append(1 / math.prod(choices))
            for source, ends in chances.items():
                for end, each in ends.items():
                    fired[source, row, end].append((confidence, len(body), len(each), len(ends), sum(each)))
    return fired


def expected_values(fired):
    confidence, length, paths, ends, chance = np.array(sorted(fired, key=lambda f: (-f[0], f[1]))).T
    return [
        *[*confidence, 0, 0][:3],
        -np.log1p(-confidence).sum(),
        confidence @ np.log1p(paths),
        len(fired),
        (confidence / ends).max(),
        (confidence / ends).sum(),
        confidence @ chance,
        length[0],
    ]


def cells_of(evidence, queries):
    """The (source, row, candidate) of each row of values."""
    query = np.repeat(queries, np.diff(evidence.offsets), axis=0)
    return list(map(tuple, np.column_stack([query, evidence.candidates]).tolist()))


def assert_chains(facts, body, x, y):
    path = [x]
    for (head, relation, tail), row in zip(facts, body, strict=True):
        before, after = (tail, head) if row & 1 else (head, tail)
        assert (before, relation) == (path[-1], row >> 1)
        path.append(after)
    assert path[-1] == y and len(set(path)) == len(path)


def one_rule(facts, *body, confidence=0.5):
    """A grounder for a rule whose head is relation 2."""
    facts = np.array(facts, np.int32)
    rule = Rule("2", tuple(Atom(str(row >> 1), bool(row & 1)) for row in body), confidence)
    return Grounder(Adjacency.of(facts, int(facts.max()) + 1), RuleTable.from_rules([rule], IDS))


def ask(grounder, source, row=4):
    return grounder.matches(np.array([source], np.int32), np.array([row], np.int32))


@given(graphs, tables)
def test_evidence_equals_brute_force(facts, table):
    evidence = Grounder(Adjacency.of(facts, ENTITIES), table).matches(*QUERIES.T)
    fired = firings(facts, table)
    assert cells_of(evidence, QUERIES) == sorted(fired)
    assert evidence.values.dtype == np.float32
    expected = np.reshape([expected_values(fired[cell]) for cell in sorted(fired)], (-1, len(COLUMNS)))
    np.testing.assert_allclose(evidence.values, expected, rtol=1e-5)


@settings(max_examples=25)
@given(graphs, tables)
def test_explanations_are_the_strongest_rules_and_their_facts_chain(facts, table):
    grounder, fired = Grounder(Adjacency.of(facts, ENTITIES), table), firings(facts, table)
    known = set(map(tuple, facts.tolist()))
    for source, row in QUERIES.tolist():
        for target in range(ENTITIES):
            reasons = explain(grounder, source, row, target)
            strongest = sorted((each[0] for each in fired[source, row, target]), reverse=True)[:3]
            assert [table.confidence[index] for index, _ in reasons] == strongest
            for index, shown in reasons:
                assert table.heads[index] == row & ~1 and set(shown) <= known
                ends = (target, source) if row & 1 else (source, target)
                assert_chains(shown, body_of(table.bodies[index]), *ends)


@given(graphs, entity_ids, entity_ids, st.integers(0, 60))
def test_joining_bodies_are_the_shortest_that_join_the_pair(facts, source, target, most):
    found = joining_bodies(Adjacency.of(facts, ENTITIES), source, target, 4, most)
    paths = paths_by_body(facts, 4)
    expected = {body for body in paths if any((p[0], p[-1]) == (source, target) for p in paths[body])}
    listed = [body_of(rows) for rows in found]
    assert found.shape[1] == 4 and len(set(listed)) == len(listed) and set(listed) <= expected
    assert list(map(len, listed)) == sorted(map(len, expected))[:most]


def test_an_entity_is_not_its_own_sibling():
    assert len(ask(one_rule([(0, 0, 1)], 0, 1), 0).candidates) == 0
    assert explain(one_rule([(0, 0, 1)], 0, 1), 0, 4, 0) == []
    assert ask(one_rule([(0, 0, 1), (2, 0, 1)], 0, 1), 0).candidates.tolist() == [2]


def test_short_rules_pass_through_a_hub_in_full():
    grounder = one_rule([(leaf, 0, 0) for leaf in range(1, 100_001)], 0, 1)
    assert ask(grounder, 1).candidates.tolist() == list(range(2, 100_001))
    assert explain(grounder, 1, 5, 100_000) == [(0, [(100_000, 0, 0), (1, 0, 0)])]


def test_a_capped_rule_is_explained_and_does_not_depend_on_the_batch():
    facts = np.unique(np.random.default_rng(0).integers(0, [30_000, 1, 30_000], (200_000, 3)), axis=0)
    grounder, sources = one_rule(facts, *[0] * 8), np.arange(40, dtype=np.int32)
    batch, alone = grounder.matches(sources, np.full(40, 4, np.int32)), ask(grounder, 39)
    assert grounding.STEP_CAP // 2 < len(alone.candidates) <= grounding.STEP_CAP
    np.testing.assert_array_equal(batch.candidates[batch.offsets[39] :], alone.candidates)
    np.testing.assert_array_equal(batch.values[batch.offsets[39] :], alone.values)
    for target in alone.candidates[::20].tolist():
        ((_, shown),) = explain(grounder, 39, 4, target)
        assert_chains(shown, [0] * 8, 39, target)


def test_a_certain_rule_gives_finite_evidence():
    values = ask(one_rule([(0, 0, 1)], 0, confidence=1.0), 0).values
    assert values.shape == (1, len(COLUMNS)) and np.isfinite(values).all()


def test_no_rules_no_facts_and_no_queries_give_no_evidence():
    grounder = Grounder(Adjacency.of(np.zeros((0, 3), np.int32), 2), RuleTable.empty())
    assert ask(grounder, 1).offsets.tolist() == [0, 0]
    assert explain(grounder, 0, 0, 1) == []
    assert grounder.matches(*QUERIES[:0].T).values.shape == (0, len(COLUMNS))


@pytest.mark.parametrize("entity", [-1, 2])
def test_an_entity_outside_the_graph_is_refused(entity):
    grounder = one_rule([(0, 0, 1)], 0)
    with pytest.raises(InjexError, match="entity ids"):
        ask(grounder, entity)
    with pytest.raises(InjexError, match="entity ids"):
        explain(grounder, 0, 4, entity)
