"""Query files and label files."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from injex_jax.base.errors import InjexError
from injex_jax.graph.names import read_names
from injex_jax.graph.queries import read_queries
from tests.test_reading import MESSY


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
    assert read_names([saved(content)]) == {"Q1": "Paris, TX", "Q2": "São Paulo"}


def test_an_id_keeps_its_first_name(saved, caplog):
    assert read_names([saved("Q1\ta\nQ1\tb\n")]) == {"Q1": "a"}
    assert "line 2" in caplog.text


def test_an_unquoted_separator_in_a_name_is_refused(saved):
    with pytest.raises(InjexError, match="line 2"):
        read_names([saved("Q1,Boston\nQ2,Paris, TX\n")])


def test_codex_names(shared_data):
    names = read_names(sorted((shared_data / "codex-s").glob("*_labels.tsv")))
    assert len(names) == 2034 + 42 and names["P101"] == "field of work"


@given(st.binary(max_size=60) | MESSY)
def test_any_bytes_give_a_result_or_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any-rows"
    path.write_bytes(content)
    with contextlib.suppress(InjexError):
        assert read_queries(path)
    with contextlib.suppress(InjexError):
        assert read_names([path])
