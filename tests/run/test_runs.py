"""Resuming, refusing, and surviving damage."""

import dataclasses
import json
import shutil

import jax
import numpy as np
import pytest

import injex_jax as injex
from injex_jax.embedding.training import loop
from injex_jax.run.store import checkpoints as storage
from injex_jax.run.store import folder
from tests.helpers import PLAIN, assert_same_state, checkpoints, snapshot

pytestmark = pytest.mark.slow

RULED = {**PLAIN, "recipe": "auto", "blend": False, "max_length": 2, "negatives": 32, "rules_per_step": 16}


@pytest.fixture(scope="module")
def finished(graph, tmp_path_factory):
    """Runs of 2 + 2 and of 4 epochs."""
    root = tmp_path_factory.mktemp("runs")
    injex.train(graph, out=root / "parts", epochs=2, **RULED)
    injex.train(graph, out=root / "parts", epochs=4, devices=1)
    injex.train(graph, out=root / "whole", epochs=4, **RULED)
    return root


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished / "parts", tmp_path / "moved")


def test_two_and_two_epochs_equal_four(finished):
    assert_same_state(finished / "parts", finished / "whole")
    parts, whole = (injex.load(finished / name) for name in ("parts", "whole"))
    assert [(e["epoch"], e["loss"]) for e in parts.history] == [
        (e["epoch"], e["loss"]) for e in whole.history
    ]
    assert parts.predict("ann", "nationality") == whole.predict("ann", "nationality")


@pytest.mark.parametrize("name", ["a b%20c", "é#1?x=[2]"])
def test_a_run_opens_under_a_name_that_looks_like_a_url(finished, copy, name):
    moved = injex.load(copy.rename(copy.with_name(name)))
    assert moved.predict("ann", "nationality") == injex.load(finished / "parts").predict("ann", "nationality")


def test_a_run_resumes_on_another_device_count(graph, finished, copy):
    shutil.rmtree(checkpoints(copy)[-1])
    injex.train(graph, out=copy, devices=3)
    assert_same_state(copy, finished / "whole", atol=2e-3)
    assert injex.load(copy, devices=4).evaluate().mrr == pytest.approx(
        injex.load(copy, devices=1).evaluate().mrr
    )


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"rank": 9}, "`rank=8`"),
        ({"seed": 1}, "`seed=0`"),
        ({"rules": "none"}, "`rules`"),
        ({"graph": injex.example_graph(1)}, "another graph"),
    ],
)
def test_resuming_with_other_settings_is_refused(graph, copy, change, named):
    before = snapshot(copy)
    with pytest.raises(injex.InjexError, match=named):
        injex.train(**{"graph": graph, "out": copy, "epochs": 9, **change})
    assert snapshot(copy) == before


def test_a_folder_that_is_not_a_run_is_left_alone(graph, finished, tmp_path):
    model = injex.load(finished / "whole")
    (tmp_path / "run.json").write_text("{}")
    for write in (lambda: injex.train(graph, out=tmp_path), lambda: model.save(tmp_path)):
        with pytest.raises(injex.InjexError, match="not a run"):
            write()
    assert [path.name for path in tmp_path.iterdir()] == ["run.json"]


def test_a_second_trainer_is_refused(graph, copy):
    with folder.claim(copy), pytest.raises(injex.InjexError, match="another process"):
        injex.train(graph, out=copy)


def test_a_newer_format_is_refused(graph, copy):
    manifest = json.loads((copy / "run.json").read_text())
    (copy / "run.json").write_text(json.dumps({**manifest, "format": folder.FORMAT + 1}))
    for use in (lambda: injex.load(copy), lambda: injex.train(graph, out=copy)):
        with pytest.raises(injex.InjexError, match="upgrade"):
            use()


def test_a_pickle_in_a_run_is_not_executed(copy):
    class Trap:
        def __reduce__(self):
            return open, (str(copy / "sprung"), "w")

    np.savez(copy / "facts.npz", train=np.array([Trap()]))
    with pytest.raises(injex.InjexError, match="facts.npz"):
        injex.load(copy)
    assert not (copy / "sprung").exists()


def flip_bits(checkpoint):
    for path in checkpoint.rglob("*"):
        if path.is_file() and path.stat().st_size > 10_000:
            data = bytearray(path.read_bytes())
            data[len(data) // 2] ^= 0x10
            path.write_bytes(data)


def truncate(checkpoint):
    for path in checkpoint.rglob("*"):
        if path.is_file() and path.name != "record.json":
            path.write_bytes(path.read_bytes()[:10])


@pytest.mark.parametrize("damage", [flip_bits, truncate])
def test_a_damaged_latest_falls_back_and_ends_the_same(graph, finished, copy, damage, capsys):
    damage(checkpoints(copy)[-1])
    injex.train(graph, out=copy, devices=1)
    assert "is damaged" in capsys.readouterr().err
    assert_same_state(copy, finished / "whole")
    assert [entry["epoch"] for entry in injex.load(copy).history] == [1, 2, 3, 4]


def test_a_lack_of_memory_stops_a_resume_which_then_ends_the_same(graph, finished, copy, monkeypatch):
    def exhausted(*_, **__):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

    shutil.rmtree(checkpoints(copy)[-1])
    before = snapshot(copy / "checkpoints")
    with monkeypatch.context() as patch, pytest.raises(injex.InjexError, match="Every checkpoint is kept"):
        patch.setattr(storage.ocp.Checkpointer, "restore", exhausted)
        injex.train(graph, out=copy, devices=1)
    assert snapshot(copy / "checkpoints") == before
    injex.train(graph, out=copy, devices=1)
    assert_same_state(copy, finished / "whole")


def test_a_damaged_best_falls_back_with_a_warning(copy, caplog):
    truncate(checkpoints(copy, "best")[-1])
    assert injex.load(copy).predict("ann", "nationality")
    assert "is damaged" in caplog.text


def test_a_full_disk_keeps_the_previous_checkpoint(graph, finished, copy, monkeypatch, capsys):
    def full(self, directory, **_):
        directory.mkdir(parents=True)
        raise ValueError("RESOURCE_EXHAUSTED: No space left on device [details]")

    before = snapshot(copy / "checkpoints")
    monkeypatch.setattr(storage.ocp.Checkpointer, "save", full)
    with pytest.raises(injex.InjexError, match="could not be saved"):
        injex.train(graph, out=copy, epochs=5, devices=1)
    assert "No space left" in capsys.readouterr().err
    assert snapshot(copy / "checkpoints") == before
    assert injex.load(copy).predict("ann", "nationality") == injex.load(finished / "whole").predict(
        "ann", "nationality"
    )


def test_divergence_keeps_the_last_good_checkpoint(graph, copy, monkeypatch):
    before = snapshot(copy / "checkpoints")
    monkeypatch.setattr(loop, "_DIVERGED", 0)
    with pytest.raises(injex.InjexError, match="diverged.*checkpoint is kept"):
        injex.train(graph, out=copy, epochs=5, devices=1)
    assert snapshot(copy / "checkpoints") == before


def test_a_run_that_diverged_at_once_can_be_tried_again(graph, tmp_path):
    with pytest.raises(injex.InjexError, match="diverged.*`learning_rate`"):
        injex.train(graph, out=tmp_path, learning_rate=1e20, **PLAIN)
    with pytest.raises(injex.InjexError, match="no checkpoint"):
        injex.load(tmp_path)
    assert len(injex.train(graph, out=tmp_path, epochs=1, **PLAIN).history) == 1


def test_the_model_is_saved_before_the_blend_is_fitted(graph, copy, monkeypatch, caplog):
    monkeypatch.setattr("injex_jax.run.stages.rankers.with_rankers", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        injex.train(graph, out=copy, blend=True, devices=1)
    assert injex.load(copy).evaluate().scorer == "embedding"
    assert "no blend yet" in caplog.text


def test_early_stopping_keeps_the_best_epoch(graph, tmp_path):
    model = injex.train(graph, out=tmp_path, epochs=200, patience=2, **PLAIN)
    best = max(model.history, key=lambda entry: entry["valid_mrr"])
    assert len(model.history) == best["epoch"] + 2
    no_test = injex.Model(
        dataclasses.replace(model._run, graph=dataclasses.replace(graph, test=graph.test[:0])), model._vectors
    )
    assert no_test.evaluate("valid").mrr == pytest.approx(best["valid_mrr"])


def test_a_model_too_large_is_refused_before_anything_is_written(tmp_path):
    labels = tuple(map(str, range(2_000_000)))
    facts = np.array([[0, 0, 1]], np.int32)
    with pytest.raises(injex.InjexError, match=r"needs about [\d,.]+ GB.*`rank`"):
        injex.train(
            injex.Graph(labels, ("r",), facts, facts[:0], facts[:0]),
            out=tmp_path / "run",
            **{**PLAIN, "rank": 100_000},
        )
    assert not (tmp_path / "run").exists()


def test_the_step_compiles_once_in_a_fresh_run_and_once_in_a_resumed_one(graph, tmp_path, caplog):
    """The step is the one function that takes stacks of 24 edges."""
    for epochs in (2, 4):
        caplog.clear()
        with jax.log_compiles():
            injex.train(graph, out=tmp_path, epochs=epochs, **{**PLAIN, "batch_size": 24, "devices": 2})
        assert len([m for m in caplog.messages if m.startswith("Compiling") and ",24,3]" in m]) == 1


def test_ids_outside_the_labels_are_refused(copy):
    facts = dict(np.load(copy / "facts.npz"))
    facts["valid"][0, 2] = 10**6
    np.savez(copy / "facts.npz", **facts)
    with pytest.raises(injex.InjexError, match="facts.npz.*outside the labels"):
        injex.load(copy)


def test_training_goes_on_from_latest_when_every_best_is_damaged(graph, copy, capsys):
    for checkpoint in checkpoints(copy, "best"):
        truncate(checkpoint)
    assert len(injex.train(graph, out=copy, epochs=5, devices=1).history) == 5
    assert "resuming after epoch 4" in capsys.readouterr().err
