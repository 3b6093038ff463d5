"""The files of a run folder. They are JSON and plain NumPy arrays: opening a run executes nothing."""

import contextlib
import dataclasses
import json
import logging
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.base.files import DRAFT, write_file, write_json
from injex_jax.graph.graph import SPLITS, Graph
from injex_jax.rules.rule import PAD, RuleTable
from injex_jax.store import format1
from injex_jax.store.run import BLEND, FEW_SHOT, Run
from injex_jax.training.config import Config

FORMAT = 1

_LOG = logging.getLogger(__name__)
_MANIFEST, _LOCK, _METRICS = "run.json", ".injex.lock", "metrics.jsonl"
_HEADING = {"product": "injex-jax", "format": FORMAT}
_RULE_FILES = ("rules", "example_rules")
_WEIGHT_FILES = (FEW_SHOT, BLEND)


def _manifest(folder: Path) -> dict[str, Any] | None:
    """None if the folder is not a run."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(manifest, dict) or manifest.get("product") != _HEADING["product"]:
        return None
    if manifest.get("format") != FORMAT:
        raise InjexError(
            f"{folder} has run format {manifest.get('format')!r}, and this release reads format {FORMAT}; "
            "upgrade injex-jax to open a run from a newer release"
        )
    return manifest


def check_unused(folder: Path) -> None:
    """Refuses what `check_writable` does, and a run whose set-up has finished."""
    check_writable(folder)
    if "config" in (_manifest(folder) or {}):
        raise InjexError(f"--out={folder} is a run already, and is left as it is; name a new folder")


def check_writable(folder: Path) -> None:
    """Refuses anything but a run, an empty folder or a path that is still free."""
    if folder.exists() and not folder.is_dir():
        raise InjexError(f"--out={folder} is a file; name a new or empty folder")
    ours = {_LOCK, _MANIFEST + DRAFT}
    if folder.is_dir() and _manifest(folder) is None and {path.name for path in folder.iterdir()} - ours:
        raise InjexError(
            f"--out={folder} holds other files and is not a run (it has no readable {_MANIFEST}); "
            "name a new or empty folder"
        )


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Holds the folder for one writer. The lock ends with the process, however that ends."""
    check_writable(folder)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InjexError(
            f"another process is writing to {folder}; wait for it, or name another --out"
        ) from None
    except OSError as error:
        raise InjexError(f"cannot write to --out={folder}: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()


def _write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    write_file(path, lambda file: np.savez(file, **arrays))


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def write_data(folder: Path, run: Run) -> None:
    """Writes all but the manifest's settings; `write_settings` then makes the run ready."""
    write_json(folder / _MANIFEST, _HEADING)
    write_json(folder / "entities.json", run.graph.entities)
    write_json(folder / "relations.json", run.graph.relations)
    _write_arrays(folder / "facts.npz", {split: getattr(run.graph, split) for split in SPLITS})
    for name in _RULE_FILES:
        _write_arrays(folder / f"{name}.npz", getattr(run, name).columns())
    write_history(folder, run.history)
    drop_weights(folder)
    write_weights(folder, run)


def write_settings(folder: Path, run: Run) -> None:
    write_json(folder / "names.json", run.names)
    settings = {
        "config": dataclasses.asdict(run.config),
        "rules": run.rule_summary,
        "few_shot": run.few_shot,
        "extended": run.extended,
    }
    write_json(folder / _MANIFEST, {**_HEADING, **settings})


def write_weights(folder: Path, run: Run) -> None:
    for name in _WEIGHT_FILES:
        if ranker := run.rankers.get(name):
            _write_arrays(folder / f"{name}.npz", ranker.weights if ranker.fitted else {})


def drop_weights(folder: Path) -> None:
    """Removes the rankers, which fit only the vectors and settings that they were fitted with."""
    for name in _WEIGHT_FILES:
        (folder / f"{name}.npz").unlink(missing_ok=True)


def write_history(folder: Path, history: list[dict[str, Any]]) -> None:
    lines = "".join(json.dumps(entry) + "\n" for entry in history)
    write_file(folder / _METRICS, lambda file: file.write(lines.encode()))


def append_history(folder: Path, entry: dict[str, Any]) -> None:
    try:
        with (folder / _METRICS).open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")
    except OSError as error:
        _LOG.warning("cannot add to %s: %s", folder / _METRICS, error.strerror)


def _read_history(folder: Path) -> list[dict[str, Any]]:
    history = []
    with contextlib.suppress(FileNotFoundError, ValueError):  # A kill may have cut the last line short.
        for line in (folder / _METRICS).read_bytes().splitlines():
            history.append(json.loads(line))
    return history


def read(folder: Path) -> Run:
    """Everything but the checkpoints."""
    manifest = _manifest(folder)
    if manifest is None:
        found = f"has no readable {_MANIFEST}" if folder.exists() else "does not exist"
        raise InjexError(
            f"there is no run at {folder}: it {found}. Make one with `injex train --out={folder}`"
        )
    if "config" not in manifest:
        raise InjexError(f"the run at {folder} was stopped before it was set up; give its command again")

    def part(name: str, load: Callable[[Path], Any]) -> Any:
        try:
            return load(folder / name)
        except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InjexError(
                f"{folder / name} is missing or damaged ({error}); restore it from a copy"
            ) from error

    def text(path: Path) -> Any:
        return json.loads(path.read_bytes())

    entities, relations = (tuple(part(f"{name}.json", text)) for name in ("entities", "relations"))
    graph = part(
        "facts.npz", lambda path: Graph(entities, relations, *map(_read_arrays(path).__getitem__, SPLITS))
    )
    return Run(
        config=part(_MANIFEST, lambda _: Config(**manifest["config"])),
        rule_summary=part(_MANIFEST, lambda _: manifest["rules"]),
        few_shot=part(_MANIFEST, lambda _: tuple(manifest["few_shot"])),
        extended=part(_MANIFEST, lambda _: manifest["extended"]),
        graph=graph,
        names=part("names.json", text),
        history=_read_history(folder),
        **{name: part(f"{name}.npz", lambda path: _read_rules(path, graph)) for name in _RULE_FILES},
        rankers={
            name: format1.ranker(name, part(f"{name}.npz", _read_arrays), linked=True)
            for name in _WEIGHT_FILES
            if (folder / f"{name}.npz").exists()
        },
    )


def _read_rules(path: Path, graph: Graph) -> RuleTable:
    table = RuleTable(**_read_arrays(path))
    for rows, least in ((table.heads, 0), (table.bodies[:, 0], 0), (table.bodies, PAD)):
        if rows.dtype != np.int32 or (rows < least).any() or (rows >= 2 * len(graph.relations)).any():
            raise ValueError("a rule names a row that the graph lacks")
    return table
