"""The bulk reader gives what the careful reader gives, or leaves the file to it."""

import logging.handlers
import random
import sys

import pytest

from injex_jax.base import parallel
from injex_jax.base.errors import InjexError
from injex_jax.io import text
from injex_jax.io.read import read_graph, read_triples
from injex_jax.io.tables import bulk, numbering
from injex_jax.io.tables import delimited as table

pytest.importorskip("pyarrow")

CLEAN = ["a", "b", "007", "NA", "é", "e\u0301", "Łódź", "a#b", "http://e/some/long/name", "x:y", '"q"']
ODD = [
    *(
        "",
        " ",
        " a ",
        "\u00a0a",
        "#",
        "# a",
        "#a",
        " #a",
        '"#a"',
        "---",
        "=",
        "relation",
        "a b",
        "a\tb",
        "a,b",
    ),
    *(
        '"a',
        'a"',
        '""',
        '"a""b"',
        ' "a"',
        '"a" ',
        '"a,b"',
        '"a\nb"',
        "\ufeffa",
        "a\x1a",
        "a\0",
        "\udce9",
        "x:y .",
    ),
]


def drawn_table(draw):
    separator, end = draw.choice("\t,;| "), draw.choice(["\n", "\r\n", "\r"])
    header = draw.choice([(), ("head", "relation", "tail"), ("note", "tail", "head", "relation")])
    rows = [[draw.choice(CLEAN) for _ in header or range(3)] for _ in range(draw.randint(1, 12))]
    if draw.random() < 0.6:
        draw.choice(rows)[draw.randrange(len(header) or 3)] = draw.choice(ODD)
    if draw.random() < 0.3:
        rows.insert(draw.randrange(len(rows)), draw.choice([[], header, ["a"], ["---"] * len(rows[0])]))
    top = draw.choice(["", "", "\ufeff", f"# note{end}{end}"])
    content = (
        top + end.join(separator.join(row) for row in [header, *rows][not header :]) + draw.choice(["", end])
    )
    return content.encode(errors="surrogateescape")


def outcome(path):
    """The graph, the facts in their order and what was logged, or else the error."""
    logger, handler = logging.getLogger("injex_jax"), logging.handlers.BufferingHandler(100)
    logger.addHandler(handler)
    try:
        graph = read_graph(path)
        facts = graph.entities, graph.relations, graph.train.tolist(), graph.test.tolist(), read_triples(path)
        return facts, [record.getMessage() for record in handler.buffer]
    except InjexError as error:
        return str(error)
    finally:
        logger.removeHandler(handler)


@pytest.fixture
def taken(monkeypatch):
    """Offers every file to the bulk reader, in many small pieces, and lists whether it took each."""
    answers = []

    def offer(*arguments):
        answers.append(chunks := bulk.read_bulk(*arguments))
        return chunks

    monkeypatch.setattr(table, "read_bulk", offer)
    monkeypatch.setattr(text, "_BLOCK", 64)
    monkeypatch.setattr(numbering, "_BUCKET_BITS", 2)
    monkeypatch.setattr(parallel, "cores", lambda: 1)  # Starting threads would take most of the time.
    for name, value in {"_SMALLEST": 0, "_PARSED_AT_ONCE": 64, "_CODED_AT_ONCE": 128}.items():
        monkeypatch.setattr(bulk, name, value)
    return answers


def check(path, content, monkeypatch):
    path.write_bytes(content)
    with monkeypatch.context() as patch:
        patch.setattr(table, "read_bulk", lambda *_: None)
        careful = outcome(path)
    assert outcome(path) == careful, content


@pytest.mark.slow
def test_both_readers_agree_on_drawn_tables(tmp_path, monkeypatch, taken):
    for seed in range(100):
        check(tmp_path / "facts", drawn_table(random.Random(seed)), monkeypatch)
    assert 0.2 < sum(map(bool, taken)) / len(taken) < 0.8


@pytest.mark.parametrize("rows", ["{0},r,b,n", "a,{0},{0},n", 'a,r,b,{0}\nc,r,d,n"'])
def test_both_readers_agree_on_each_odd_cell(tmp_path, monkeypatch, taken, rows):
    for cell in ODD:
        content = f"head,relation,tail,note\nx,r,y,n\n{rows.format(cell)}\n"
        check(tmp_path / "facts", content.encode(errors="surrogateescape"), monkeypatch)
    assert not all(taken)


def test_without_pyarrow_the_careful_reader_reads_all(tmp_path, monkeypatch, taken):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    (tmp_path / "facts").write_text("a,r,b\n")
    assert read_triples(tmp_path / "facts") == [("a", "r", "b")] and taken == [None]


def test_the_limit_on_a_line_holds_in_bulk(tmp_path):
    (tmp_path / "facts").write_text("aaaa,rrrr,bbbb\n" * 80_000 + "a,r," + "b" * text.MAX_LINE + "\n")
    with pytest.raises(InjexError, match="line 80001: .*limit"):
        read_graph(tmp_path / "facts")
