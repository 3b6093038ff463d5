import html
import html.parser
import re

import numpy as np
import pytest

import injex_jax as injex
from injex_jax.base.tables import Table
from injex_jax.web.report import measures
from injex_jax.web.report.figures import png
from tests import oracle
from tests.helpers import PLAIN, cli

pytestmark = pytest.mark.slow


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]


def test_the_page_escapes_labels_and_asks_for_nothing(graph, run, capsys, tmp_path):
    hostile = {"married_to": "<script>alert(1)</script>$x^$", "rome": "<img src=x>"}
    facts = [tuple(hostile.get(label, label) for label in fact) for fact in graph.triples(graph.train)]
    model = injex.train(facts, out=tmp_path / "a", **{**PLAIN, "recipe": "bounded", "epochs": 1})
    code, *_ = cli(
        capsys, "report", f"--run={tmp_path / 'a'}", f"--compare={run}", f"--out={tmp_path / 'r.html'}"
    )
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    page = Page(text)
    assert code == 0 and "script" not in page.tags and page.tags.count("img") == 5
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert html.escape(hostile["married_to"]) in text and "B: " in text
    figure = injex.plot_rule_examples(model)
    assert any("$x^$" in panel.get_suptitle() for panel in figure.subfigs) and png(figure).startswith(
        b"\x89PNG"
    )


def test_a_header_is_aligned_as_its_column_is():
    cells = re.findall(
        r'<t[hd] style="text-align:(\w+)', Table(("name", "count"), [("a", ""), ("b", 1)]).html()
    )
    assert cells == ["left", "right"] * 3


def test_a_run_without_rules_or_test_facts_has_a_page(tmp_path):
    model = injex.train([("a", "r", "b"), ("b", "r", "c")], epochs=1, **PLAIN)
    injex.write_report(model, tmp_path / "r.html")
    assert "There are no rules" in (tmp_path / "r.html").read_text(encoding="utf-8")
    with pytest.raises(injex.InjexError, match="no rules"):
        injex.plot_rule_gaps(model)


def test_rule_measures_match_the_oracle(model):
    (rules,) = measures.studied_rules(model, None)
    met, relations = measures.satisfaction(model, rules), oracle.as_complex(model._vectors.whole().relations)
    for index in range(0, len(rules), 17):
        body = [oracle.row_vector(relations, row) for row in rules.bodies[index] if row >= 0]
        head = oracle.row_vector(relations, rules.heads[index])
        assert met.cosine[index] == pytest.approx(1 - oracle.direction_penalty(body, head, 1), abs=1e-5)
        assert met.real[index] == np.mean((np.prod(body, axis=0) - head).real <= 0)
    assert measures.active_share(oracle.as_halves([[1, 0.2j, 0.05, 0]])) == 0.5
