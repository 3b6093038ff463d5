"""Weights in the loss and in the audit, and what else a run keeps of its data."""

import dataclasses

import numpy as np
import pytest

import injex_jax as injex
from injex_jax.embedding.distributed.devices import Layout
from injex_jax.embedding.training.trainer import Trainer
from injex_jax.graph.confidence import relative_confidence
from injex_jax.graph.graph import Weights, facts_of
from injex_jax.rules.rule import RuleTable
from injex_jax.web.browsing import GraphIndex
from tests.conftest import SMALL
from tests.helpers import PLAIN

FACTS = np.int32([(0, 0, 1), (1, 0, 2), (2, 0, 3), (3, 0, 0)])


def ring(*weights):
    given = Weights(FACTS[: len(weights)], np.float32(weights)) if weights else None
    return injex.Graph(tuple("abcd"), ("r",), FACTS, FACTS[:0], FACTS[:0], weights=given)


def test_confidences_stand_as_they_are_and_counts_are_taken_by_their_logarithm():
    assert relative_confidence(ring(), FACTS) is None
    np.testing.assert_allclose(relative_confidence(ring(0.1, 0.5, 0.9), FACTS), [0.2, 1, 1.8, 1], rtol=1e-6)
    np.testing.assert_allclose(relative_confidence(ring(1, 3, 7), FACTS), [0.5, 1, 1.5, 1], rtol=1e-6)
    assert 0 < relative_confidence(ring(-5, 1), FACTS)[0] < 0.01


def test_a_fact_weighs_in_the_loss_from_both_ends():
    graph = ring(0.1, 0.5, 0.9)
    trainer = Trainer(injex.Config(batch_size=3), Layout.of(4, 1), graph, RuleTable.empty())
    seen = {}
    for stack, count in trainer.batches.epoch(0):
        for edges, weights in zip(stack.edges[:count], stack.weights[:count], strict=True):
            used = weights > 0
            for head, weight in zip(facts_of(edges[used])[:, 0], weights[used] * used.sum(), strict=True):
                seen.setdefault(head, []).append(weight)
    np.testing.assert_allclose(
        [seen[head] for head in range(4)], np.repeat([[0.2], [1], [1.8], [1]], 2, 1), rtol=1e-5
    )


@pytest.mark.slow
def test_the_audit_suspects_a_fact_of_low_confidence(graph):
    facts = graph.all_facts()
    doubted = np.random.default_rng(0).permutation(
        np.flatnonzero(facts[:, 1] == graph.relation_id("speaks"))
    )[:40]
    values = np.full(len(facts), 0.9, np.float32)
    values[doubted] = 0.002
    model = injex.train(dataclasses.replace(graph, weights=Weights(facts, values)), **{**SMALL, "epochs": 3})
    suspects = model.audit("speaks", top=200, progress=False)
    assert sum(answer.weight == 0.002 for answer in suspects) > 30  # By chance, about 12.
    assert "weight 0.002" in repr(suspects)


@pytest.mark.slow
def test_a_run_keeps_weights_and_nodes_and_extend_adds_to_them(tmp_path):
    (tmp_path / "edges.csv").write_text("source,target,confidence\na,b,0.25\nb,c,0.5\nc,a,0.75\n")
    (tmp_path / "nodes.csv").write_text(
        "id,name,aliases,description,born\na,Ann,Annie|Nan,A baker,1950\nz,Zoe,,,1999\n"
    )
    injex.train(tmp_path / "edges.csv", nodes=tmp_path / "nodes.csv", out=tmp_path / "run", epochs=1, **PLAIN)
    model = injex.load(tmp_path / "run", devices=1)
    assert model.graph.entities == ("a", "b", "c", "z")
    assert model.predict("Ann", "linked_to", "b")[0].to_dict()["weight"] == 0.25
    page = GraphIndex(model).entity("a", None, 9, 0)
    assert (page["aliases"], page["description"], page["attributes"]) == (
        ("Annie", "Nan"),
        "A baker",
        {"born": 1950},
    )
    assert [match["label"] for match in GraphIndex(model).search("entity", "annie", 9)] == ["a"]

    (tmp_path / "more.csv").write_text("source,target,confidence\na,b,0.125\nz,a,1\n")
    (tmp_path / "new.csv").write_text("id,name,born\ny,Yan,2001\n")
    model.extend(tmp_path / "more.csv", nodes=tmp_path / "new.csv", out=tmp_path / "grown", progress=False)
    grown = injex.load(tmp_path / "grown", devices=1).graph
    assert dict(zip(grown.triples(grown.train), grown.weights_of(grown.train), strict=True)) == {
        (head, "linked_to", tail): weight
        for (head, tail), weight in {"ab": 0.125, "bc": 0.5, "ca": 0.75, "za": 1}.items()
    }
    assert grown.entities[-1] == "y" and grown.annotations.attributes["born"].values == {
        "a": 1950,
        "z": 1999,
        "y": 2001,
    }

    (tmp_path / "edges.csv").write_text("source,target,confidence\na,b,0.3\nb,c,0.5\nc,a,0.75\n")
    with pytest.raises(injex.InjexError, match="other weights"):
        injex.train(tmp_path / "edges.csv", nodes=tmp_path / "nodes.csv", out=tmp_path / "run", devices=1)
