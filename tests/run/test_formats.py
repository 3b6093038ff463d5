"""Runs stored by released versions open with the answers that those versions gave."""

import json
import shutil

import pytest

import injex_jax as injex
from injex_jax.run.store.decisions import DecisionTable
from tests.conftest import ROOT
from tests.helpers import snapshot

FIXTURES = ROOT / "tests" / "fixtures"
RECORDED = {
    name: recorded
    for path in sorted(FIXTURES.glob("format-*-recorded.json"))
    for name, recorded in json.loads(path.read_text()).items()
}
"""What `fixtures/record.py` noted of each run, with the release that stored it."""


def assert_same(now, then, place=""):
    """Later releases may add keys, and round differently."""
    if isinstance(then, dict):
        for key in then:
            assert_same(now[key], then[key], f"{place}/{key}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_same(*pair, f"{place}/{index}")
    else:
        assert now == (pytest.approx(then, abs=1e-3) if isinstance(then, float) else then), place


def assert_as_recorded(model, recorded):
    for case in recorded["predictions"]:
        assert_same(model.predict(**case["query"]).to_dict()["answers"], case["answers"], str(case["query"]))
    assert_same({scorer: model.evaluate(scorer=scorer).mrr for scorer in recorded["mrr"]}, recorded["mrr"])
    if "missing" in recorded:
        assert_same(model.missing(top=5).to_dict()["answers"], recorded["missing"])
        assert_same(model.missing_share, recorded["missing_share"])


@pytest.mark.parametrize("name", [name for name in RECORDED if "resumed" not in name])
def test_a_stored_run_gives_its_recorded_answers(name):
    assert_as_recorded(injex.load(FIXTURES / name, devices=1), RECORDED[name])


def test_a_stored_audit_and_its_decisions_are_used_as_they_are(tmp_path):
    run = shutil.copytree(FIXTURES / "format-2-audited", tmp_path / "run")
    before = snapshot(run)
    now, then = injex.load(run).audit(top=5).to_dict()["answers"], RECORDED["format-2-audited"]["audit"]
    # Weak rules and unrelated replacements are no longer shown.
    assert_same(now, [{k: v for k, v in each.items() if k not in ("evidence", "instead")} for each in then])
    assert snapshot(run) == before
    assert DecisionTable(run / "decisions.tsv").read() == {
        ("ann", "nationality", "italy"): "accepted",
        ("ann", "speaks", "polish"): "rejected",
    }


def test_a_stored_few_shot_ranker_keeps_its_bonus_for_a_linked_candidate():
    model = injex.load(FIXTURES / "format-2-extended", devices=1)
    free, limited = (
        {a.tail: a.score for a in model.predict("ann", "resides_in", top=200, candidates=candidates)}
        for candidates in (None, model.graph.entities)
    )
    assert limited["rome"] - limited["france"] == pytest.approx(free["rome"] - free["france"] + 4, abs=1e-3)


def test_format_1_keeps_its_plain_evidence_when_saved_but_not_when_extended(tmp_path):
    injex.load(FIXTURES / "format-1-one-file").save(tmp_path / "saved")
    saved = injex.load(tmp_path / "saved", devices=1)
    assert saved.predict("ann", "nationality")[0].evidence[0].support is None
    assert (
        saved.extend([("ann", "speaks", "polish")]).predict("ann", "nationality")[0].evidence[0].support > 100
    )


def test_a_format_1_run_with_a_rule_file_gives_its_recorded_answers():
    predictions = json.loads((FIXTURES / "format-1-predictions.json").read_text())
    assert_as_recorded(injex.load(FIXTURES / "format-1"), {"predictions": predictions, "mrr": {}})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1-interrupted", "format-2-interrupted"])
@pytest.mark.long
def test_an_interrupted_run_resumes_on_its_stored_split(name, graph, tmp_path):
    run = shutil.copytree(FIXTURES / name, tmp_path / "run")
    facts = [fact for split in (graph.train, graph.valid, graph.test) for fact in graph.triples(split)]
    stored = injex.load(run).graph
    model = injex.train(facts, out=run, devices=1, progress=False)
    assert model.graph.triples(model.graph.test) == stored.triples(stored.test)
    # Fitting magnifies the rounding of another thread count, so of a blend only the MRR is compared.
    recorded, resumed = RECORDED[f"{name}, resumed"], injex.load(run, devices=1)
    unfitted = [case for case in recorded["predictions"] if case["query"].get("scorer", "blend") != "blend"]
    for case in unfitted:
        scores = [answer.score for answer in resumed.predict(**case["query"])]
        assert_same(scores, [answer["score"] for answer in case["answers"]])
    assert unfitted and {
        scorer: resumed.evaluate(scorer=scorer).mrr for scorer in recorded["mrr"]
    } == pytest.approx(recorded["mrr"], abs=0.01)
