"""Workbooks, Parquet and JSON."""

import gzip
import io
import json
import re
import subprocess
import sys
import zipfile

import pytest

from injex_jax.base.errors import InjexError
from injex_jax.io.names import read_entity_list, read_label_files
from injex_jax.io.queries import read_queries
from injex_jax.io.read import read_annotated, read_graph, read_triples
from injex_jax.io.tables import records
from tests.conftest import ROOT
from tests.io.test_reading import saved as saved

openpyxl = pytest.importorskip("openpyxl")
pyarrow = pytest.importorskip("pyarrow")

HEADER = ("head", "relation", "tail")
FACTS = [("# 1 hit", "NA", "007"), ('say "a, b"', "r", "two\nlines")]


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def parquet(rows):
    out = io.BytesIO()
    table = pyarrow.table({title: list(cells) for title, *cells in zip(*rows, strict=True)})
    pytest.importorskip("pyarrow.parquet").write_table(table, out)
    return out.getvalue()


def as_dicts(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


WRITERS = {
    "xlsx": lambda rows: workbook(data=rows),
    "parquet": parquet,
    "json lines": lambda rows: "".join(json.dumps(each) + "\n\n" for each in as_dicts(rows)).encode(),
    "json lists": lambda rows: "".join(json.dumps(row) + "\n" for row in rows).encode(),
    "json": lambda rows: json.dumps(as_dicts(rows), indent=1).encode(),
    "node-link": lambda rows: json.dumps({"nodes": [], "links": as_dicts(rows)}).encode(),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_each_format_reads_as_a_text_table_does(saved, write):
    assert read_triples(saved(write([HEADER, *FACTS]))) == FACTS
    assert read_triples(saved(gzip.compress(write([HEADER, *FACTS])))) == FACTS
    rows = [("Target", "n", "source", "type", "label"), (7.0, 0, 8, "r", True), (0.5, 1, 9, "r", False)]
    triples, annotations = read_annotated(saved(write(rows)))
    assert (triples, annotations.false_facts) == ([("8", "r", "7")], (("9", "r", "0.5"),))
    with pytest.raises(InjexError, match=r"facts.txt.*(line|row|record|edge) \d.* tail"):
        read_graph(saved(write([HEADER, ("a", "r", "b"), ("a", "r", None)])))


@pytest.mark.parametrize("name", ["xlsx", "parquet", "json lines"])
def test_other_kinds_of_file_may_have_these_formats(saved, name):
    write = WRITERS[name]
    assert read_queries(saved(write([HEADER, ("a", "r", None)])))[0][1:] == ("a", "r", None)
    path = saved(write([("name", "id"), ("Ann", "Q1")]))
    assert (read_label_files([path]).names, read_entity_list(path)) == ({"Q1": "Ann"}, ["Q1"])


def test_the_sheet_with_facts_is_found_and_the_others_are_named(saved, caplog):
    titled = [(), (None, "My facts"), (None, *HEADER), (None, "a", "r", "b")]
    path = saved(
        workbook(notes=[("Read", "this", "first")], facts=titled, more=[(), ("c", "r", "d"), ("e", "r")])
    )
    assert read_triples(path) == [("a", "r", "b")]
    assert "not ['notes', 'more']; --sheet" in caplog.text
    with pytest.raises(InjexError, match="sheet 'more', line 3"):
        read_graph(path, sheet="more")
    with pytest.raises(InjexError, match="no sheet 'x'.*'facts'"):
        read_graph(path, sheet="x")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(data=[HEADER, *FACTS])[:-40], "damaged"),
        (workbook(), "empty"),
        (parquet([HEADER, *FACTS])[:-40], "damaged"),
        (parquet([HEADER]), "no facts"),
        (parquet([HEADER, ("a", ["r", "s"], "b")]), "row 1: expected a label"),
        ('{"h":"a","r":"r","t":"b"}\n{"h":"a",}\n', "line 2: not valid JSON"),
        ('{"h":"a","r":"r","t":"\\ud800"}\n', "line 1: .*surrogates"),
        ('{"a":1,"b":2,"c":3,"d":4}\n', "`columns"),
        ("[" * 5000, "cannot be read"),
    ],
    ids=lambda value: str(value)[-12:] if isinstance(value, str) else "",
)
def test_faults_name_the_file_and_the_cause(saved, content, message):
    with pytest.raises(InjexError, match=f"facts.txt.*{message}"):
        read_graph(saved(content))


def test_a_late_mark_of_negation_is_not_passed_over(monkeypatch):
    monkeypatch.setattr(records, "ROWS_AT_ONCE", 1)
    fact = dict(zip(HEADER, "arb", strict=True))
    with pytest.raises(InjexError, match="row 2: 'negated' first appears"):
        read_graph([fact, {**fact, "negated": True}])


@pytest.mark.parametrize(
    ("module", "content", "extra"),
    [
        ("python_calamine", workbook(data=FACTS), "xlsx"),
        ("pyarrow.parquet", parquet([HEADER, *FACTS]), "parquet"),
        ("pyoxigraph", "<a> <r> <b> .", "rdf"),
    ],
    ids=["xlsx", "parquet", "rdf"],
)
def test_a_missing_library_names_its_extra(saved, monkeypatch, module, content, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InjexError, match=rf"facts.txt needs .*injex-jax\[{extra}\]"):
        read_graph(saved(content))


def tampered(cells, strings=""):
    """A workbook whose sheet and shared strings hold this XML."""
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook())) as plain,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name in set(plain.namelist()) - {"xl/sharedStrings.xml"}:
            sheet = f"<sheetData>{cells}</sheetData>"
            archive.writestr(
                name, re.sub("<sheetData ?/>|<sheetData></sheetData>", sheet, plain.read(name).decode())
            )
        archive.writestr("xl/sharedStrings.xml", f"<sst>{strings}</sst>")
    return out.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_workbooks_that_expand_are_refused_within_a_cap_on_memory_and_time(tmp_path):
    far = '<row><c r="A1"><v>1</v></c></row><row><c r="XFD1048576"><v>1</v></c></row>'
    books = {
        "times its size": tampered(" " * 2**25),
        "cells": tampered(far),
        "GiB of text": tampered('<row><c t="s"><v>0</v></c></row>' * 3000, f"<si><t>{'a' * 10**6}</t></si>"),
    }
    for index, content in enumerate(books.values()):
        (tmp_path / str(index)).write_bytes(content)
    program = """
import resource, sys
from injex_jax.io.read import read_graph
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
for path in sys.argv[1:]:
    try:
        read_graph(path)
    except ValueError as error:
        print(error)
"""
    command = [sys.executable, "-c", program, *sorted(tmp_path.iterdir())]
    lines = subprocess.check_output(command, cwd=ROOT, text=True, timeout=60).splitlines()
    for limit, line in zip(books, lines, strict=True):
        assert re.search(f"expands past the limit of .*{limit}", line)
