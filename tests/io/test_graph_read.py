"""Sources of facts, ids and splits."""

import logging
import random

import numpy as np
import pytest

from injex_jax.base.errors import InjexError
from injex_jax.io.read import read_graph, read_triples

FACTS = [("b", "r", "a"), ("a", "s", "c"), ("a", "r", "b")]


def random_facts(count, entities=60):
    draw = random.Random(0).randrange
    return sorted({(f"e{draw(entities)}", f"r{draw(5)}", f"e{draw(entities)}") for _ in range(count)})


def contents(graph):
    return graph.entities, graph.relations, graph.train.tolist(), graph.valid.tolist(), graph.test.tolist()


def write(folder, **files):
    for name, facts in files.items():
        (folder / name.replace("_", ".")).write_text("".join("\t".join(fact) + "\n" for fact in facts))
    return folder


def test_labels_and_facts_are_sorted():
    graph = read_graph({"train": FACTS})
    assert contents(graph) == (("a", "b", "c"), ("r", "s"), [[0, 0, 1], [0, 1, 2], [1, 0, 0]], [], [])
    assert graph.train.dtype == graph.test.dtype == np.int32 and graph.test.shape == (0, 3)
    assert read_graph(graph) is graph
    assert read_triples(graph) == sorted(FACTS)


def test_composed_and_decomposed_letters_are_one_label():
    assert read_graph([("caf\u00e9", "r", "cafe\u0301")]).entities == ("café",)


def test_the_split_depends_on_the_seed_and_not_on_order():
    facts = random_facts(500)
    assert contents(read_graph(facts)) == contents(read_graph(facts[::-1] + facts[:9]))
    assert contents(read_graph(facts)) != contents(read_graph(facts, seed=1))


@pytest.mark.parametrize(("count", "entities", "share"), [(500, 60, 10), (500, 300, 10), (9000, 900, 20)])
def test_the_split_keeps_every_label_in_train(count, entities, share):
    facts = random_facts(count, entities)
    graph = read_graph(facts)
    assert len(graph.valid) == len(graph.test) == len(facts) // share
    assert sorted(read_triples(graph)) == facts
    assert len(np.unique(graph.train[:, ::2])) == len(graph.entities) and graph.relation_counts().all()


def test_a_graph_too_small_to_split_says_so(caplog):
    assert len(read_graph(FACTS).train) == 3
    assert "cannot be measured" in caplog.text


def test_shared_facts_stay_in_the_earlier_split(caplog):
    new, unseen = ("c", "r", "a"), ("z", "q", "a")
    graph = read_graph({"test": [FACTS[0], new, unseen], "dev": [*FACTS[:2], new], "train": FACTS})
    assert (len(graph.train), graph.triples(graph.valid), graph.triples(graph.test)) == (3, [new], [unseen])
    assert "2 valid facts that are also in train" in caplog.text
    assert "1 test facts that are also in train" in caplog.text
    assert "1 test facts that are also in valid" in caplog.text


@pytest.mark.parametrize("name", ["valid_txt", "dev_tsv", "Validation_CSV", "valid"])
def test_a_folders_splits_are_found(tmp_path, name):
    write(tmp_path, train_txt=FACTS[:1], test=FACTS[2:], **{name: FACTS[1:2]})
    (tmp_path / "valid_negatives.txt").write_text("x\ty\tz\n")
    graph = read_graph(tmp_path)
    assert [graph.triples(part) for part in (graph.train, graph.valid, graph.test)] == [[f] for f in FACTS]
    assert contents(read_graph(dict.fromkeys(["train", "valid", "test"], tmp_path))) == contents(graph)


def test_a_folder_with_only_train_is_split(tmp_path):
    facts = random_facts(300)
    assert contents(read_graph(write(tmp_path, train_txt=facts))) == contents(read_graph(facts))


def test_validation_is_carved_from_train_whatever_the_test_facts(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    facts = random_facts(400)
    train = facts[::2]
    one = read_graph(write(tmp_path, train_txt=train, test_txt=facts[1:40:2]))
    other = read_graph(write(tmp_path, test_txt=[("a_new_entity", "r0", "e1"), *train[:50]]))
    assert len(one.valid) and one.triples(one.valid) == other.triples(other.valid)
    assert "held out" in caplog.text


def test_paths_that_cannot_be_read(tmp_path):
    with pytest.raises(InjexError, match="has no train"):
        read_graph(write(tmp_path, facts_tsv=FACTS))
    with pytest.raises(InjexError, match="does not exist.*'facts.tsv'"):
        read_graph(tmp_path / "fact.tsv")
    with pytest.raises(InjexError, match="both train.csv and train.txt"):
        read_graph(write(tmp_path, train_txt=FACTS, train_csv=FACTS))


@pytest.mark.parametrize(
    "source",
    [
        iter(FACTS),
        np.array(FACTS),
        [["Subject", "Predicate", "Object"], *FACTS],
        [{"tail": t, "head": h, "relation": r, "weight": 1} for h, r, t in FACTS],
    ],
)
def test_iterables(source):
    triples = read_triples(source)
    assert triples == FACTS and type(triples[0][0]) is str


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([], "no facts"),
        (7, "cannot read facts"),
        ("", "not a path"),
        (["abc"], "row 1: expected a .head"),
        ([("a", "r", "b"), ("a", "r")], "row 2: expected 3"),
        ([("a", "r", "b", "c")], "`columns"),
        ([("a", "r", None)], "row 1: a value is missing"),
        ({"head": ["a"], "relation": ["r"], "tail": ["b"]}, "expected the key 'train'"),
    ],
)
def test_sources_that_are_refused(source, message):
    with pytest.raises(InjexError, match=message):
        read_graph(source)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames(library):
    frame = pytest.importorskip(library).DataFrame
    named = frame({"n": [0, 1], "Target": [7.0, 8.5], "source": [7, 9], "relation": ["r", "NA"]})
    assert read_triples(named) == [("7", "r", "7"), ("9", "NA", "8.5")]
    assert read_triples(named, columns="n,relation,source") == [("0", "r", "7"), ("1", "NA", "9")]
    assert read_triples(frame({"x": ["a"], "y": ["b"], "z": ["r"]}), columns="htr") == [("a", "r", "b")]
    if library == "polars":
        assert read_triples(named.lazy()) == read_triples(named)
    with pytest.raises(InjexError, match="row 2: a value is missing"):
        read_triples(frame({"head": ["a", None], "relation": ["r", "r"], "tail": ["b", "c"]}))


@pytest.mark.parametrize(
    ("name", "sizes"),
    [("codex-s", (2034, 42, 32888, 1827, 1828)), ("wn18rr", (40943, 11, 86835, 3034, 3134))],
)
def test_benchmarks_are_read_whole_and_without_warnings(shared_data, caplog, name, sizes):
    assert tuple(map(len, contents(read_graph(shared_data / name)))) == sizes
    assert "WARNING" not in caplog.text


def test_the_chosen_columns_are_reported_in_python(tmp_path, caplog):
    (tmp_path / "f.csv").write_text("object,subject,predicate\nrome,ann,born_in\n")
    read_graph(tmp_path / "f.csv")
    assert "'subject' as head" in caplog.text
