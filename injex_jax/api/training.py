"""`train`: from a graph to a saved model."""

import contextlib
import dataclasses
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from injex_jax.api import setup
from injex_jax.api.model import LabelSource, Model, read_labels
from injex_jax.api.rankers import with_rankers
from injex_jax.api.rules import RuleSource
from injex_jax.base import console
from injex_jax.base.errors import InjexError
from injex_jax.distributed.devices import Layout, gather_from_hosts, is_leader
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.example import example_graph
from injex_jax.graph.graph import Graph, both_directions, valid_of_trained_relations
from injex_jax.graph.read import read_graph
from injex_jax.inference.ranking import embedding_ranks
from injex_jax.store import folder
from injex_jax.store.retention import BestCheckpoint, RunCheckpoints, has_checkpoint
from injex_jax.store.run import Run
from injex_jax.store.saver import FolderSaver
from injex_jax.training.batches import Batches
from injex_jax.training.config import check_settings
from injex_jax.training.injection import rule_arrays
from injex_jax.training.loop import Loop, Progress
from injex_jax.training.objective import Tables
from injex_jax.training.step import State, initial_state, make_train_step

_LOG = logging.getLogger(__name__)


def train(
    graph: Any = None,
    *,
    rules: RuleSource | None = None,
    out: str | os.PathLike[str] | None = None,
    labels: LabelSource | None = None,
    devices: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> Model:
    """Trains a model, or resumes the one in `out`.

    Args:
      graph: a `Graph`, or anything that `read_graph` takes. None stands for the example graph.
      rules: "mine", "none", a rule file, or rules as text or `Rule`s. The default depends on the recipe.
      out: the run folder. Without one, the model lives in memory only.
      labels: readable names, as a mapping or as label files.
      devices: how many devices of each host to use; simulated on a CPU. The default is all.
      progress: whether to report progress on stderr. Warnings are reported either way.
      **settings: fields of `Config`, such as `recipe`, `rank` or `epochs`. The recipe chooses the rest.
    """
    settings = check_settings(settings)
    with console.reporting(logging.INFO if progress else logging.WARNING), _run_folder(out) as path:
        graph = example_graph() if graph is None else read_graph(graph, seed=settings.get("seed", 0))
        names = read_labels(labels)
        _LOG.info("%r", graph)
        layout = Layout.of(len(graph.entities), devices)
        with contextlib.ExitStack() as lock:
            run = _set_up(path, graph, rules, settings, names, layout, lock)
            _fit_embeddings(path, run, layout)
            return _fit_rankers(path, devices)


@contextlib.contextmanager
def _run_folder(out: str | os.PathLike[str] | None) -> Iterator[Path]:
    if out is not None:
        folder.check_writable(Path(out))
        yield Path(out)
    elif jax.process_count() > 1:
        raise InjexError("several hosts need `out`, a folder that they all see")
    else:
        with tempfile.TemporaryDirectory(prefix="injex-") as scratch:
            yield Path(scratch)


def _set_up(
    out: Path,
    graph: Graph,
    rules: RuleSource | None,
    settings: dict[str, Any],
    names: dict[str, str],
    layout: Layout,
    lock: contextlib.ExitStack,
) -> Run:
    """The leader makes or checks the run folder, and holds it; other hosts then read it."""
    if is_leader():
        # Bad input is found before a new folder is made.
        fresh = None if out.exists() else setup.new_run(graph, rules, settings, layout)
        lock.enter_context(folder.claim(out))
        if has_checkpoint(out):
            stored = folder.read(out)
            run = setup.resumed_run(out, stored, graph, rules, settings)
            if any(
                getattr(run.config, name) != getattr(stored.config, name) for name in setup.BLEND_SETTINGS
            ):
                folder.drop_weights(out)
        else:  # Without a checkpoint there is nothing to lose.
            run = fresh or setup.new_run(graph, rules, settings, layout)
            folder.write_data(out, run)
        run = dataclasses.replace(run, names={**run.names, **names})
        folder.write_settings(out, run)
    gather_from_hosts(np.zeros(1))
    return run if is_leader() else folder.read(out)


def _fit_embeddings(out: Path, run: Run, layout: Layout) -> None:
    graph, config, counts = run.graph, run.config, run.graph.relation_counts()
    rules = rule_arrays(run.rules, counts, config, 2 * len(graph.train))
    batches = Batches(graph.train, layout.entities, rules, config)
    saver = FolderSaver(out, RunCheckpoints(out, layout.entities, 2 * config.rank), layout)
    state, average, progress = saver.resume() or _first_state(run, layout)
    loop = Loop(
        config=config,
        layout=layout,
        batches=batches,
        train_step=make_train_step(config, layout, counts > 0),
        validate=_validator(run, layout),
        saver=saver,
        state=state,
        average=average,
        progress=progress,
    )
    if loop.progress.step:
        _LOG.info("resuming after epoch %d (step %d)", loop.epochs_done, loop.progress.step)
    if is_leader() and len(run.history) > loop.epochs_done:
        folder.write_history(out, run.history[: loop.epochs_done])
    loop.run()
    gather_from_hosts(np.zeros(1))


def _first_state(run: Run, layout: Layout) -> tuple[State, Tables | None, Progress]:
    state = initial_state(run.config, layout, len(run.graph.relations))
    return (
        state,
        jax.tree.map(lambda table: table.copy(), state.params) if run.config.averaging else None,
        Progress(),
    )


def _validator(run: Run, layout: Layout) -> Callable[[Tables], float] | None:
    """MRR on a fixed sample of validation facts, sized to cost a small part of an epoch.

    Test facts stay out of the filter, or they would sway which epoch is kept.
    """
    graph, config = run.graph, run.config
    valid = valid_of_trained_relations(graph)
    if not len(valid):
        _LOG.warning(
            "no validation fact has a trained relation, so the last epoch is kept and nothing stops early"
        )
        return None
    affordable = len(graph.train) * (config.negatives or layout.entities) // (4 * layout.entities)
    sample = np.random.default_rng(config.seed).permutation(valid)[: np.clip(affordable, 1_000, 5_000)]
    edges, known = (
        both_directions(sample),
        Adjacency.of(np.concatenate([graph.train, valid]), layout.entities),
    )
    return lambda params: float(np.mean(1 / embedding_ranks(*params, layout, edges, known)))


def _fit_rankers(out: Path, devices: int | None) -> Model:
    """The embeddings are saved by now, so a failure here loses nothing."""
    run = folder.read(out)
    best = BestCheckpoint(out, run)
    if is_leader() and run.config.blend and run.blend is None:
        run = with_rankers(run, best.whole())
        folder.write_weights(out, run)
    return Model(run, best, devices)
