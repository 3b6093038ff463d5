"""Pairs, weights, directions, and tails that are no entities."""

import logging

import numpy as np
import pytest

from injex_jax.base.errors import InjexError
from injex_jax.graph.annotations import Attribute
from injex_jax.io.queries import read_queries
from injex_jax.io.read import read_graph, read_triples
from injex_jax.io.tables import bulk, delimited
from injex_jax.io.triples import read_new_facts
from tests.io.test_reading import saved as saved

PAIRS = [("ann", "rome"), ("bo", "oslo"), ("cy", "lima"), ("di", "graz"), ("di", "rome")]
LINKS = [(head, "linked_to", tail) for head, tail in PAIRS]


def whole(source, **options):
    """A graph that is not split."""
    return read_graph({"train": source}, **options)


def facts(graph):
    return graph.triples(graph.all_facts())


def weights(graph):
    return [round(weight, 4) for weight in graph.weights_of(graph.all_facts()).tolist()]


@pytest.mark.parametrize(
    ("header", "row", "weighted"),
    [
        ("", "{0} {1}", False),
        ("", "{0},{1}", False),
        ("", "{0} {1} {2}", True),
        ("", "{0}\t{1}\t{2}.0\t170000000{2}", True),
        ("", "{0},{1},2020-01-0{2}", False),
        ("", "{0} {1} {{}}", False),
        ("", "{0} {1} {{'weight': {2}, 'colour': 'red'}}", True),
        ("gene1 gene2 combined_score\n", "{0} {1} {2}", True),
        ("item_a,item_b\n", "{0},{1}", False),
        ("drug;disease;Score\n", "{0};{1};{2},0", True),
        ("user_id,item_id,timestamp\n", "{0},{1},{2}", False),
        ("source,target,distance\n", "{0},{1},{2}", False),
        ("source,target,founded\n", "{0},{1},199{2}", False),
        ("source,target,description\n", "{0},{1},Lives there", False),
        ("source,target,why\n", "{0},{1},It is said that {0} is in {1}", False),
        (":START_ID:string,:END_ID:string,role,weight:double\n", "{0},{1},guest,{2}", True),
    ],
)
def test_pairs_have_one_relation_and_only_strengths_are_weights(saved, header, row, weighted):
    graph = whole(saved(header + "".join(row.format(*pair, n) + "\n" for n, pair in enumerate(PAIRS, 1))))
    assert facts(graph) == LINKS
    assert weights(graph) == [1, 2, 3, 4, 5] if weighted else graph.weights is None


@pytest.mark.parametrize(
    "content",
    [
        "1 0 2\n2 1 3\n3 2 1\n4 3 1\n",
        "1 knows 2\n2 likes 3\n",
        "ann rated 7\nbo rated 8\n",
        "u1,met,u2\nu2,met,u3\n",
    ],
)
def test_triples_are_not_taken_for_pairs(saved, content):
    assert read_triples(saved(content)) == [
        tuple(line.replace(",", " ").split()) for line in content.splitlines()
    ]


@pytest.mark.parametrize(
    ("name", "top", "row", "count"),
    [
        ("a.edgelist", "", "{0} {1} {2}", 2),
        ("a", "", "{0} {1} {2}", 12),
        ("a", "% sym weighted\n% 2 4 4\n", "{0} {1} {2}", 2),
        ("a", "", "{0} {1} {2} 1300000000", 2),
    ],
)
def test_whole_numbers_as_weighted_pairs(tmp_path, name, top, row, count):
    (tmp_path / name).write_text(top + "".join(row.format(1, n + 2, n % 2 + 1) + "\n" for n in range(count)))
    graph = whole(tmp_path / name)
    assert graph.relations == ("linked_to",) and sorted(weights(graph)) == sorted([1, 2] * (count // 2))


def test_the_first_pair_is_not_taken_for_a_header(saved):
    for stem in "node", "user":
        assert len(read_triples(saved(f"{stem}1,{stem}2\n{stem}2,{stem}3\n"))) == 2


def test_titles_stand_out_above_coded_ids(saved):
    assert len(read_triples(saved("drug,disease\n" + "".join(f"D{n},X{n}\n" for n in range(5))))) == 5
    with pytest.raises(InjexError, match="line 1: .*looks like a header"):
        read_triples(saved("target,weight\na,1\nb,2\n"))


def test_columns_chooses_pairs_and_weights(saved):
    assert weights(whole(saved("0 1 5\n1 2 7\n"), columns="head,tail,weight")) == [5, 7]
    assert read_triples(saved("a,b,x\n"), columns="head,tail") == [("a", "linked_to", "b")]
    assert read_triples(saved("wer,wo\na,b\n"), columns="wo,wer") == [("b", "linked_to", "a")]
    path = saved("source,target,value,weight\na,b,3,9\n")
    assert weights(whole(path, weight_column="value")) == [3]
    assert whole(path, weight_column="none").weights is None
    with pytest.raises(InjexError, match="`weight_column` names 'valeu'"):
        whole(path, weight_column="valeu")


def test_min_weight_cuts_and_counts(saved, caplog):
    caplog.set_level(logging.INFO)
    path = saved("head,relation,tail,confidence\na,r,b,0.1\na,r,b,70%\na,s,c,0.2\nb,r,d,\n")
    graph = whole(path, min_weight=0.7)
    assert (graph.entities, graph.relations, facts(graph)) == (
        ("a", "b", "d"),
        ("r",),
        [("a", "r", "b"), ("b", "r", "d")],
    )
    np.testing.assert_array_equal(weights(graph), [0.7, np.nan])
    assert "left out 1 of 3 facts" in caplog.text
    with pytest.raises(InjexError, match="needs weights"):
        whole(LINKS, min_weight=1)
    with pytest.raises(InjexError, match="highest weight is 2"):
        whole(saved("source,target,weight\na,b,2\n"), min_weight=3)


def test_the_probabilities_of_a_review_are_no_weights(saved):
    assert whole(saved("head,relation,tail,decision,probability\na,r,b,accepted,0.1\n")).weights is None


@pytest.mark.parametrize("bad", ["b,,c,1", "b,r,c,high", "b,r,c,inf"])
def test_bad_rows_are_an_error_or_are_counted(saved, caplog, bad):
    rows = ["head,relation,tail,weight", "a,r,b,1", bad, "c,r,d,2"]
    for source in saved("\n".join(rows)), [row.split(",") for row in rows]:
        with pytest.raises(InjexError, match="(line|row) 3: .*`skip_bad_rows`"):
            whole(source)
        caplog.clear()
        assert weights(whole(source, skip_bad_rows=True)) == [1, 2] and "skipped 1 bad row" in caplog.text


def test_weighted_pairs_are_read_in_bulk(saved, monkeypatch):
    pytest.importorskip("pyarrow")
    path = saved("protein1 protein2 score\n" + "".join(f"P{n}00x Q{n % 7} 0.{n}\n" for n in range(50)))
    expected = whole(path)
    monkeypatch.setattr(bulk, "_SMALLEST", 0)
    monkeypatch.setattr(delimited, "_chunks", None)
    graph = whole(path)
    assert (facts(graph), weights(graph)) == (facts(expected), weights(expected))


def test_an_undirected_pair_is_one_fact_in_one_split(caplog):
    splits = {
        "train": [("b", "u", "a"), ("a", "u", "b"), ("b", "r", "a"), ("b", "u", "c")],
        "test": [("c", "u", "b")],
    }
    graph = read_graph(splits, undirected="u")
    assert facts(graph) == [("a", "u", "b"), ("b", "r", "a"), ("b", "u", "c")] and not len(graph.test)
    assert "1 test facts whose mirror is in train" in caplog.text
    for everything in True, [True], ["r", "u"]:
        assert read_graph(splits, undirected=everything).undirected == ("r", "u")
    assert facts(read_graph(read_graph(splits), undirected="u")) == facts(graph)
    with pytest.raises(InjexError, match="unknown relation 'uu'"):
        read_graph(splits, undirected="uu")


def test_gephi_says_which_relations_are_undirected(saved):
    path = saved("Source,Target,Type,Label\nb,a,Undirected,u\nb,a,Directed,m\nc,a,Undirected,m\n")
    graph = whole(path)
    assert graph.undirected == ("u",) and whole(path, undirected=False).undirected == ()
    assert facts(graph) == [("a", "m", "c"), ("a", "u", "b"), ("b", "m", "a"), ("c", "m", "a")]


@pytest.mark.parametrize(
    "content", ["source,target\na,b\n?,b\n", "a,b\n?,b\n", "gene1 gene2 score\na b 1\n? b 2\n"]
)
def test_pairs_can_be_queries(saved, content):
    assert [query[1:] for query in read_queries(saved(content), relations=["r"])] == [
        ("a", "r", "b"),
        (None, "r", "b"),
    ]


def test_a_head_and_a_relation_are_no_pair(saved):
    assert read_queries(saved("a,r\n"), relations=["r"]) == [(1, "a", "r", None)]
    assert read_queries(saved("a,?,b\n"), relations=["r"]) == [(1, "a", None, "b")]


def test_numbers_and_dates_are_attributes(caplog):
    triples = [*LINKS, ("ann", "height", "1.7"), ("bo", "height", "2"), ("ann", "born", "1990-02-01")]
    graph = whole(triples)
    assert facts(graph) == LINKS and "2" not in graph.entities and "'born', 'height'" in caplog.text
    assert graph.annotations.attributes == {
        "born": Attribute("date", {"ann": "1990-02-01"}),
        "height": Attribute("number", {"ann": 1.7, "bo": 2}),
    }
    assert len(whole(triples, numbers_as_entities=True).train) == len(triples)
    assert "height" in read_graph({"train": triples, "test": [("cy", "height", "2")]}).relations


@pytest.mark.parametrize(
    "triples",
    [
        [*LINKS, ("ann", "owns", "7"), ("7", "in", "rome")],
        [*LINKS, ("ann", "owns", "7"), ("bo", "owns", "a car")],
        [*LINKS, ("ann", "zip", "00184")],
        [("1", "r", "2"), ("2", "r", "1"), ("1", "s", "9")],
    ],
)
def test_numeric_ids_stay_entities(triples):
    assert sorted(facts(whole(triples))) == sorted(triples)


def test_a_cell_with_several_values(saved, caplog):
    expected = [("a", "r", "en"), ("a", "r", "fr"), ("b", "r", "en")]
    path = saved("a,r,en|fr\nb,r,en\n")
    assert "en|fr" in whole(path).entities and "--list_separator='|'" in caplog.text
    assert facts(whole(path, list_separator="|")) == expected
    assert read_triples([("a", "r", ["en", "fr"]), ("b", "r", np.array(["en"])), ("c", "r", [])]) == expected
    caplog.clear()
    whole([("Paris, TX", "in", "US"), ("Austin, TX", "in", "US")])
    assert "--list_separator" not in caplog.text


def test_new_facts_come_with_weights_directions_and_attributes(saved):
    path = saved(
        "Source,Target,Type,Label,Weight\na,b,Undirected,u,2\na,b,Undirected,u,3\na,1.5,Directed,size,\n"
    )
    new = read_new_facts(path, whole(LINKS))
    assert (new.triples, new.weights, new.undirected) == ([("a", "u", "b")], {("a", "u", "b"): 3}, ("u",))
    assert new.annotations.attributes == {"size": Attribute("number", {"a": 1.5})}
