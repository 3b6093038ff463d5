import re
import zlib

import pytest

from injex_jax.graph.example import example_graph


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_size_names_and_ann(seed):
    graph = example_graph(seed)
    train, valid, test = (set(graph.triples(part)) for part in (graph.train, graph.valid, graph.test))
    assert 400 <= len(graph.entities) <= 600
    assert 4000 <= len(train | valid | test) == len(train) + len(valid) + len(test) <= 6000
    assert all(re.fullmatch("[a-z_]+", label) for label in graph.entities + graph.relations)
    assert {("ann", "born_in", "rome"), ("rome", "city_of", "italy")} <= train
    assert ("ann", "nationality", "italy") not in train | valid | test
    assert {end for head, _, tail in train for end in (head, tail)} == set(graph.entities)


def test_nationality_mostly_follows_birthplace():
    graph = example_graph()
    facts = graph.triples(graph.train)
    born, country, nation = (
        {head: tail for head, relation, tail in facts if relation == name}
        for name in ("born_in", "city_of", "nationality")
    )
    agree = [country[born[p]] == nation[p] for p in nation if born.get(p) in country]
    assert 0.9 < sum(agree) / len(agree) < 1


def test_the_graph_is_the_same_on_every_version():
    graph = example_graph()
    assert zlib.crc32(repr([graph.triples(graph.train), graph.triples(graph.test)]).encode()) == 893381882
