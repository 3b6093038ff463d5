import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import injex_jax as injex
from tests import oracle

H, T = oracle.as_halves([[0.5 + 0.25j, 1], [0.25 + 0.75j, 0.5 + 0.5j]])
TABLE = oracle.as_halves([[0.6 + 0.2j, 0.3 + 0.4j], [0.5 + 0.5j, 0.8 + 0.1j], [0.1 + 0.3j, 0.5 + 0.2j]])


def rule(*body):
    return injex.RuleArrays(np.array([2]), np.array([body]), np.array([0.8]))


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
@pytest.mark.parametrize(
    ("function", "arguments", "expected"),
    [
        (injex.score, (H, TABLE[0], T), 0.6),
        (injex.score, (T, TABLE[0], H), 0.075),
        (injex.n3, (H, TABLE[0], T), 2.4003343),
        (injex.paper_penalty, (TABLE, rule(0), 1.0), 0.44),
        (injex.paper_penalty, (TABLE, rule(0, -1, -1), 2.0), 0.21),
        (injex.paper_penalty, (TABLE, rule(0, 1), 1.0), 0.106),
        (injex.paper_penalty, (TABLE, rule(0, 1, -1), 2.0), 0.002125),
        (injex.direction_penalty, (TABLE, rule(0, 1, -1)), 0.1404232),
    ],
)
def test_worked_example(wrap, function, arguments, expected):
    assert float(wrap(function)(*arguments)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@given(
    st.lists(st.integers(1, 7), min_size=4, max_size=4), st.integers(0, 99), st.sampled_from([0.8, 1.0, 2.0])
)
def test_penalties_match_the_oracle_at_any_length(lengths, seed, bound):
    random = np.random.default_rng(seed)
    table = random.normal(0, 0.6, (5, 6)).astype(np.float32)
    bodies = np.where(np.arange(7) < np.array(lengths)[:, None], random.integers(5, size=(4, 7)), -1)
    rules = injex.RuleArrays(random.integers(5, size=4), bodies, random.random(4))
    vectors = oracle.as_complex(table)
    each = [(vectors[body[body >= 0]], vectors[head], c) for head, body, c in zip(*rules[:3], strict=True)]
    paper = np.mean([oracle.paper_penalty(*parts, bound) for parts in each])
    assert float(injex.paper_penalty(table, rules, bound)) == pytest.approx(paper, rel=1e-4)
    direction = np.mean([oracle.direction_penalty(*parts) for parts in each])
    assert float(injex.direction_penalty(table, rules)) == pytest.approx(direction, abs=1e-5)
    calibrated = np.mean([oracle.calibrated_penalty(*parts, bound) for parts in each])
    assert float(injex.calibrated_penalty(table, rules, bound)) == pytest.approx(calibrated, rel=1e-4)


def test_direction_penalty_ignores_scale_even_for_long_bodies():
    rules = rule(0, 1, 0, 1, 0, 1, 0, 1)
    np.testing.assert_allclose(
        *(injex.direction_penalty(TABLE * scale, rules) for scale in (1e-6, 1)), atol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        injex.n3,
        lambda x: injex.paper_penalty(x, rule(0, 1)),
        lambda x: injex.direction_penalty(x, rule(0, 1)),
    ],
)
def test_gradients_are_finite_at_zero(function):
    assert np.isfinite(jax.grad(lambda x: function(x).sum())(jnp.zeros((3, 4)))).all()


@given(st.integers(0, 999), st.sampled_from([0.5, 1.0, 3.0]))
def test_projections_reach_the_bounds_and_leave_the_inside_alone(seed, bound):
    values = np.random.default_rng(seed).normal(0, 2, (6, 8)).astype(np.float32)
    np.testing.assert_array_equal(injex.project_entities(values), np.minimum(np.maximum(values, 0), 1))
    positive = oracle.as_complex(np.maximum(values, 0))
    expected = positive * np.minimum(1, bound / np.maximum(np.abs(positive), 1e-30))
    np.testing.assert_allclose(oracle.as_complex(injex.project_relations(values, bound)), expected, atol=1e-6)


def test_score_works_under_vmap_and_grad():
    np.testing.assert_allclose(jax.vmap(injex.score, (None, 0, None))(H, TABLE, T)[0], 0.6, atol=1e-6)
    expected = oracle.as_halves(oracle.as_complex(H) * oracle.as_complex(TABLE[0]))
    np.testing.assert_allclose(jax.grad(injex.score, 2)(H, TABLE[0], T), expected, atol=1e-6)


def test_complex_input_is_refused_rather_than_misread():
    with pytest.raises(ValueError, match="halves"):
        injex.score(*[oracle.as_complex(H)] * 3)


@pytest.mark.slow
@pytest.mark.parametrize("reciprocal", [True, False])
def test_flax_module_scores_both_directions(reciprocal):
    module = injex.InjEx(entities=5, relations=2, rank=3, reciprocal=reciprocal, init_scale=1.0)
    variables = module.init(jax.random.key(0), 0, 0, 0)
    entities, relations = (oracle.as_complex(variables["params"][name]) for name in ("entities", "relations"))
    expected = [oracle.score(entities[1], oracle.row_vector(relations, row), entities[4]) for row in range(4)]
    np.testing.assert_allclose(module.apply(variables, 1, jnp.arange(4), 4), expected, atol=1e-5)
