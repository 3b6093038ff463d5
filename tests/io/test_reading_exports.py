"""Tables that other tools write: which columns are read, and what else they say."""

import logging

import pytest

from injex_jax.base.errors import InjexError
from injex_jax.io import text
from injex_jax.io.read import read_annotated, read_graph, read_triples
from tests.helpers import false_facts
from tests.io.test_reading import saved as saved

FACT = ("ann", "in", "rome")


@pytest.mark.parametrize(
    "content",
    [
        "source,entity1,relation,entity2\nwiki,ann,in,rome\n",
        "id,node1,label,node2,source\ne1,ann,in,rome,CN\n",
        "entity1,relation,entity2,start,end\nann,in,rome,2001,present\n",
        "from,to,source,relation,target\n2001-01-02,,ann,in,rome\n",
        "start,end,from,to,type\n1999,2001,ann,rome,in\n",
        "head,relation,target,from,to\nann,in,rome,1999,2001\n",
        "s,r,o,t\nann,in,rome,2001\n",
        "source,target,relation,subject\nann,rome,in,Hello\n",
        "Source;Target;Type;Label;Weight\nann;rome;Undirected;in;1\n",
        "Source,Target,Type,Id,Label,Kind,Weight\nann,rome,Directed,0,,in,1\n",
        "subject,relation,object,predicate\nann,RO:1,rome,in\n",
        "source,metaedge,target,url\nann,in,rome,x\n",
        "from,:START_ID,:END_ID,:TYPE,to\nx,ann,rome,in,y\n",
        'p.name,p.age,type(k),k.since,c.title\n"""ann""",7,"""in""",1990,"""rome"""\n',
        'source,type,target\n"""ann""","""in""","""rome"""\n',
        "?who\t?does\t?what\n<ann>\t<in>\t<rome>\n",
        "ann\tin\trome\t0.25\n",
        "ann,in,rome,2014-05-13,1e-3\n",
        "ann in rome .\n",
    ],
)
def test_the_columns_that_belong_together_are_read(saved, content):
    assert read_triples(saved(content)) == [FACT]


@pytest.mark.parametrize(
    ("header", "readings"),
    [
        ("head,relation,tail,source,target", "'head' to 'tail' or from 'source' to 'target'"),
        ("source,relation,target,from,to", "'source' to 'target' or from 'from' to 'to'"),
        ("subject,relation,target,source,note", "'source' to 'target' or from 'subject' to 'target'"),
    ],
)
def test_two_readings_are_named_and_columns_decides(saved, header, readings):
    path = saved(f"{header}\nann,in,rome,x,y\n")
    with pytest.raises(InjexError, match=f"line 1: .*{readings}.*`columns`"):
        read_triples(path)
    assert read_triples(path, columns=",".join(header.split(",")[:3])) == [FACT]
    assert read_triples(path, columns="1,2,3") == [FACT]


def test_the_choice_of_columns_is_reported_for_files_and_frames(saved, caplog):
    columns = {"entity1": ["ann"], "relation": ["in"], "entity2": ["rome"], "source": ["wiki"]}
    frame = pytest.importorskip("pandas").DataFrame(columns)
    for source in (frame, frame.to_dict("records"), saved(frame.to_csv(index=False))):
        caplog.clear()
        assert read_triples(source) == [FACT]
        assert (
            "'entity1' as head, 'relation' as relation, 'entity2' as tail; left out: 'source'" in caplog.text
        )
    caplog.set_level(logging.INFO)
    read_triples(frame.drop(columns="source"))
    assert "left out: nothing" in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        "source,target,weight\nann,bo,2\nbo,ann,1\n",
        "source target\nann bo\nbo ann\n",
        "from,to,affinity\nann,bo,0.5\nbo,ann,1\n",
        "Source,Target,Type,Id,Weight\nann,bo,Directed,0,1\nbo,ann,Directed,1,1\n",
        "ann bo 0.5\nbo ann 2\n",
    ],
)
def test_an_edge_list_has_one_relation(saved, caplog, content):
    caplog.set_level(logging.INFO)
    assert read_triples(saved(content)) == [("ann", "linked_to", "bo"), ("bo", "linked_to", "ann")]
    assert "pairs of one relation" in caplog.text


@pytest.mark.parametrize(
    "content", ["0,7,1,8\n1,8,1,9\n", "ann in rome\nbo flew Apollo 11\ncy flew Apollo 12\n"]
)
def test_a_fourth_number_that_may_be_a_label_is_refused(saved, content):
    with pytest.raises(InjexError, match="`columns`"):
        read_triples(saved(content))


@pytest.mark.parametrize("closing", [" .", ".", "\t."])
def test_a_closing_dot_is_no_part_of_a_label(saved, closing):
    path = saved(f"x:a\tx:r\tx:b{closing}\nx:b\tx:r\tx:a{closing}\n")
    assert read_graph(path).entities == ("x:a", "x:b")
    assert read_triples(saved("a\tr\tApple Inc.\n")) == [("a", "r", "Apple Inc.")]


@pytest.mark.parametrize(
    "content",
    [
        "head,relation,tail,label\nann,in,rome,1\nann,in,oslo,0\n",
        "ann;in;rome;1,00\nann;in;oslo;-1E+00\n",
        "ann\tin\trome\t1\nann\tin\toslo\t-1\n",
        "subject,predicate,object,negated\nann,in,rome,\nann,in,oslo,True\n",
        'head\trelation\ttail\tdecision\tp\nann\tin\trome\taccepted\t1\n"ann"\tin\toslo\trejected\t1\nx\tin\ty\t\t1\n',
        '{"s":"ann","p":"in","o":"rome"}\n{"s":"ann","p":"in","o":"oslo","negated":true}\n',
    ],
)
def test_false_facts_are_set_apart(saved, caplog, content):
    path, false = saved(content), ("ann", "in", "oslo")
    graph = read_graph(path)
    assert graph.triples(graph.train) == read_triples(path) == [FACT]
    assert list(graph.annotations.false_facts) == false_facts(path) == [false]
    assert "marked as false" in caplog.text


def test_a_label_of_pairs_is_their_truth_and_not_their_relation(saved):
    assert false_facts(saved("source,target,label\na,b,1\na,c,0\n")) == [("a", "linked_to", "c")]
    assert read_graph(saved("source,target,label\na,b,1\na,c,0\nb,c,2\n")).relations == ("0", "1", "2")
    with pytest.raises(InjexError, match="line 2: .*no relation"):
        read_graph(saved("head,relation,tail,label\na,,b,1\n"))


def test_a_file_of_false_facts_alone(saved):
    assert false_facts(saved("ann,in,rome\n")) == [FACT]
    assert false_facts(saved("head,relation,tail,decision\nann,in,rome,accepted\n")) == []
    path = saved('head\trelation\ttail\tdecision\n"a ""b""\tc"\tin\t"d\ne"\trejected\n')
    triples, annotations = read_annotated(path)
    assert (triples, annotations.false_facts) == ([], (('a "b"\tc', "in", "d\ne"),))
    with pytest.raises(InjexError, match="only false ones"):
        read_graph(path)


def test_a_fact_that_is_also_false_is_not_trained_on(saved):
    path = saved("head,relation,tail,truth\nann,in,rome,yes\nbo,at,oslo,yes\nbo,at,oslo,no\n")
    graph = read_graph(path)
    assert (graph.entities, graph.triples(graph.train), read_triples(path)) == (
        ("ann", "rome"),
        [FACT],
        [FACT],
    )


def test_time_steps_that_start_at_zero_are_not_truth(saved, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 1000)
    graph = read_graph({"train": saved("".join(f"a{i}\tr\tb\t{i // 300}\n" for i in range(700)))})
    assert len(graph.train) == 700 and not graph.annotations.false_facts


def test_an_unknown_verdict_is_an_error(saved):
    with pytest.raises(InjexError, match="line 3: 'maybe' does not say"):
        read_graph(saved("head,relation,tail,decision\na,r,b,rejected\na,r,c,maybe\n"))
    with pytest.raises(InjexError, match="line 4: 'l' does not say"):
        read_graph(saved("head,relation,tail,label\na,r,b,1\na,r,c,0\na,r,d,l\n"))


TYPED = "head_type,head,relation,tail_type,tail\n"


def test_numbers_that_types_share_stay_apart(saved):
    graph = read_graph(saved(TYPED + "drug,0,binds,protein,0\ndrug,1,binds,protein,x\n"))
    assert graph.entities == ("drug:0", "drug:1", "protein:0", "x")
    assert graph.annotations.types["protein:0"] == graph.annotations.types["x"] == ("protein",)
    later = saved(TYPED + "drug,1,binds,protein,7\n")
    assert read_triples(later) == [("1", "binds", "7")]
    assert read_triples(later, known=graph.entity_ids) == [("drug:1", "binds", "protein:7")]
    assert read_graph(saved(TYPED + "drug,0,binds,protein,0\n"), ids_by_type=False).entities == ("0",)


def test_other_ids_with_two_types_are_parted_on_request(saved, caplog):
    path = saved(TYPED + "person,paris,visits,city,paris\n")
    assert read_graph(path).annotations.types == {"paris": ("city", "person")}
    assert "--ids_by_type" in caplog.text
    assert read_graph(path, ids_by_type=True).entities == ("city:paris", "person:paris")


@pytest.mark.parametrize(
    ("content", "fact", "names", "types"),
    [
        (
            ":START_ID(A),n:int,:END_ID(B),:TYPE\n1,5,1,R\n",
            ("A:1", "R", "B:1"),
            {},
            {"A:1": ("A",), "B:1": ("B",)},
        ),
        (
            "_id,_labels,name,type,_start,_end,_type\n0,:P:Q,Ann,t,,,\n1,:C,,,,,\n,,,,0,1,R\n",
            ("0", "R", "1"),
            {"0": "Ann"},
            {"0": ("P", "Q"), "1": ("C",)},
        ),
        (
            "relation,x_index,x_id,x_type,x_name,y_index,y_id,y_type,y_name\nr,0,5,gene,G,1,D5,drug,D\n",
            ("gene:5", "r", "drug:D5"),
            {"gene:5": "G", "drug:D5": "D"},
            {"gene:5": ("gene",), "drug:D5": ("drug",)},
        ),
        (
            "item,itemLabel,prop,value,valueLabel\nhttp://e/1,Ann,http://e/p,http://e/2,Rome\n"
            "http://e/1,Ann,http://e/q,1990,1990\n",
            ("http://e/1", "http://e/p", "http://e/2"),
            {"http://e/1": "Ann", "http://e/2": "Rome"},
            {},
        ),
        (
            '?s\t?p\t?o\n<a>\t<p>\t<b>\n<a>\t<p>\t"x"\n<a>\t<p>\t7\n'
            '<a>\t<http://www.w3.org/2000/01/rdf-schema#label>\t"Ann"@en\n',
            ("a", "p", "b"),
            {"a": "Ann"},
            {},
        ),
    ],
)
def test_exports_give_their_names_and_types(saved, content, fact, names, types):
    triples, annotations = read_annotated(saved(content))
    assert (triples, annotations.names, annotations.types) == ([fact], names, types)


def folder(path, files):
    for name, content in files.items():
        (path / name).write_text(content)
    return path


def test_sif_gives_a_fact_for_each_target(tmp_path):
    folder(
        tmp_path, {"a.sif": "a pp b c\nlone\n", "b.sif": "New York\tin\tthe US\n", "c.sif": "a pp b\na pp\n"}
    )
    assert read_triples(tmp_path / "a.sif") == [("a", "pp", "b"), ("a", "pp", "c")]
    assert read_triples(tmp_path / "b.sif") == [("New York", "in", "the US")]
    with pytest.raises(InjexError, match="line 2"):
        read_triples(tmp_path / "c.sif")


def test_several_files_are_one_graph(tmp_path):
    files = {
        "people.csv": "id:ID(P),name,:LABEL\n1,Ann,Person;Actor\n",
        "ACTED_IN_01.csv": ":START_ID(P),:END_ID(M)\n1,1\n",
        "more.tsv": "P:1\tknows\tP:2\n",
    }
    graph = read_graph([str(folder(tmp_path, files) / name) for name in files])
    assert graph.triples(graph.train) == [("P:1", "ACTED_IN", "M:1"), ("P:1", "knows", "P:2")]
    assert (graph.annotations.names, graph.annotations.types["P:1"]) == (
        {"P:1": "Ann"},
        ("Actor", "P", "Person"),
    )
    assert read_triples([("a.csv", "b.csv", "c.csv")]) == [("a.csv", "b.csv", "c.csv")]


@pytest.mark.parametrize(
    "files",
    [
        {"train.txt": "0\t0\t1\n", "entities.dict": "0\tann\n1\trome\n", "relations.dict": "0\tin\n"},
        {"train.txt": "1\t0\t0\n", "entities.dict": "rome\t0\nann\t1\n", "relations.dict": "in\t0\n"},
        {
            "train2id.txt": "1\n0 1 0\n",
            "entity2id.txt": "2\nann\t0\nrome\t1\n",
            "relation2id.txt": "1\nin\t0\n",
        },
        {"train.txt": "ann\tin\trome\n", "entities.dict": "0\tann\n1\trome\n", "relations.dict": "0\tin\n"},
        {"kg_train.csv": "ann,in,rome\n", "kg_train_negatives.csv": "a,b,c\n"},
        {"train-00000-of-00002.csv": "ann,in,rome\n", "train-00001-of-00002.csv": "ann,in,rome\n"},
        {"train.txt": "ann,in,rome\n", "train.json": "[]", "old_train.txt": "a,b,c\n"},
    ],
)
def test_folders_as_libraries_lay_them_out(tmp_path, files):
    graph = read_graph(folder(tmp_path, files))
    assert graph.triples(graph.train) == read_triples(tmp_path) == [FACT]


def test_numeric_names_are_not_taken_for_ids_and_equal_names_stay_apart(tmp_path):
    folder(tmp_path, {"train.txt": "1\tr\t900\n", "entities.dict": "0\t1\n1\t900\n"})
    assert read_graph(tmp_path).entities == ("1", "900")
    folder(tmp_path, {"train.txt": "0\tr\t1\n", "entities.dict": "0\tParis\n1\tParis\n"})
    assert read_graph(tmp_path).entities == ("Paris (0)", "Paris (1)")


def test_background_facts_are_trained_on_and_unread_tables_are_named(tmp_path, caplog):
    files = {
        "x_train.txt": "a,r,b\n",
        "facts.txt": "b,r,c\n",
        "x_test.txt": "c,r,a\n",
        "y_test.txt": "",
        "README": "",
    }
    graph = read_graph(folder(tmp_path, files))
    assert (len(graph.train), graph.triples(graph.test)) == (2, [("c", "r", "a")])
    assert "not named as splits, nodes or edges: ['y_test.txt']" in caplog.text
