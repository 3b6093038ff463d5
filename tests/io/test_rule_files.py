"""Reading, writing and binding rules."""

import contextlib
import csv
import io
import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from injex_jax.base.errors import InjexError
from injex_jax.io.read import read_graph
from injex_jax.io.rules import binding, clauses, files, parsing
from injex_jax.io.rules.binding import bind_rules
from injex_jax.io.rules.files import read_rules, write_rules
from injex_jax.rules.constant_rule import ConstantRule
from injex_jax.rules.rule import Atom, Rule
from injex_jax.rules.syntax import format_rule

BODY = (Atom("p"), Atom("q", True))
TEXT = "h(X,Y) <= p(X,A), q(Y,A)"
AMIE = "?b  q  ?e  ?a  p  ?e   => ?a  h  ?b"
AMIE_HEADER = ["Rule", "Head Coverage", "Std Confidence", "PCA Confidence", "Positive Examples", "Body size"]


@pytest.mark.parametrize(
    ("line", "confidence"),
    [
        (TEXT, 1),
        (f"0.8 {TEXT}  # a note (old) 2", 0.8),
        (f"0,8\t{TEXT}", 0.8),
        (f"80% {TEXT}", 0.8),
        (f'.8,"{TEXT}",,', 0.8),
        (f"{TEXT}\t0.8", 0.8),
        ("h(X, Y) :- q(Y, Z), p(X, Z).", 1),
        ("0.8 p(a,c) & q(b,c) => h(a,b)", 0.8),
        ("h(Y,X)<=p(Y,A),q(X,A)", 1),
        ("h(person,land) <= p(person,city) and q(land,city)", 1),
        ("h(X,Land) <= p(X,City), q(Land,City)", 1),
        ("\"h\"(X,Y) <= 'p'(X,A), \u201cq\u201d(Y,A)", 1),
        (f"0.8 {AMIE}", 0.8),
        ("?a  <p>  ?e  ?b  <q>  ?e   => ?a  <h>  ?b", 1),
        ("p(?a,?e) q(?b,?e)  => h(?a,?b)", 1),
    ],
)
def test_typed_forms_give_the_same_rule(line, confidence):
    assert read_rules([line]).rules == [Rule("h", BODY, confidence)]


def test_names_with_spaces_and_brackets():
    rules = read_rules(['"born in"(X,Y) <= "a, (b)"(Y,X)', "9\t1\t1.3E-4\tborn in(X,Y) <= a_(b)(Y,X)"]).rules
    assert rules == [
        Rule("born in", (Atom("a, (b)", True),)),
        Rule("born in", (Atom("a_(b)", True),), 1.3e-4, 9, 1),
    ]


@pytest.mark.parametrize("prefix", ["9\t4\t0.4\t", "0.4 "])
@pytest.mark.parametrize(
    "text",
    [
        "h(X,rome) <= p(X,milan), q(milan,rome)",
        "h(X,rome) <= p(X,A), q(A,X)",
        "h(X,Y) <= p(X,rome), q(rome,Y)",
        "h(X,X) <= p(X,A), q(A,X)",
        "h(X,Y) <= p(X,Y), q(X,Y)",
        "h(X,Y) <= p(X,Y), q(A,B), q(B,A)",
    ],
)
def test_a_body_that_is_no_path_makes_a_clause(prefix, text):
    (clause,) = read_rules([prefix + text]).clauses
    assert (format_rule(clause).replace('"', ""), clause.confidence) == (text, 0.4)


@pytest.mark.parametrize("prefix", ["9\t4\t0.4\t", "0.4 "])
@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("h(X,rome) <= p(A,rome)", clauses.UNBOUND),
        ("h(X,Y) <= p(X,A)", clauses.UNBOUND),
        ("h(X,rome) <= ", parsing.EMPTY_BODY),
        ("h(X,me_myself_i) <= p(X,me_myself_i)", parsing.REFLEXIVE),
    ],
)
def test_other_rules_are_skipped_by_reason(prefix, text, reason):
    assert read_rules([prefix + text]) == files.RuleFile([], {reason: 1})


@pytest.mark.parametrize("prefix", ["9\t4\t0.4\t", "0.4 "])
@pytest.mark.parametrize(
    ("text", "backward", "constant", "body", "end"),
    [
        ("h(X,rome) <= p(X,rome)", False, "rome", BODY[:1], "rome"),
        ("h(Q30,Y) <= q(Q5,Y)", True, "Q30", BODY[1:], "Q5"),
        ("h(X,7) <= p(X,A)", False, "7", BODY[:1], None),
        ("h(X,Italy) <= q(Rome,A), p(X,A)", False, "Italy", BODY, "Rome"),
        ("h(italy,Y) <= p(Y,A), q(B,A)", True, "italy", BODY, None),
        ('h(X,"A") <= p(X,"New York")', False, "A", BODY[:1], "New York"),
        ("?a  p  <rome>   => ?a  h  i", False, "<i>", BODY[:1], "<rome>"),
        ("?f  q  ?e  ?b  p  ?e   => <italy>  h  ?b", True, "<italy>", BODY, None),
    ],
)
def test_rules_with_constants(prefix, text, backward, constant, body, end):
    counts = (9, 4) if "\t" in prefix else ()
    rule = ConstantRule(Atom("h", backward), constant, body, end, 0.4, *counts)
    assert read_rules([prefix + text]) == files.RuleFile([], {}, constants=[rule])


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("h(Person,italy) :- p(Person,rome).", "rome"),
        ("h(Person,italy) :- p(Person,City).", None),
        ("h(person,italy) <= p(person,rome)", "rome"),
        ("h(X,italy) <= p(X,_)", None),
    ],
)
def test_typed_variables_beside_constants_may_be_words(text, end):
    assert read_rules([text]).constants == [ConstantRule(Atom("h"), "italy", BODY[:1], end)]


@pytest.mark.parametrize("constant", ["Washington,_D.C.", "Up_(film)", "f(A,B)", "A,B", '"Al"_Y', "a), b"])
def test_anyburl_constants_may_hold_anything(constant):
    texts = ["h(X,{0}) <= p(X,{0})", "h({0},Y) <= p(Y,A)", "h({0},Y) <= p(Y,C), q({0},C)"]
    assert read_rules(f"9\t4\t0.4\t{text.format(constant)}" for text in texts).constants == [
        ConstantRule(Atom("h", backward), constant, body, end, 0.4, 9, 4)
        for backward, body, end in (
            (False, BODY[:1], constant),
            (True, BODY[:1], None),
            (True, BODY, constant),
        )
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"1.5 {TEXT}", "outside"),
        (f"-0.1 {TEXT}", "outside"),
        (f"nan {TEXT}", "expected a rule"),
        (f"4\t9\t0.4\t{TEXT}", "support 9"),
        (f"9\t0.4\t{TEXT}", "expected a rule"),
        (f"2.000\t2\t0.001\t{TEXT}", "expected a rule"),
        ("hello", "found 'hello'"),
        ("h(X,Y) <= p(X,A) q(A,Y)", "expected a rule"),
        ("9\t4\t0.4\th(X,Y) <= p(X,A) q(A,Y)", "expected a rule"),
        ("h(X,Y) <= p(X,A), q(A,", "expected a rule"),
        ("h(X,Y) <= not p(X,Y)", "expected a rule"),
        ("h(X,Y), g(X,Y) <= p(X,Y)", "expected a rule"),
        ("h(X,Y) <= " + "p(X,Y), " * 21, "limit of 20 atoms"),
    ],
)
def test_faults_name_the_file_and_line(tmp_path, line, message):
    for number, content in (2, f"{TEXT}\n{line}\n"), (1, f"{line}\n{TEXT}\n"):
        (path := tmp_path / "rules.txt").write_text(content)
        with pytest.raises(InjexError, match=f"rules.txt, line {number}: .*{message}"):
            read_rules(path)


def test_amie_output():
    lines = [
        "Loading files...",
        "Rule\tPca Confidence\tStandard Confidence\tSupport\tBody Size",
        f"{AMIE}\t0,9\t0,5\t4\t8",
        f"{AMIE}\t0.9\t-1.0\t4\t-1",
        f"{AMIE}\t-1\t-1\t4\t-1",
        "3 rules mined.",
    ]
    found = read_rules(lines)
    assert found.rules == [Rule("h", BODY, 0.5, 8, 4), Rule("h", BODY, 0.9)] and len(found.skipped) == 1
    assert read_rules([f"{AMIE}\t0.1\t0.5\t0.9\t4\t8\t5\t?a"]).rules == found.rules[:1]
    for cut in ("?b  q  ?e  ?a", AMIE, "\t0.9\t0.5\t4\t8"):
        with pytest.raises(InjexError, match="line 3"):
            read_rules([*lines[:2], cut])


@pytest.mark.parametrize(
    "rows",
    [
        [[8, 4, 0.5, TEXT.replace("h", "é")]],
        [["Mined rules"], AMIE_HEADER, [AMIE.replace("h", "é"), 0.1, 0.5, 0.9, 4, 8]],
        [["body count", "support", "confidence", "rule"], [8, 4, "0,5", TEXT.replace("h", "é")]],
    ],
)
def test_resaved_forms_give_the_same_rules(tmp_path, rows):
    encodings = "utf-8-sig", "utf-16", "cp1252"
    for separator, encoding, quoting in itertools.product(
        "\t,;|", encodings, (csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    ):
        out = io.StringIO()
        csv.writer(out, delimiter=separator, quoting=quoting).writerows([["", ""], *([*r, ""] for r in rows)])
        (path := tmp_path / "rules.csv").write_bytes(f"sep={separator}\n{out.getvalue()}".encode(encoding))
        assert read_rules(path).rules == [Rule("é", BODY, 0.5, 8, 4)]


def test_the_number_of_rules_is_limited(monkeypatch):
    monkeypatch.setattr(files, "MAX_RULES", 2)
    with pytest.raises(InjexError, match="line 3: more rules than the limit"):
        read_rules(itertools.repeat(TEXT))


def test_what_is_written(tmp_path):
    assert format_rule(Rule("h", BODY, 0.5)) == TEXT
    write_rules([Rule("/a/b./c", BODY[:1], 0.5, 8, 4), Rule("born in", BODY[1:])], path := tmp_path / "out")
    assert path.read_text() == '8\t4\t0.5\t/a/b./c(X,Y) <= p(X,Y)\n1.0\t"born in"(X,Y) <= q(Y,X)\n'


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "out").write_text("old")
    with pytest.raises(InjexError):
        write_rules([Rule("h", BODY), Rule("h", ())], path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(InjexError, match="cannot write"):
        write_rules([], tmp_path)


PIECES = [*"\t\n,;|()\"'#<>\\?%&. XYAh1", "<=", "=>", ":-", "and", "(X,Y)", " ?a ", "0.5", "Rule", "\ufeff"]
MESSY = st.lists(st.sampled_from(PIECES), min_size=1, max_size=12).map("".join)
NAMES = st.text(min_size=1, max_size=6) | MESSY
BODIES = st.lists(st.builds(Atom, NAMES, st.booleans()), min_size=1, max_size=4).map(tuple)
RULES = st.builds(Rule, NAMES, BODIES, st.floats(0, 1)) | st.builds(
    Rule, NAMES, BODIES, st.floats(0, 1), st.integers(5, 10**12), st.integers(0, 5)
)


CONSTANTS = NAMES | st.sampled_from(["X", "a", "_", "me_myself_i", "rome", "Q30", "7"])
PARTS = st.builds(Atom, NAMES, st.booleans()), CONSTANTS, BODIES, st.none() | CONSTANTS, st.floats(0, 1)
CONSTANT_RULES = st.builds(ConstantRule, *PARTS) | st.builds(ConstantRule, *PARTS, st.just(9), st.just(4))


@given(st.lists(RULES, max_size=4), st.lists(CONSTANT_RULES, max_size=4))
def test_what_is_written_is_read_back(tmp_path_factory, rules, constants):
    write_rules(rules + constants, path := tmp_path_factory.getbasetemp() / "round-trip")
    assert read_rules(path) == files.RuleFile(rules, {}, constants=constants)


FRAGMENTS = MESSY | st.sampled_from(
    [TEXT, "h(X,a,b) <= p(X,", AMIE, "9\t4\t0.4\t", "\t".join(AMIE_HEADER) + "\n"]
)


@given(st.lists(st.binary(max_size=30) | FRAGMENTS.map(str.encode), max_size=5).map(b"".join))
def test_any_bytes_give_rules_or_our_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "any-rules").write_bytes(content)
    with contextlib.suppress(InjexError):
        bind_rules(read_rules(path), ["p", "q"])


def test_binding(caplog):
    lines = [
        "later(X,Y) <= new(Y,X)",
        "0.5 new(X,Y) <= born_in(X,Y)",
        "0.7 born_in(A,B) => new(A,B)",
        "born_in(X,Y) <= born_in(X,Y)",
        "lost(X,Y) <= born_inn(X,Y)",
        "circle(X,Y) <= circle(Y,X)",
        "born_in(X,Y) <= lost(X,Y)",
        "born_in(X,rome) <= born_in(X,milan)",
    ]
    bound = bind_rules(read_rules(lines), ["age", "born_in"])
    assert (bound.new_relations, bound.read) == (("later", "new"), 8)
    assert (bound.table.heads.tolist(), bound.table.bodies.tolist()) == ([4, 6], [[7], [2]])
    assert bound.table.confidence.tolist() == [1, 0.7]
    assert bound.skipped == {
        binding.UNKNOWN_ENTITY: 1,
        binding.REPEAT: 1,
        binding.TAUTOLOGY: 1,
        binding.UNKNOWN_BODY: 3,
    }
    assert "'born_inn' (nearest: 'born_in')" in caplog.text and "the head 'new'" in caplog.text


def test_binding_rules_with_constants(caplog):
    lines = [
        "0.5 speaks(X,italian) <= born_in(X,rome)",
        "?a born_in <rome> => ?a speaks <italian>",
        "born_in(rome,Y) <= born_in(A,Y)",
        "born_in(X,rome) <= born_in(X,rome)",
        "lost(X,rome) <= born_in(X,roma)",
        "lost(X,rome) <= hears(X,italian)",
    ]
    bound = bind_rules(read_rules(lines), ["born_in"], ["italian", "rome"])
    assert (bound.new_relations, bound.read, len(bound.table)) == (("speaks",), 6, 0)
    assert bound.constants.to_rules(["born_in", "speaks"], ["italian", "rome"]) == [
        ConstantRule(Atom("speaks"), "italian", (Atom("born_in"),), "rome"),
        ConstantRule(Atom("born_in", True), "rome", (Atom("born_in", True),), None),
    ]
    reasons = binding.REPEAT, binding.TAUTOLOGY, binding.UNKNOWN_ENTITY, binding.UNKNOWN_BODY
    assert bound.skipped == dict.fromkeys(reasons, 1) and "'roma' (nearest: 'rome')" in caplog.text
    with pytest.raises(InjexError, match="no usable rule.*'roma' .nearest: 'rome'"):
        bind_rules(read_rules(lines[4:5]), ["born_in"], ["italian", "rome"])


def test_every_rule_of_anyburl_with_a_body_is_used(shared_data):
    graph = read_graph(shared_data / "umls")
    bound = bind_rules(
        read_rules(shared_data / "rules" / "umls.anyburl.txt"), graph.relations, graph.entities
    )
    assert (len(bound.table), len(bound.constants), bound.skipped) == (2030, 3892, {parsing.EMPTY_BODY: 2})


@pytest.mark.parametrize("relations", [["h", "p", "q"], ["<h>", "<p>", "<q>"]])
@pytest.mark.parametrize("line", [TEXT, "<h>(X,Y) <= <p>(X,A), <q>(Y,A)", "?a <p> ?c ?b <q> ?c => ?a <h> ?b"])
def test_angle_brackets_match_either_way(relations, line):
    bound = bind_rules(read_rules([line]), relations)
    assert (bound.new_relations, bound.table.bodies.tolist()) == ((), [[2, 5]])


def test_no_rule_left_is_an_error():
    with pytest.raises(InjexError, match="no usable rule.*'q' .nearest: 'qq'"):
        bind_rules(read_rules([TEXT]), ["p", "qq"])


def test_messages_are_capped(caplog):
    bind_rules(read_rules(f"h{i}(X,Y) <= {body}(X,Y)" for i in range(99) for body in ("p", f"q{i}")), ["p"])
    assert len(caplog.records) == 22


@pytest.mark.parametrize(
    ("name", "chains", "total"),
    [
        ("umls.anyburl.txt", 2030, 5924),
        ("fb15k-237.anyburl.txt", 15014, 15014),
        ("fb15k-237.authors.txt", 3194, 3194),
        ("wn18.amie.txt", 139, 140),  # One body has two atoms between the head's variables.
    ],
)
def test_published_files(shared_data, name, chains, total):
    found = read_rules(shared_data / "rules" / name)
    assert (
        len(found.rules),
        len(found.rules + found.constants + found.clauses) + sum(found.skipped.values()),
    ) == (
        chains,
        total,
    )


@pytest.mark.parametrize("glued", ["", "Starting the mining phase... "])
def test_amie_with_a_glued_header_and_spaces_in_names(tmp_path, glued):
    header = "Rule\tHead Coverage\tStd Confidence\tPCA Confidence\tPositive Examples\tBody size"
    rules = (
        "?a  works at  ?b   => ?a  is known to  ?b",
        "?a  part of the same  ?e  ?b  in  ?e   => ?a  near  ?b",
    )
    (tmp_path / "r.txt").write_text(
        f"{glued}{header}\nUsing 4 threads\n" + "".join(f"{r}\t0.1\t0.5\t0.7\t4\t8\n" for r in rules)
    )
    assert read_rules(tmp_path / "r.txt").rules == [
        Rule("is known to", (Atom("works at"),), 0.5, 8, 4),
        Rule("near", (Atom("part of the same"), Atom("in", True)), 0.5, 8, 4),
    ]
