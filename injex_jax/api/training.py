"""`train`: from a graph to a saved model."""

import contextlib
import dataclasses
import logging
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax

from injex_jax.api import inputs
from injex_jax.api.inputs import FilePath, LabelSource, TypeSource
from injex_jax.api.model import Model, assumption_of
from injex_jax.base import console
from injex_jax.base.arguments import explained
from injex_jax.base.errors import InjexError
from injex_jax.base.paths import check_output, local_path
from injex_jax.base.progress import whole_run
from injex_jax.embedding.distributed.devices import Layout, announce_backend, is_leader
from injex_jax.embedding.training.config import check_settings
from injex_jax.embedding.training.tracking import OnEpoch, trackers
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.example import example_graph
from injex_jax.graph.graph import Graph
from injex_jax.io.read import read_graph
from injex_jax.run import precompile
from injex_jax.run.scorers import bulk_layout
from injex_jax.run.stages.annotations import check_types
from injex_jax.run.stages.calibration import fit_calibration
from injex_jax.run.stages.embeddings import fit_all_facts, fit_embeddings
from injex_jax.run.stages.folds import drop_folds, fit_folds
from injex_jax.run.stages.given_rules import RuleSource, RuleSources
from injex_jax.run.stages.propagation import fit_propagation
from injex_jax.run.stages.rankers import fit_rankers
from injex_jax.run.stages.request import TrainRequest
from injex_jax.run.stages.setup import set_up, stored_run
from injex_jax.run.store import checkpoints, folder, models

_LOG = logging.getLogger(__name__)


@explained(
    graph="A `Graph`, or anything that `read_graph` takes. None is the graph in `out`, or else the example.",
    out="The run folder. Without one, the model lives in memory only.",
    vectors="Your own vector for each entity: a file, a frame, or a mapping from labels.",
    undirected="True if all relations hold both ways, or the relation or relations that do.",
    min_weight="Facts whose weight is lower are left out.",
    target="The relation or relations to hold out, validate, mine and fit for.",
    on_epoch="Is called with each epoch's entry of `Model.history`.",
    tensorboard="A folder for the loss and validation MRR as TensorBoard events.",
    settings="Fields of `Config`, such as `recipe`, `rank` or `epochs`. The recipe chooses the rest.",
)
def train(
    graph: Any = None,
    *,
    rules: RuleSource | None = None,
    out: FilePath | None = None,
    nodes: Any = None,
    vectors: Any = None,
    undirected: bool | str | Sequence[str] | None = None,
    min_weight: float | None = None,
    labels: LabelSource | None = None,
    types: TypeSource | None = None,
    false_facts: Any = None,
    target: str | Sequence[str] | None = None,
    devices: int | None = None,
    progress: bool = True,
    on_epoch: OnEpoch | None = None,
    tensorboard: FilePath | None = None,
    **settings: Any,
) -> Model:
    """Trains a model, or resumes the one in `out`."""
    settings = check_settings(settings)
    precompile.start()
    events = None if tensorboard is None else local_path(tensorboard, "tensorboard")
    with (
        console.reporting(logging.INFO if progress else logging.WARNING),
        whole_run(),
        _run_folder(out) as path,
        trackers(on_epoch, events) as tracking,
    ):
        graph = _graph(graph, path, settings, nodes=nodes, undirected=undirected, min_weight=min_weight)
        _LOG.info("%r", graph)
        annotations = _annotations(graph, labels, types, false_facts)
        request = TrainRequest(
            graph=graph.both_ways(),
            rules=None if rules is None else RuleSources.of(rules),
            settings=settings,
            annotations=annotations,
            vectors=inputs.vectors_of(vectors, graph, annotations),
            targets=(target,) if isinstance(target, str) else tuple(target or ()),
        )
        layout = Layout.of(len(graph.entities), devices)
        announce_backend(layout)
        with set_up(path, request, layout) as job:
            job = fit_embeddings(
                dataclasses.replace(job, trackers=tracking, bulk=bulk_layout(layout.entities, devices))
            )
            job = fit_all_facts(job)
            job = fit_folds(job)
            job = fit_propagation(job)
            job = fit_rankers(job)
            job = fit_calibration(job)
            job = drop_folds(job)
            measured, all_facts = models.read(path, job.run)
        model = Model(*measured, devices, all_facts, None if out is None else path.absolute())
        if is_leader() and (assumption := assumption_of(model)):
            _LOG.info("%s", assumption)
        return model


@contextlib.contextmanager
def _run_folder(out: FilePath | None) -> Iterator[Path]:
    if out is not None:
        path = local_path(out, "out")
        check_output(path)
        folder.check_writable(path)
        checkpoints.check_place(path)
        yield path
    elif jax.process_count() > 1:
        raise InjexError("several hosts need `out`, a folder that they all see")
    else:
        with tempfile.TemporaryDirectory(prefix="injex-") as scratch:
            yield Path(scratch)


def _graph(source: Any, out: Path, settings: dict[str, Any], **options: Any) -> Graph:
    """What is left out of a resume stays as stored."""
    if not isinstance(source, Graph):
        stored = stored_run(out)
        options["seed"] = settings.get("seed", stored.config.seed if stored else 0)
        if source is None:
            source = stored.graph.each_pair_once() if stored else example_graph()
    return read_graph(source, **options)


def _annotations(
    graph: Graph, labels: LabelSource | None, types: TypeSource | None, false_facts: Any
) -> Annotations:
    typed = inputs.types_of(types)
    false = inputs.false_facts_of(false_facts, graph)
    check_types(graph, typed)
    return graph.annotations.updated(inputs.labels_of(labels, graph)).updated(typed).updated(false)
