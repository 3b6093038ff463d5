"""What text costs: beside a run without it, and as the named entities grow tenfold."""

import functools
import tracemalloc

import numpy as np

import injex_jax as injex
from experiments.speed.bench import Bench, Figures, command, in_turns, seconds
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Annotations
from injex_jax.scoring.text.index import build_index
from injex_jax.scoring.text.matcher import TextMatcher
from injex_jax.scoring.text.retrieval import TextBatch

_QUERIES = 500


def text_cost(bench: Bench) -> Figures:
    """Default runs of NELL23K, whose labels are its text, and their answers."""
    runs = {flag: bench.scratch / flag for flag in ("text", "notext")}
    data = f"--data={bench.source('nell23k')}"
    trained = {
        flag: command("train", data, f"--out={run}", f"--{flag}").seconds for flag, run in runs.items()
    }
    models = {flag: injex.load(run) for flag, run in runs.items()}
    graph = models["text"].graph
    queries = [(head, relation, None) for head, relation, _ in graph.triples(graph.valid[:_QUERIES])]
    asked = f"--head={queries[0][0]}", f"--relation={queries[0][1]}"
    kinds = {
        "one query": lambda flag: seconds(lambda: [models[flag].predict(*query) for query in queries[:30]]),
        "many queries": lambda flag: seconds(lambda: models[flag].predict_many(queries)),
        "predict command": lambda flag: command("predict", f"--run={runs[flag]}", *asked).seconds,
    }
    figures = {
        "train s, without text": trained["notext"],
        "train, with text / without": trained["text"] / trained["notext"],
    }
    for name, timer in kinds.items():
        taken = in_turns({flag: functools.partial(timer, flag) for flag in runs}, rounds=3)
        figures[f"{name}, with text / without"] = taken["text"] / taken["notext"]
    return figures


def text_scale(_: Bench) -> Figures:
    """Names of three words from a Zipf law over a vocabulary that grows with them, and one fact for each."""
    _measured(2_000)  # Compiles the kernels.
    small, large = _measured(100_000), _measured(1_000_000)
    return {
        **{f"100,000 entities: {name}": value for name, value in small.items()},
        **{f"1,000,000 / 100,000: {name}": large[name] / small[name] for name in small},
    }


def _measured(count: int) -> Figures:
    random, letters = np.random.default_rng(0), np.array(list("abcdefghijklmnopqrstuvwxyz"))
    words = np.array(["".join(each) for each in letters[random.integers(26, size=(count // 4, 7))]])
    drawn = words[(len(words) ** random.random((count, 3))).astype(int) - 1]
    labels = [f"Q{index}" for index in range(count)]
    notes = Annotations(names=dict(zip(labels, map(" ".join, drawn.tolist()), strict=True)))
    facts = np.column_stack([np.arange(count), np.zeros(count), random.integers(count, size=count)])
    adjacency, queries = Adjacency.of(facts.astype(np.int32), count), facts[:_QUERIES, :2].astype(np.int32)

    def indexed() -> TextMatcher:
        matcher = TextMatcher(build_index(labels, {}, notes, np.zeros((0, 0))), adjacency)
        TextBatch(matcher, queries[:1]).retrieve()
        return matcher

    figures = {"index s": seconds(indexed)}
    tracemalloc.start()
    matcher = indexed()
    figures["peak GB"] = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    return {**figures, "search ms": seconds(lambda: TextBatch(matcher, queries).retrieve()) * 1000 / _QUERIES}
