"""Training rates, time to quality, and the cost of rules and of a larger table."""

import functools
import itertools
import json
import time
from collections.abc import Callable

import numpy as np

import injex_jax as injex
from experiments.speed.bench import Bench, Figures, command, in_turns, seconds
from injex_jax.embedding.distributed.devices import Layout
from injex_jax.embedding.training import recipes
from injex_jax.embedding.training.batches import Batches
from injex_jax.embedding.training.injection import rule_arrays
from injex_jax.embedding.training.step import initial_state, make_train_step
from injex_jax.graph.graph import Facts
from injex_jax.rules.mining.miner import mine_rules
from injex_jax.rules.rule import RuleTable

BATCH, QUALITY = 1000, 0.33
_PATIENCE = 20
"""The baseline is stopped after this many times our time to quality."""
QUICK = "--recipe=complex-n3 --rank=160 --negatives=256 --epochs=4 --n3=0.04 --learning_rate=0.15"


class Stepper:
    """The product's train step with its host-side batching, compiled on creation."""

    def __init__(
        self, facts: Facts, entities: int, config: injex.Config, rules: RuleTable | None = None
    ) -> None:
        counts, self._layout = np.bincount(facts[:, 1]), Layout.of(entities)
        arrays = rule_arrays(rules or RuleTable.empty(), counts, config, 2 * len(facts))
        epochs = map(Batches(facts, entities, arrays, config).epoch, itertools.count())
        self._batches = itertools.chain.from_iterable(epochs)
        self._step = make_train_step(config, self._layout, counts > 0)
        self._state = initial_state(config, self._layout, len(counts))
        start = time.perf_counter()
        steps = self._run(1)
        first = time.perf_counter() - start
        self.compile_seconds = first - steps * self.seconds_a_step(1)

    def _run(self, least: int) -> int:
        done = 0
        while done < least:
            stack, count = next(self._batches)
            self._state, loss = self._step(self._state, *self._layout.replicate((stack, np.int32(count))))
            done += count
        loss.block_until_ready()
        return done

    def seconds_a_step(self, steps: int) -> float:
        start = time.perf_counter()
        done = self._run(steps)
        return (time.perf_counter() - start) / done


def _step_seconds(*steppers: Stepper) -> list[float]:
    timers = {str(index): functools.partial(each.seconds_a_step, 1) for index, each in enumerate(steppers)}
    return list(in_turns(timers).values())


def throughput(bench: Bench) -> Figures:
    """Full softmax on FB15k-237, beside the peers and the machine's matrix product."""
    return {
        f"rank {rank}: {name}": value
        for rank, peers in ((100, {"torch": 16, "pykeen": 3}), (500, {"torch": 4}))
        for name, value in _throughput(bench, rank, peers).items()
    }


def _throughput(bench: Bench, rank: int, peer_steps: dict[str, int]) -> Figures:
    graph = bench.graph
    stepper = Stepper(graph.train, len(graph.entities), injex.Config(rank=rank, batch_size=BATCH))
    left, right = (np.ones((rows, 2 * rank), np.float32) for rows in (BATCH, len(graph.entities)))
    product = functools.partial(np.matmul, left, right.T, out=np.empty((BATCH, len(right)), np.float32))
    timers: dict[str, Callable[[], float]] = {
        "ours": lambda: stepper.seconds_a_step(peer_steps["torch"]),
        "matmul": lambda: seconds(lambda: [product() for _ in range(3 * 4)]) / 4,
    }
    jobs = {name: {"task": "train", "rank": rank, "steps": steps} for name, steps in peer_steps.items()}
    step = bench.beside_peers(timers, jobs)
    figures = {
        "queries/s": BATCH / step["ours"],
        "compile s": stepper.compile_seconds,
        "share of matmul rate": step["matmul"] / step["ours"],
    }
    for name in (peer for peer in jobs if peer in step):
        figures.update({f"{name} queries/s": BATCH / step[name], f"times {name}": step[name] / step["ours"]})
    return figures


def quality(bench: Bench) -> Figures:
    """From process start to a validation MRR of .33. Ours is a whole `injex train`, test metrics included."""
    run = bench.scratch / "quick"
    ours = command("train", f"--data={bench.source('fb15k-237')}", f"--out={run}", *QUICK.split()).seconds
    reached = json.loads(command("evaluate", f"--run={run}", "--split=valid", "--json").stdout)["mrr"]
    figures = {"seconds": ours, "MRR reached": reached}
    if bench.has_peer("torch"):
        with bench.peer(
            "torch", task="quality", rank=100, mrr=QUALITY, most_seconds=_PATIENCE * ours
        ) as measure:
            theirs, their_mrr = measure(), measure()
        figures.update({"torch seconds": theirs, "torch MRR reached": their_mrr})
        if reached >= QUALITY:
            figures["times sooner" if their_mrr >= QUALITY else "at least, times sooner"] = theirs / ours
    return figures


def injection(bench: Bench) -> Figures:
    """A step with 3,000 rules over a step with none."""
    graph, figures = bench.graph, {}
    rules = mine_rules(graph.train, len(graph.entities), len(graph.relations)).table
    rules = rules[np.argsort(-rules.applied_confidence)[:3000]]
    for recipe in ("auto", "bounded"):
        config = recipes.resolve({"recipe": recipe, "inject_confidence": 0.0}, graph)
        without, ruled = _step_seconds(
            *(Stepper(graph.train, len(graph.entities), config, each) for each in (None, rules))
        )
        figures[f"{recipe}: step with 3,000 rules / without"] = ruled / without
    return figures


def table_size(bench: Bench) -> Figures:
    """A step with sampled negatives on a million entities over one on 15,000."""
    config, random = injex.Config(rank=100, negatives=1024, batch_size=BATCH), np.random.default_rng(0)
    small, large = _step_seconds(
        *(
            Stepper(random.integers(0, [n, 50, n], (500_000, 3), np.int32), n, config)
            for n in (15_000, 1_000_000)
        )
    )
    return {"15,000 entities: ms a step": 1e3 * small, "1,000,000 entities / 15,000": large / small}
