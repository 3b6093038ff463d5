"""The table of decisions: it loses nothing, and the commands read it back."""

import csv
import io
import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import injex_jax as injex
from injex_jax.api.model import contents
from injex_jax.run.store.decisions import DecisionTable, TableError
from injex_jax.web import schemas
from tests.conftest import ROOT
from tests.helpers import cli, cli_json, false_facts, snapshot, start
from tests.web.test_serve import (
    ANN,
    ITALY,
    NATIONALITY,
    RENAMED,
    ROME,
    ROME_NAME,
    ok,
    served,
    with_hostile_labels,
)

HEADER = "head\trelation\ttail\tdecision"
LABELS = [label for label in RENAMED.values() if label != NATIONALITY]


def decide(client, fact, decision, **more):
    asked = dict(zip(("head", "relation", "tail"), fact, strict=True))
    return client.post("/api/decisions", json={**asked, "decision": decision, **more})


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return [tuple(row[:4]) for row in csv.reader(file, delimiter="\t")][1:]


def test_extend_and_false_facts_read_hostile_labels_back(model, tmp_path, capsys):
    hostile, table = with_hostile_labels(model), tmp_path / "decisions.tsv"
    hostile.save(tmp_path / "a")
    accepted = {(head, NATIONALITY, tail) for head, tail in zip(LABELS[1:], LABELS, strict=False)}
    rejected = {(tail, "speaks", head) for head, _, tail in accepted} | {(ANN, "born_in", ROME)}
    with served(hostile, table) as client:
        for fact in sorted(accepted | rejected):
            ok(decide(client, fact, "accepted" if fact in accepted else "rejected"), schemas.Decision)
    assert set(false_facts(table)) == rejected
    cli_json(capsys, "extend", f"--run={tmp_path / 'a'}", f"--out={tmp_path / 'b'}", f"--triples={table}")
    old, new = (contents(each).run for each in (hostile, injex.load(tmp_path / "b")))
    before, after = (set(run.graph.triples(run.graph.all_facts())) for run in (old, new))
    assert after == (before | accepted) - rejected and set(new.annotations.false_facts) == rejected


def test_a_decision_replaces_only_the_one_that_its_client_saw(model, tmp_path):
    table, fact = tmp_path / "new" / "d.tsv", (ANN, "lives_in", ROME)
    with served(with_hostile_labels(model), table) as client:
        ok(decide(client, (ANN, "lives_in", ROME_NAME), "accepted"))
        ok(decide(client, fact, "accepted"))  # A retry is no conflict.
        stale = decide(client, fact, "rejected")
        assert stale.status_code == 409 and stale.json()["decision"] == "accepted"
        assert rows(table) == [(*fact, "accepted")]
        ok(decide(client, fact, "rejected", previous="accepted"))
        assert rows(table) == [(*fact, "rejected")]
        assert ok(client.get("/api/decisions"), schemas.Decisions)["names"] == {ROME: ROME_NAME}
        ok(decide(client, fact, None, previous="rejected"))
        assert rows(table) == []


@pytest.mark.slow
def test_two_servers_share_a_table_and_a_kill_loses_nothing(run, model, graph, tmp_path):
    table, before = tmp_path / "d.tsv", snapshot(run)
    facts = [(entity, "speaks", "english") for entity in graph.entities[:60]]
    with start("serve", f"--run={run}", "--port=0", f"--decisions={table}", INJEX_TOKEN="") as process:
        try:
            address = process.stdout.readline()
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+\n", address), process.stderr.read()
            with (
                httpx.Client(base_url=address.strip(), trust_env=False, timeout=120) as first,
                served(model, table) as second,
                ThreadPoolExecutor(6) as pool,
            ):
                list(pool.map(lambda c, fact: ok(decide(c, fact, "accepted")), [first, second] * 30, facts))
                ok(decide(first, ("rome", "city_of", "italy"), "rejected"))
                process.kill()
        finally:
            process.kill()
    assert set(rows(table)) == {(*fact, "accepted") for fact in facts} | {
        ("rome", "city_of", "italy", "rejected")
    }
    assert snapshot(run) == before


def test_a_persons_own_columns_and_rows_are_kept(tmp_path):
    table = DecisionTable(tmp_path / "d.tsv")
    table.path.write_text(f"\ufeff{HEADER}\tnote\na\tr\tb\taccepted\task Eve\n\nc\tr\td\n", encoding="utf-8")
    table.decide(("a", "r", "b"), None, "accepted")
    table.decide(("e", "r", "f"), "rejected", None)
    assert table.path.read_text() == f"{HEADER}\tnote\nc\tr\td\t\t\na\tr\tb\t\task Eve\ne\tr\tf\trejected\t\n"
    assert table.read() == {("e", "r", "f"): "rejected"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a\tr\tb\tmaybe\n", "line 2: the decision must be"),
        ("a\tr\tb\taccepted\textra\n", "line 2: the row has 5 cells"),
        ("a\tr\tb\taccepted\na\tr\tb\trejected\n", "line 3: an earlier row"),
        ('"a\tr\tb\taccepted\n', "line 2: unexpected end"),
    ],
)
def test_a_damaged_table_is_named_and_left_alone(tmp_path, content, cause):
    table = DecisionTable(tmp_path / "d.tsv")
    table.path.write_text(f"{HEADER}\n{content}")
    with pytest.raises(TableError, match=cause):
        table.decide(("x", "r", "y"), "accepted", None)
    assert table.path.read_text() == f"{HEADER}\n{content}"


def test_a_decision_that_cannot_be_written_is_not_acknowledged(model, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    with served(model, tmp_path / "d.tsv") as client:
        ok(decide(client, ("ann", "speaks", "french"), "rejected"))
        monkeypatch.setattr("os.fsync", full)
        reply = decide(client, ("ann", "speaks", "german"), "accepted")
    assert reply.status_code == 503 and "No space left" in reply.text
    assert rows(tmp_path / "d.tsv") == [("ann", "speaks", "french", "rejected")]


def test_accepted_facts_are_downloaded_in_every_format(model, tmp_path):
    table, new, stated = tmp_path / "d.tsv", (ANN, NATIONALITY, ITALY), (ANN, "born_in", ROME)
    table.write_text(f"{HEADER}\nfrom\tanother\trun\taccepted\n")
    with served(with_hostile_labels(model), table) as client:
        assert client.get("/api/accepted").text.splitlines()[1].startswith("from\tanother\trun")
        for fact, decision in (
            (new, "accepted"),
            (stated, "accepted"),
            ((ANN, "speaks", "french"), "rejected"),
        ):
            ok(decide(client, fact, decision))
        formats = ok(client.get("/api/run"))["formats"]
        files = {name: client.get("/api/accepted", params={"format": name}) for name in formats}
        only_new = client.get("/api/accepted?format=jsonl&only_new=true").text.splitlines()
    assert {reply.status_code for reply in files.values()} == {200} and len(files) == 6
    assert files["ttl"].headers["content-disposition"] == 'attachment; filename="accepted.ttl"'
    assert {tuple(row[:3]) for row in list(csv.reader(io.StringIO(files["csv"].text)))[1:]} == {
        new,
        stated,
        ("from", "another", "run"),
    }
    assert len(files["nt"].text.splitlines()) == 3
    assert [json.loads(line)["tail"] for line in only_new] == [ITALY, "run"]


def test_the_documented_loop_makes_an_accepted_fact_evidence(run, tmp_path, capsys):
    """The manual's own request stands for the click."""
    manual = (ROOT / "docs" / "serve.md").read_text(encoding="utf-8")
    decision = json.loads(re.search(r"/api/decisions -d '(.*)'", manual)[1])
    folder = shutil.copytree(run, tmp_path / "a")
    with served(injex.load(folder), folder / "decisions.tsv") as client:
        ok(client.post("/api/decisions", json=decision))
    assert cli(capsys, "update", f"--run={folder}", f"--out={tmp_path / 'b'}")[0] == 0
    old, new = (injex.load(tmp_path / name).predict("ann", "speaks", top=3) for name in "ab")
    (polish,) = (answer for answer in new if answer.tail == "polish")
    assert ("ann", "nationality", "poland") in polish.evidence[0].facts
    assert "polish" not in [answer.tail for answer in old]
