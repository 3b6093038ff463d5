"""Downloads, against a server on loopback."""

import dataclasses
import hashlib
import http.server
import io
import tarfile
import threading

import pytest

from injex_jax.base.errors import InjexError
from injex_jax.graph import datasets
from injex_jax.io.read import read_graph

NELL_ONE = datasets._BENCHMARKS["nell-one"]
FILES = {"train.txt": b"a\tr\tb\r\nb\tr\tc\r\n", "valid.txt": b"a\tr\tc\r\n", "test.txt": b"c\tr\ta\r\n"}


def archive(members):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w:gz") as tar:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            if isinstance(content, str):
                member.type, member.linkname, content = tarfile.SYMTYPE, content, b""
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return out.getvalue()


def sha256(content):
    return "sha256:" + hashlib.sha256(content).hexdigest()


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        content = self.server.files.get(self.path[1:])
        self.send_response(404 if content is None else 200)
        self.send_header("Content-Length", str(len(content or b"") + self.server.missing_bytes))
        self.end_headers()
        self.wfile.write(content or b"")

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A server whose `offer` makes `wn18rr` stand for the files given, in place of every real address."""
    monkeypatch.setenv("INJEX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(datasets, "_BENCHMARKS", {})
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:

        def offer(files, checksum=sha256, members=None):
            server.files = dict(files)
            downloads = {f"http://127.0.0.1:{server.server_port}/{n}": checksum(c) for n, c in files.items()}
            datasets._BENCHMARKS["wn18rr"] = datasets._Benchmark(downloads, members or dict.fromkeys(FILES))

        server.offer, server.requests, server.missing_bytes = offer, 0, 0
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def cached(tmp_path):
    return sorted(path.name for path in (tmp_path / "cache").rglob("*") if path.is_file())


@pytest.mark.parametrize(
    "files",
    [FILES, {"w.tar.gz": archive(FILES)}, {"w.tar.gz": archive({f"W/{n}": c for n, c in FILES.items()})}],
)
def test_a_name_downloads_once(server, capsys, files):
    server.offer(files)
    for name in ("wn18rr", "WN18RR"):
        graph = read_graph(name)
        assert (graph.entities, len(graph.train), len(graph.test)) == (("a", "b", "c"), 2, 1)
    assert server.requests == len(files)
    assert capsys.readouterr() == ("", "")


def test_a_local_path_wins_over_a_name(server, tmp_path):
    (tmp_path / "wn18rr").write_text("x,r,y\n")
    assert read_graph("wn18rr").entities == ("x", "y")


def test_a_wrong_checksum_keeps_nothing(server, tmp_path):
    server.offer({"w.tar.gz": archive(FILES)}, checksum=lambda _: sha256(b"other"))
    with pytest.raises(InjexError, match="checksum"):
        datasets.fetch("wn18rr")
    assert cached(tmp_path) == []


def test_a_cut_transfer_keeps_nothing_and_can_be_retried(server, tmp_path):
    server.offer({"w.tar.gz": archive(FILES)}, checksum=lambda _: None)
    server.missing_bytes = 100
    with pytest.raises(InjexError, match="was cut"):
        datasets.fetch("wn18rr")
    assert cached(tmp_path) == []
    server.missing_bytes = 0
    assert (datasets.fetch("wn18rr") / "test.txt").read_bytes() == FILES["test.txt"]


@pytest.mark.parametrize(
    ("content", "members", "message"),
    [
        (archive({**FILES, "../../escaped.txt": b"x"}), None, "points outside"),
        (archive({**FILES, "test.txt": "../../elsewhere"}), None, "has no test.txt"),
        (archive(FILES), {"train.txt": "md5:" + "0" * 32}, "checksum"),
        (b"<html>Sign in</html>", None, "cannot use"),
    ],
    ids=["outside", "link", "member checksum", "not an archive"],
)
def test_a_faulty_archive_is_not_unpacked(server, tmp_path, content, members, message):
    server.offer({"w.tar.gz": content}, members=members)
    with pytest.raises(InjexError, match=message):
        datasets.fetch("wn18rr")
    assert cached(tmp_path) == ["w.tar.gz"] and not list(tmp_path.rglob("escaped.txt"))


def test_a_failed_download_says_which_file_to_put_where(server, tmp_path):
    server.offer({"w.tar.gz": (content := archive(FILES))})
    server.files.clear()
    with pytest.raises(InjexError, match="404") as error:
        datasets.fetch("wn18rr")
    assert str(error.value).endswith(str(path := tmp_path / "cache" / "wn18rr" / "w.tar.gz"))
    path.write_bytes(content)
    assert len(read_graph("wn18rr").train) == 2 and server.requests == 1


def test_a_cache_that_cannot_be_written(server, tmp_path):
    server.offer(FILES)
    (tmp_path / "cache").write_text("")
    with pytest.raises(InjexError, match="INJEX_CACHE"):
        datasets.fetch("wn18rr")


def test_codex_checksums_are_those_of_the_published_files(shared_data):
    for url, checksum in datasets._BENCHMARKS["codex-s"].downloads.items():
        assert sha256((shared_data / "codex-s" / url.rpartition("/")[2]).read_bytes()) == checksum


def test_a_withdrawn_benchmark_says_so_and_takes_its_files_from_the_user(server, tmp_path):
    address = f"http://127.0.0.1:{server.server_port}/nell.tar.gz"
    server.offer({})
    datasets._BENCHMARKS["nell-one"] = dataclasses.replace(NELL_ONE, downloads={address: None})
    folder = tmp_path / "cache" / "nell-one"
    with pytest.raises(InjexError, match=f"403 Forbidden since May 2024.*path_graph.* in {folder}"):
        datasets.fetch("nell-one")
    (folder / "nell.tar.gz").write_bytes(archive(dict.fromkeys(NELL_ONE.files, b"{}")))
    assert (datasets.fetch("nell-one") / "path_graph").read_bytes() == b"{}"
