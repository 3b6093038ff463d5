"""Undirected relations, weights and annotations in the graph record."""

import dataclasses
import json

import numpy as np

from injex_jax.graph import split
from injex_jax.graph.annotations import Annotations, Attribute
from injex_jax.graph.graph import SPLITS, Graph, Weights, distinct_facts, oriented
from tests.graph.test_splits import random_facts


def ids(*facts):
    return np.array(facts, np.int32).reshape(-1, 3)


def half_undirected():
    facts = np.unique(oriented(np.concatenate([random_facts(0), ids((3, 0, 3))]), [0]), axis=0)
    return Graph(tuple(map(str, range(61))), ("u", "r", "s"), facts, ids(), ids(), undirected=("u",))


def test_both_ways_is_undone_by_each_pair_once():
    graph = half_undirected()
    both = graph.both_ways()
    assert len(both.train) == len(graph.train) + (graph.train[:, 1] == 0).sum() - 1
    assert np.array_equal(both.both_ways().train, both.train)
    assert np.array_equal(both.each_pair_once().train, graph.train)
    directed = dataclasses.replace(graph, undirected=())
    assert directed.both_ways() is directed.each_pair_once() is directed


def test_a_pair_is_removed_either_way_round():
    graph = Graph(("a", "b"), ("u",), ids((0, 0, 1)), ids(), ids(), undirected=("u",))
    assert not len(graph.without(ids((1, 0, 0))).train)


def test_splits_and_folds_keep_a_pair_together_in_either_form():
    graph = half_undirected()
    once, both = (split.drawn_splits(each, ("valid", "test"), 1) for each in (graph, graph.both_ways()))
    for one, other in (once, both), [split.redrawn_splits(each, 2, [0]) for each in (once, both)]:
        for name in SPLITS:
            assert len(getattr(one, name))
            assert np.array_equal(getattr(one.both_ways(), name), getattr(other, name))
    facts = graph.both_ways().train[:-40]  # Too few mirrors are left for them to be found by counting.
    _, pair = distinct_facts(graph.oriented(facts))
    for fold in split.folds(facts, 3, 0, undirected=[0]):
        assert len(fold) and not np.isin(np.delete(pair, fold), pair[fold]).any()


def test_weights_are_found_by_fact():
    weights = Weights(ids((1, 0, 0), (0, 0, 1), (0, 1, 1)), np.array([7, 2, 0.5], np.float32))
    graph = Graph(("a", "b"), ("u", "r"), ids(), ids(), ids(), undirected=("u",), weights=weights)
    asked = ids((0, 0, 1), (1, 0, 0), (0, 1, 1), (1, 1, 0))
    for each in graph, dataclasses.replace(graph, entities=("a", "b", "c")):
        np.testing.assert_array_equal(each.weights_of(asked), [7, 7, 0.5, np.nan])
    assert np.isnan(dataclasses.replace(graph, weights=None).weights_of(asked)).all()


def test_annotations_survive_json():
    notes = Annotations(
        names={"a": "Ann"},
        aliases={"a": ("Annie",)},
        types={"a": ("person",)},
        descriptions={"a": "A poet"},
        attributes={"age": Attribute("number", {"a": 3.0}), "tags": Attribute("list", {"a": ("x",)}, "r")},
        false_facts=(("a", "r", "b"),),
        id_spaces=("Person",),
    )
    assert json.loads(json.dumps(notes.to_json())) == notes.to_json()
    assert Annotations.from_json(notes.to_json(), notes.names) == notes
    assert Annotations.from_json({"types": {}, "false_facts": [], "prefixes": {}}, {}) == Annotations()


def test_attributes_are_merged_one_by_one():
    def having(kind, **values):
        return Annotations(attributes={"x": Attribute(kind, values)})

    old = having("number", a=1.0, b=2.0)
    assert old.updated(having("number", b=3.0)) == having("number", a=1.0, b=3.0)
    assert old.updated(having("list", b=("p",))) == having("list", a=("1",), b=("p",))
