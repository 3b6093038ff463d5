"""The server under load on loopback, beside `model.predict` in a loop."""

import contextlib
import functools
import http.client
import itertools
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import psutil

import injex_jax as injex
from experiments.speed.bench import Bench, Figures

Query = dict[str, str]

_CLIENTS = 8
_SECONDS = 30.0

_WARMING_SHARE = 0.1
"""Of the measured time, spent first on queries that are not counted, while buffers and caches fill."""


def serving(bench: Bench, seconds: float = _SECONDS) -> Figures:
    """Both are asked the same test queries in the same order, for ten answers with evidence."""
    model = injex.load(bench.trained)
    queries = _queries(model.graph)

    def predict(query: dict[str, Any]) -> bool:
        model.predict(**query)
        return True

    predict(queries[-1])
    _ask(predict, queries[::-1], _WARMING_SHARE * seconds)
    start = time.perf_counter()
    loop_rate = len(_ask(predict, queries, seconds)) / (time.perf_counter() - start)
    with _server(bench) as (address, process):
        _load(address, queries[::-1], _WARMING_SHARE * seconds)
        before, start = process.memory_info().rss, time.perf_counter()
        replies = _load(address, queries, seconds)
        elapsed, after = time.perf_counter() - start, process.memory_info().rss
    answered, waits = sum(good for good, _ in replies), [wait for _, wait in replies]
    return {
        "queries a second": answered / elapsed,
        "queries a second of predict in a loop": loop_rate,
        "times the loop": answered / elapsed / loop_rate,
        "errors": len(replies) - answered,
        "median ms": 1e3 * float(np.median(waits)),
        "95th percentile ms": 1e3 * float(np.percentile(waits, 95)),
        "GB at the start": before / 1e9,
        "GB at the end": after / 1e9,
    }


def memory(bench: Bench, minutes: int = 10) -> Figures:
    """The server's resident memory after each minute of queries, with other queries in each."""
    queries, figures, replies = _queries(injex.load(bench.trained).graph), {}, list[tuple[bool, float]]()
    with _server(bench) as (address, process):
        for minute in range(minutes):
            replies += _load(address, queries[minute::minutes], 60)
            figures[f"GB after {minute + 1}"] = process.memory_info().rss / 1e9
    return {**figures, "queries": len(replies), "errors": sum(not good for good, _ in replies)}


def _queries(graph: injex.Graph) -> list[Query]:
    triples = graph.triples(np.random.default_rng(0).permutation(graph.test))
    return [
        {"relation": r, **({"head": h} if index % 2 else {"tail": t})}
        for index, (h, r, t) in enumerate(triples)
    ]


def _ask(send: Callable[[Query], bool], queries: Sequence[Query], seconds: float) -> list[tuple[bool, float]]:
    """One query after another until the time is up: whether each was answered, and its seconds."""
    replies, end, following = [], time.perf_counter() + seconds, itertools.cycle(queries)
    while (start := time.perf_counter()) < end:
        replies.append((send(next(following)), time.perf_counter() - start))
    return replies


def _load(address: str, queries: Sequence[Query], seconds: float) -> list[tuple[bool, float]]:
    def client(index: int) -> list[tuple[bool, float]]:
        with contextlib.closing(http.client.HTTPConnection(address, timeout=60)) as connection:
            return _ask(functools.partial(_post, connection), queries[index::_CLIENTS], seconds)

    with ThreadPoolExecutor(_CLIENTS) as pool:
        return [reply for replies in pool.map(client, range(_CLIENTS)) for reply in replies]


def _post(connection: http.client.HTTPConnection, query: Query) -> bool:
    """Whether the reply answers this query, and not another of its batch."""
    try:
        connection.request("POST", "/api/predict", json.dumps(query).encode())
        answers = json.load(connection.getresponse())["answers"]
    except (OSError, http.client.HTTPException, ValueError, KeyError):
        connection.close()
        return False
    return all(query.items() <= answer.items() for answer in answers)


@contextlib.contextmanager
def _server(bench: Bench) -> Iterator[tuple[str, psutil.Process]]:
    """Its host and port, once it has warmed up."""
    flags = f"--run={bench.trained}", "--port=0", f"--decisions={bench.scratch / 'decisions.tsv'}"
    with subprocess.Popen(
        [sys.executable, "-m", "injex_jax", "serve", *flags],
        env={**os.environ, "INJEX_TOKEN": ""},
        stdout=subprocess.PIPE,
        text=True,
    ) as child:
        try:
            assert child.stdout
            if not (address := urlsplit(child.stdout.readline().strip()).netloc):
                raise injex.InjexError("the server did not start")
            while not _is_warm(address):
                time.sleep(0.1)
            yield address, psutil.Process(child.pid)
        finally:
            child.terminate()


def _is_warm(address: str) -> bool:
    with contextlib.closing(http.client.HTTPConnection(address)) as connection:
        connection.request("GET", "/api/run")
        return bool(json.load(connection.getresponse())["warm"])
