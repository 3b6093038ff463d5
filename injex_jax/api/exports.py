"""Writes a run's graph, and what it changed of the data."""

import dataclasses
import logging
from pathlib import Path

from injex_jax.api.inputs import FilePath
from injex_jax.base.paths import check_output, local_path
from injex_jax.io.write import check_format
from injex_jax.io.write_graph import check_table_format, write_changes, write_graph
from injex_jax.run.run import Run
from injex_jax.run.store.decisions import DECISIONS, DecisionTable

_LOG = logging.getLogger(__name__)


def write_curated(run: Run, home: Path | None, facts: FilePath | None, changes: FilePath | None) -> None:
    """Neither file is written unless both can be."""
    paths = {flag: local_path(path, flag) for flag, path in (("facts", facts), ("changes", changes)) if path}
    for flag, path in paths.items():
        check_output(path, [home / DECISIONS] if home else [])
        (check_format if flag == "facts" else check_table_format)(path, flag)
    decided = DecisionTable(home / DECISIONS).verdicts() if home and paths else {}
    if pending := decided.items() - run.annotations.decisions.items():
        _LOG.warning(
            "%s decisions are not part of this run; `injex update` applies them", f"{len(pending):,}"
        )
    if "facts" in paths:
        write_graph(
            paths["facts"], dataclasses.replace(run.graph.each_pair_once(), annotations=run.annotations)
        )
    if "changes" in paths:
        write_changes(paths["changes"], run.annotations.changes)
