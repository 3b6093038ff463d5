"""Files of queries, labels, types and entities, and looking labels up."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from injex_jax.base.errors import InjexError
from injex_jax.graph.lookup import Lookup, prefixed
from injex_jax.io.names import read_entity_list, read_label_files, read_types
from injex_jax.io.queries import read_queries
from injex_jax.io.read import read_graph
from tests.io.test_reading import MESSY


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        (tmp_path / "rows.txt").write_bytes(content.encode(encoding))
        return tmp_path / "rows.txt"

    return save


@pytest.mark.parametrize("separator", "\t,;|")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_queries_keep_their_lines_order_and_repeats(saved, separator, encoding):
    content = ",r,São Paulo\na,r,?\n\n# note\na,r\na,r,\na,?,b\na,r,b\n".replace(",", separator)
    assert read_queries(saved(content, encoding)) == [
        (1, None, "r", "São Paulo"),
        *((line, "a", "r", None) for line in (2, 5, 6)),
        (7, "a", None, "b"),
        (8, "a", "r", "b"),
    ]


@pytest.mark.parametrize(
    ("content", "query"),
    [
        ("a r\n", ("a", "r", None)),
        ("? r b\n", (None, "r", "b")),
        ("New York,is in\n", ("New York", "is in", None)),
        ("head,relation\na,r\n", ("a", "r", None)),
        ("id;Tail;Relation\n1;b;r\n", (None, "r", "b")),
        ("Questions\ntail,head,relation\n?,a,r\n", ("a", "r", None)),
        ("source,type,?\n", ("source", "type", None)),
    ],
)
def test_query_layouts(saved, content, query):
    assert [found[1:] for found in read_queries(saved(content))] == [query]


@pytest.mark.parametrize("line", ["a,?,?", "a", "?,r", "a,r,b,c"])
def test_a_faulty_query_names_its_line(saved, line):
    with pytest.raises(InjexError, match="line 2"):
        read_queries(saved(f"a,r,?\n{line}\nb,r,?\n"))


@pytest.mark.parametrize(
    "content",
    [
        "Q1\tParis, TX\nQ3\t\nQ2\tSão Paulo\n",
        'id,name\nQ1,"Paris, TX"\nQ2,São Paulo\n',
        "Label;description;ID\nParis, TX;a city;Q1\nSão Paulo;;Q2\n",
    ],
)
def test_names(saved, content):
    assert read_label_files([saved(content)]).names == {"Q1": "Paris, TX", "Q2": "São Paulo"}


def test_an_id_keeps_its_first_name(saved, caplog):
    assert read_label_files([saved("Q1\ta\nQ1\tb\n")]).names == {"Q1": "a"}
    assert "line 2" in caplog.text


def test_an_unquoted_separator_in_a_name_is_refused(saved):
    with pytest.raises(InjexError, match="line 2"):
        read_label_files([saved("Q1,Boston\nQ2,Paris, TX\n")])


def test_codex_names(shared_data):
    names = read_label_files(sorted((shared_data / "codex-s").glob("*_labels.tsv"))).names
    assert len(names) == 2034 + 42 and names["P101"] == "field of work"


@given(st.binary(max_size=60) | MESSY)
def test_any_bytes_give_a_result_or_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any-rows"
    path.write_bytes(content)
    with contextlib.suppress(InjexError):
        assert read_queries(path)
    with contextlib.suppress(InjexError):
        assert read_label_files([path]).names


@pytest.mark.parametrize(
    ("content", "names", "types"),
    [
        ("Q1\tAnn\tAnnie\tA.\nQ2\tRome\n", {"Q1": "Ann", "Q2": "Rome"}, {}),
        ("ann\t1\nrome\t0\n", {"1": "ann", "0": "rome"}, {}),
        ("Q1\t1990\n", {"Q1": "1990"}, {}),
        ("type\tid\tname\npaper\t7\tOn X\nvenue\t8\t\n", {"7": "On X"}, {"7": ("paper",), "8": ("venue",)}),
        ("id,name,type\n1,A,x\n1,B,y\n", {"x:1": "A", "y:1": "B"}, {"x:1": ("x",), "y:1": ("y",)}),
        (
            "node_index,node_id,node_type,node_name\n0,5,gene,G\n",
            {"0": "G", "gene:5": "G"},
            {"0": ("gene",), "gene:5": ("gene",)},
        ),
        ('<a> <http://www.w3.org/2000/01/rdf-schema#label> "Ann" .\n', {"a": "Ann"}, {}),
    ],
)
def test_label_files_of_other_tools(saved, content, names, types):
    found = read_label_files([saved(content)])
    assert (found.names, found.types) == (names, types)


def test_label_files_are_matched_to_their_graph(saved, tmp_path, caplog):
    graph = read_graph({"train": [("Q1", "0", "0")]})
    assert read_label_files([saved("Ann\tQ1\n")], graph=graph).names == {"Q1": "Ann"}
    assert "names nothing" not in caplog.text
    read_label_files([saved("X1\tAnn\n")], graph=graph)
    assert "rows.txt names nothing in the graph" in caplog.text
    (tmp_path / "relations").write_text("0\tnear\n")
    assert read_label_files([saved("0\tRome\nQ1\tAnn\n"), tmp_path / "relations"], graph=graph).names == {
        "Q1": "Ann"
    }
    assert "both an entity and a relation" in caplog.text


@pytest.mark.parametrize("top", ["", "id,type\n", "Entity,Class\n"])
def test_types(saved, top):
    path = saved(top + '7,human\n7,"poet, lyric"\n8,city\n7,human\n')
    assert read_types([path]) == {"7": ("human", "poet, lyric"), "8": ("city",)}


@pytest.mark.parametrize(
    "content",
    [
        "Paris, TX\n\n# note\nNew York\nParis, TX\n",
        'entity\n"Paris, TX"\n New York \n',
        "Paris, TX;;\nNew York;;\n",
        "sep=;\nMy cities\n\nid\nParis, TX\nNew York\n",
        'score,id\n1,"Paris, TX"\n2,New York\n',
    ],
)
def test_lists_of_entities(saved, content):
    assert read_entity_list(saved(content, "utf-16")) == ["Paris, TX", "New York"]


def test_real_label_and_type_files(shared_data):
    found = read_label_files([shared_data / "kg20c" / "all_entity_info.txt"])
    assert len(found.names) == len(found.types) == 16_362 and found.types["7C7CAEED"] == ("paper",)
    types = read_types([shared_data / "codex-s" / "entity_types.tsv"])
    assert len(types) == 2034 and "country" in types["Q1000"]


def test_an_iri_is_found_by_any_of_its_spellings():
    prefixes = {"": "http://e/", "e": "http://e/", "sub": "http://e/sub/"}
    ids = {"http://e/a": 0, "http://e/sub/b": 1, "e:c": 2, "http://e/c": 3}
    find = Lookup("entity", ids, {"http://e/a": "Ann"}, prefixes)
    assert [find(text) for text in ("e:a", ":a", "<http://e/a>", "Ann", "sub:b", "e:c")] == [0, 0, 0, 0, 1, 2]
    assert [prefixed(label, prefixes) for label in ("http://e/a", "http://e/sub/b", "x")] == [
        "e:a",
        "sub:b",
        "x",
    ]
    with pytest.raises(InjexError, match="nearest are 'sub:b'"):
        find("sub:bb")
