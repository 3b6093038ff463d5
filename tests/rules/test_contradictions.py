"""Warnings about given rules that the facts contradict."""

import dataclasses
import logging

import numpy as np
import pytest

from injex_jax.io.rules.binding import bind_rules
from injex_jax.io.rules.files import read_rules
from injex_jax.rules.mining.contradictions import warn_of_contradictions
from tests.brute_force import graph_from


def people():
    random = np.random.default_rng(0)
    facts = [f"city{i} in land{i % 10}" for i in range(30)] + [f"land{i} in earth" for i in range(10)]
    for i in range(200):
        facts += [
            f"p{i} born city{i % 30}",
            f"p{i} citizen land{i % 10}",
            f"p{i} father f{i}",
            f"p{i} mother m{i}",
        ]
        facts += [f"p{i} works city{(i + (i % 4 > 0)) % 30}", f"p{i} knows p{i + 1}", f"p{i} knows p{i + 2}"]
        facts += [f"p{i} parent {parent}{i}" for parent in "fm" if random.random() < 0.3]
    return graph_from(facts)


def warnings_for(caplog, *lines, may_repeat=False):
    graph = people()
    bound = bind_rules(read_rules(lines), graph.relations)
    graph = dataclasses.replace(graph, relations=graph.relations + bound.new_relations)
    caplog.clear()
    table = dataclasses.replace(bound.table, may_repeat=np.full(len(bound.table), may_repeat))
    warn_of_contradictions(table, graph)
    return [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]


@pytest.mark.parametrize(
    ("lines", "measured"),
    [
        (["citizen(X,Y) <= works(X,A), in(A,Y)"], "measures 0.25 (50 of 200 pairs"),
        (["0.9 father(X,Y) <= mother(X,Y)"], "given as 0.9, but measures 0.00"),
        (["0.8 knows(X,Y) <= knows(Y,X)"], "measures 0.00"),
        (["citizen(X,Y) <= in(A,X), born(Y,A)"], "pairs that are stated the other way round"),
        (["citizen(X,Y) <= works(X,A), near(A,Y)", "near(X,Y) <= in(X,Y)"], "measures 0.25"),
    ],
)
def test_a_contradicted_rule_is_named_with_its_measured_confidence(caplog, lines, measured):
    (message,) = warnings_for(caplog, *lines)
    assert lines[0].partition("<=")[2] in message and measured in message


def test_true_incomplete_and_factless_heads_are_not_contradicted(caplog):
    assert not warnings_for(
        caplog,
        "citizen(X,Y) <= born(X,A), in(A,Y)",
        "0.3 citizen(X,Y) <= works(X,A), in(A,Y)",
        "parent(X,Y) <= father(X,Y)",
        "in(X,Y) <= in(X,A), in(A,Y)",
        "child(X,Y) <= knows(X,Y)",
        "9\t9\t1\tfather(X,Y) <= mother(X,Y)",
    )


def test_an_axiom_is_contradicted_only_by_a_complete_head(caplog):
    lines = "knows(X,Y) <= knows(Y,X)", "parent(X,Y) <= mother(A,Y), knows(A,X)", "father(X,Y) <= mother(X,Y)"
    (message,) = warnings_for(caplog, *lines, may_repeat=True)
    assert lines[2] in message


def test_warnings_are_capped(caplog):
    names = "born", "citizen", "father", "works"
    messages = warnings_for(caplog, *(f"{a}(X,Y) <= {b}(X,Y)" for a in names for b in names if a != b))
    assert len(messages) == 11 and "2 more" in messages[-1]
