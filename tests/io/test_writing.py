"""Answers in each format, read back."""

import csv
import json

import pytest

from injex_jax.base.errors import InjexError
from injex_jax.base.tables import Table
from injex_jax.io.read import read_triples
from injex_jax.io.write import FORMATS, check_format, render, write_answers

FACTS = [
    ("http://e/ann", "http://e/in", "http://e/a(b)."),
    ('São "P", 100%', "born in", "<a>\\\n=1+1"),
    ("_:x", "_:y", "urn:injex:z"),
    ("drug:0", "a", "_:not a node"),
]
RECORDS = [
    {"head": h, "relation": r, "tail": t, "probability": None, "score": 1.5, "evidence": [{"rule": "a, b"}]}
    for h, r, t in FACTS
]
TABLE = Table(("head", "relation", "tail"), [("=a", "r", "b")])
PREFIXES = {"e": "http://e/", "1 bad": "http://f/", "relative": "#"}


@pytest.mark.parametrize("ending", ["nt", "TTL", "jsonl", "neo4j.csv"])
def test_answers_read_back(tmp_path, ending):
    path = tmp_path / f"answers.{ending}"
    assert write_answers(path, TABLE, RECORDS, PREFIXES) == len(FACTS)
    assert read_triples(path) == FACTS
    assert path.read_bytes() == render(f".{ending}", TABLE, RECORDS, PREFIXES)


@pytest.mark.parametrize("syntax", ["nt", "ttl"])
def test_rdf_is_strictly_valid_and_states_a_fact_once(syntax):
    oxigraph = pytest.importorskip("pyoxigraph")
    data = render(syntax, TABLE, RECORDS * 2, PREFIXES)
    quads = list(oxigraph.parse(data, oxigraph.RdfFormat.from_extension(syntax)))
    assert [quad.predicate.value for quad in quads] == [
        "http://e/in",
        "urn:injex:born%20in",
        "urn:injex:_%3Ay",
        "urn:injex:a",
    ]
    assert (b"e:ann e:in" in data) == (syntax == "ttl")


def test_neo4j_gets_its_header_and_empty_cells_for_missing_numbers():
    header, row = csv.reader(render("neo4j.csv", TABLE, RECORDS[:1], {}).decode().splitlines())
    assert header == [":START_ID", ":END_ID", ":TYPE", "probability:double", "score:double", "rule"]
    assert row == ["http://e/ann", "http://e/a(b).", "http://e/in", "", "1.5", "a, b"]


def test_tables_and_json_lines_hold_what_they_were_given():
    assert render("csv", TABLE, RECORDS, {}).decode() == TABLE.csv()
    assert render("tsv", TABLE, RECORDS, {}).decode() == TABLE.tsv()
    assert list(map(json.loads, render("jsonl", TABLE, RECORDS, {}).splitlines())) == RECORDS


def test_an_unknown_ending_is_refused_with_the_known_ones():
    with pytest.raises(InjexError, match=r"a.xlsx` must end in \.tsv or \.csv") as raised:
        check_format("a.xlsx")
    assert all(f".{name}" in str(raised.value) for name in FORMATS)
