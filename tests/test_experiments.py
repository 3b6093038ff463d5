"""The experiment scripts, on tiny stand-ins for their data."""

import json
import sys

import numpy as np
import pytest

import injex_jax as injex
from experiments import convergence, fb15k237_zero, nell_one, scarcity, sweep, tables
from experiments.speed import bench
from injex_jax.cli.main import parse
from injex_jax.embedding.complex import multiply, relation_rows
from injex_jax.embedding.training.batches import Batches
from injex_jax.embedding.training.config import check_settings
from injex_jax.graph.graph import both_directions
from injex_jax.rules.mining import miner as mining
from tests.conftest import ROOT

TINY = {"rank": 8, "epochs": 1, "max_length": 2, "devices": 1}


@pytest.fixture(scope="module")
def nell(graph, tmp_path_factory):
    """The example in NELL-One's layout."""
    folder, triples = tmp_path_factory.mktemp("nell"), graph.triples(graph.train)
    tasks = {"train": ["speaks", "works_for"], "test": ["nationality"]}
    files = {
        f"{s}_tasks.json": {r: [t for t in triples if t[1] == r] for r in names} for s, names in tasks.items()
    }
    asked = files["test_tasks.json"]["nationality"]
    files["rel2candidates.json"] = {"nationality": sorted({t for *_, t in asked})}
    files["e1rel_e2.json"] = {h + r: [t for g, _, t in asked if g == h] for h, r, _ in asked}
    files["ent2ids"] = {label: index for index, label in enumerate([*graph.entities, "alone"])}
    for name, content in files.items():
        (folder / name).write_text(json.dumps(content))
    background = [t for t in triples if t[1] not in tasks["train"] + tasks["test"]]
    (folder / "path_graph").write_text("".join("\t".join(t) + "\n" for t in background))
    return nell_one.read(folder, "test")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "injex"])
@pytest.mark.long
def test_no_nell_query_reaches_mining_or_training(nell, method, monkeypatch):
    """Records all facts that the miner and the trainer are given, and swaps the queries for a tripwire."""
    seen, mine, batch = [], mining.mine_rules, Batches.__init__
    monkeypatch.setattr(
        mining, "mine_rules", lambda facts, *a, **k: seen.append(facts) or mine(facts, *a, **k)
    )
    monkeypatch.setattr(
        Batches, "__init__", lambda self, facts, *a, **k: seen.append(facts) or batch(self, facts, *a, **k)
    )
    model, alone = nell_one.learn(nell._replace(queries=None, known=None), method, TINY)
    assert set(alone.graph.triples(alone.graph.train)) == {*nell.background, *nell.support}
    graph = model.graph
    reached = {triple for facts in (*seen, graph.valid, graph.test) for triple in graph.triples(facts)}
    assert len(seen) >= 3 and set(nell.support) <= reached and not reached & set(nell.queries)
    metrics = model.evaluate(triples=nell.queries, side="tail", candidates=nell.candidates, known=nell.known)
    assert metrics.queries == len(nell.queries) and metrics.head is None


def test_the_nell_baseline_puts_links_before_the_support_and_that_before_degree():
    facts = [("linked", "other", "head"), *((f"e{i}", "other", "hub") for i in range(3))]
    candidates = {"r": ["lone", "hub", "shown", "linked"]}
    for rank, tail in enumerate(reversed(candidates["r"]), 1):
        data = nell_one.Benchmark(facts, [], [("x", "r", "shown")], [("head", "r", tail)], [], candidates, [])
        assert nell_one.baseline(data, facts)["mrr"] == round(1 / rank, 4)


def test_the_real_nell_one_has_2147_queries_and_none_in_what_is_learned_from(shared_data):
    data = nell_one.read(shared_data / "nell-one", "test")
    assert len(set(data.queries)) == 2147 and len(data.support) == 11
    assert not set(data.queries) & {*data.background, *data.teaching, *data.support}


@pytest.mark.slow
def test_the_zero_protocols_ask_what_they_say(graph):
    data = fb15k237_zero.Benchmark.of(graph, ("nationality", "speaks"))
    assert not {"nationality", "speaks"} & set(data.background.relations)
    assert set(data.support(1, 0)) < set(data.support(3, 0)) <= set(data.removed["train"])
    base = injex.train(data.background, recipe="bounded", **TINY)
    cell = fb15k237_zero.measure(data, lambda: base, 3, 0, "test")
    assert cell["clean"]["queries"] == 2 * len(data.removed["test"])
    assert cell["paper"]["queries"] == 2 * (sum(map(len, data.removed.values())) - 6)


def test_thinning_keeps_nested_shares_of_the_named_relations_alone(graph):
    small, large = (scarcity.thinned(graph, [1, 3], percent, 0) for percent in (5, 25))
    expected = graph.relation_counts()
    expected[[1, 3]] = (expected[[1, 3]] / 4).round()
    assert large.relation_counts().tolist() == expected.tolist()
    assert set(graph.triples(small.train)) < set(graph.triples(large.train))


def test_barring_the_own_entity_lifts_just_the_answers_that_it_beat(model):
    graph = model.graph
    entities, relations = model._vectors.whole()
    true, reciprocals = {tuple(edge) for edge in both_directions(graph.all_facts()).tolist()}, []
    for source, row, target in both_directions(graph.test).tolist():
        scores = entities @ multiply(entities[source], relation_rows(relations)[row])
        above = np.flatnonzero(scores > scores[target]).tolist()
        reciprocals.append(1 / (1 + sum(e != source and (source, row, e) not in true for e in above)))
    barred = convergence.own_entity_barred(model).mrr
    assert model.evaluate(scorer="embedding").mrr < barred == pytest.approx(np.mean(reciprocals), abs=1e-5)


@pytest.mark.slow
def test_the_sweep_selects_on_validation_and_resumes(graph, tmp_path, monkeypatch):
    arguments = graph, {"learning_rate": [1e-6, 0.2]}, tmp_path
    first = sweep.sweep(*arguments, recipe="complex-n3", **TINY)
    assert first["best"] == "learning_rate=0.2"
    monkeypatch.setattr(injex, "train", None, raising=False)
    assert sweep.sweep(*arguments, recipe="complex-n3", **TINY) == first


@pytest.mark.parametrize(
    "path", sorted((ROOT / "experiments" / "flags").glob("*")), ids=lambda path: path.name
)
def test_flag_files_hold_valid_settings(path):
    options = parse("train", [f"--flagfile={path}", "--out=x"])
    assert "rank" in check_settings({k: v for k, v in options.items() if hasattr(injex.Config, k)})


def test_timers_take_turns_and_the_first_round_does_not_count(monkeypatch):
    monkeypatch.setattr(bench, "_SPIN_SECONDS", 0)
    clock = iter([99, 99, 1, 10, 2, 90, 9, 20])
    assert bench.in_turns({"a": clock.__next__, "b": clock.__next__}, rounds=3) == {"a": 2, "b": 20}


def test_a_peer_that_fails_is_named_with_its_error(graph, tmp_path):
    surroundings = bench.Bench(None, tmp_path, sys.executable, None)
    surroundings.graph = graph
    with surroundings.peer("absent") as measure, pytest.raises(injex.InjexError, match=r"absent_complex\.py"):
        measure()


def test_the_tables_in_the_docs_are_those_of_the_results():
    for page in tables.pages():
        text = page.read_text(encoding="utf-8")
        assert tables.filled(text) == text, f"run `python -m experiments.tables` for {page.name}"
