"""Accuracy on small public graphs. The large ones are in experiments/."""

import pytest

import injex_jax as injex
from experiments import family_zero

pytestmark = [pytest.mark.slow, pytest.mark.long]


@pytest.mark.parametrize(("name", "least"), [("umls", 0.94), ("kinship", 0.86)])
def test_default_embeddings(shared_data, name, least):
    assert injex.train(shared_data / name, blend=False, max_length=2, devices=1).evaluate().mrr >= least


def test_injection_alone_places_two_removed_relations_and_spares_the_rest(shared_data, monkeypatch):
    monkeypatch.setitem(family_zero.SETTINGS, "devices", 1)
    graph = injex.read_graph(shared_data / "family")
    result = family_zero.measure(graph, injex.mine(graph), "aunt+son", seed=0)
    assert result["removed, rules"] >= 0.75 and result["removed, none"] < 0.05
    assert result["others, rules"] >= result["others, none"] - 0.005
