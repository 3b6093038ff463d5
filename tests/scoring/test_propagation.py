"""The propagation network against a dense float64 oracle, and as part of a run."""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import injex_jax as injex
from injex_jax.embedding.training.recipes import resolve
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import both_directions
from injex_jax.run.run import BLEND, Fold
from injex_jax.run.stages import propagation as stage
from injex_jax.scoring.propagation import fitting
from injex_jax.scoring.propagation.answering import Propagation
from injex_jax.scoring.propagation.kernels import Reached, beam_costs, send
from injex_jax.scoring.propagation.network import CHANNELS, LEAST_MASS, LEAST_SHARE, Pass, Propagator
from tests.conftest import SMALL

ENTITIES, ROWS = 14, 6
PROPAGATING = {**SMALL, "propagation": 1600, "propagation_steps": 3, "propagation_senders": 32}


def dense_logits(weights, facts, edge):
    """Every reached entity sends, along matrices that lack the edge's own fact."""
    source, row, hidden = edge
    links = np.zeros((ROWS, ENTITIES, ENTITIES))
    for u, r, v in both_directions(facts):
        links[r, u, v] = (u, r, v) not in ((source, row, hidden), (hidden, row ^ 1, source))
    sizes = links.sum(axis=2, keepdims=True)
    scaled = np.stack([links / np.maximum(sizes, 1) ** power for power in (1, 0.5)], axis=1)

    def layer(step, states):
        mass = states.mean(axis=1, keepdims=True) + LEAST_MASS
        inputs = jnp.log(states / mass + LEAST_SHARE) / 2 @ weights["first"][step]
        inputs += (jnp.log(mass) / 4 + 1) * weights["by_mass"][step] + weights["by_query"][step, row]
        inputs += sizes[..., 0].T ** 0.25 @ weights["by_fan"][step]
        return jax.nn.relu(inputs) @ weights["second"][step] + weights["gates"][step, row]

    states = np.eye(ENTITIES)[source, :, None] * jnp.exp(weights["start"][row])
    for step, factors in enumerate(weights["factors"]):
        sent = states.mean(axis=1, keepdims=True) * (1 + jnp.tanh(layer(step, states)))
        states += jnp.einsum("uc,rpuv,rpc->vc", sent, scaled, jnp.exp(factors))
    mass = states.mean(axis=1)
    return jnp.where(mass > 0, jnp.log(mass + LEAST_MASS) + layer(-1, states).sum(axis=1) / 2, -jnp.inf)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_scores_and_gradients_equal_those_of_a_dense_network(seed):
    random = np.random.default_rng(seed)
    facts = np.unique(random.integers((ENTITIES, ROWS // 2, ENTITIES), size=(22, 3)), axis=0).astype(np.int32)
    weights = fitting.initial_weights(ROWS, 3, random)
    edges = random.permutation(both_directions(facts[facts[:, 0] != facts[:, 2]]))[:4]
    edges[0, 2] = -1
    groups = Adjacency.of(facts, ENTITIES).groups
    spread = Pass(Propagator(weights=weights, beam=64), groups, beam_costs(groups), edges)
    cells, pull = np.nonzero(spread.logits > -np.inf), random.normal(size=(len(edges), ENTITIES))
    reached = cells[0], spread.reached.entities[cells]
    ours, to_logits = np.full(pull.shape, -np.inf), np.zeros_like(spread.logits)
    ours[reached], to_logits[cells] = spread.logits[cells], pull[reached]
    with jax.enable_x64():
        wide = {name: value.astype(np.float64) for name, value in weights.items()}
        theirs, back = jax.vjp(lambda w: jnp.stack([dense_logits(w, facts, e) for e in edges.tolist()]), wide)
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
        expected = back(pull)[0]
        for name, gradient in spread.gradients(to_logits).items():
            assert np.abs(gradient).max() > 0.01
            np.testing.assert_allclose(gradient, expected[name], atol=2e-4, rtol=1e-3, err_msg=name)


def test_the_heaviest_fill_their_places_whatever_their_order_and_hubs_take_more():
    star = np.array([(0, 0, tail) for tail in range(1, 200)], np.int32)
    costs, edges = beam_costs(Adjacency.of(star, 200).groups), np.zeros((1, 3), np.int32)
    mass = np.repeat(2.0 ** -np.arange(40), 5).astype(np.float32)
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(200)
        reached = Reached.of(order[:1], np.ones((1, 2), np.float32), 256)
        reached.mass[0, reached.find(np.zeros(200), order, add=True)] = mass[order]
        # The hub takes 13 of 50 places, and the next five entities tie for the last three.
        assert sorted(reached.beam(costs, edges, 50).entities) == list(range(35))


def test_full_slots_take_no_more_entities():
    reached = Reached.of(np.array([7]), np.ones((1, 2), np.float32), 4)
    found = reached.find(np.zeros(6), np.array([3, 7, 2**30, 11, 5, 3]), add=True)
    assert found.tolist() == [1, 0, 2, 3, -1, 1]


def test_masses_round_alike_wherever_the_arrays_lie_in_memory():
    random, queries = np.random.default_rng(0), 8
    facts = np.unique(random.integers((ENTITIES, ROWS // 2, ENTITIES), size=(200, 3)), axis=0)
    groups = Adjacency.of(facts.astype(np.int32), ENTITIES).groups
    edges = np.array([(source, 0, -1) for source in range(queries)], np.int32)
    factors = random.random((ROWS, 2, CHANNELS), np.float32)

    def masses(sent, message):
        reached = Reached.of(edges[:, 0], np.zeros((queries, CHANNELS), np.float32), 16)
        send(groups, reached.beam(beam_costs(groups), edges, 32), sent, factors, reached, message)
        return reached.mass

    for _ in range(5):
        memory = random.random((40, CHANNELS), np.float32)
        near, far = masses(memory[:queries], memory[queries]), masses(memory[:queries], memory[-1])
        assert near.any()
        np.testing.assert_array_equal(near, far)


def chains(seed, count=150):
    """`far` holds at the end of four steps, and `noise` joins anything."""
    random = np.random.default_rng(seed)
    nodes = random.permutation(5 * count).reshape(count, 5)
    steps = [(row[i], i % 2, row[i + 1]) for row in nodes for i in range(4)]
    noise = [(h, 2, t) for h, t in random.integers(5 * count, size=(5 * count, 2))]
    return np.unique(np.int32(steps + noise), axis=0), np.int32([(row[0], 3, row[4]) for row in nodes])


def test_it_learns_a_long_path_that_carries_over_to_other_entities():
    background, far = chains(0)
    known = Adjacency.of(np.concatenate([background, far]), 750)
    background, unseen = chains(1)

    def hits(queries):
        network = fitting.fit(known, far, rows=8, queries=queries, steps=4, beam=128, seed=0)
        found = Propagation(network, Adjacency.of(background, 750), background)(
            both_directions(unseen)[:, :2]
        )
        return (
            np.exp(found.log_probability[found.entities == both_directions(unseen)[found.query, 2]]).sum()
            / 300
        )

    assert hits(16) < 0.1 and hits(3200) > 0.9


def test_a_graph_without_a_second_path_anywhere_gets_an_untrained_network():
    pairs = np.int32([(0, 0, 1), (2, 0, 3)])
    network = fitting.fit(Adjacency.of(pairs, 4), pairs, rows=2, queries=64, steps=2, beam=4, seed=0)
    assert Propagation(network, Adjacency.of(pairs, 4), pairs)(np.int32([(0, 1)])).entities.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("entities", "facts", "targets", "queries"),
    [
        (20_000, 40_000, (), 40_000),
        (100_000, 200_000, (), 80_000),
        (5_000, 10_000, (), 0),
        (2_000, 40_000, (), 0),
        (20_000, 40_000, (0,), 16_000),
        (20_000, 21_000, (0,), 0),
    ],
)
def test_auto_propagates_on_large_sparse_graphs_with_enough_to_ask(entities, facts, targets, queries):
    train = np.random.default_rng(0).integers(entities, size=(facts, 3))
    train[:, 1] = np.arange(facts) % 20
    graph = injex.Graph(
        tuple(map(str, range(entities))), tuple(map(str, range(20))), train, train[:0], train[:0]
    )
    assert resolve({}, graph, targets).propagation == queries


@pytest.fixture(scope="module")
def propagating(run, tmp_path_factory):
    folder = shutil.copytree(run, tmp_path_factory.mktemp("propagating") / "run")
    return folder, injex.train(out=folder, **PROPAGATING)


@pytest.mark.slow
def test_a_run_keeps_its_network_and_answers_alone_as_in_bulk(propagating, model):
    folder, trained = propagating
    loaded = injex.load(folder, devices=1)
    assert "propagated" in loaded._run.rankers[BLEND].features
    assert loaded.evaluate().mrr == trained.evaluate().mrr > model.evaluate(scorer="embedding").mrr
    queries = [(h, r, None) for h, r, _ in loaded.graph.triples(loaded.graph.test[:12])]
    for (head, relation, _), many in zip(queries, loaded.predict_many(queries, top=3), strict=True):
        alone = loaded.predict(head=head, relation=relation, top=3)
        np.testing.assert_allclose([a.score for a in alone], [a.score for a in many], atol=1e-3)
    assert injex.load(folder, devices=3).evaluate().mrr == pytest.approx(loaded.evaluate().mrr, abs=2e-3)


@pytest.mark.slow
def test_turning_it_off_drops_it_and_losing_it_is_an_error(propagating, model, tmp_path):
    folder = shutil.copytree(propagating[0], tmp_path / "off")
    assert injex.train(out=folder, propagation=0, devices=1).evaluate().mrr == model.evaluate().mrr
    assert not (folder / "propagation.npz").exists()
    path = shutil.copytree(propagating[0], tmp_path / "damaged") / "propagation.npz"
    stored = dict(np.load(path))
    np.savez(path, **{**stored, "weights.by_fan": stored["weights.by_fan"][:, :2]})
    for _ in range(2):
        with pytest.raises(injex.InjexError, match=r"propagation\.npz is missing or damaged"):
            injex.load(path.parent)
        path.unlink(missing_ok=True)


@pytest.mark.slow
def test_extend_fits_it_again_only_for_a_new_relation_with_many_facts(propagating, tmp_path):
    _, trained = propagating
    copies = [
        (h, "citizen_of", t) for h, r, t in trained.graph.triples(trained.graph.train) if r == "nationality"
    ]
    few = trained.extend([*copies[:3], ("newcomer", "born_in", "rome")])
    assert few._run.propagator is trained._run.propagator
    assert few.predict(head="newcomer", relation="nationality")[0].tail == "italy"
    trained.extend(copies[1:], out=tmp_path / "many")
    many = injex.load(tmp_path / "many", devices=1)
    assert many._run.propagator.rows == 2 * len(many.graph.relations)
    assert many.predict(head=copies[0][0], relation="citizen_of")[0].tail == copies[0][2]


def test_it_is_not_asked_for_the_facts_that_the_blend_is_fitted_on(model, monkeypatch):
    asked = []
    monkeypatch.setattr(stage, "fit", lambda adjacency, facts, **_: asked.extend(facts.tolist()))
    stage.with_propagator(model._run, [Fold(np.arange(100), None, None)])
    assert asked == model.graph.train[100:].tolist()


def test_the_network_is_the_same_on_any_number_of_cores(monkeypatch):
    background, far = chains(0)
    known, networks = Adjacency.of(np.concatenate([background, far]), 750), []
    monkeypatch.setattr(fitting, "_STEPS", 4)
    for cores in (1, 5):
        monkeypatch.setattr("injex_jax.base.parallel.cores", lambda cores=cores: cores)
        networks.append(fitting.fit(known, far, rows=8, queries=256, steps=3, beam=32, seed=0).weights)
    assert all(np.array_equal(networks[0][name], networks[1][name]) for name in networks[0])
