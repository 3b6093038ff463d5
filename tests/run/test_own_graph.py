"""One file of facts: the model of all facts, folds, targets, and resuming the stages."""

import collections
import dataclasses
import pickle
import shutil

import jax
import numpy as np
import pytest

import injex_jax as injex
from injex_jax.api.model import contents
from injex_jax.embedding.training.loop import Loop
from injex_jax.run.run import BLEND
from injex_jax.run.stages import folds, rankers
from injex_jax.run.store import folder
from tests.conftest import SMALL
from tests.helpers import PLAIN, cli, cli_json

pytestmark = pytest.mark.slow

OWN = {**SMALL, "folds": 2, "all_facts": None, "probability": False}


@pytest.fixture(scope="module")
def facts(graph):
    return graph.triples(graph.all_facts())


@pytest.fixture(scope="module")
def own_run(facts, tmp_path_factory):
    out = tmp_path_factory.mktemp("own")
    injex.train(facts, out=out, **OWN)
    return out


@pytest.fixture(scope="module")
def own(own_run):
    return injex.load(own_run, devices=1)


def test_held_out_facts_are_learned_and_are_evidence(own):
    held = own.graph.triples(own.graph.test)
    assert all(answers[0].score == 0 for answers in own.predict_many(held))
    assert own.evaluate(triples=held, scorer="embedding").mrr > own.evaluate(scorer="embedding").mrr + 0.03
    asked = [(h, "nationality", None) for h, r, _ in held if r == "born_in"]
    shown = {
        f
        for answers in own.predict_many(asked, top=1, include_known=True)
        for e in answers[0].evidence
        for f in e.facts
    }
    assert shown & set(held)
    (rule,) = (r for r in own.rules if r.head == "child_of" and r.body == (("parent_of", True),))
    assert rule.body_count == sum(r == "parent_of" for _, r, _ in own.graph.triples(own.graph.all_facts()))


def test_evaluate_says_which_model_it_measured(own):
    split, triples = own.evaluate(), own.evaluate(triples=own.graph.triples(own.graph.test))
    assert split.held_out_model and not split.fitted and split.mrr < 0.95 and "never saw" in repr(split)
    assert not triples.held_out_model and triples.trained == len(own.graph.test)


def test_the_test_facts_change_nothing_in_the_model_that_is_measured_on_them(own):
    graph = own.graph
    others = np.random.default_rng(0).integers(
        0, [len(graph.entities), len(graph.relations), len(graph.entities)], (300, 3)
    )
    twin = injex.train(dataclasses.replace(graph, test=others), **OWN)
    for first, second in zip(own._vectors.whole(), twin._vectors.whole(), strict=True):
        np.testing.assert_array_equal(first, second)
    assert own._run.rules.to_rules(graph.relations) == twin._run.rules.to_rules(graph.relations)
    for name, weights in own._run.rankers[BLEND].weights.items():
        np.testing.assert_array_equal(weights, twin._run.rankers[BLEND].weights[name])
    assert not np.array_equal(own.vector("ann"), twin.vector("ann"))


def test_given_splits_answer_from_training_alone_unless_asked(graph):
    splits = {name: graph.triples(getattr(graph, name)) for name in ("train", "valid", "test")}
    trained = [
        injex.train(splits, epochs=1, **PLAIN, **more).evaluate(triples=splits["test"]).trained
        for more in ({}, {"all_facts": True})
    ]
    assert trained == [0, len(graph.test)]


def test_export_extend_and_pickle_use_the_model_of_all_facts(own, tmp_path):
    own.export(tmp_path / "vectors")
    np.testing.assert_array_equal(
        np.load(tmp_path / "vectors" / "entities.npy")[own.graph.entity_id("ann")], own.vector("ann")
    )
    own.extend([("zoe", "born_in", "rome")], out=tmp_path / "grown")
    grown, held = injex.load(tmp_path / "grown", devices=1), own.graph.triples(own.graph.test[:1])[0]
    np.testing.assert_array_equal(grown.vector("ann"), own.vector("ann"))
    assert grown.predict(*held)[0].score == 0 and grown.evaluate().mrr == pytest.approx(
        own.evaluate().mrr, abs=0.01
    )
    answers = own.predict("ann", "nationality")
    assert pickle.loads(pickle.dumps(own)).predict("ann", "nationality") == answers


def test_every_stage_resumes_after_a_kill_and_ends_the_same(
    facts, own, own_run, tmp_path, monkeypatch, capsys
):
    def stop_at(target, name, call):
        calls, real = iter(range(1, 999)), getattr(target, name)
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(target, name, lambda *a, **k: 1 / 0 if next(calls) == call else real(*a, **k))
            injex.train(facts, out=tmp_path, **{**OWN, "progress": True})
        return capsys.readouterr().err

    monkeypatch.setattr("injex_jax.embedding.training.loop._TRAINING_PER_SAVING", 0)
    stop_at(Loop, "_end_epoch", OWN["epochs"] + 3)
    assert injex.load(tmp_path).predict("ann", "nationality")
    assert "resuming after epoch 2" in stop_at(folds, "rules_for", 2)
    [first] = (tmp_path / folder.FOLDS).rglob("*.npz")
    written = first.stat().st_mtime_ns
    assert "on all" not in stop_at(rankers, "with_rankers", 1)
    assert first.stat().st_mtime_ns == written and len(list(first.parent.glob("*.npz"))) == 2
    assert injex.train(facts, out=tmp_path, **OWN).predict("ann", "speaks") == own.predict("ann", "speaks")
    assert not (tmp_path / folder.FOLDS).exists()


@pytest.mark.long
def test_one_compiled_step_serves_the_run_its_folds_and_all_facts(facts, caplog):
    """The step is the one function that takes stacks of 40 edges."""
    with jax.log_compiles():
        injex.train(facts[::4], **{**OWN, "epochs": 1, "batch_size": 40})
    assert len([m for m in caplog.messages if m.startswith("Compiling") and ",40,3]" in m]) == 1


def test_what_a_resume_leaves_out_stays_as_stored(capsys, facts, tmp_path):
    (tmp_path / "f.tsv").write_text("".join("\t".join(fact) + "\n" for fact in facts[::5]))
    out, data = f"--out={tmp_path / 'run'}", f"--data={tmp_path / 'f.tsv'}"
    first = cli_json(
        capsys, "train", out, data, "--seed=3", "--recipe=complex-n3", "--rank=8", "--epochs=2", "--devices=1"
    )
    for flags in ([data], [], ["--epochs=1"]):
        assert cli_json(capsys, "train", out, "--devices=1", *flags) == first
    assert injex.load(tmp_path / "run").config.epochs == 2
    (tmp_path / "f.tsv").write_text("".join("\t".join(fact) + "\n" for fact in facts[::6]))
    assert "another graph" in cli(capsys, "train", out, data)[2]


def test_more_epochs_train_the_model_of_all_facts_anew(facts, tmp_path):
    short = injex.train(facts, out=tmp_path, epochs=1, **PLAIN).vector("ann")
    longer = injex.train(facts, out=tmp_path, epochs=3, **PLAIN).vector("ann")
    np.testing.assert_array_equal(longer, injex.train(facts, epochs=3, **PLAIN).vector("ann"))
    assert not np.array_equal(short, longer)


@pytest.mark.long
def test_a_graph_of_a_few_hundred_facts_gets_a_fitted_blend(facts):
    few = [fact for fact in facts if "rossi" in fact[0] or "conti" in fact[0]]
    fitted = [contents(injex.train(few, **{**OWN, "folds": n})).run.rankers[BLEND].fitted for n in (0, None)]
    assert 150 < len(few) < 400 and fitted == [False, True]


def test_a_target_is_what_is_held_out_and_gets_longer_rules(facts):
    settings = {**OWN, "epochs": 1, "blend": False, "target_length": 3}
    model = injex.train(facts, target="works_for", **settings)
    assert {r for _, r, _ in model.graph.triples(np.concatenate([model.graph.valid, model.graph.test]))} == {
        "works_for"
    }
    assert {rule.head for rule in model.rules if len(rule.body) == 3} == {"works_for"}
    with pytest.raises(injex.InjexError, match="unknown relation 'work_for'.*'works_for'"):
        injex.train(facts, target="work_for", **settings)


def test_a_validation_split_of_one_relation_is_a_target(facts, capsys):
    valid = [fact for fact in facts if fact[1] == "speaks"][::8]
    splits = {"train": sorted(set(facts) - set(valid)), "valid": valid}
    model = injex.train(splits, **{**OWN, "epochs": 1, "blend": False, "target_length": 3, "progress": True})
    assert collections.Counter(rule.head for rule in model.rules if len(rule.body) == 3).keys() == {"speaks"}
    assert "asks only for speaks" in capsys.readouterr().err


@pytest.mark.long
def test_extend_answers_on_a_whole_new_component(own, capsys):
    other = injex.example_graph(1)
    train, test = (
        [(f"2:{h}", r, f"2:{t}") for h, r, t in other.triples(s)] for s in (other.train, other.test)
    )
    grown = own.extend(train)
    said = capsys.readouterr().err
    assert "form a new part of the graph" in said and "fold 8 of the new facts" in said
    assert grown.evaluate(triples=test).mrr > own.evaluate().mrr - 0.07
    assert contents(grown).run.rankers[BLEND] is not contents(own).run.rankers[BLEND]


def test_epochs_reach_a_tracker_and_tensorboard(graph, tmp_path):
    from tensorboardX.proto.event_pb2 import Event

    seen = []
    model = injex.train(
        graph, epochs=2, on_epoch=seen.append, out=tmp_path, tensorboard=tmp_path / "events", **PLAIN
    )
    data, logged = next((tmp_path / "events").iterdir()).read_bytes(), {}
    while data:  # A record is its length, a checksum, the event and another checksum.
        size = int.from_bytes(data[:8], "little")
        event, data = Event.FromString(data[12 : 12 + size]), data[16 + size :]
        logged.update({(event.step, value.tag): value.simple_value for value in event.summary.value})
    assert seen == model.history and len(seen) == 2
    assert logged == pytest.approx(
        {(e["epoch"], name): e[name] for e in seen for name in ("loss", "valid_mrr")}
    )


@pytest.mark.parametrize("refusal", ["ENOLCK", "EOPNOTSUPP"])
def test_a_file_system_without_locks_gets_a_soft_one(own_run, tmp_path, monkeypatch, caplog, refusal):
    import errno
    import fcntl

    def flock(*_):
        raise OSError(getattr(errno, refusal), "no locks")

    monkeypatch.setattr(fcntl, "flock", flock)
    run = shutil.copytree(own_run, tmp_path / "run")
    with (
        folder.claim(run),
        pytest.raises(injex.InjexError, match="another process.*delete"),
        folder.claim(run),
    ):
        pass
    with folder.claim(run):
        assert "has no locks" in caplog.text
