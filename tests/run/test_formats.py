"""Runs stored by released versions open with the answers that those versions gave."""

import json
import shutil

import pytest

import injex_jax as injex
from tests.conftest import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
RECORDED = json.loads((FIXTURES / "format-1-recorded.json").read_text())


def assert_as_recorded(model, recorded):
    """Later releases may add keys, to an answer or to its evidence."""
    for case in recorded["predictions"]:
        answers = [answer.to_dict() for answer in model.predict(**case["query"])]
        for answer, then in zip(answers, case["answers"], strict=True):
            evidence = [
                {key: each[key] for key in ("rule", "confidence", "facts")} for each in answer["evidence"]
            ]
            now = {key: answer[key] for key in then} | {"evidence": evidence}
            assert now == {**then, "score": pytest.approx(then["score"], abs=1e-3)}
    for scorer, mrr in recorded["mrr"].items():
        assert model.evaluate(scorer=scorer).mrr == pytest.approx(mrr, abs=1e-3)


@pytest.mark.parametrize("name", ["format-1-one-file", "format-1-extended", "format-1-interrupted"])
def test_a_format_1_run_gives_its_recorded_answers(name):
    assert_as_recorded(injex.load(FIXTURES / name, devices=1), RECORDED[name])


def test_a_format_1_run_with_a_rule_file_gives_its_recorded_answers():
    predictions = json.loads((FIXTURES / "format-1-predictions.json").read_text())
    assert_as_recorded(injex.load(FIXTURES / "format-1"), {"predictions": predictions, "mrr": {}})


def test_an_interrupted_format_1_run_resumes_on_its_stored_split(graph, tmp_path):
    run = shutil.copytree(FIXTURES / "format-1-interrupted", tmp_path / "run")
    facts = [fact for split in (graph.train, graph.valid, graph.test) for fact in graph.triples(split)]
    stored = injex.load(run).graph
    model = injex.train(facts, out=run, devices=1, progress=False)
    assert model.graph.triples(model.graph.test) == stored.triples(stored.test)
    assert_as_recorded(injex.load(run, devices=1), RECORDED["format-1-interrupted, resumed"])
