"""Node tables, and folders of nodes and edges."""

import logging

import pytest

from injex_jax.base.errors import InjexError
from injex_jax.base.tables import Table
from injex_jax.graph.annotations import Attribute
from injex_jax.io.attributes import MAX_TEXT
from injex_jax.io.read import read_graph, read_nodes, read_triples
from injex_jax.io.write import render, write_answers
from tests.io.test_reading import saved as saved
from tests.io.test_reading_exports import folder
from tests.io.test_reading_pairs import LINKS, facts, whole


def test_each_column_gets_its_role(saved, caplog):
    caplog.set_level(logging.INFO)
    path = saved(
        "Name,ID,Type,Synonyms,Description,age\n"
        'Ann Lee,ann,person;poet,Annie|A. Lee,"Writes, mostly",31\nZoe,aaa,person,,,\n'
    )
    graph = whole(LINKS, nodes=path)
    found = graph.annotations
    assert (found.names, found.types["ann"]) == ({"ann": "Ann Lee", "aaa": "Zoe"}, ("person", "poet"))
    assert (found.aliases, found.descriptions) == ({"ann": ("Annie", "A. Lee")}, {"ann": "Writes, mostly"})
    assert found.attributes == {"age": Attribute("number", {"ann": 31})}
    assert graph.entities[0] == "aaa" and facts(graph) == LINKS
    assert "'Synonyms' as aliases" in caplog.text and "age (number)" in caplog.text


def test_entities_without_facts_do_not_change_the_split():
    triples = [(f"e{n % 20}", "r", f"e{n % 23}") for n in range(300)]
    plain, listed = read_graph(triples), read_graph(triples, nodes=[{"id": "e10a"}])
    assert plain.triples(plain.test) == listed.triples(listed.test) and "e10a" in listed.entities


@pytest.mark.parametrize(
    ("title", "cells", "kind", "values"),
    [
        ("x", ["1e3", "-2"], "number", [1000, -2]),
        ("x", ["1,5", "1.234,25"], "number", [1.5, 1234.25]),
        ("x", ["$1,200.50", "NA"], "number", [1200.5]),
        ("x", ["007", "12"], "category", ["007", "12"]),
        ("x:string", ["7", "12"], "category", ["7", "12"]),
        ("x", ["NA", "NO"], "category", ["NA", "NO"]),
        ("x", ["2020-01-31T10:00:00Z", "1999-12-01"], "date", ["2020-01-31", "1999-12-01"]),
        ("x", ["01/02/2020", "31/01/2020"], "date", ["2020-02-01", "2020-01-31"]),
        ("x", ["01/02/2020", "03/01/2020"], "category", ["01/02/2020", "03/01/2020"]),
        ("x", ["en;fr", "de"], "list", [("en", "fr"), ("de",)]),
        ("x", ["['a, b', 'c']", "[]"], "list", [("a, b", "c")]),
        ("x", ["It was the best of times; or the worst of all times"], "text", None),
    ],
)
def test_kinds_of_attributes(saved, title, cells, kind, values):
    rows = "".join(f"{key}\t{cell}\n" for key, cell in zip(("ann", "bo"), cells, strict=False))
    found = whole(LINKS, nodes=saved(f"id\t{title}\n{rows}")).annotations.attributes["x"]
    assert (found.kind, list(found.values.values())) == (kind, values or cells)


@pytest.mark.parametrize("header", ["id,attribute,value\n", "entity,property,value\n", ""])
def test_long_rows(saved, header):
    found = whole(LINKS, nodes=saved(header + "ann,age,31\nbo,age,4\nann,tag,x\nann,tag,y\n")).annotations
    assert found.attributes == {
        "age": Attribute("number", {"ann": 31, "bo": 4}),
        "tag": Attribute("list", {"ann": ("x", "y")}),
    }


def test_long_rows_may_hold_names_and_descriptions(saved):
    found = whole(
        LINKS, nodes=saved("id,attribute,value\nann,name,Ann\nann,description,Poet\nann,type,P\n")
    ).annotations
    assert (found.names, found.descriptions, found.types) == (
        {"ann": "Ann"},
        {"ann": "Poet"},
        {"ann": ("P",)},
    )


@pytest.mark.parametrize(
    "content", ["person,age\nann,3\nbo,4\n", ",name,age\n0,ann,3\n1,bo,4\n", "id,name,age\n8,ann,3\n9,bo,4\n"]
)
def test_the_column_that_the_facts_use_is_found(saved, content):
    graph = whole(LINKS, nodes=saved(content))
    assert graph.annotations.attributes["age"].values == {"ann": 3, "bo": 4} and len(graph.entities) == 8


def test_ids_that_match_nothing_name_the_flag(saved, caplog):
    path = saved("id,login,age\n1,ann,3\n")
    whole(LINKS, nodes=path)
    assert "--id_column" in caplog.text
    assert whole(LINKS, nodes=path, id_column="login").annotations.attributes["age"].values == {"ann": 3}


def test_a_fence_is_no_entity_and_a_stray_word_no_number(saved, caplog):
    graph = whole(LINKS, nodes=saved("```csv\nid,x\nann,1\nbo,2\ncy,3\ndi,#DIV/0!\n```\n"))
    assert len(graph.entities) == 8 and graph.annotations.attributes["x"].kind == "number"
    assert "left out 1 values that are no number" in caplog.text


def test_a_bare_list_of_entities(saved):
    assert "New York" in whole(LINKS, nodes=saved("ann\nNew York\nSan Jose\n")).entities


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,age\nann,3\n,4\n", "line 3: .*no id"),
        ("id,age,age\nann,3,4\n", "two columns are named 'age'"),
        ("ann,Ann,poet,x\nbo,Bo,cook,y\n", "no header"),
        ("id,age\n", "holds no nodes"),
    ],
)
def test_faulty_node_tables(saved, content, message):
    with pytest.raises(InjexError, match=message):
        whole(LINKS, nodes=saved(content))


def test_frames_keep_their_lists_and_their_index():
    frame = pytest.importorskip("pandas").DataFrame(
        {"tags": [["a|b"], ["c"]], "v": [[0.5] * 20] * 2}, ["ann", "zed"]
    )
    found, listed = read_nodes([frame], whole(LINKS))
    assert found.attributes == {"tags": Attribute("list", {"ann": ("a|b",), "zed": ("c",)})}
    assert listed == ["ann", "zed"] and read_graph(whole(LINKS), nodes=frame).entities[-1] == "zed"


def test_a_long_description_is_cut(caplog):
    caplog.set_level(logging.INFO)
    found = whole(LINKS, nodes={"ann": {"description": "x" * 5000}}).annotations
    assert len(found.descriptions["ann"]) == MAX_TEXT and "cut 1 texts" in caplog.text


def test_a_column_that_repeats_a_relation_is_marked(caplog):
    cities = {"ann": "Rome", "bo": "Oslo", "cy": "Lima"}
    others = dict(zip(cities, ("Oslo", "Lima", "Rome"), strict=True))
    nodes = [{"id": key, "city": cities[key], "visited": others[key]} for key in cities]
    for triples in LINKS, [fact[::-1] for fact in LINKS]:
        found = whole(triples, nodes=nodes).annotations.attributes
        assert (found["city"].repeats, found["visited"].repeats) == ("linked_to", None)
    assert "'city' repeats the relation 'linked_to'" in caplog.text
    dense = [(str(a), "r", str(b)) for a in range(9) for b in range(9)]
    assert (
        not whole(dense, nodes=[{"id": n, "x": n % 3} for n in range(9)]).annotations.attributes["x"].repeats
    )


def test_a_wide_table_needs_its_relations_named(saved):
    path = saved("name,city,speaks,age\nann,rome,it;en,31\nbo,,no,4\n")
    with pytest.raises(InjexError, match="`relation_columns`.*`attribute_columns`"):
        whole(path)
    graph = whole(path, relation_columns="city,speaks", list_separator=";")
    assert [fact[1:] for fact in facts(graph)] == [
        ("city", "rome"),
        ("speaks", "en"),
        ("speaks", "it"),
        ("speaks", "no"),
    ]
    assert list(graph.annotations.attributes) == ["age"]
    assert list(whole(path, relation_columns=["city"], attribute_columns="age").annotations.attributes) == [
        "age"
    ]
    with pytest.raises(InjexError, match="`relation_columns` names 'town'"):
        whole(path, relation_columns="city,town")


@pytest.mark.parametrize(
    "files",
    [
        {"edges.csv": "from,to,type\n1,2,in\n", "nodes.csv": "id,name\n1,Ann\n"},
        {"e.csv": "~id,~from,~to,~label\n9,1,2,in\n", "v.csv": "~id,~label,name:String\n1,P,Ann\n"},
        {"train.txt": "1\tin\t2\n", "nodes.tsv": "1\tAnn\n"},
        {"my_edges.csv": "1,in,2\n", "my_nodes.jsonl": '{"id": 1, "properties": {"name": "Ann"}}\n'},
        {
            "lives.csv": "1,x,2,in\n",
            "lives_header.csv": ":START_ID:int,type,:END_ID:int,:TYPE\n",
            "people_header.csv": "pid:ID,name\n",
            "people_part1.csv": "1,Ann\n",
        },
    ],
)
def test_a_folder_of_nodes_and_edges(tmp_path, files):
    graph = read_graph(folder(tmp_path, files))
    assert (facts(graph), graph.annotations.names) == ([("1", "in", "2")], {"1": "Ann"})


def test_a_header_file_applies_to_the_files_after_it(tmp_path):
    files = {
        "h.csv": ":START_ID,:END_ID,:TYPE\n",
        "a.csv": "a,b,R\n",
        "b.csv": "b,c,R\n",
        "c.csv": "head,relation,tail\nc,S,d\n",
    }
    assert read_triples([folder(tmp_path, files) / name for name in files]) == [
        ("a", "R", "b"),
        ("b", "R", "c"),
        ("c", "S", "d"),
    ]


def test_id_spaces_are_written_back(saved, tmp_path):
    graph = whole(saved(":START_ID(P),:END_ID(M),:TYPE\n1,1,R\n"))
    spaces, table = graph.annotations.id_spaces, Table((), [])
    records = [{"head": "P:1", "relation": "R", "tail": tail} for tail in ("M:1", "P:2")]
    assert render("neo4j.csv", table, records[:1], {}, spaces).startswith(b":START_ID(P),:END_ID(M),:TYPE")
    with pytest.raises(InjexError, match="a file for each"):
        render("neo4j.csv", table, records, {}, spaces)
    assert write_answers(tmp_path / "out.neo4j.csv", table, records, {}, spaces) == 2
    assert sorted(read_triples(list(tmp_path.glob("out*")))) == [("P:1", "R", "M:1"), ("P:1", "R", "P:2")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "entities", "named"),
    [
        ("air-routes", 3749, 3749),
        ("air-routes/small.graphml", 47, 47),
        ("graphrag", 561, 0),
        ("ndfrt", 13545, 13545),
    ],
)
def test_real_graphs_need_no_options(shared_data, name, entities, named):
    graph = read_graph(shared_data / name)
    assert (len(graph.entities), len(graph.annotations.names)) == (entities, named)
    assert (graph.weights is not None) == bool(graph.undirected) == (name == "graphrag")
