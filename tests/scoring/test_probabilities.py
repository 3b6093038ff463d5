"""Probabilities, limits by type, the audit and similar entities."""

import collections
import dataclasses
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import expit, logit

import injex_jax as injex
from experiments.probabilities import WholeWorld
from injex_jax.api.model import contents, review_queue
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import one_direction
from injex_jax.io.read import read_false_facts
from injex_jax.rules.rule import RuleTable
from injex_jax.run.stages import audit
from injex_jax.run.stages.calibration import with_false_facts
from injex_jax.run.store.decisions import DecisionTable
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.probability.calibration import Calibration
from injex_jax.scoring.probability.feedback import Judged
from injex_jax.scoring.probability.rivals import ceilings
from injex_jax.scoring.probability.sampling import NegativeSampler, relative_rates
from injex_jax.scoring.probability.share import OutOfFold, estimate_share, unanswered_shares
from injex_jax.scoring.proposals import Scope
from injex_jax.scoring.statistics.diffusion import diffused
from injex_jax.scoring.text.spaces import spaces_of
from injex_jax.web.browsing import GraphIndex
from injex_jax.web.report.reliability import plot_reliability
from injex_jax.web.reviewing import Review
from tests.conftest import ROOT, SMALL
from tests.helpers import cli, cli_json

RESIDES = "0.9 resides_in(X,Y) <= lives_in(X,A), city_of(A,Y)"
KINDS = {
    "born_in": ("person", "city"),
    "nationality": ("person", "country"),
    "speaks": ("person", "language"),
    "works_for": ("person", "firm"),
}


@pytest.fixture(scope="module")
def world(graph):
    """A file of facts, the facts that are hidden from it, and the entities' types."""
    facts = graph.triples(np.concatenate([graph.train, graph.valid]))
    types = {
        label: kind for h, r, t in facts if r in KINDS for label, kind in zip((h, t), KINDS[r], strict=True)
    }
    return facts, set(graph.triples(graph.test)), types


@pytest.fixture(scope="module")
def typed_run(world, tmp_path_factory):
    out = tmp_path_factory.mktemp("typed")
    injex.train(
        world[0],
        types=world[2],
        out=out,
        **{**SMALL, "rank": 32, "epochs": 10, "folds": 1, "all_facts": None, "probability": None},
    )
    return out


@pytest.fixture(scope="module")
def typed(typed_run):
    return injex.load(typed_run, devices=1)


@pytest.mark.slow
def test_a_fact_has_one_probability_however_it_is_asked(typed):
    for fact in typed.missing(top=300)[::60]:
        head, relation, tail = fact.head, fact.relation, fact.tail
        asked = [(head, relation, None), (None, relation, tail), (head, None, tail), (head, relation, tail)]
        for answers in [*typed.predict_many(asked[:2], top=60), *typed.predict_many(asked[2:], top=20)]:
            (same,) = (a for a in answers if (a.head, a.relation, a.tail) == (head, relation, tail))
            assert same.probability == pytest.approx(fact.probability, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("query", [("ann", "nationality", None), (None, "born_in", "rome")])
def test_a_lone_query_is_described_once_and_answered_as_in_a_batch(typed, query, monkeypatch):
    for top in (100, 5):  # The first reaches past the shortlist.
        together = typed.predict_many([query, ("ann", "speaks", None)], top=top)[0]
        alone = typed.predict(*query, top=top)
        assert [a.probability for a in alone] == pytest.approx([a.probability for a in together], rel=1e-3)
    asked, matches = [], Knowledge.matches
    monkeypatch.setattr(
        Knowledge, "matches", lambda self, queries: asked.append(len(queries)) or matches(self, queries)
    )
    typed.predict(*query, top=5)
    assert asked == [1, 5]


@pytest.mark.slow
def test_stated_facts_are_certain_and_nonsense_is_not(typed, world):
    assert {answers[0].probability for answers in typed.predict_many(world[0][::50])} == {1}
    nonsense = typed.predict("rome", "married_to")
    second = typed.predict_many([(h, r, None) for h, r, _ in world[0][::3] if r == "born_in"], top=1)
    assert max(answer.probability for answers in (nonsense, *second) for answer in answers) < 0.05
    assert "nothing is likely" in repr(nonsense) and typed.predict("ann", "nationality")[0].probability > 0.5


@pytest.mark.slow
def test_missing_is_ordered_by_probability_and_contradicts_no_single_valued_fact(typed, world):
    found = typed.missing(top=100)
    said, single = (
        [answer.probability for answer in found],
        {(h, r) for h, r, _ in world[0] if r in ("born_in", "lives_in", "nationality", "works_for")},
    )
    assert said == sorted(said, reverse=True) and 0.5 < said[-1] <= said[0] < 1
    assert sum((answer.head, answer.relation) in single for answer in found) <= 2
    assert sum((a.head, a.relation, a.tail) in world[1] for a in found) > 30
    assert found.coverage.candidates == 3000 and typed.missing(top=5, budget=7).coverage.candidates == 7


@pytest.mark.slow
def test_the_missing_share_scales_probabilities_without_a_new_fit(typed, typed_run, tmp_path, capsys):
    run = shutil.copytree(typed_run, tmp_path / "run")
    halved = injex.train(out=run, missing_share=typed.missing_share / 2, devices=1)
    said = capsys.readouterr().err
    first, second = (m.predict("ann", "speaks", "german")[0].probability for m in (typed, halved))
    assert second == pytest.approx(first / 2) and "to lack" in said and "fitting" not in said
    assert 0.03 < typed.missing_share < 0.3  # A twentieth is hidden, and the generator leaves out as much.


@pytest.mark.slow
def test_the_report_draws_how_far_probabilities_hold(typed, tmp_path):
    measured, assumed = plot_reliability(typed).axes
    others, recall = measured.lines[0].get_data()
    assert (measured.get_title(), assumed.get_title()) == ("measured", "assumed")
    assert others[-1] > 100 and 0.5 < recall[-1] <= 1.001 and len(assumed.lines[1].get_xdata()) >= 2
    injex.write_report(typed, tmp_path / "r.html")
    assert "how often a fact of a given probability is true" in (tmp_path / "r.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.slow
def test_min_probability_cuts_a_list_and_says_so(capsys, typed_run):
    ask = "predict", f"--run={typed_run}", "--min_probability=0.5"
    assert [a["tail"] for a in cli_json(capsys, *ask, "--head=ann", "--relation=nationality")["answers"]] == [
        "italy"
    ]
    code, out, _ = cli(capsys, *ask, "--head=rome", "--relation=married_to")
    assert code == 0 and out.startswith("nothing is likely")
    assert "--top cut the list at 5; at least" in cli(capsys, "missing", *ask[1:], "--top=5")[1]
    assert "from 0 to 1" in cli(capsys, "missing", f"--run={typed_run}", "--min_probability=50")[2]


@pytest.mark.slow
def test_a_probability_needs_no_jax(typed_run):
    arguments = ["predict", f"--run={typed_run}", "--head=ann", "--relation=nationality", "--top=1"]
    code = (
        f"import sys; from injex_jax.cli.main import main; main({arguments}); sys.exit('jax' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0 and re.match(r"0\.\d{3}  ann nationality italy", done.stdout)


@pytest.mark.slow
def test_a_relation_known_by_a_rule_takes_part(typed):
    grown = typed.extend(rules=[RESIDES])
    assert {a.probability for a in grown.missing(top=500) if a.relation == "resides_in"} == {0.9}
    assert "resides_in" in [answer.relation for answer in grown.predict("ann", None, "italy", top=2)]
    assert [answer.probability for answer in grown.predict("ann", "resides_in", top=2)] == [0.9, 0]


@pytest.mark.slow
def test_too_few_facts_give_no_probability_and_the_reason():
    facts = [(f"e{i}", "next", f"e{i + 1}") for i in range(20)]
    answers = injex.train(facts, **{**SMALL, "probability": None}).predict("e3", "next")
    assert {answer.probability for answer in answers} == {None} and "too few" in repr(answers)
    assert "too few" in json.dumps(answers.to_dict()["answers"][0])
    assert repr(answers.at_least(0.1)).startswith("no answer has a probability")


@pytest.mark.slow
def test_false_facts_teach_what_is_false_in_train_alone_and_never_from_a_review(
    typed, typed_run, world, tmp_path
):
    """A second language is now and then true, but this user says that English never is."""
    people = [
        label
        for label, kind in world[2].items()
        if kind == "person" and (label, "speaks", "english") not in world[0]
    ]
    false, others = (
        [(person, "speaks", "english") for person in part] for part in (people[:150], people[150:])
    )
    taught = injex.train(out=shutil.copytree(typed_run, tmp_path / "run"), false_facts=false, devices=1)
    assert taught.predict(*false[0])[0].probability == 0
    assert "english" not in [answer.tail for answer in taught.predict(*false[0][:2], top=999)]
    said = [
        np.mean([a[0].probability for a in taught.predict_many(facts)])
        for facts in (others, sorted(world[1]))
    ]
    assert said[0] < 0.25 and said[1] > 0.75
    assert all(
        "prior of 50%" in repr(each) for each in (taught.predict("ann", "speaks"), taught.missing(top=1))
    )
    DecisionTable(tmp_path / "d.tsv").start_from(None, dict.fromkeys(false, False))
    run = dataclasses.replace(typed._run, annotations=read_false_facts(tmp_path / "d.tsv"))
    assert with_false_facts(run, typed._measurer.knowledge).calibration.against_false is None
    extended = typed.extend(false_facts=false)
    assert extended.predict(*others[0])[0].probability == pytest.approx(
        typed.predict(*others[0])[0].probability
    )


@pytest.fixture(scope="module")
def lacking(world):
    """All that is true of the example and not in the file."""
    return WholeWorld(0).facts - set(world[0])


def triples(answers):
    return [(answer.head, answer.relation, answer.tail) for answer in answers]


@pytest.mark.slow
def test_probabilities_are_borne_out_by_hidden_facts(typed, lacking):
    found = typed.missing(top=800)
    said, true = (
        np.array([a.probability for a in found]),
        np.array([fact in lacking for fact in triples(found)]),
    )
    assert np.sum(said > 0.8) > 50 and true[said > 0.8].mean() > 0.9
    assert all(part.mean() < 0.1 for part in np.array_split(said - true, 8)) and true[-100:].mean() < 0.15


@pytest.mark.slow
def test_decisions_adjust_probabilities_at_once_and_for_good(typed, lacking, tmp_path):
    """This reviewer rejects every language, and is honest about the rest."""
    table = DecisionTable(tmp_path / "d.tsv")
    queue, best = review_queue(typed, None, 100), typed.missing(top=100)
    assert triples(queue[:3]) == triples(best[:3]) and not set(triples(queue[3::4])) & set(triples(best))
    speaks = typed.missing("speaks", top=16)
    decided = {fact: fact in lacking for fact in triples(queue)} | dict.fromkeys(triples(speaks[1:]), False)
    decided.pop(triples(speaks)[0], None)
    table.start_from(None, decided)
    asked = [
        triples(speaks)[0],
        next(fact for fact in triples(typed.missing("works_for")) if fact not in decided),
    ]
    review = Review(typed, table, GraphIndex(typed))
    typed.extend(table.path, out=tmp_path / "b")
    before, kept = (
        [a[0].probability for a in m.predict_many(asked)] for m in (typed, injex.load(tmp_path / "b"))
    )
    at_once = [review.adjusted(answers)[0].probability for answers in typed.predict_many(asked)]
    assert (
        at_once[0] < before[0] - 0.2 and at_once[1] >= before[1] and kept == pytest.approx(at_once, abs=0.1)
    )
    sure = [
        fact
        for fact, answers in zip(decided, typed.predict_many(decided), strict=True)
        if answers[0].probability > 0.8
    ]
    assert review.summary()["record"][0] == (
        f"of the {len(sure)} that you judged above 80%, {sum(map(decided.get, sure))} were true"
    )


def test_a_query_with_several_stated_answers_has_no_ceiling():
    stated = Adjacency.of(np.array([[1, 0, 3], [2, 0, 4], [2, 0, 5]], np.int32), 7)
    asked = np.array([[head, 0, 6] for head in range(3)], np.int32)
    found = ceilings(asked, np.full((3, 2), 0.5), np.array([0.1, np.nan]), stated)
    np.testing.assert_allclose(found, [0.5, 0.05, 1])


@pytest.mark.slow
def test_rivals_share_one_probability_and_a_stated_answer_leaves_them_little(typed, world):
    """A share of 1,000 would make every candidate certain."""
    run, (whole, vectors) = typed._run, contents(typed)
    bold = injex.Model(
        dataclasses.replace(whole, config=dataclasses.replace(run.config, missing_share=1000)), vectors
    )
    homes = {head for head, relation, _ in world[0] if relation == "lives_in"}
    people = [label for label, kind in world[2].items() if kind == "person"]
    with_home, without = ([p for p in people if (p in homes) == has][:10] for has in (True, False))
    sums = [
        sum(a.probability for a in found)
        for found in bold.predict_many([(p, "lives_in", None) for p in without + with_home])
    ]
    assert 0.9 < max(sums[:10]) <= 1 and max(sums[10:]) < 0.01
    assert sum(answer.probability for answer in bold.predict(without[0], "speaks")) > 1.5
    assert bold.missing("official_language", top=1)[0].probability < 0.8  # It has ten facts.


@pytest.mark.slow
def test_types_limit_each_side(capsys, typed, typed_run, world, tmp_path):
    types, run = world[2], f"--run={typed_run}"
    assert "type pairs" in contents(typed).run.rankers["blend"].features
    assert {types[a.tail] for a in typed.predict("ann", "speaks", type="city", top=99)} == {"city"}
    assert {
        types[a.head] for a in typed.predict(None, "speaks", "german", type=["firm", "city"], top=99)
    } == {"firm", "city"}
    assert {types[a.tail] for a in typed.missing(type="language", top=20)} == {"language"}
    assert {types[a.head] for a in typed.missing("speaks", type="person", top=20)} == {"person"}
    (tmp_path / "who.txt").write_text("ann\n")
    found = cli_json(
        capsys, "missing", run, f"--head_candidates={tmp_path / 'who.txt'}", "--tail_type=country", "--top=3"
    )["answers"]
    assert {(a["head"], types[a["tail"]]) for a in found} == {("ann", "country")} and found[0][
        "tail"
    ] == "italy"
    assert (
        typed.evaluate(triples=[("ann", "speaks", "japanese")], side="tail", type="language").mean_rank <= 9
    )
    assert "the nearest are 'country'" in cli(capsys, "missing", run, "--type=contry")[2]


def test_a_run_without_types_says_how_to_get_them(model):
    with pytest.raises(injex.InjexError, match="`types=FILE`"):
        model.predict("ann", "speaks", type="language")


@pytest.mark.slow
def test_similar_entities_are_those_of_the_highest_cosine(capsys, typed, typed_run):
    vectors = {label: typed.vector(label).astype(np.complex128) for label in typed.graph.entities}
    rome = vectors.pop("rome")
    cosines = {
        e: np.vdot(rome, v).real / np.linalg.norm(v) / np.linalg.norm(rome) for e, v in vectors.items()
    }
    texts = spaces_of(typed._run.text_index)["all"].sources.toarray()
    alike = dict(zip(typed.graph.entities, texts @ texts[typed.graph.entity_id("rome")], strict=True))
    cosines = {label: (cosine + alike[label]) / 2 for label, cosine in cosines.items()}
    found = cli_json(capsys, "similar", f"--run={typed_run}", "--entity=rome", "--top=3")["similar"]
    best = sorted(cosines, key=cosines.get, reverse=True)[:3]
    assert found == [{"entity": label, "score": pytest.approx(cosines[label], abs=1e-5)} for label in best]
    assert typed.vector("speaks").shape == (32,) and typed.vector("speaks").dtype == np.complex64
    with pytest.raises(injex.InjexError, match="nearest are 'rome'"):
        typed.vector("romee")


@pytest.mark.slow
def test_an_audit_finds_planted_mistakes_and_keeps_its_folds(world, tmp_path, capsys):
    facts = world[0]
    moved = [fact for fact in facts if fact[1] == "nationality" and fact[2] != "japan"][::20]
    wrong = {(head, "nationality", "japan"): tail for head, _, tail in moved}
    settings = {**SMALL, "all_facts": None, "blend": False}
    injex.train([*sorted(set(facts) - set(moved)), *wrong], out=tmp_path, **settings)
    audit = "audit", f"--run={tmp_path}", "--relation=nationality", f"--top={len(wrong)}"
    found = cli_json(capsys, *audit)["answers"]
    caught = [a for a in found if (a["head"], a["relation"], a["tail"]) in wrong]
    assert len(caught) >= 0.7 * len(wrong) and [a["score"] for a in found] == sorted(
        a["score"] for a in found
    )
    mended = [
        a
        for a in caught
        for b in a["instead"]
        if (b["head"], b["tail"]) == (a["head"], wrong[a["head"], "nationality", "japan"]) and b["evidence"]
    ]
    assert len(mended) >= 0.7 * len(caught)
    _, out, err = cli(capsys, *audit)
    assert all(a["why"] for a in caught) and "suspicion ends" in cli(capsys, *audit[:3], "--top=200")[1]
    assert "instead:" in out and "fold" not in err


@pytest.mark.slow
def test_a_query_that_keeps_enough_answers_gets_no_replacement(world, tmp_path):
    """Some people get a second birthplace, and a rule gives each a third."""
    homes = {head: tail for head, relation, tail in world[0] if relation == "lives_in"}
    moved = [
        h for h, r, t in world[0] if r == "born_in" and homes.get(h, t) not in (t, "rome") and t != "rome"
    ]
    facts = [*world[0], *((person, "born_in", "rome") for person in moved[:4])]
    settings = {**SMALL, "all_facts": None, "blend": False, "rules": ["0.9 born_in(X,Y) <= lives_in(X,Y)"]}
    worst = injex.train(facts, out=tmp_path, **settings).audit("born_in", top=1_000, progress=False)
    tails, heads = (collections.Counter(fact[part] for fact in facts) for part in (slice(2), slice(1, 3)))
    offered = [(suspect, other) for suspect in worst for other in suspect.instead]
    assert offered and set(moved[:4]) <= {a.head for a in worst if a.relation == "born_in"}
    for suspect, other in offered:
        same_head = other.head == suspect.head
        answers = tails[other.head, other.relation] if same_head else heads[other.relation, other.tail]
        assert answers <= (1 if same_head and other.relation == "born_in" else 4)


def test_candidates_are_drawn_as_often_as_their_stated_chance():
    random = np.random.default_rng(0)
    facts = np.unique((random.random((150, 3)) ** 2 * [25, 2, 25]).astype(np.int32), axis=0)
    tables = (random.normal(size=shape).astype(np.float32) for shape in ((25, 4), (2, 2, 4)))
    knowledge = Knowledge(*tables, facts, RuleTable.empty())
    candidates = NegativeSampler(knowledge, Scope([0, 1], knowledge.adjacency), 10)
    times = collections.Counter(tuple(fact) for _ in range(600) for fact in candidates.draw(random).tolist())
    everything = np.array(list(np.ndindex(25, 2, 25)), np.int32)
    everything = everything[~knowledge.adjacency.holds(one_direction(everything))]
    chance, seen = (
        candidates.chance(everything),
        np.array([times[tuple(fact)] for fact in everything.tolist()]) / 600,
    )
    assert chance.max() == 1 and np.all(
        np.abs(seen - chance) <= 4.5 * np.sqrt(chance * (1 - chance) / 600) + 0.004
    )


@pytest.mark.parametrize("unlisted", [0, 100])
def test_the_formula_recovers_a_known_world(unlisted):
    """400 facts are held out and 300 are missing. A fifth of each kind are certain, and another fifth share
    their place with 140 false candidates, so that 60 of the 200 which no split holds are true."""
    certain, mixed = 0.2 * (300 + unlisted), 0.2 * (300 + unlisted) + 140
    true = np.tile([False, True], 160)
    trial = OutOfFold(
        logits=np.zeros(320),
        true=true,
        weights=np.where(true, 1 / 400, np.repeat([certain, mixed], 160) / 80),
    )
    assert estimate_share(trial, 1000, unlisted, np.zeros(0)).share == pytest.approx(0.31, abs=0.01)
    calibration = Calibration(
        held_out=None, link=None, facts=1000, unlisted=unlisted, estimated_share=0.3, trial=trial
    )
    sure, likely = calibration.of_logits(np.log(0.2 / np.array([certain, mixed])), 0)
    assert likely == pytest.approx(0.3) and 0.94 < sure < 1


def told(trial, unanswered=()):
    share, bound, loose = estimate_share(trial, 10_000, 0, np.array(unanswered))
    fitted = Calibration(
        held_out=None,
        link=None,
        facts=0,
        unlisted=0,
        estimated_share=share,
        trial=trial,
        bound=bound,
        loose=loose,
        seen=(),
    )
    return share, bound, fitted.assumption(0)


def test_a_graph_whose_patterns_never_fail_is_told_that_it_lacks_nothing():
    share, _, said = told(OutOfFold(np.zeros(100), np.ones(100, bool), np.full(100, 0.01)))
    assert share == 0.002 and "seems to lack nothing" in said and "--missing_share" in said


def test_a_loose_bound_is_not_taken_for_the_share():
    """Ever more candidates lie between one held-out fact and the next."""
    true = np.tile([False, True], 1000)
    trial = OutOfFold(np.zeros(2000), true, np.where(true, 1 / 1000, np.arange(2000) / 20))
    share, bound, said = told(trial)
    assert share == pytest.approx(0.7 * bound, rel=0.03) and "cautious guess" in said
    assert told(trial, [bound / 100, bound / 2, bound])[0] == pytest.approx(bound / 2, rel=0.05)


def test_entities_without_their_one_answer_bound_the_share():
    kinds = [(i, 0, 500 + i % 3) for i in range(500)]
    facts = np.array([*kinds, *((i, 1, 503 + i % 7) for i in range(100, 500))], np.int32)
    assert unanswered_shares(Adjacency.of(facts, 510), 4) == pytest.approx([1 / 400, (100 + 101**0.5) / 400])


def test_an_adjustment_is_the_mode_of_its_posterior():
    random = np.random.default_rng(0)
    said, relations = random.uniform(0.02, 0.98, 6000), random.integers(2, size=6000)
    truth = expit(0.6 * logit(said) + np.array([1.0, -0.5])[relations])
    adjustment = Judged(relations, said, random.random(6000) < truth).adjustment()
    np.testing.assert_allclose(adjustment(said, relations), truth, atol=0.04)
    assert not len(Judged().joined(Judged(relations[:2], np.array([0.001, np.nan]), np.ones(2, bool))).said)


def test_no_generated_mistake_takes_the_place_of_an_only_fact():
    facts = np.array([(i, 0, 100 + i % 5) for i in range(100)], np.int32)
    beside = audit._mistakes(
        facts, np.arange(100) < 50, Adjacency.of(facts, 105), 1000, np.random.default_rng(0)
    )
    assert 300 < len(beside) <= 500


def test_diffusion_is_close_within_a_community_and_not_across():
    random = np.random.default_rng(0)
    links = np.concatenate([random.integers(60, size=(300, 2)) + 60 * side for side in range(4)])
    facts = np.insert(links, 1, 0, axis=1).astype(np.int32)
    vectors = diffused(
        Knowledge(np.zeros((240, 2)), np.zeros((1, 2, 2)), facts, RuleTable.empty()).neighbours
    )[-1]
    assert vectors[0] @ vectors[1] > 0.9 and vectors[0] @ vectors[61] < 0.2


def test_a_split_that_favours_a_relation_is_corrected_and_a_random_one_is_not():
    kept = np.array([9000, 9000, 1000])
    assert relative_rates(kept, np.array([1030, 980, 105])).tolist() == [1, 1, 1]
    np.testing.assert_allclose(
        relative_rates(kept, np.array([500, 500, 1000])), [0.558, 0.558, 5.04], atol=0.01
    )
