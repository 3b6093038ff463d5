"""The page in a real Chromium, on a graph with hostile labels."""

import os
import shutil
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect, sync_playwright

import injex_jax as injex
from injex_jax.run.store.decisions import DecisionTable
from tests.conftest import SMALL
from tests.helpers import cli_json
from tests.web.test_serve import (
    ANN,
    ITALY,
    NATIONALITY,
    ROME,
    ROME_NAME,
    TOKEN,
    Staged,
    served,
    with_hostile_labels,
)

pytestmark = pytest.mark.slow

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 120_000  # The first query may wait for Numba on a busy machine.


@pytest.fixture(scope="module")
def context():
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser,
    ):
        context = browser.new_context()
        context.set_default_timeout(PATIENCE_MS)
        yield context


@pytest.fixture(scope="module")
def staged(model):
    return with_hostile_labels(model, Staged)


@pytest.fixture(scope="module")
def site(staged, tmp_path_factory):
    table = DecisionTable(tmp_path_factory.mktemp("page") / "decisions.tsv")
    with served(staged, table.path) as client:
        yield str(client.base_url).rstrip("/"), table


@pytest.fixture
def table(site):
    site[1].path.unlink(missing_ok=True)
    return site[1]


@pytest.fixture
def visit(context, site, table):
    """Opens a tab. No tab may raise an error, break the policy, run a label or ask another server."""
    problems = []

    def note(line):
        if line.type == "error" and not line.text.startswith("Failed to load"):  # Some tests want a 4xx.
            problems.append(line.text)

    def visit(view="", *, server=site[0], width=1200, **parameters):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", note)
        page.on("request", lambda request: request.url.startswith(server) or problems.append(request.url))
        page.goto(f"{server}/#/{view}?{urlencode(parameters)}")
        return page

    yield visit
    for page in context.pages:
        assert page.evaluate("window.hit") is None and not page.locator("main img, main script").count()
        page.close()
    assert problems == []


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def labels(within):
    within.locator("bdi").first.wait_for()
    return tuple(within.locator("bdi").evaluate_all("all => all.map(each => each.title)"))


def under_review(page):
    return labels(page.locator(".headline h2"))


def press(page, key):
    """Presses a key that brings another fact, and gives the fact that it was pressed on."""
    fact, shown = under_review(page), page.locator(".headline").element_handle()
    page.keyboard.press(key)
    shown.wait_for_element_state("hidden")
    return fact


def test_search_leads_to_an_entity_with_its_facts_missing_ones_and_look_alikes(visit, graph):
    page = visit()
    expect(page.locator("h1")).to_have_text("<i>run</i>")
    page.keyboard.type("/roma")
    expect(page.get_by_role("option").first).to_contain_text(ROME_NAME)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text(ROME_NAME)
    page.reload()
    expect(page.locator(".title")).to_contain_text("<i>city</i>")
    expect(page.locator("#similar li")).to_have_count(8)
    assert ROME in labels(page.locator("#missing .claim").first)
    born = page.locator(".group", has_text="was born in")
    born.get_by_role("button", name="more").click()
    count = sum(fact[1:] == ("born_in", "rome") for fact in graph.triples(graph.all_facts()))
    expect(born.locator(".entity")).to_have_count(count)
    born.get_by_role("link", name=ANN).click()
    expect(page.locator("h1")).to_have_text(ANN)


def test_a_query_shows_its_evidence_and_keeps_decisions_over_a_reload(visit, table):
    page = visit("ask")
    for field, typed in (("Head", "onerror"), ("Relation", "nation")):
        page.get_by_role("combobox", name=field).fill(typed)
        page.get_by_role("option").click()
    button(page, "Ask").click()
    first, second = (page.locator(".answer").nth(index) for index in (0, 1))
    figure = first.locator("figure", has_text="was born in").first
    assert labels(figure.locator(".diagram")) == (ANN, "born_in", ROME, "city_of", ITALY, NATIONALITY)
    expect(figure.locator(".rule")).to_have_text(f"If X was born in A and A city_of Y then X {NATIONALITY} Y")
    for row, name in ((first, "Accept"), (second, "Reject")):
        button(row, name).click()
        expect(button(row, f"{name}ed")).to_be_visible()
    assert table.read() == {
        (ANN, NATIONALITY, ITALY): "accepted",
        labels(second.locator(".claim")): "rejected",
    }
    page.reload()
    expect(button(first, "Accepted")).to_be_visible()
    button(second, "Rejected").click()
    expect(button(second, "Reject")).to_be_visible()
    page.get_by_role("link", name="Decisions").click()
    expect(page.locator(".title")).to_contain_text("1 accepted · 0 rejected")
    page.get_by_label("Format").select_option("jsonl")
    with page.expect_download() as download:
        button(page, "Download").click()
    assert (
        download.value.suggested_filename == "accepted.jsonl"
        and "onerror" in download.value.path().read_text()
    )


def test_the_keys_accept_reject_skip_and_undo(visit, table):
    page = visit("review", relation=NATIONALITY)
    accepted, rejected, skipped, undone = (press(page, key) for key in "arsa")
    assert table.read() == {accepted: "accepted", rejected: "rejected", undone: "accepted"}
    press(page, "u")
    assert under_review(page) == undone and undone not in table.read()
    press(page, "u")
    assert under_review(page) == skipped and skipped[1] == NATIONALITY
    page.get_by_label("Search entities").press_sequentially("ar")  # Typing decides nothing.
    page.get_by_role("listbox").wait_for()
    page.reload()
    expect(page.locator(".tally")).to_have_text("2 of 100 decided")
    assert under_review(page) == skipped and table.read() == {accepted: "accepted", rejected: "rejected"}


def test_a_queue_is_filtered_ends_and_grows(visit, table, staged):
    page = visit("review", relation=NATIONALITY)
    page.get_by_label("Probability").select_option("0.9")
    expect(page.locator(".tally")).to_have_text("0 of 3 decided")
    for key in "aar":
        press(page, key)
    expect(page.locator("article h2")).to_have_text("All decided")
    facts = [(a.head, a.relation, a.tail) for a in staged.missing(NATIONALITY)]
    for fact in facts[3:-1]:
        table.decide(fact, "rejected", None)
    page.go_back()
    expect(page.locator(".tally")).to_have_text("99 of 100 decided")
    assert press(page, "a") == facts[-1] and under_review(page) not in facts


def test_two_tabs_do_not_overwrite_each_other(visit, table):
    first, second = (visit("review", relation=NATIONALITY) for _ in range(2))
    assert under_review(first) == under_review(second)
    contested = press(first, "a")
    second.keyboard.press("r")
    expect(second.locator("#toast")).to_contain_text("became accepted elsewhere")
    expect(second.locator(".standing")).to_contain_text("Already accepted")
    press(second, "s")
    other = press(second, "r")
    assert table.read() == {contested: "accepted", other: "rejected"}


def test_a_decision_that_does_not_arrive_is_not_shown_as_made(visit):
    page = visit("review", relation=NATIONALITY)
    fact = under_review(page)
    page.route("**/api/decisions", lambda route: route.abort())
    button(page, "Accept").click()
    expect(page.locator("#toast")).to_contain_text("Not saved")
    assert under_review(page) == fact and page.locator(".tally").inner_text() == "0 of 100 decided"


def test_an_audit_waits_to_be_asked_and_shows_progress(visit, table, staged):
    page = visit("review", queue="suspect")
    expect(button(page, "Start the audit")).to_be_visible()
    assert staged.audits == 0
    button(page, "Start the audit").click()
    expect(page.locator(".progress")).to_contain_text("fold 1/5")
    staged.finish.set()
    button(page.locator(".answer"), "Accept").click()
    expect(button(page, "Accepted")).to_be_visible()
    instead = labels(page.locator(".claim"))
    assert press(page, "r") == (ANN, "born_in", ROME)
    assert table.read() == {instead: "accepted", (ANN, "born_in", ROME): "rejected"}


def test_constants_and_derivations_are_drawn(visit):
    steps = [
        {
            "fact": ["a", "in", "c"],
            "rule": "in(X,Y) <= in(X,A), in(A,Y)",
            "facts": [["a", "in", "b"], ["b", "in", "c"]],
        },
        {"fact": ["a", "r", "c"], "rule": "r(X,Y) <= in(X,Y)", "facts": [["a", "in", "c"]]},
    ]
    evidence = [
        {"rule": 'r(a,Y) <= s("Z",Y)', "confidence": 0.5, "facts": [["Z", "s", "c"]]},
        {"rule": steps[1]["rule"], "confidence": 1, "facts": steps[0]["facts"], "steps": steps},
    ]
    answer = {
        "head": "a",
        "relation": "r",
        "tail": "c",
        "score": 1.5,
        "probability": None,
        "evidence": evidence,
    }
    page = visit()
    page.route("**/api/predict", lambda route: route.fulfill(json={"answers": [answer]}))
    page.evaluate("location.hash = '#/ask?head=a&relation=r'")
    page.get_by_text("derived, in 1 step").click()
    constant, last, first = (page.locator("figure").nth(index) for index in range(3))
    assert labels(constant.locator(".diagram")) == ("a", "r", "c", "s", "Z")
    assert labels(constant.locator(".concluded.forward")) == ("r",) and labels(
        constant.locator(".backward")
    ) == ("s",)
    assert labels(constant.locator(".rule")) == ("Z", "s", "a", "r")
    assert labels(last.locator(".derived")) == ("in",)
    assert labels(first.locator(".diagram")) == ("a", "in", "b", "in", "c", "in")
    expect(page.locator(".chance")).to_have_text("1.50score")


def test_text_conflicts_and_rules_of_any_shape_are_shown(visit):
    evidence = [
        {"rule": 'both names contain "<b>"', "facts": [], "kind": "text", "support": 9, "body_count": 10},
        {"rule": "false <= r(X,A), r(X,B)", "facts": [["a", "r", "b"]], "kind": "conflict"},
        {"rule": 'r(X,Y) <= s(X,Y), T(X), age(X) <= age(Y), land(Y) != "N, O"', "facts": [["a", "s", "c"]]},
    ]
    answer = {"head": "a", "relation": "r", "tail": "c", "score": 1.5, "probability": None}
    answer["evidence"] = [{**each, "confidence": 0.5} for each in evidence]
    page = visit()
    page.route("**/api/predict", lambda route: route.fulfill(json={"answers": [answer]}))
    page.evaluate("location.hash = '#/ask?head=a&relation=r'")
    expect(page.locator("figure .rule")).to_have_text(
        [
            'Both names contain "<b>"',
            "Never: X r A and X r B",
            "If X s Y and X is of type T and age of X <= age of Y and land of Y != N, O then X r Y",
        ]
    )
    assert labels(page.locator("figure").nth(1).locator(".diagram")) == ("a", "r", "b")


def test_nothing_is_wider_than_a_phone(visit, table):
    table.decide((ANN, NATIONALITY, ROME), "accepted", None)
    page = visit(width=320)
    for view, ready in (
        ("", ".chips"),
        (f"entity?{urlencode({'entity': ROME})}", "#missing .answer"),
        (f"ask?{urlencode({'head': ANN, 'relation': NATIONALITY})}", ".question ~ .card figure"),
        (f"review?{urlencode({'relation': NATIONALITY})}", ".headline"),
        ("decisions", "pre"),
        (f"entity?entity={'x' * 200}", ".failure"),
    ):
        page.evaluate("view => { location.hash = '#/' + view }", view)
        page.locator(ready).first.wait_for()
        assert page.evaluate("document.documentElement.scrollWidth") <= 320, view


def test_the_page_asks_for_the_token(visit, staged, tmp_path):
    with served(staged, tmp_path / "d.tsv", TOKEN) as client:
        page = visit("decisions", server=str(client.base_url).rstrip("/"))
        for token, shown in (("wrong", "the token is wrong"), (TOKEN, "0 accepted")):
            page.get_by_label("Token").fill(token)
            button(page, "Open").click()
            expect(page.locator("main")).to_contain_text(shown)


def test_a_stated_fact_is_rejected_on_its_entitys_page_and_so_is_its_mirror(visit, table, graph):
    page = visit("entity", entity=ANN)
    stated = set(graph.triples(graph.all_facts()))
    other = min(t for h, r, t in stated if (h, r) == ("ann", "sibling_of") and (t, r, h) in stated)
    sibling = page.locator(".group", has_text="sibling_of").first.locator("li", has_text=other)
    button(sibling, "Reject this fact").click()
    button(page.locator("#toast"), "Reject it too").click()
    expect(page.locator(".struck")).to_have_count(2)
    assert table.read() == {(ANN, "sibling_of", other): "rejected", (other, "sibling_of", ANN): "rejected"}
    page.get_by_role("link", name="Decisions").click()
    expect(page.get_by_text("will be removed")).to_have_count(2)


@pytest.mark.long
def test_two_whole_rounds_with_a_real_model(visit, graph, tmp_path, capsys):
    facts = graph.triples(graph.all_facts())
    rome = [fact for fact in facts if fact[1:] == ("lives_in", "rome")]
    facts = [(*fact[:2], "Rome") if fact in rome[::2] else fact for fact in facts]
    settings = {**SMALL, "rank": 8, "epochs": 4, "rules_per_head": 20, "probability": None, "all_facts": None}
    model, accepted, rejected = injex.train(facts, out=tmp_path / "run", **settings), set(), set()

    def review(queue, keys):
        page.evaluate("queue => { location.hash = '#/review?queue=' + queue }", queue)
        if queue == "suspect":
            button(page, "Start the audit").click()
            expect(page.locator("article")).to_contain_text("Why it is here")
        for key in keys:
            (accepted if key == "a" else rejected).add(press(page, key))

    def update(name):
        page.get_by_role("link", name="Decisions", exact=True).click()
        button(page, "Update the run").click()
        expect(page.locator("#toast")).to_contain_text(f"Now serving {name}")
        expect(page.get_by_text("applied", exact=True)).to_have_count(len(accepted | rejected))

    with served(model, tmp_path / "run" / "decisions.tsv") as client:
        page = visit(server=str(client.base_url).rstrip("/"))
        review("missing", "aar")
        expect(page.locator("#record")).to_contain_text("that you judged")
        review("suspect", "ar")
        page.get_by_role("link", name="Duplicates").click()
        expect(page.locator(".pair h3")).to_have_text(["Rome", "rome"])
        accepted.add(merge := press(page, "a"))
        page.get_by_role("link", name="Decisions", exact=True).click()
        button(page, "Update the run").click()
        button(page, "Cancel").click()
        expect(button(page, "Update the run")).to_be_visible()
        assert [path.name for path in tmp_path.iterdir()] == ["run"]
        update("run-round2")
        review("missing", "ra")
        assert client.get("/api/run").json()["audited"]
        undo = dict(zip(("head", "relation", "tail"), merge, strict=True))
        assert client.post("/api/decisions", json={**undo, "decision": None, "previous": "accepted"}).is_error
        update("run-round3")
    cli_json(capsys, "export", f"--run={tmp_path / 'run-round3'}", f"--facts={tmp_path / 'out.csv'}")
    out = injex.read_graph(tmp_path / "out.csv")
    expected, rejected = (
        {tuple("rome" if label == "Rome" else label for label in fact) for fact in each}
        for each in ({*facts, *accepted} - {merge}, rejected)
    )
    assert set(out.triples(out.all_facts())) == expected - rejected and len(accepted) == 5
