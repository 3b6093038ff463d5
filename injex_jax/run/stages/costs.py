"""What each stage of `train` will take on this machine, for the progress display and for `--minutes`.

The seconds below were measured on the two-core reference machine of docs/speed.md.
"""

import functools
import timeit
from typing import Any, NamedTuple

import jax
import numpy as np

from injex_jax.base.parallel import MOST_THREADS, cores, in_threads, serial_products
from injex_jax.embedding.distributed.devices import Layout
from injex_jax.embedding.training.config import Config
from injex_jax.embedding.training.recipes import MANY_RELATIONS, refit_epochs
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Graph
from injex_jax.graph.split import FOLD_SHARE
from injex_jax.rules.mining.miner import path_counts
from injex_jax.run import samples
from injex_jax.run.run import Run

MINING, VECTORS, REFIT, FOLDS, PROPAGATION, TEXT, BLEND, FEW_SHOT, PROBABILITIES, TEST = (
    *("mining", "vectors", "refit", "folds", "propagation", "text", "blend", "few-shot", "probabilities"),
    "test",
)

_REFERENCE_CORES, _REFERENCE_LOOP_SECONDS, _REFERENCE_OPERATIONS = 2, 1.5e-3, 1.7e11
"""What counts as 1 in `this_machine`: the time of its loop, and all cores' operations a second. They are a
little better than the reference machine's own, so that estimates err on the long side."""

_CORE_EXPONENT = 0.7
"""Stages gain less than in proportion from more cores."""

_STEP_SECONDS, _OPERATION_SECONDS = 4e-4, 1 / 1.9e11
_SAMPLED_ROW_SECONDS, _WHOLE_ROW_SECONDS = 3e-8, 1e-8
"""For each complex number that a step updates. Scattered rows cost more than a whole table's."""

_COMPILING_SECONDS, _INDEXING_SECONDS = 2.5, 4e-7
"""For each network's program; and for each fact, whenever a stage indexes the graph."""

_QUERY_SECONDS, _SCORE_SECONDS, _TEXT_QUERY_SECONDS, _PROPAGATED_SECONDS = 4.5e-4, 2e-9, 3e-4, 8e-7
"""The blend's cost of a query: its own, for each entity, for text, and for each sender in a step."""

_FITTED_SECONDS = 4e-6
"""For each candidate of each query that a member of the blend is fitted on."""

_QUERIES_PER_HELD_OUT = 6
"""A fact that probabilities are fitted on brings false candidates, and each is asked from both ends."""


class Machine(NamedTuple):
    """How many times as long as the reference machine this one takes."""

    serial: float
    """For Python on one core, and for compiling."""
    parallel: float
    """For features and rules, on all cores."""
    training: float


@functools.cache
def this_machine(device: Any) -> Machine:
    """Takes a tenth of a second."""

    def timed(work: Any) -> float:
        return float(np.median(timeit.repeat(work, number=1, repeat=15)))

    square, threads = np.ones((384, 384), np.float32), min(cores(), MOST_THREADS)
    with serial_products():
        seconds = timed(lambda: in_threads(lambda _: [square @ square for _ in range(4)], range(threads)))
    products = seconds * _REFERENCE_OPERATIONS / (4 * threads * 2 * len(square) ** 3)
    serial = timed(lambda: sum(number * number for number in range(30_000))) / _REFERENCE_LOOP_SECONDS
    share = _REFERENCE_CORES / threads
    parallel = (serial * share * products) ** 0.5 / min(share, 1) ** (1 - _CORE_EXPONENT)
    if device.platform == "cpu":
        return Machine(serial, parallel, parallel)
    large = jax.device_put(np.ones((2048, 2048), np.float32), device)
    seconds = timed(lambda: jax.numpy.matmul(large, large, precision="highest").block_until_ready())
    return Machine(serial, parallel, seconds / (2 * len(large) ** 3 * _OPERATION_SECONDS))


class Work(NamedTuple):
    """What a run's cost depends on, besides its config."""

    graph: Graph
    machine: Machine
    walks: list[float]
    """Of each length, from 1. It is empty if no rules are mined."""
    text: bool


def work_of(run: Run, layout: Layout, *, mines: bool) -> Work:
    graph, walks = run.graph, [0.0] * mines
    if mines and run.config.max_length > 2:
        walks = path_counts(Adjacency.of(graph.train, len(graph.entities)), run.config.max_length)
    return Work(graph, this_machine(layout.devices[0]), walks, run.text_index is not None)


def seconds_after(
    stage: str | None, config: Config, work: Work, epochs: int | None = None
) -> dict[str, float]:
    """For each later stage that the config asks for, in order. `epochs` made the kept vectors, if known."""
    graph, (serial, parallel, training) = work.graph, work.machine
    facts, size, epochs = len(graph.train), samples.table_size(graph, config), epochs or config.epochs
    compiling, indexing = _COMPILING_SECONDS * serial, _INDEXING_SECONDS * facts * serial
    mining, epoch = _mining(config, work) * parallel, _epoch(config, graph) * training
    query, propagated = (each * parallel for each in _query(config, work))
    held_out = len(graph.valid) + len(graph.test) * config.all_facts
    validating = 2 * min(len(graph.valid), 1_000) * 3 * size * _OPERATION_SECONDS * training
    saving = (0.3 + size * 6e-8) * serial
    most = samples.blend_queries(graph, config)
    queries = min(1.5 * len(graph.valid), most) + config.folds * min(1.5 * facts / FOLD_SHARE, most)
    fitting = config.blend_members * config.shortlist * _FITTED_SECONDS * parallel * max(queries, 1_500)
    judged = min(max(held_out, samples.ENOUGH_TO_CALIBRATE), samples.calibration_facts(graph, config))
    proposing = min(facts * 2e-5, 5) * parallel
    tested = samples.tested_facts(graph, config)
    seconds = {
        MINING: mining + indexing,
        VECTORS: compiling + 2 * indexing + saving + config.epochs * (1.05 * epoch + validating),
        REFIT: (mining + indexing + 2 * saving + refit_epochs(config, epochs) * epoch) * config.all_facts,
        FOLDS: config.folds * (mining + 0.8 * epochs * epoch),
        PROPAGATION: (compiling + config.propagation * propagated) * bool(config.propagation),
        TEXT: (compiling + 10_000 * _TEXT_QUERY_SECONDS * parallel + 1_000 * query) * work.text,
        BLEND: compiling + 3 * indexing + queries * query + fitting,
        FEW_SHOT: 15 * serial * samples.few_shot_ahead(graph, config),
        PROBABILITIES: config.probability
        * (compiling + 4 * indexing + judged * (_QUERIES_PER_HELD_OUT * query + 2e-3 * parallel) + proposing),
        TEST: 3 * indexing + 1.6 * tested * query,
    }
    needed = seconds if config.blend else (MINING, VECTORS, REFIT, TEST)
    later = list(seconds)[list(seconds).index(stage) + 1 if stage else 0 :]
    return {name: seconds[name] for name in later if name in needed and seconds[name]}


def _mining(config: Config, work: Work) -> float:
    """From length 3, mining's budget bounds each length."""
    longer = sum(min(walks * 1e-8, 7) for walks in work.walks[2 : config.max_length])
    return (len(work.graph.train) * 4e-6 + longer) * bool(work.walks)


def _epoch(config: Config, graph: Graph) -> float:
    batch, relations = min(config.batch_size, 2 * len(graph.train)), len(graph.relations)
    if relations > MANY_RELATIONS:
        relations = batch + config.rules_per_step * (1 + config.max_length)
    scored = (config.negatives or len(graph.entities)) + 2 * relations * bool(config.relation_weight)
    rows = 2 * batch + (config.negatives or len(graph.entities)) + 2 * relations
    updating = rows * (_SAMPLED_ROW_SECONDS if config.negatives else _WHOLE_ROW_SECONDS)
    step = _STEP_SECONDS + config.rank * (12 * batch * scored * _OPERATION_SECONDS + updating)
    return 2 * len(graph.train) / batch * step


def _query(config: Config, work: Work) -> tuple[float, float]:
    """For answering one with the blend; and for propagation's part in that, or in fitting it on one."""
    propagated = (
        bool(config.propagation) * config.propagation_steps * config.propagation_senders * _PROPAGATED_SECONDS
    )
    scores = len(work.graph.entities) * (_SCORE_SECONDS + 5 * config.rank * _OPERATION_SECONDS)
    return _QUERY_SECONDS + scores + _TEXT_QUERY_SECONDS * work.text + propagated, propagated
