"""`train`: from a graph to a saved model."""

import contextlib
import logging
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from injex_jax.api.model import LabelSource, Model, read_labels
from injex_jax.base import console
from injex_jax.base.errors import InjexError
from injex_jax.distributed.devices import Layout
from injex_jax.graph.example import example_graph
from injex_jax.graph.read import read_graph
from injex_jax.pipeline.embeddings import fit_embeddings
from injex_jax.pipeline.rankers import fit_rankers
from injex_jax.pipeline.rules import RuleSource
from injex_jax.pipeline.setup import Request, set_up
from injex_jax.store import folder
from injex_jax.store.retention import BestCheckpoint
from injex_jax.training.config import check_settings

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
        request = Request(graph=graph, rules=rules, settings=settings, names=read_labels(labels))
        _LOG.info("%r", graph)
        with set_up(path, request, Layout.of(len(graph.entities), devices)) as job:
            job = fit_embeddings(job)
            job = fit_rankers(job)
            return Model(job.run, BestCheckpoint(path, job.run), devices)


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
