import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from injex_jax.embedding.distributed import devices
from injex_jax.embedding.losses import softmax_loss
from injex_jax.embedding.partition import log_partition
from injex_jax.embedding.rule_arrays import RuleArrays
from injex_jax.embedding.training.batches import Batches
from injex_jax.embedding.training.config import Config
from injex_jax.embedding.training.objective import Tables, gradients
from injex_jax.embedding.training.recipes import resolve
from injex_jax.embedding.training.step import State, initial_state, make_averager, make_train_step
from injex_jax.graph.graph import Graph
from tests import oracle

ENTITIES, SEEN = 7, np.array([True, True, False])
FACTS = np.array([[0, 0, 1], [1, 0, 2], [2, 1, 6], [3, 1, 3], [4, 0, 5], [6, 1, 0], [5, 0, 1]], np.int32)
RULES = RuleArrays(
    heads=np.array([4, 2, 5, 3]),
    bodies=np.array([[0, 3, 1], [1, -1, -1], [2, 0, -1], [0, -1, -1]]),
    confidence=np.array([0.9, 0.5, 0.7, 0], "f"),
    weights=np.array([0.6, 1, 0.8, 0.3], "f"),
)
VARIANTS = {
    "all entities": {"penalty": "calibrated", "relation_weight": 0.5},
    "direction": {"penalty": "direction", "negatives": 3},
    "sampled": {
        "penalty": "paper",
        "negatives": 10,
        "popular_share": 0.5,
        "score_scale": 2.0,
        "relation_bound": 2.0,
    },
    "logistic, all entities": {"penalty": "paper", "loss": "logistic"},
    "logistic": {
        "penalty": "paper",
        "loss": "logistic",
        "negatives": 5,
        "reciprocal": False,
        "score_offset": 0.3,
    },
}


def problem(variant, **changes):
    config = Config(rank=2, batch_size=16, n3=0.1, mu=0.7, **{**VARIANTS[variant], **changes})
    random = np.random.default_rng(0)
    params = Tables(
        *(random.normal(0, 0.5, s).astype("f") for s in ((ENTITIES, 4), (3, 1 + config.reciprocal, 4)))
    )
    identity = np.where(RULES.confidence[:, None] == 0, -1, RULES.bodies)
    rules = RULES._replace(bodies=identity) if config.penalty == "calibrated" else RULES
    return config, params, Batches(FACTS, ENTITIES, rules, config)


def stacked(layout, tables):
    return Tables(layout.shard(tables.entities.copy()), layout.replicate(tables.relations.copy()))


def whole(tables):
    return np.array(tables.entities).reshape(-1, tables.entities.shape[-1]), np.array(tables.relations)[0]


@functools.cache
def expected(variant):
    config, params, batches = problem(variant)
    batch = jax.tree.map(lambda x: x[0], next(batches.epoch(0))[0])

    def value(entities, relations):
        return oracle.objective(entities, relations, params.relations, batch, config, SEEN)

    by_entity = oracle.gradient(lambda x: value(x, params.relations), params.entities)
    return (
        batch,
        value(*params),
        by_entity,
        oracle.gradient(lambda x: value(params.entities, x), params.relations),
    )


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 3, 4])
@pytest.mark.parametrize("variant", VARIANTS)
def test_loss_and_raw_gradients_match_the_oracle(variant, count):
    config, params, _ = problem(variant)
    batch, loss, by_entity, by_relation = expected(variant)
    layout = devices.Layout.of(ENTITIES, count)
    function = layout.pmap(
        functools.partial(gradients, config=config, entities=ENTITIES, seen=jnp.asarray(SEEN))
    )
    losses, found = function(stacked(layout, params), layout.replicate(batch))
    if not config.negatives:
        dense = whole(found)[0]
        assert not dense[ENTITIES:].any()
    else:
        dense, real = np.zeros((ENTITIES, 4)), batch.touched < ENTITIES
        dense[batch.touched[real]] = np.asarray(found.entities)[0][real]
    np.testing.assert_allclose(losses, [loss] * count, rtol=1e-5)
    np.testing.assert_allclose(dense[:ENTITIES], by_entity, atol=2e-6)
    np.testing.assert_allclose(found.relations, [by_relation] * count, atol=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["sampled", "logistic"])
def test_sparse_update_is_dense_adagrad(variant):
    config, params, batches = problem(variant)
    _, _, *slopes = expected(variant)
    layout = devices.Layout.of(ENTITIES, 3)
    squares = Tables(*(np.full_like(table, 0.01) for table in params))
    state = State(stacked(layout, params), stacked(layout, squares))
    state, _ = make_train_step(config, layout, SEEN)(
        state, *layout.replicate((next(batches.epoch(0))[0], np.int32(1)))
    )
    for before, after, summed, slope in zip(
        params, whole(state.params), whole(state.accumulators), slopes, strict=True
    ):
        np.testing.assert_allclose(summed[: len(slope)], 0.01 + slope**2, atol=1e-6)
        np.testing.assert_allclose(
            after[: len(slope)], before - 0.1 * slope / np.sqrt(0.01 + slope**2), atol=1e-5
        )
    assert not whole(state.params)[0][ENTITIES:].any()


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["paper", "bounded"])
def test_bounds_hold_at_the_start_and_after_every_step(recipe):
    graph = Graph(tuple("abcdefg"), tuple("pqr"), FACTS, FACTS[:0], FACTS[:0])
    config = resolve({"recipe": recipe, "rank": 4, "learning_rate": 0.9, "init_scale": 0.8}, graph)
    layout, batches = devices.Layout.of(ENTITIES, 4), Batches(FACTS, ENTITIES, RULES, config)
    state, step = initial_state(config, layout, 3), make_train_step(config, layout, SEEN)
    assert batches.steps_per_epoch == 1
    for epoch in range(25):
        entities, relations = whole(state.params)
        assert entities.min() >= 0 and 0 < entities.max() <= 1
        assert relations.min() >= 0 and 0 < np.abs(oracle.as_complex(relations)).max() <= 1 + 1e-6
        state, _ = step(state, *layout.replicate((next(batches.epoch(epoch))[0], np.int32(1))))


@pytest.mark.slow
def test_initial_vectors_do_not_depend_on_the_device_count():
    one, four = (
        whole(initial_state(Config(rank=3), devices.Layout.of(ENTITIES, n), 2).params) for n in (1, 4)
    )
    np.testing.assert_array_equal(four[0], np.pad(one[0], ((0, 1), (0, 0))))
    np.testing.assert_array_equal(four[1], one[1])


def test_bfloat16_is_close_and_keeps_float32_parameters():
    config, params, _ = problem("all entities", bfloat16=True)
    batch, loss, by_entity, _ = expected("all entities")
    layout = devices.Layout.of(ENTITIES, 1)
    function = layout.pmap(
        functools.partial(gradients, config=config, entities=ENTITIES, seen=jnp.asarray(SEEN))
    )
    losses, found = function(stacked(layout, params), layout.replicate(batch))
    assert found.entities.dtype == np.float32
    assert 1e-6 < abs(float(losses[0]) - loss) < 1e-2
    np.testing.assert_allclose(whole(found)[0], by_entity, atol=5e-3)


@pytest.mark.parametrize("scale", [1, 300])
def test_log_partition_holds_for_huge_scores_and_for_no_rival(scale):
    queries, candidates = np.random.default_rng(0).normal(size=(2, 3, 4)).astype("f")
    queries, offsets = scale * queries, np.array([[0, 0, 0], [2, 0, 1], [-np.inf] * 3], "f")

    def loss(queries, candidates):
        return softmax_loss(jnp.zeros(3), log_partition(queries, candidates, offsets)[:, None]).sum()

    def exact(queries, candidates):
        return np.logaddexp.reduce(
            np.c_[queries @ candidates.T.astype(float) + offsets, np.zeros(3)], 1
        ).sum()

    value, (by_query, by_candidate) = jax.value_and_grad(loss, (0, 1))(queries, candidates)
    assert value == pytest.approx(exact(queries, candidates), rel=1e-5)
    np.testing.assert_allclose(by_query, oracle.gradient(lambda x: exact(x, candidates), queries), atol=1e-4)
    np.testing.assert_allclose(
        by_candidate, oracle.gradient(lambda x: exact(queries, x), candidates), atol=1e-4 * scale
    )


def test_an_epoch_holds_each_query_once_and_pads_the_last_batch():
    batches = Batches(FACTS, ENTITIES, RULES, Config(batch_size=4, negatives=50, popular_share=0.5))
    ((stack, count),) = batches.epoch(0)
    assert count == 4 and stack.negatives.max() < ENTITIES
    np.testing.assert_allclose(stack.weights.sum(axis=1), 1)
    wanted = [(h, 2 * r, t) for h, r, t in FACTS.tolist()] + [(t, 2 * r + 1, h) for h, r, t in FACTS.tolist()]
    assert sorted(map(tuple, stack.edges[stack.weights > 0].tolist())) == sorted(wanted)


def test_sampled_negatives_and_rules_are_unbiased():
    config = Config(batch_size=1, negatives=40, popular_share=0.5, rules_per_step=2)
    stacks = [next(Batches(FACTS, ENTITIES, RULES, config).epoch(epoch))[0] for epoch in range(60)]
    draws = jax.tree.map(lambda *parts: np.concatenate(parts), *stacks)
    steps = len(draws.edges)
    np.testing.assert_allclose(
        np.bincount(draws.negatives.ravel(), np.exp(draws.corrections).ravel()) / steps, 1, atol=0.06
    )
    weight = np.bincount(draws.rules.heads.ravel(), draws.rules.weights.ravel()) / (2 * steps)
    np.testing.assert_allclose(weight[RULES.heads], RULES.weights / 4, atol=0.02)


def test_the_direction_penalty_lends_an_unseen_relation_the_mean_length():
    config, params, batches = problem("direction")
    layout = devices.Layout.of(ENTITIES, 1)
    state = State(stacked(layout, params), stacked(layout, Tables(*map(np.zeros_like, params))))
    state, _ = make_train_step(config, layout, SEEN)(
        state, *layout.replicate((next(batches.epoch(0))[0], np.int32(1)))
    )
    lengths = np.linalg.norm(whole(state.params)[1], axis=-1)
    np.testing.assert_allclose(lengths[2], lengths[:2].mean(), rtol=1e-5)


def test_the_average_weighs_snapshots_polynomially():
    layout, snapshots = devices.Layout.of(ENTITIES, 3), np.random.default_rng(0).random((4, ENTITIES, 2), "f")
    average, mix = stacked(layout, Tables(snapshots[0] + 9, np.zeros(1, "f"))), make_averager(layout)
    for n, snapshot in enumerate(snapshots, 1):
        average = mix(average, stacked(layout, Tables(snapshot, np.zeros(1, "f"))), n)
    np.testing.assert_allclose(
        whole(average)[0][:ENTITIES], np.average(snapshots, 0, [1, 6, 21, 56]), atol=1e-5
    )


@pytest.mark.slow
def test_a_step_over_its_batchs_own_relations_equals_one_over_all():
    config, params, _ = problem("sampled")
    facts, rules = FACTS * np.int32([1, 7, 1]), RULES._replace(heads=RULES.heads + 30)
    params = params._replace(relations=np.random.default_rng(1).normal(0, 0.5, (40, 2, 4)).astype("f"))
    layout, found = devices.Layout.of(ENTITIES, 3), []
    for sparse in (False, True):
        stack, _ = next(Batches(facts, ENTITIES, rules, config, sparse_relations=sparse).epoch(0))
        state = State(stacked(layout, params), stacked(layout, jax.tree.map(np.ones_like, params)))
        step = make_train_step(config, layout, np.arange(40) < 8)
        state, loss = step(state, *layout.replicate((stack, np.int32(1))))
        found.append((*whole(state.params), *whole(state.accumulators), loss))
    assert stack.relations[stack.relations < 40].tolist() == [0, 1, 7, 16, 17]
    for dense, sparse in zip(*found, strict=True):
        np.testing.assert_allclose(sparse, dense, atol=1e-6)
