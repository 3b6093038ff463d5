"""`update`, `extend --remove`, and the curated graph that comes out."""

import dataclasses
import shutil
import signal

import numpy as np
import pytest

import injex_jax as injex
from injex_jax.api.model import contents, has_audit
from injex_jax.graph.annotations import SAME_ENTITY, SAME_RELATION, Annotations, Attribute
from injex_jax.graph.curation import Difference, Merges, curated
from injex_jax.io.write_graph import write_graph
from injex_jax.run.stages import new_vectors
from injex_jax.run.store.decisions import DecisionTable
from tests.conftest import ROOT
from tests.helpers import cli, cli_json, snapshot, start, wait_for

BORN, POLISH, ITALIAN = (
    ("ann", "born_in", "rome"),
    ("ann", "speaks", "polish"),
    ("ann", "nationality", "italy"),
)


def facts_of(graph, *splits):
    return {
        fact
        for split in splits or ("train", "valid", "test")
        for fact in graph.triples(getattr(graph, split))
    }


def random_graph(random, held_out=()):
    facts = {(f"e{h}", f"r{r}", f"e{t}") for h, r, t in random.integers([12, 3, 12], size=(90, 3)).tolist()}
    facts = [tuple(fact) for fact in random.permutation(sorted(facts)).tolist()]
    graph = injex.read_graph({"train": facts[20:], "valid": facts[:10], "test": facts[10:20]})
    return dataclasses.replace(graph, held_out=held_out)


@pytest.mark.parametrize("seed", range(8))
def test_curation_is_what_sets_of_labels_give(seed):
    random = np.random.default_rng(seed)
    old, data = (random_graph(random, ("valid", "test")) for _ in range(2))
    judged = [
        (f"e{h}", f"r{r}", f"e{t}") for h, r, t in random.integers([3, 0, 3], [12, 2, 12], (30, 3)).tolist()
    ]
    decisions = {fact: bool(random.integers(2)) for fact in judged}
    decisions |= {
        ("e0", SAME_ENTITY, "e1"): True,
        ("e1", SAME_ENTITY, "e2"): True,
        ("e3", SAME_ENTITY, "e4"): False,
    }
    decisions[("r2", SAME_RELATION, "r1")] = True
    into = {"e0": "e2", "e1": "e2", "r2": "r1"}

    def merged(facts):
        pairs = ((fact, tuple(into.get(label, label) for label in fact)) for fact in facts)
        return {new for fact, new in pairs if new[0] != new[2] or fact[0] == fact[2]}

    graph = curated(old, data, decisions, ())
    true, false = ({fact for fact in judged if decisions[fact] == verdict} for verdict in (True, False))
    stated = merged(facts_of(data))
    assert facts_of(graph) == (stated | true) - false and len(graph.all_facts()) == len(facts_of(graph))
    kept = merged(facts_of(old, "test")) - merged(facts_of(old, "train", "valid"))
    assert facts_of(graph, "test") == (kept & stated) - false
    assert graph.annotations.changes == {
        **dict.fromkeys(facts_of(graph) - facts_of(data), True),
        **dict.fromkeys(facts_of(data) - facts_of(graph), False),
    }
    assert set(graph.annotations.false_facts) == false and graph.annotations.aliases["e2"] == ("e0", "e1")
    assert set(graph.entities).isdisjoint(into) and graph.relations == ("r0", "r1")


def test_merges_in_a_circle_leave_one_label_and_changes_that_cancel_leave_none():
    assert Merges.of({(a, SAME_ENTITY, b): True for a, b in ("ab", "bc", "ca")}).entities == {
        "a": "c",
        "b": "c",
    }
    assert Difference([BORN], [POLISH]).after({BORN: False, ITALIAN: True}) == {ITALIAN: True, POLISH: False}


ODD = [
    "=1+1",
    "'quoted",
    "@ann",
    "-1x",
    "# no comment",
    'say "hi"',
    "a\tb,c;d",
    "two\nlines",
    "東京",
    "http://e.org/a#b",
]


@pytest.mark.parametrize("ending", ["tsv", "csv", "jsonl", "nt", "ttl", "neo4j.csv"])
def test_an_exported_graph_reads_back(ending, tmp_path):
    facts = [(head, "knows" if i % 2 else "+likes", tail) for i, head in enumerate(ODD) for tail in ODD[:i]]
    graph = injex.read_graph({"train": facts})
    write_graph(path := tmp_path / f"graph.{ending}", graph)
    assert facts_of(injex.read_graph(path)) == set(facts)
    assert ending != "csv" or "'=1+1" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize("ending", ["tsv", "csv", "jsonl"])
def test_a_table_keeps_weights_and_directions(ending, tmp_path):
    (tmp_path / "in.csv").write_text("head,relation,tail,weight\na,near,b,0.3\nb,near,c,\na,owns,c,0.9\n")
    graph = injex.read_graph({"train": tmp_path / "in.csv"}, undirected="near")
    write_graph(path := tmp_path / f"graph.{ending}", graph)
    again = injex.read_graph({"train": path})
    assert again.undirected == ("near",) and facts_of(again) == facts_of(graph)
    np.testing.assert_array_equal(again.weights_of(again.train), graph.weights_of(graph.train))


def test_rdf_keeps_what_is_known_of_the_entities(tmp_path):
    notes = Annotations(
        names={"a": "Ann"},
        aliases={"a": ("Annie",)},
        types={"a": ("Person",), "lone": ("Person",)},
        descriptions={"b": "A town."},
        attributes={"age": Attribute("number", {"a": 41.0, "b": 900.5})},
    )
    facts = np.array([[0, 0, 1]])
    write_graph(
        tmp_path / "g.ttl",
        injex.Graph(("a", "b", "lone"), ("in",), facts, facts[:0], facts[:0], annotations=notes),
    )
    again = injex.read_graph(tmp_path / "g.ttl")
    assert (
        again.entities == ("a", "b", "lone") and dataclasses.replace(again.annotations, prefixes={}) == notes
    )


@pytest.fixture(scope="module")
def rounds(run, graph, tmp_path_factory):
    """An old run with decisions, its data as it stands a week later, and the updated run."""
    folder = tmp_path_factory.mktemp("rounds")
    old, table = shutil.copytree(run, folder / "old"), DecisionTable(folder / "old" / "decisions.tsv")
    for fact, decision in (
        (ITALIAN, "accepted"),
        (BORN, "rejected"),
        (("turin", SAME_ENTITY, "milan"), "accepted"),
    ):
        table.decide(fact, decision, None)
    gone = {fact for fact in graph.triples(graph.train[::40]) if "ann" not in fact and "turin" not in fact}
    data = sorted(facts_of(graph) - gone | {("zoe", "born_in", "lyon"), ("zoe", "lives_in", "lyon")})
    (folder / "data.tsv").write_text("".join("\t".join(fact) + "\n" for fact in data))
    before = snapshot(old)
    injex.load(old, devices=1).update(folder / "data.tsv", out=folder / "new", progress=False)
    assert snapshot(old) == before
    return folder, injex.load(folder / "new", devices=1), gone


@pytest.mark.slow
def test_an_update_applies_the_data_and_the_decisions_on_the_old_split(rounds, model, graph):
    _, new, gone = rounds
    facts = facts_of(new.graph)
    assert (
        ITALIAN in facts
        and BORN not in facts
        and gone.isdisjoint(facts)
        and "turin" not in new.graph.entities
    )
    assert {fact for fact in facts_of(graph, "test") if "turin" not in fact} <= facts_of(new.graph, "test")
    assert new.evaluate().mrr > model.evaluate().mrr - 0.03
    assert new.predict("zoe", "nationality", top=1)[0].tail == "france"
    assert new.predict("turin", "city_of", "italy")[0].head == "milan"
    rejected, removed = new.predict(*BORN)[0], new.predict_many(gone)
    assert rejected.to_dict()["rejected"] and "[rejected as false]" in str(rejected)
    assert not any(answers[0].rejected or answers[0].known for answers in removed)
    assert not any(gone.intersection(e.facts) for answers in removed for e in answers[0].evidence)


@pytest.mark.slow
def test_an_update_forgets_removed_facts(model):
    """The vectors must first have learned facts that nothing else supports."""
    noise = [(person, "works_for", "japan") for person in model.graph.entities if person.endswith("_rossi")]
    taught = model.extend(noise, fine_tune=True, epochs=25, progress=False)
    updated = taught.update(sorted(facts_of(model.graph)), progress=False)
    then, now = (
        each.evaluate(triples=noise, scorer="embedding", side="tail").mrr for each in (taught, updated)
    )
    assert now < then / 3


def test_the_end_of_a_removed_fact_that_has_fewer_facts_starts_afresh(model, graph, monkeypatch):
    monkeypatch.setattr(new_vectors, "_train_all", lambda run, layout, start, *_, **__: start)
    run, old = model._run, model._vectors.whole()
    before = np.concatenate([graph.train, graph.ids([("italy", "city_of", "ann")])])
    lengths = np.linalg.norm(new_vectors.retrain(run, None, old, 1, before).entities, axis=1)
    shares = lengths / np.linalg.norm(old.entities, axis=1)
    assert shares[graph.entity_ids["ann"]] < 0.05
    np.testing.assert_allclose(np.delete(shares, graph.entity_ids["ann"]), 0.7, rtol=1e-4)


@pytest.mark.slow
def test_decisions_outlive_the_round_and_the_graph_comes_out(rounds, capsys, tmp_path):
    folder, new, _ = rounds
    assert (
        DecisionTable(folder / "new" / "decisions.tsv").read()
        == DecisionTable(folder / "old" / "decisions.tsv").read()
    )
    (tmp_path / "merge.csv").write_text("lives_in,born_in\n")
    flags = f"--run={folder / 'new'}", f"--out={tmp_path / 'c'}", f"--data={folder / 'data.tsv'}"
    code, out, err = cli(capsys, "update", *flags, f"--merge={tmp_path / 'merge.csv'}")
    assert code == 0 and "states 1 facts that were rejected, such as ann born_in rome" in err
    assert "relations: added 0, removed 1" in out and "MRR" in out
    third = injex.load(tmp_path / "c", devices=1)
    assert ITALIAN in facts_of(third.graph) and BORN not in facts_of(third.graph)
    assert third.predict("zoe", "nationality", top=1)[0].tail == "france"
    cli_json(capsys, "export", flags[0], f"--facts={tmp_path / 'g.csv'}", f"--changes={tmp_path / 'c.tsv'}")
    assert facts_of(injex.read_graph(tmp_path / "g.csv")) == facts_of(new.graph)
    changes = [line.split("\t") for line in (tmp_path / "c.tsv").read_text().splitlines()]
    assert [row for row in changes if not {"turin", "milan"} & set(row)] == [
        ["head", "relation", "tail", "change"],
        [*BORN, "removed"],
        [*ITALIAN, "added"],
    ]
    assert "must end in .tsv" in cli(capsys, "export", flags[0], f"--changes={tmp_path / 'c.ttl'}")[2]


@pytest.mark.slow
def test_a_killed_update_loses_nothing_and_can_be_given_again(rounds, tmp_path):
    old, out = rounds[0] / "old", tmp_path / "b"
    before, process = snapshot(old), start("update", f"--run={old}", f"--out={out}")
    wait_for((out / "facts.npz").exists, process)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert snapshot(old) == before
    with pytest.raises(injex.InjexError, match="stopped before it was set up"):
        injex.load(out)
    assert ITALIAN in facts_of(injex.load(old, devices=1).update(out=out, progress=False).graph)


def test_an_update_refuses_what_it_cannot_apply(model):
    with pytest.raises(injex.InjexError, match="'romee'; the nearest are 'rome'"):
        model.update(merge={"romee": "milan"})
    with pytest.raises(injex.InjexError, match="another graph"):
        model.update([("x", "r", "y")], progress=False)


def test_extend_removes_facts_and_keeps_a_split_that_is_given_again(run, graph, tmp_path, capsys):
    (tmp_path / "all.tsv").write_text(
        "".join("\t".join(f) + "\n" for f in sorted(facts_of(graph) - {BORN} | {POLISH}))
    )
    (tmp_path / "gone.tsv").write_text("\t".join(BORN) + "\n")
    flags = f"--triples={tmp_path / 'all.tsv'}", f"--remove={tmp_path / 'gone.tsv'}"
    _, out, _ = cli(capsys, "extend", f"--run={run}", f"--out={tmp_path / 'b'}", *flags)
    new = injex.load(tmp_path / "b")
    assert "facts: added 1, removed 1" in out and facts_of(new.graph, "test") == facts_of(graph, "test")
    assert BORN not in facts_of(new.graph) and not len(contents(new).run.false_facts)


@pytest.mark.slow
def test_a_confirmed_fact_leaves_the_audit_whose_folds_are_handed_on(tmp_path, capsys):
    old = injex.load(
        shutil.copytree(ROOT / "tests" / "fixtures" / "format-2-audited", tmp_path / "a"), devices=1
    )
    worst = old.audit(top=1)[0]
    DecisionTable(tmp_path / "a" / "decisions.tsv").decide(
        fact := (worst.head, worst.relation, worst.tail), "accepted", None
    )
    new = old.extend(tmp_path / "a" / "decisions.tsv", out=tmp_path / "b")
    assert has_audit(new) and fact in DecisionTable(tmp_path / "b" / "decisions.tsv").read()
    assert fact not in [(a.head, a.relation, a.tail) for a in new.audit(top=200)]
    assert "training without" not in capsys.readouterr().err
