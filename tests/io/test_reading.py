"""Files of triples as people save them: each gives the clean file's facts, or a message with the cause."""

import bz2
import csv
import gzip
import io
import itertools
import lzma
import os
import subprocess
import sys
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from injex_jax.base.errors import InjexError
from injex_jax.io import text
from injex_jax.io.read import read_graph, read_triples
from tests.conftest import ROOT

FACTS = [("ann", "born_in", "São Paulo"), ("Paris, TX", "in", "US"), ("bob", "knows", "ann")]
PLAIN = [("a", "r", "b"), ("b", "s", "c")]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "facts.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def as_table(rows, separator="\t", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator="\n", **options).writerows(rows)
    return out.getvalue()


LAYOUTS = {
    "bare": lambda s: as_table(FACTS, s),
    "no final newline": lambda s: as_table(FACTS, s).rstrip(),
    "all quoted": lambda s: as_table([("head", "relation", "tail"), *FACTS], s, quoting=csv.QUOTE_ALL),
    "header": lambda s: as_table([("Subject", "PREDICATE", "object"), *FACTS], s),
    "reordered": lambda s: as_table([("source", "target", "relation"), *((h, t, r) for h, r, t in FACTS)], s),
    "index": lambda s: as_table(
        [("", "head", "relation", "tail"), *((i, *f) for i, f in enumerate(FACTS))], s
    ),
    "title": lambda s: as_table([("My facts, 2024", "", ""), (), ("head", "relation", "tail"), *FACTS], s),
    "sep line": lambda s: f"sep={s}\n" + as_table(FACTS, s),
    "blank rows": lambda s: "\n" + as_table([FACTS[0], ("", "", ""), (), (" ",), *FACTS[1:], ("", "")], s),
    "comments": lambda s: "# one, two; three\n" + as_table(FACTS, s) + "#end\n",
    "spaces": lambda s: as_table([[f" {cell} " for cell in fact] for fact in FACTS], s),
    "trailing columns": lambda s: as_table([(*fact, "", "") for fact in FACTS], s),
    "margin": lambda s: as_table([("", *fact) for fact in FACTS], s),
    "joined files": lambda s: "".join(as_table([("head", "relation", "tail"), fact], s) for fact in FACTS),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_resaved_forms_give_the_same_facts(saved, layout):
    encodings = "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"
    for separator, encoding, end in itertools.product("\t,;|", encodings, ("\n", "\r\n", "\r")):
        content = LAYOUTS[layout](separator).replace("\n", end).encode(encoding)
        assert read_triples(saved(content)) == FACTS, content


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_size_of_a_block_changes_nothing(saved, monkeypatch, layout):
    monkeypatch.setattr(text, "_BLOCK", 30)
    for encoding in ("utf-8", "utf-16", "cp1252"):
        assert read_triples(saved(LAYOUTS[layout](",").replace("\n", "\r\n").encode(encoding))) == FACTS


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize(
    "content",
    [
        "a\tr\tb\nb\ts\tc\n",
        "```csv\na,r,b\nb,s,c\n```\n",
        "a r b\n  b    s  c \n",
        "a,\tr,\tb\nb,\ts,\tc\n",
        "head relation tail\na r b\nb s c\n",
        "#head,tail,relation\na,b,r\nb,c,s\n",
        "# head, tail, relation\na\tb\tr\nb\tc\ts\n",
        "| head | relation | tail |\n|---|---|---|\n| a | r | b |\n| b | s | c |\n",
        "<a> <r> <b> .\n# note\n<b>\t<s>\t<\\u0063> <graph> .\n",
    ],
)
def test_other_separators_and_compression(saved, content, pack):
    assert read_triples(saved(pack(content.encode()))) == PLAIN


@pytest.mark.parametrize(
    ("content", "facts"),
    [
        (
            "nan\tr\tNA\nnull\tr\t007\n7\tr\tNone\n",
            [("nan", "r", "NA"), ("null", "r", "007"), ("7", "r", "None")],
        ),
        ('"Paris, TX",in,US\n', [("Paris, TX", "in", "US")]),
        ('"Weird\tr\tb\nc\tr\t12"\n', [('"Weird', "r", "b"), ("c", "r", '12"')]),
        ('"Weird,r,b\n"c, d",r,e\n', [('"Weird', "r", "b"), ("c, d", "r", "e")]),
        ('"say ""hi""",r,"Al" Y\n', [('say "hi"', "r", '"Al" Y')]),
        ('head,relation,tail,note\na,r,b,"one\nx,y,z\nend"\nb,s,c,\n', PLAIN),
        ("a\tr_inverse\tb\na\tr_inv\tb\n", [("a", "r_inverse", "b"), ("a", "r_inv", "b")]),
        ('"a\tb"\tr\tc\n"d\ne"\tr\tf\n', [("a\tb", "r", "c"), ("d\ne", "r", "f")]),
        ('"Weird\tr\tb"\n', [('"Weird', "r", 'b"')]),
        ("a;\t;\tb\n;\tr\tb\n", [("a;", ";", "b"), (";", "r", "b")]),
        ("a,b,c\tr\td,e,f\n", [("a,b,c", "r", "d,e,f")]),
        ("New York   is in  US\n", [("New York", "is in", "US")]),
        ('"New York" in US\n', [("New York", "in", "US")]),
        ("a\u2028b\tr\tc\x0cd\n", [("a\u2028b", "r", "c\x0cd")]),
        ("[bold]\tr\t<script>alert(1)</script>\n", [("[bold]", "r", "<script>alert(1)</script>")]),
        ("<a>\t<r>\t<b>\n", [("<a>", "<r>", "<b>")]),
        ("_:x <r> _:y.\n", [("_:x", "r", "_:y")]),
    ],
)
def test_labels_are_kept_as_written(saved, content, facts):
    assert read_triples(saved(content)) == facts


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ('<a> <r> <b> .\n<a> <n> "A \\" ."@en .\n<a> <n> "1"^^<int> .\n', "2 literals"),
        ("a\tr\tSão\n".encode("cp1252"), "Windows-1252"),
        ("New York\tr\tNew\u00a0York\n", "case or spacing"),
        ("object,type,class\na,r,b\n", "taken as a header"),
        ("Paris\tr\tparis\n", "'Paris' and 'paris'"),
        ("a\tr\tb\n#tag\tr\tb\n", "line 2: '#tag\\tr\\tb' was read as a row"),
        ("a\tr\tb\n# of legs\tr\tb\n", "skipped as a comment"),
        ("a,r,b\n# 1 hit,r,b\n", "quote the label"),
        ("2\n0 1 0\n1 2 0\n", "line 1: skipped as a title"),
        ("a\tr\tb\na\tr\tb\n", "dropped 1 repeated"),
        ("wer,was,wen\na,r,b\nb,r,c\n", "if it is a header"),
        ("".join(f"e{i} e{i + 1} r{i % 2}\n" for i in range(30)), "--columns=head,tail,relation"),
    ],
)
def test_guesses_and_omissions_are_announced(saved, caplog, content, notice):
    read_graph(saved(content))
    assert notice in caplog.text


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("a b r\nb c s\n", "head,tail,relation"),
        ("a b r\nb c s\n", "htr"),
        ("0,a,r,b\n1,b,s,c\n", "_,head,relation,tail"),
        ("0,a,r,b,x\n1,b,s,c,y\n", "2,3,4"),
        ("Wen,Wer,Was\nb,a,r\nc,b,s\n", "wer,was,wen"),
        ("source,type,target\nb,r,a\nc,s,b\n", "target,type,source"),
        ("head,relation,tail\nb,r,a\nc,s,b\n", "3,2,1"),
        ("source,target,kind\na,b,r\nb,c,s\n", None),
    ],
)
def test_columns(saved, content, columns):
    assert read_triples(saved(content), columns=columns) == PLAIN


@pytest.mark.parametrize("columns", ["head,relation", "0,1,2", "1,1,2", "x,y,z", "1,2,9", ""])
def test_columns_that_cannot_be_used(saved, columns):
    with pytest.raises(InjexError, match="`columns`"):
        read_triples(saved("a,r,b\n"), columns=columns)


def test_an_order_that_is_longer_than_the_header(saved):
    with pytest.raises(InjexError, match="`columns` asks for more"):
        read_triples(saved("source,target\na,b\n"), columns="htr")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tr\tb\na\tr\n", r"line 2: .*found 2 cells in 'a\\tr'"),
        ("a\tr\tb\na\tr\t\n", "line 2: .*no tail"),
        ("a\tr\tb\na\t\tb\n", "line 2: .*no relation"),
        ("a\tr\tb\tc\na\tr\n", "line 1: .*`columns"),
        ("0,a,r,b\n1,b,r,c\n", "line 1: .*`columns"),
        ("head,relation,tail\nParis, TX,in,US\n", "line 2: expected 3 columns"),
        ("New York,United States\nRome,in,Italy\n", "line 1: .*found 2 cells"),
        ("a, b;r;c, d\n", "sep=;"),
        ("a,r,b\nb,r,c\nhead,relation,tail\n", "line 3: .*header"),
        ("head,relation,tail,tail\na,r,b,c\n", "two columns"),
        ("<a> <r> <b> .\n<a> <r>\n", "line 2: expected an N-Triples"),
        ('["a", "r", "b"\n', "line 1: not valid JSON"),
        ("@prefix x: <y> .\nx:a x:r .\n", "line 2"),
        ("", "empty"),
        ("\n,,\n# nothing\n", "empty"),
        ("head,relation,tail\n", "no facts"),
        (bytes(range(256)) * 4, "binary"),
        (b"PK\x03\x04....", "workbook"),
        (gzip.compress(b"a,r,b\n" * 99, mtime=0)[:-9], "cut short"),
        ("é,r,b\n".encode() + "é,r,c\n".encode("cp1252"), "line 1: .*`encoding"),
        ("é,r,b\n".encode("cp1252") + "é,r,c\n".encode(), "line 2: .*`encoding"),
    ],
)
def test_faults_name_the_file_and_the_cause(saved, content, message):
    with pytest.raises(InjexError, match=f"facts.txt.*{message}"):
        read_graph(saved(content))


def test_a_fault_deep_in_a_large_file_has_its_line(saved):
    with pytest.raises(InjexError, match="line 100001:"):
        read_graph(saved("aaaa\trrrr\tbbbb\n" * 100_000 + "a\tr\n" + "a\tr\tb\tc\n"))


def test_a_named_encoding(saved):
    path = saved("Łódź,in,Polska\n".encode("cp1250"))
    assert read_triples(path, encoding="cp1250") == [("Łódź", "in", "Polska")]
    for wrong in ("utf-8", "klingon", "hex"):
        with pytest.raises(InjexError, match="`encoding`"):
            read_triples(path, encoding=wrong)


def test_an_ascii_locale(saved):
    program = "import sys; from injex_jax.io.read import *; print(ascii(read_triples(sys.argv[1])))"
    environment = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-c", program, saved("Łódź,r,b\n")]
    assert subprocess.check_output(command, env=environment, cwd=ROOT, text=True).strip() == ascii(
        [("Łódź", "r", "b")]
    )


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=["a,r,b\nb,s,c\n"], daemon=True).start()
    assert read_triples(pipe) == PLAIN


def test_limits(saved):
    with pytest.raises(InjexError, match="line 2: .*limit of 1,000,000 characters"):
        read_graph(saved("a,r,b\n" + "x" * 3_000_000))
    with pytest.raises(InjexError, match="unpacks past the limit"):
        read_graph(saved(gzip.compress(b"\n" * 2**25)))


PIECES = [*"\t\n\r,;| \"'#<>.\\?aré", "head", "relation", "tail", "sep=", "<a>", " .", "_:", "\ufeff", "---"]
MESSY = st.lists(st.sampled_from(PIECES), max_size=40).map(lambda pieces: "".join(pieces).encode())


@given(
    st.lists(st.binary(max_size=60) | MESSY, max_size=3).map(b"".join),
    st.sampled_from([None, "htr", "2,3,4"]),
)
def test_any_bytes_give_a_graph_or_our_error(tmp_path_factory, content, columns):
    path = tmp_path_factory.getbasetemp() / "any-triples"
    path.write_bytes(content)
    try:
        graph = read_graph(path, columns=columns)
    except InjexError:
        return
    assert len(graph.train) and all(graph.entities) and all(graph.relations)


LABELS = st.text(st.sampled_from("ab é,;|\"'#\\<>"), min_size=1, max_size=6).map(str.strip).filter(bool)


@given(
    st.lists(st.tuples(LABELS, LABELS, LABELS), min_size=1, max_size=5, unique=True), st.sampled_from("\t,;|")
)
def test_quoted_tables_are_read_exactly(tmp_path_factory, facts, separator):
    path = tmp_path_factory.getbasetemp() / "quoted-triples"
    path.write_bytes(
        as_table([("head", "relation", "tail"), *facts], separator, quoting=csv.QUOTE_ALL).encode()
    )
    assert read_triples(path) == facts
