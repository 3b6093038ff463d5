"""The JSON API and its guards, on real servers on loopback."""

import asyncio
import contextlib
import dataclasses
import json
import logging
import re
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import injex_jax as injex
from experiments.speed.bench import Bench
from experiments.speed.serving import serving
from injex_jax.api.answering.answers import Answers
from injex_jax.api.model import contents
from injex_jax.graph.annotations import Annotations
from injex_jax.web import notebook, schemas
from injex_jax.web.access import MOST_BODY_BYTES, origin_of
from injex_jax.web.batching import Batcher
from injex_jax.web.jobs import JobQueue, Unfinished
from injex_jax.web.server import running
from tests.helpers import cli, cli_json

TOKEN = "a-token-of-21-letters"
ANN, ROME, ITALY, NATIONALITY = (
    '<img src=x onerror="window.hit=1">ann',
    "http://example.org/places/" + "r" * 150 + "#rome?a=1&b=%20",
    '# "it\taly"\n</script>',
    "<b>nation(X,Y), \\al\u202eity</b>",
)
ROME_NAME = "Róma <script>window.hit=1</script>"
RENAMED = {
    "ann": ANN,
    "rome": ROME,
    "italy": ITALY,
    "nationality": NATIONALITY,
    "paris": "__proto__",
    "lyon": "=1+1",
    "lille": '"',
    "nantes": "rejected",
    "berlin": '"quoted"',
    "munich": "a\\tb,c;d|e",
    "graz": "?",
    "vienna": "# no comment",
    "linz": "東京 🗼",
    "porto": "http://example.org/ns/porto",
}


def with_hostile_labels(model, kind=injex.Model):
    """The same model under labels that break careless pages and tables."""
    run, vectors = contents(model)
    entities, relations = (
        tuple(RENAMED.get(label, label) for label in labels)
        for labels in (run.graph.entities, run.graph.relations)
    )
    notes = Annotations(
        names={ROME: ROME_NAME, "born_in": "was born in"},
        types={ROME: ("<i>city</i>",), "milan": ("<i>city</i>",)},
        prefixes={"ex": "http://example.org/ns/"},
    )
    graph = dataclasses.replace(run.graph, entities=entities, relations=relations)
    return kind(dataclasses.replace(run, graph=graph, annotations=notes), vectors, 1)


class Staged(injex.Model):
    """Stands in for what takes minutes to fit: its audit ends when told to, and ranks give probabilities."""

    missing_share = 0.1

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.audits, self.finish = 0, threading.Event()

    def missing(self, *arguments, **options):
        found = enumerate(super().missing(*arguments, **options))
        return Answers(dataclasses.replace(a, probability=0.95**i, no_probability=None) for i, a in found)

    def audit(self, relation=None, *, top=100):
        self.audits += 1
        logging.getLogger("injex_jax.audit").warning("fold 1/5")
        assert self.finish.wait(120)
        [suspect] = self.predict(ANN, "born_in", ROME)
        return Answers([dataclasses.replace(suspect, instead=tuple(self.predict(ANN, "born_in", top=1)))])


@contextlib.contextmanager
def served(model, table, token=None):
    with (
        running(model, table, name="<i>run</i>", host="127.0.0.1", port=0, token=token) as server,
        httpx.Client(base_url=server.address, trust_env=False, timeout=120, verify=False) as client,
    ):
        yield client


def ok(reply, schema=None):
    """The JSON of a reply, which must be what the OpenAPI description says."""
    assert reply.status_code == 200, reply.text
    if schema:
        schema.model_validate(reply.json())
    return reply.json()


@pytest.fixture(scope="module")
def client(model, tmp_path_factory):
    with served(model, tmp_path_factory.mktemp("served") / "decisions.tsv") as client:
        yield client


@pytest.mark.parametrize(
    ("verb", "asked"),
    [
        ("predict", {"head": "ann", "relation": "nationality", "top": 3}),
        ("predict", {"relation": "born_in", "tail": "rome", "include_known": True, "scorer": "embedding"}),
        ("predict", {"head": "ann", "tail": "italy"}),
        ("missing", {"relation": "speaks", "top": 4, "budget": 20}),
        ("similar", {"entity": "rome", "top": 3}),
    ],
)
def test_a_route_returns_what_its_command_prints(client, run, capsys, verb, asked):
    printed = cli_json(capsys, verb, f"--run={run}", *(f"--{key}={value}" for key, value in asked.items()))
    schema = schemas.SimilarEntities if verb == "similar" else schemas.Answers
    assert ok(client.post(f"/api/{verb}", json=asked), schema) == printed


def test_an_entitys_missing_facts_have_it_at_either_end(client):
    answers = ok(client.post("/api/missing", json={"entity": "ann", "top": 30}), schemas.Answers)["answers"]
    assert {(a["head"] == "ann", a["tail"] == "ann") for a in answers} >= {(True, False), (False, True)}
    assert all("ann" in (a["head"], a["tail"]) for a in answers) and len(answers) == 30
    assert [a["score"] for a in answers] == sorted((a["score"] for a in answers), reverse=True)


def test_an_entitys_facts_come_in_pages(client, graph):
    stated = {fact for fact in graph.triples(graph.all_facts()) if "rome" in fact}
    found = set()
    for offset in range(0, len(stated), 7):
        page = ok(
            client.get("/api/entity", params={"entity": "rome", "top": 7, "offset": offset}), schemas.Entity
        )
        for group in page["groups"]:
            assert len(group["entities"]) <= 7
            facts = [("rome", group["relation"], other) for other in group["entities"]]
            found.update(fact if group["side"] == "tail" else fact[::-1] for fact in facts)
    assert found == stated and page["facts"] == len(stated)


def test_search_finds_words_of_labels_and_names_best_first(model, client, tmp_path):
    def found(client, text, **more):
        reply = ok(client.get("/api/search", params={"q": text, **more}), schemas.Matches)
        return [match["label"] for match in reply["matches"]]

    assert found(client, "German")[:2] == ["german", "germany"]
    assert found(client, "an")[0] == "ann"
    assert found(client, "rossi lea") == ["lea_rossi"]
    assert found(client, "born in", kind="relation") == ["born_in"]
    with served(with_hostile_labels(model), tmp_path / "d.tsv") as named:
        assert found(named, "roma <scr") == [ROME] and found(named, "ex:po") == [RENAMED["porto"]]


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        (
            "predict",
            {"head": "anne", "relation": "speaks"},
            400,
            "unknown entity 'anne'; the nearest are 'ann'",
        ),
        ("predict", {"head": "ann"}, 400, "give two of head, relation and tail"),
        ("predict", {"head": "ann", "relation": "speaks", "top": 1001}, 400, "top: .* 1000"),
        ("predict", {"head": "ann", "relation": "speaks", "top": True}, 400, "top: .* integer"),
        ("predict", {"head": "ann", "relation": "speaks", "out": "x.csv"}, 400, "out: there is no such key"),
        (
            "predict",
            {"head": "ann", "relation": "speaks", "candidates": "README.md"},
            400,
            "candidates: .* list",
        ),
        ("predict", b'{"head": "\\ud800", "relation": "speaks"}', 400, "unknown entity|head: "),
        ("predict", b"{", 400, "not JSON"),
        ("predict", b"[]", 400, "JSON object"),
        ("predict", b"\xff", 400, "pars"),
        pytest.param("predict", b"[" * 100_000, 400, "pars|JSON", id="deep"),
        ("missing", {"relation": "speak"}, 400, "unknown relation 'speak'"),
        ("missing", b'{"min_probability": NaN}', 400, "min_probability"),
        (
            "decisions",
            {"head": "ann", "relation": "speaks", "tail": "x", "decision": "accepted"},
            400,
            "unknown",
        ),
        (
            "decisions",
            {"head": "ann", "relation": "speaks", "tail": "rome", "decision": "ok"},
            400,
            "'rejected'",
        ),
        ("accepted?format=xls", None, 400, "unknown format 'xls'"),
        ("search?top=0", None, 400, "top: "),
        ("audit", None, 405, "Method Not Allowed"),
        ("%2e%2e/%2e%2e/server.py", None, 404, "Not Found"),
    ],
)
def test_a_mistake_gets_its_cause(client, path, body, status, cause):
    content = json.dumps(body) if isinstance(body, dict) else body
    reply = client.request("GET" if body is None else "POST", f"/api/{path}", content=content)
    assert reply.status_code == status and re.search(cause, reply.json()["error"])


def test_a_body_is_limited_even_without_a_stated_length(client):
    asked = b'{"entity": "rome"}'.ljust(MOST_BODY_BYTES)
    assert client.post("/api/similar", content=asked).status_code == 200
    reply = client.post("/api/similar", content=iter([asked, b" "]))
    assert reply.status_code == 413 and "1,048,576 bytes" in reply.text


def test_a_fact_that_is_ruled_out_is_still_json(model, tmp_path):
    class RulingOut(injex.Model):
        def predict_many(self, queries, **options):
            return [Answers([injex.Answer(*query, -float("inf"), ())]) for query in queries]

    with served(RulingOut(*contents(model), 1), tmp_path / "d.tsv") as client:
        reply = ok(client.post("/api/predict", json={"head": "a", "relation": "r", "tail": "b"}))
    assert reply["answers"][0]["score"] is None


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"host": "example.org"}, 403),
        ({"host": "127.0.0.1.example.org"}, 403),
        ({"origin": "http://example.org"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"host": "localhost:9000", "origin": "http://localhost:9000"}, 200),
        ({"host": "[::1]:9000"}, 200),
    ],
)
def test_other_sites_are_turned_away(client, headers, status):
    reply = client.get("/api/run", headers=headers)
    assert reply.status_code == status and "default-src 'none'" in reply.headers["content-security-policy"]


def test_a_token_guards_every_route_of_the_api(model, tmp_path):
    with served(model, tmp_path / "d.tsv", TOKEN) as client:
        paths = ok(client.get("/openapi.json"))["paths"]
        assert {f"/api/{name}" for name in ("predict", "missing", "audit", "similar", "search")} < set(paths)
        for headers in ({}, {"authorization": f"Bearer {TOKEN}x"}):
            replies = [client.request(how, path, headers=headers) for path in paths for how in paths[path]]
            assert {reply.status_code for reply in replies} == {401}
        ok(client.get("/api/run", headers={"authorization": f"Bearer {TOKEN}"}), schemas.Overview)
        assert client.get("/docs").status_code == client.get("/redoc").status_code == 404


def test_a_bad_start_names_its_remedy(run, capsys, tmp_path, monkeypatch):
    def error(*flags):
        code, out, err = cli(capsys, "serve", f"--run={run}", *flags)
        assert code == 2 and not out
        return err

    monkeypatch.delenv("INJEX_TOKEN", raising=False)
    (tmp_path / "facts.tsv").write_text("ann\tborn_in\trome\n")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another --port" in error(f"--port={taken.getsockname()[1]}")
    monkeypatch.setattr(socket, "create_server", None)  # None of these may get as far as listening.
    assert "needs a token" in error("--host=0.0.0.0")
    assert "65535" in error("--port=70000")
    assert "facts.tsv, line 1: expected" in error(f"--decisions={tmp_path / 'facts.tsv'}")
    monkeypatch.setenv("INJEX_TOKEN", "short")
    assert "16 or more" in error()
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "injex-jax[serve]" in error()


def test_an_audit_reports_progress_runs_once_and_holds_up_no_query(model, tmp_path):
    staged = with_hostile_labels(model, Staged)
    with served(staged, tmp_path / "d.tsv") as client:
        assert not ok(client.get("/api/run"))["audited"]
        while (reply := client.post("/api/audit", json={"wait": 0.01})).json()["progress"][
            "message"
        ] != "fold 1/5":
            assert reply.status_code == 202
        assert ok(client.post("/api/predict", json={"head": ANN, "relation": "speaks"}))["answers"]
        assert ok(client.post("/api/missing", json={"relation": "city_of", "top": 1, "budget": 5}))["answers"]
        staged.finish.set()
        first, again = (ok(client.post("/api/audit", json={}), schemas.Answers) for _ in range(2))
        assert first == again and first["answers"][0]["instead"] and staged.audits == 1


def test_a_stop_answers_whoever_waits_for_a_job(model, tmp_path, monkeypatch):
    monkeypatch.setattr("injex_jax.web.server._GRACE_SECONDS", 0.1)
    staged = with_hostile_labels(model, Staged)
    with ThreadPoolExecutor(1) as pool:
        with served(staged, tmp_path / "d.tsv") as client:
            url = client.base_url.join("/api/audit")
            waiting = pool.submit(httpx.post, url, json={}, trust_env=False, timeout=120)
            while not ok(client.get("/api/run"))["audited"]:
                assert not waiting.done()
        staged.finish.set()
        assert waiting.result().status_code == 503 and "stopped" in waiting.result().text


def test_a_lane_drops_work_that_nobody_waits_for_and_retries_a_failure():
    lane, release, done = JobQueue("working"), threading.Event(), []

    async def scenario():
        with pytest.raises(Unfinished, match="^working"):
            await lane.result("slow", release.wait, 0)
        with pytest.raises(Unfinished, match="waiting for other work"):
            await lane.result("left", lambda: done.append("left"), 0)
        release.set()
        with pytest.raises(ZeroDivisionError):
            await lane.result("flaky", lambda: 1 / 0, None)
        return await lane.result("flaky", lambda: 7, None)

    with ThreadPoolExecutor(1) as pool:  # Playwright may hold this thread's event loop.
        assert pool.submit(asyncio.run, scenario()).result() == 7 and not done


def test_waiting_queries_share_a_batch_and_a_mistake_fails_alone(model):
    sizes = []

    class Counting(injex.Model):
        def predict_many(self, queries, **options):
            sizes.append(len(queries))
            return model.predict_many(queries, **options)

    async def ask(*asked):
        batcher = Batcher(Counting(*contents(model)))
        waiting = (batcher.predict((head, "city_of", None), {"top": top}) for head, top in asked)
        return await asyncio.gather(*waiting, return_exceptions=True)

    with ThreadPoolExecutor(1) as pool:
        asked = ask(("rome", 1), ("oslo", 2), ("paris", 1), ("lyon", 2))
        rome, oslo, paris, lyon = pool.submit(asyncio.run, asked).result()
    assert sizes == [2, 2, 1, 1] and isinstance(oslo, injex.InjexError)
    heads = [[answer.head for answer in reply] for reply in (rome, paris, lyon)]
    assert heads == [["rome"], ["paris"], ["lyon", "lyon"]]


@pytest.mark.slow
def test_the_benchmark_runs_without_errors(run, tmp_path):
    figures = serving(Bench(None, tmp_path, sys.executable, str(run)), seconds=0.3)
    assert figures["errors"] == 0 and figures["queries a second"] > 0 and figures["GB at the end"] > 0


def test_a_model_without_a_folder_needs_a_file_for_decisions(model):
    with pytest.raises(injex.InjexError, match="give `decisions`"):
        injex.serve(injex.Model(*contents(model)), port=0)


def test_a_public_url_admits_that_host_and_origin_alone(model, tmp_path):
    options = {"name": "r", "host": "127.0.0.1", "port": 0, "token": None}
    with (
        running(
            model, tmp_path / "d.tsv", public_url="https://Graph.example.org:443/injex/", **options
        ) as server,
        httpx.Client(base_url=server.address, trust_env=False) as client,
    ):
        for headers, status in (
            ({"host": "graph.example.org", "origin": "https://graph.example.org"}, 200),
            ({"origin": "https://graph.example.org"}, 200),
            ({"host": "other.example.org"}, 403),
            ({"origin": "https://graph.example.org:8443"}, 403),
        ):
            assert client.get("/api/decisions", headers=headers).status_code == status, headers
        assert "frame-ancestors 'none'" in client.get("/").headers["content-security-policy"]
        assert client.get("/api/search?q=itlay").json()["matches"][0]["label"] == "italy"
    with pytest.raises(injex.InjexError, match="`public_url` must be an address"):
        origin_of("graph.example.org")


def test_a_unique_local_name_stands_for_its_iri(model):
    assert with_hostile_labels(model).predict("porto", "city_of", "portugal")[0].head == RENAMED["porto"]


def test_a_notebook_shows_the_page_in_a_frame_that_the_policy_allows(monkeypatch):
    import IPython.display

    shown = []
    assert notebook.origins() == ()
    monkeypatch.setattr(notebook, "_running", lambda: True)
    monkeypatch.setattr(IPython.display, "display", lambda data, raw: shown.append(data["text/html"]))
    notebook.show('http://127.0.0.1:1/"')
    assert 'src="http://127.0.0.1:1/&quot;"' in shown[0] and "http://localhost:*" in notebook.origins()
