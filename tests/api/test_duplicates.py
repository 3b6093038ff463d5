"""Pairs of labels that name one thing."""

import dataclasses

import numpy as np
import pytest

import injex_jax as injex
from experiments.duplicates import split_example
from injex_jax.api.model import contents
from injex_jax.graph.annotations import SAME_ENTITY, Annotations, Attribute
from injex_jax.rules.rule import RuleTable
from tests.helpers import cli, cli_json


def model_of(model, graph, **notes):
    """Duplicates read no vector, so any will do."""
    run, vectors = contents(model)
    return injex.Model(
        dataclasses.replace(run, graph=graph, rules=RuleTable.empty(), annotations=Annotations(**notes)),
        vectors,
    )


def pairs(found):
    return [frozenset((each.entity, each.other)) for each in found]


def test_entities_that_were_split_in_two_come_first_with_stated_facts_as_evidence(model):
    graph, same = split_example(7)
    found = model_of(model, graph).duplicates(top=30)
    assert len(same.intersection(pairs(found))) >= 24
    stated, degrees = set(graph.triples(graph.all_facts())), np.bincount(graph.all_facts()[:, ::2].ravel())
    cited = [fact for each in found for evidence in each.evidence for fact in evidence.facts]
    assert cited and stated.issuperset(cited)
    assert all(degrees[graph.entity_ids[d.entity]] <= degrees[graph.entity_ids[d.other]] for d in found)
    decided = model_of(model, graph, decisions={(found[0].other, SAME_ENTITY, found[0].entity): False})
    assert pairs(decided.duplicates(top=29)) == pairs(found[1:])


PEOPLE = [(f"person {i}x", "born in", f"town {i % 9}x") for i in range(60)]
TWINS = [
    ("maria silva", "born in", "town 1x"),
    ("maria silva", "likes", "tea"),
    ("Maria Silva", "likes", "tea"),
]


@pytest.mark.parametrize(
    ("fact", "notes", "reason"),
    [
        (("Maria Silva", "born in", "town 2x"), {}, "where one answer is usual"),
        (("Maria Silva", "likes", "maria silva"), {}, "a fact joins the two"),
        (TWINS[0], {"types": {"maria silva": ("person",), "Maria Silva": ("ship",)}}, "types differ"),
        (
            TWINS[0],
            {"attributes": {"age": Attribute("number", {"maria silva": 3.0, "Maria Silva": 80.0})}},
            "attributes differ",
        ),
    ],
)
def test_what_sets_two_apart_counts_against_them_and_is_said(model, fact, notes, reason):
    def twins(more, **notes):
        found = model_of(model, injex.read_graph({"train": [*PEOPLE, *TWINS, *more]}), **notes).duplicates()
        return found[pairs(found).index(frozenset(("maria silva", "Maria Silva")))]

    plain, apart = twins([]), twins([fact], **notes)
    assert 1 - apart.score > 3 * (1 - plain.score) and reason in str(apart) and "against" not in str(plain)


def test_a_relation_that_is_spelt_in_two_ways_is_found(model, graph):
    facts = [
        (h, "Lives In" if r == "lives_in" and h < "e" else r, t) for h, r, t in graph.triples(graph.train)
    ]
    first, *others = model_of(model, injex.read_graph(facts)).duplicates(relations=True)
    assert (first.entity, first.other) == ("Lives In", "lives_in") and max(d.score for d in others) < 0.1


def test_the_command_writes_a_table_that_merge_reads(run, capsys, tmp_path):
    from injex_jax.io.names import read_label_pairs

    found = cli_json(capsys, "duplicates", f"--run={run}", "--top=3")
    assert len(found["duplicates"]) == 3 and found["relations"] == []
    cli(capsys, "duplicates", f"--run={run}", "--top=3", f"--out={tmp_path / 'pairs.csv'}")
    assert read_label_pairs(tmp_path / "pairs.csv") == [
        (d["entity"], d["other"]) for d in found["duplicates"]
    ]


def test_a_naming_scheme_that_marks_types_is_not_taken_for_duplicates(model):
    """A type that differs by mistake costs little, since `the` goes with every type."""
    zones = [f"north wing zone {name}" for name in ("alder", "birch", "cedar", "damson", "elm")]
    types = dict.fromkeys([*zones, "the yard"], ("zone",)) | {f"{zone} sensor": ("point",) for zone in zones}
    types |= {"the meter": ("point",), f"the {zones[0]}": ("room",)}
    graph = injex.read_graph(
        [*PEOPLE, *((label, "in", f"part {label.split()[-1] == 'yard'}") for label in types)]
    )
    found = model_of(model, graph, types=types).duplicates(top=500)
    marked = {pair for pair, each in zip(pairs(found), found, strict=True) if "never goes with" in str(each)}
    assert marked >= {frozenset((zone, f"{zone} sensor")) for zone in zones}
    mistyped = frozenset((zones[0], f"the {zones[0]}"))
    assert mistyped not in marked and mistyped in pairs(found)
    assert max(each.score for each in found if "sensor" in each.entity + each.other) < 0.5
