"""`--minutes`, and the choices that keep a run short. No test here depends on a real clock."""

import dataclasses
import itertools
import re

import numpy as np
import pytest

import injex_jax as injex
from injex_jax.base import progress
from injex_jax.embedding.training import recipes
from injex_jax.embedding.training.config import AUTO, SIZED
from injex_jax.run.stages import costs, rankers
from injex_jax.run.stages.budget import Budget
from injex_jax.run.store import folder
from tests.conftest import SMALL
from tests.helpers import PLAIN, cli, cli_json

QUICK = [f"--{name}={value}" for name, value in SMALL.items() if name != "progress"]


def random_graph(entities, relations, facts, held=1_000):
    ids = np.random.default_rng(0).integers((entities, relations, entities), size=(facts, 3), dtype=np.int32)
    labels = (tuple(map(str, range(count))) for count in (entities, relations))
    return injex.Graph(*labels, ids[2 * held :], ids[:held], ids[held : 2 * held])


def sized(graph, minutes, slowness=1, **fixed):
    work = costs.Work(graph, costs.Machine(*[slowness] * 3), [0.0], False)
    config = Budget(work, fixed).at_start(recipes.resolve({"minutes": minutes, **fixed}, graph), 0)
    return config, sum(costs.seconds_after(None, config, work).values())


def test_less_time_or_a_slower_machine_gets_a_smaller_run_that_fits():
    graph = random_graph(30_000, 20, 90_000)
    configs, seconds = zip(*(sized(graph, minutes) for minutes in (0.7, 2, 3, 600)), strict=True)
    assert all(0.75 < taken / limit <= 1 for taken, limit in zip(seconds, (42, 120, 180), strict=False))
    for smaller, larger in itertools.pairwise(configs):
        assert all(
            getattr(smaller, name) < getattr(larger, name) for name in ("rank", "epochs", "propagation")
        )
    assert configs[-1] == recipes.resolve({"minutes": 600}, graph)
    assert sized(graph, 4, slowness=2)[0] == dataclasses.replace(configs[1], minutes=4)
    assert sized(graph, 2, rank=200)[0].rank == 200


def test_too_few_minutes_are_refused_with_a_number_that_is_accepted():
    graph = random_graph(30_000, 20, 90_000)
    with pytest.raises(injex.InjexError, match="too short.*with your `rank`") as refusal:
        sized(graph, 0.05, rank=64)
    possible = float(re.search(r"Give `minutes=([\d.]+)", str(refusal.value))[1])
    assert sized(graph, possible, rank=64)[1] <= 60 * possible < 60


@pytest.mark.slow
def test_a_run_that_falls_behind_is_cut_and_a_resume_repeats_its_choices(graph, tmp_path, monkeypatch):
    monkeypatch.setattr(costs, "this_machine", lambda _: costs.Machine(1, 1, 1))
    monkeypatch.setattr(progress, "elapsed", lambda: 600 * (len(folder.read_history(tmp_path)) >= 2))
    settings = {"minutes": 10, "rank": 16, "max_length": 2, "probability": False, "devices": 1}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(rankers, "with_rankers", lambda *_: 1 / 0)
        injex.train(graph, out=tmp_path, **settings)
    chosen = folder.read(tmp_path).config
    assert (chosen.epochs, chosen.folds, chosen.blend_members) == (2, 0, 1)
    monkeypatch.setattr(progress, "elapsed", lambda: 0)
    model = injex.train(graph, out=tmp_path, **settings)
    assert model.config == chosen and len(model.history) == 2 and model.evaluate().scorer == "blend"


@pytest.mark.slow
def test_gains_under_the_tolerance_end_training(graph):
    mrrs = [e["valid_mrr"] for e in injex.train(graph, epochs=30, patience=2, tolerance=1e9, **PLAIN).history]
    assert len(mrrs) == 3 and mrrs == sorted(mrrs)


@pytest.mark.slow
@pytest.mark.parametrize("refit", ["continued", "kept"])
def test_the_model_of_all_facts_goes_on_from_the_held_out_one_or_keeps_it(graph, tmp_path, refit):
    injex.train(graph, out=tmp_path / "a", **{**SMALL, "all_facts": True, "blend": False, "refit": refit})
    injex.load(tmp_path / "a").save(tmp_path / "b")
    for model in map(injex.load, (tmp_path / "a", tmp_path / "b")):
        gain = model.evaluate(triples=graph.triples(graph.test)).mrr - model.evaluate().mrr
        assert gain == 0 if refit == "kept" else gain > 0.02
        assert len(model._answering.run.graph.train) == len(graph.all_facts())


def test_the_recipe_spends_by_what_pays_and_its_help_is_true(graph):
    graphs = (
        graph,
        random_graph(100, 20, 10_000),
        random_graph(30_000, 5_000, 60_000),
        random_graph(30_000, 9, 300_000),
    )
    small, dense, wordy, large = configs = [recipes.resolve({}, each) for each in graphs]
    assert (small.max_length, dense.max_length) == (3, 2)
    assert (wordy.propagation, wordy.relation_weight) == (0, 0)
    assert (small.refit, wordy.refit, large.refit) == ("afresh", "continued", "kept")
    measured = dataclasses.replace(graphs[1], valid=graphs[1].train[:1_000])
    patient = recipes.resolve({}, measured)
    assert (patient.tolerance, patient.patience, small.tolerance, small.patience) == (0, 12, 0.005, 5)
    assert recipes.resolve({"rank": 10_000}, measured).refit == "afresh"
    for config in configs:
        told = injex.Config(**AUTO, **{name: getattr(config, name) for name in SIZED})
        assert config == told


@pytest.mark.slow
def test_train_shows_its_stages_and_ends_on_a_verdict_beside_a_baseline(graph, tmp_path, capsys):
    code, out, err = cli(capsys, "train", f"--out={tmp_path}", *QUICK)
    assert code == 0 and len((out + err).splitlines()) < 25 and "left] training the vectors" in err
    assert "Not tested: entities without facts; 'official_language'" in out
    assert f"injex missing --run={tmp_path}" in out and "not clearly better" not in out
    true, ranks = set(map(tuple, graph.all_facts().tolist())), []
    for fact, end in itertools.product(graph.test.tolist(), (0, 2)):
        counts = np.bincount(graph.train[graph.train[:, 1] == fact[1], end], minlength=len(graph.entities))
        rivals = counts[[e for e in range(len(counts)) if (*fact[:end], e, *fact[end + 1 :]) not in true]]
        ranks.append(1 + np.sum(rivals > counts[fact[end]]) + np.sum(rivals == counts[fact[end]]) / 2)
    result = cli_json(capsys, "train", f"--out={tmp_path}")
    assert result["baseline_mrr"] == pytest.approx(np.mean(1 / np.array(ranks))) and not result["sampled"]
    assert result["mrr"] == injex.load(tmp_path, devices=1).evaluate().mrr


@pytest.mark.slow
def test_an_interrupt_after_the_first_model_says_that_the_run_answers(tmp_path, capsys, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(rankers, "with_rankers", interrupt)
    code, _, err = cli(capsys, "train", f"--out={tmp_path}", *QUICK)
    assert code == 130 and "answers already" in err
    assert cli_json(capsys, "predict", f"--run={tmp_path}", "--head=ann", "--relation=speaks")["answers"]
