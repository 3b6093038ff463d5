"""What `evaluate` ranks among, what it filters, and what it owns up to."""

import numpy as np
import pytest

import injex_jax as injex
from tests import oracle
from tests.helpers import cli, cli_json

SCORERS = ["blend", "embedding", "rules"]
ASKED = ("ann", "speaks", "japanese")


def ranked(model, scorer, **limits):
    """All tails of the query of `ASKED`, best first, with the stated ones left out."""
    return model.predict(*ASKED[:2], top=10_000, scorer=scorer, **limits)


def rank_of(answers, tail=ASKED[2]):
    return oracle.rank([a.score for a in answers], [a.tail for a in answers].index(tail), set())


@pytest.mark.parametrize("scorer", SCORERS)
def test_candidates_are_the_only_rivals(model, scorer):
    everyone = ranked(model, scorer)
    listed = [ASKED[2], everyone[0].tail, everyone[-1].tail]
    limited = model.evaluate(triples=[ASKED], side="tail", scorer=scorer, candidates={"speaks": listed})
    assert limited.mean_rank == rank_of(ranked(model, scorer, candidates=listed)) < rank_of(everyone)


@pytest.mark.parametrize("scorer", SCORERS)
def test_a_target_outside_its_list_is_ranked_and_warned_of(model, scorer, caplog):
    fact = ("ann", "nationality", "italy")
    metrics = model.evaluate(
        triples=[fact], side="tail", scorer=scorer, candidates=["japan", "rome", "brazil"]
    )
    assert metrics.mean_rank == 1 and "1 of 1 answers lie outside" in caplog.text


def test_each_side_takes_its_own_list(model, graph, caplog):
    facts = [("ann", "nationality", "japan")]
    people, countries = (
        sorted({f[i] for f in graph.triples(graph.train) if f[1] == "nationality"}) for i in (0, 2)
    )
    sided = {"head": [*people, "ann"], "tail": countries}
    both = model.evaluate(triples=facts, candidates={"nationality": sided})
    assert "outside" not in caplog.text and both.head.mean_rank > len(countries) >= both.tail.mean_rank
    assert model.evaluate(triples=facts, candidates=sided).mrr == both.mrr
    with pytest.raises(injex.InjexError, match="empty"):
        model.evaluate(triples=facts, candidates={"nationality": []})


def test_known_facts_are_filtered_out_and_unknown_ones_are_harmless(model):
    everyone = ranked(model, "embedding")
    above = [(*ASKED[:2], answer.tail) for answer in everyone[:3]]
    plain, filtered = (
        model.evaluate(triples=[ASKED], side="tail", scorer="embedding", known=known).mean_rank
        for known in (None, [*above, ("nobody", "sings", "nothing")])
    )
    assert ASKED not in above and (plain, filtered) == (rank_of(everyone), plain - 3)


def test_an_unknown_entity_is_counted_and_ranks_at_chance(model, graph):
    fact = ("ann", "nationality", "italy")
    metrics = model.evaluate(triples=[fact, ("nobody", "speaks", "italian"), ("no one", "speaks", "italian")])
    assert (metrics.unseen, metrics.queries) == (2, 6) and "2 facts have an entity" in repr(metrics)
    assert metrics.relations["speaks"].mean_rank == (len(graph.entities) + 1) / 2
    assert metrics.relations["nationality"].mrr == model.evaluate(triples=[fact]).mrr
    with pytest.raises(injex.InjexError, match="unknown relation 'speeks'.*'speaks'"):
        model.evaluate(triples=[("ann", "speeks", "italian")])


@pytest.mark.slow
def test_an_entity_that_only_the_test_split_has_is_unseen():
    splits = {"train": [("a", "r", "b"), ("b", "r", "c")], "test": [("a", "r", "c"), ("a", "r", "z")]}
    assert injex.train(splits, recipe="complex-n3", rank=2, epochs=1, devices=1).evaluate().unseen == 1


def test_training_and_validation_facts_are_owned_up_to(capsys, run, graph, tmp_path):
    facts = graph.triples(np.concatenate([graph.train[:3], graph.valid[:2], graph.test[:1]]))
    (tmp_path / "t.tsv").write_text("".join("\t".join(fact) + "\n" for fact in facts))
    flags = "evaluate", f"--run={run}", f"--triples={tmp_path / 't.tsv'}", "--devices=1"
    result, (_, out, err) = cli_json(capsys, *flags), cli(capsys, *flags)
    assert (result["trained"], result["fitted_facts"], result["fitted"]) == (3, 2, True)
    assert "3 of them are training facts" in out and "fitted on 2" in out and "flatters" in err
