"""The files of a run folder. They are JSON and plain NumPy arrays: opening a run executes nothing."""

import contextlib
import dataclasses
import functools
import json
import logging
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from injex_jax.base.errors import InjexError
from injex_jax.base.files import DRAFT, write_file, write_json
from injex_jax.embedding.training.config import Config
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import SPLITS, Graph, Weights
from injex_jax.rules.clause import Clause
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.rule import RuleTable
from injex_jax.run.run import BLEND, FEW_SHOT, NOT_FITTED, Run
from injex_jax.run.store import arrays, format1, format2, lock
from injex_jax.scoring.ranker.network import Ranker
from injex_jax.scoring.text.index import TextIndex

FORMAT = 3

ALL_FACTS, FOLDS = "all_facts", "folds"
"""Subfolders: the model refitted on all facts, and the models of folds."""

_LOG = logging.getLogger(__name__)
_MANIFEST, _METRICS, _CALIBRATION, _FINISHED = "run.json", "metrics.jsonl", "calibration.npz", "finished.json"
_PROPAGATOR, _TEXT_INDEX, _TEXT_MODEL, _SHOWN = "propagation.npz", "text.npz", "retriever.npz", "shown.json"
_CLAUSES = "clauses.json"
_WEIGHTS = ("weighted_facts", "weights")
"""In facts.npz, beside the splits."""
_HEADING = {"product": "injex-jax", "format": FORMAT}
_MINED_FILES = ("rules", "example_rules")
_RANKERS = (FEW_SHOT, BLEND)
"""In the order of writing: the blend's file says that both are there."""


def _manifest(folder: Path) -> dict[str, Any] | None:
    """None if the folder is not a run."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError, RecursionError):
        return None
    except OSError as error:
        raise InjexError(f"cannot read {folder / _MANIFEST}: {error.strerror}") from error
    if not isinstance(manifest, dict) or manifest.get("product") != _HEADING["product"]:
        return None
    if manifest.get("format") not in range(1, FORMAT + 1):
        raise InjexError(
            f"{folder} has run format {manifest.get('format')!r}, and this release reads formats 1 to "
            f"{FORMAT}; upgrade injex-jax to open a run from a newer release"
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
    names = (path.name for path in (folder.iterdir() if folder.is_dir() else ()))
    if any(not name.startswith((lock.LOCK, _MANIFEST + DRAFT)) for name in names) and not _manifest(folder):
        raise InjexError(
            f"--out={folder} holds other files and is not a run (it has no readable {_MANIFEST}); "
            "name a new or empty folder"
        )


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Holds the folder for one writer."""
    check_writable(folder)
    with lock.hold(folder):
        yield


def write_data(folder: Path, run: Run) -> None:
    """Writes all but the manifest's settings; `write_settings` then makes the run ready."""
    write_json(folder / _MANIFEST, _HEADING)
    write_json(folder / "entities.json", run.graph.entities)
    write_json(folder / "relations.json", run.graph.relations)
    weights = dict(zip(_WEIGHTS, run.graph.weights or (), strict=False))
    arrays.write(folder / "facts.npz", {split: getattr(run.graph, split) for split in SPLITS} | weights)
    write_mined(folder, run)
    write_history(folder, run.history)
    drop_weights(folder)
    drop_propagator(folder)
    write_propagator(folder, run)
    write_rankers(folder, run)
    write_calibration(folder, run)


def write_settings(folder: Path, run: Run) -> None:
    """Writes what a resume may change, and what format 1 lacks. The manifest goes last."""
    notes = run.annotations
    write_json(folder / "names.json", notes.names)
    write_json(folder / "annotations.json", notes.to_json())
    if run.shown != Annotations():
        write_json(folder / _SHOWN, {"names": run.shown.names, **run.shown.to_json()})
    if run.text_index:
        arrays.write(folder / _TEXT_INDEX, run.text_index.columns())
    else:
        (folder / _TEXT_INDEX).unlink(missing_ok=True)
    if run.layered:
        write_json(folder / _CLAUSES, [clause.to_json() for clause in run.clauses])
    for name in ("given_rules", "constant_rules", *["clause_paths"] * run.layered):
        arrays.write(folder / f"{name}.npz", getattr(run, name).columns())
    settings = {
        "config": dataclasses.asdict(run.config),
        "rules": run.rule_summary,
        "held_out": run.graph.held_out,
        "undirected": run.graph.undirected,
        **{name: getattr(run, name) for name in ("few_shot", "targets", "extended")},
        **format1.mark(run),
    }
    write_json(folder / _MANIFEST, {**_HEADING, **settings})


def write_mined(folder: Path, run: Run) -> None:
    """The rules that depend on the training facts."""
    for name in _MINED_FILES:
        arrays.write(folder / f"{name}.npz", getattr(run, name).columns())


def write_propagator(folder: Path, run: Run) -> None:
    if run.propagator:
        arrays.write(folder / _PROPAGATOR, arrays.of_propagator(run.propagator))


def write_rankers(folder: Path, run: Run) -> None:
    if run.text_model:
        arrays.write(folder / _TEXT_MODEL, arrays.of_text_model(run.text_model))
    for name in _RANKERS:
        if ranker := run.rankers.get(name):
            arrays.write(folder / f"{name}.npz", arrays.of_ranker(ranker))


def write_calibration(folder: Path, run: Run) -> None:
    if run.calibration != NOT_FITTED:
        arrays.write(folder / _CALIBRATION, arrays.of_calibration(run.calibration))


def drop_calibration(folder: Path) -> None:
    (folder / _CALIBRATION).unlink(missing_ok=True)


def drop_rankers(folder: Path) -> None:
    """Removes the rankers, and the calibration that rests on them."""
    drop_calibration(folder)
    for name in reversed(_RANKERS):
        (folder / f"{name}.npz").unlink(missing_ok=True)
    (folder / _TEXT_MODEL).unlink(missing_ok=True)


def drop_propagator(folder: Path) -> None:
    """Removes the propagation network, and the rankers that read it."""
    drop_rankers(folder)
    (folder / _PROPAGATOR).unlink(missing_ok=True)


def drop_weights(folder: Path) -> None:
    """Removes all that fits only the vectors that it was made from."""
    drop_rankers(folder)
    for name in (ALL_FACTS, FOLDS):
        drop_folder(folder / name)


def drop_folder(path: Path) -> None:
    """A kill never leaves half of the folder under its name."""
    doomed = path.with_name(".injex.removed")
    shutil.rmtree(doomed, ignore_errors=True)
    if path.exists():
        shutil.rmtree(path.rename(doomed), ignore_errors=True)


def write_history(folder: Path, history: list[dict[str, Any]]) -> None:
    lines = "".join(json.dumps(entry) + "\n" for entry in history)
    write_file(folder / _METRICS, lambda file: file.write(lines.encode()))


def append_history(folder: Path, entry: dict[str, Any]) -> None:
    try:
        with (folder / _METRICS).open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")
    except OSError as error:
        _LOG.warning("cannot add to %s: %s", folder / _METRICS, error.strerror)


def read_history(folder: Path) -> list[dict[str, Any]]:
    history = []
    with contextlib.suppress(FileNotFoundError, ValueError):  # A kill may have cut the last line short.
        for line in (folder / _METRICS).read_bytes().splitlines():
            history.append(json.loads(line))
    return history


def finish_all_facts(folder: Path) -> None:
    write_json(folder / ALL_FACTS / _FINISHED, {})


def all_facts_finished(folder: Path) -> bool:
    return (folder / ALL_FACTS / _FINISHED).exists()


def all_facts_begun(folder: Path) -> bool:
    return (folder / ALL_FACTS / f"{_MINED_FILES[-1]}.npz").exists()


def read_all_facts(folder: Path, run: Run) -> Run:
    """The run as its model of all facts sees it."""
    return run.on_all_facts(**_read_mined(folder / ALL_FACTS, run.graph))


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
    settings = _part(
        folder / _MANIFEST, lambda _: _settings({**format1.SETTINGS, "undirected": (), **manifest})
    )
    about = {name: tuple(_part(folder / f"{name}.json", _json)) for name in ("entities", "relations")}
    about |= {name: settings.pop(name) for name in ("held_out", "undirected")}
    graph, linked = (
        _archive(folder / "facts.npz", functools.partial(_graph, about)),
        settings["config"].linked_feature,
    )
    run = Run(
        graph=graph,
        annotations=Annotations(names=_part(folder / "names.json", _json)),
        history=read_history(folder),
        rankers={
            name: _archive(path, functools.partial(_ranker, name, linked))
            for name in _RANKERS
            if (path := folder / f"{name}.npz").exists()
        },
        **settings,
        **_read_mined(folder, graph),
    )
    return format1.migrated(run if manifest["format"] == 1 else _with_additions(folder, run), manifest)


def _graph(about: dict[str, Any], stored: arrays.Arrays) -> Graph:
    weights = Weights(*map(stored.__getitem__, _WEIGHTS)) if _WEIGHTS[0] in stored else None
    return Graph(**about, **{split: stored[split] for split in SPLITS}, weights=weights)


def _settings(manifest: dict[str, Any]) -> dict[str, Any]:
    return {
        "config": Config(**manifest["config"]),
        "rule_summary": manifest["rules"],
        **{name: tuple(manifest[name]) for name in ("few_shot", "targets", "held_out", "undirected")},
        "extended": bool(manifest["extended"]),
    }


def _with_additions(folder: Path, run: Run) -> Run:
    """Reads the files that format 1 lacks."""

    def constants(stored: arrays.Arrays) -> ConstantTable:
        table = ConstantTable(**stored)
        arrays.check_rows(table, len(run.graph.relations))  # Entities are checked where they are walked.
        return table

    # A blend that reads the network cannot do without it.
    propagates = (folder / _PROPAGATOR).exists() or (run.config.propagation and BLEND in run.rankers)
    if run.layered:
        clauses = _part(folder / _CLAUSES, lambda path: tuple(map(Clause.from_json, _json(path))))
        run = dataclasses.replace(
            run, clauses=clauses, clause_paths=_read_rules(folder / "clause_paths.npz", run.graph)
        )
    calibrated, shown = (folder / _CALIBRATION).exists(), (folder / _SHOWN).exists()
    reads_text = any(name.startswith("text ") for ranker in run.rankers.values() for name in ranker.features)
    indexed, retrieves = reads_text or (folder / _TEXT_INDEX).exists(), (folder / _TEXT_MODEL).exists()
    retrieves = BLEND in run.rankers and (retrieves or "text lift" in run.rankers[BLEND].features)
    return dataclasses.replace(
        run,
        annotations=_part(
            folder / "annotations.json",
            lambda path: Annotations.from_json(_json(path), run.annotations.names),
        ),
        shown=_part(folder / _SHOWN, _shown) if shown else Annotations(),
        text_index=_archive(folder / _TEXT_INDEX, TextIndex.from_columns) if indexed else None,
        text_model=_archive(folder / _TEXT_MODEL, arrays.text_model_from) if retrieves else None,
        given_rules=_read_rules(folder / "given_rules.npz", run.graph),
        constant_rules=_archive(folder / "constant_rules.npz", constants),
        propagator=_archive(folder / _PROPAGATOR, arrays.propagator_from) if propagates else None,
        calibration=_archive(folder / _CALIBRATION, arrays.calibration_from) if calibrated else NOT_FITTED,
    )


def _shown(path: Path) -> Annotations:
    stored = _json(path)
    return Annotations.from_json(stored, stored["names"])


def _read_mined(folder: Path, graph: Graph) -> dict[str, Any]:
    return {name: _read_rules(folder / f"{name}.npz", graph) for name in _MINED_FILES}


def _read_rules(path: Path, graph: Graph) -> RuleTable:
    return _archive(path, lambda stored: arrays.rules_from(stored, len(graph.relations)))


def _archive(path: Path, load: Callable[[arrays.Arrays], Any]) -> Any:
    return _part(path, lambda path: load(arrays.read(path)))


def _ranker(name: str, linked: bool, stored: arrays.Arrays) -> Ranker:
    """A resumed run of format 1 keeps that format's rankers until they are fitted again."""
    ranker = (
        arrays.ranker_from(stored) if "features" in stored else format1.ranker(name, stored, linked=linked)
    )
    return format2.few_shot_ranker(ranker) if name == FEW_SHOT else ranker


def _json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def _part(path: Path, load: Callable[[Path], Any]) -> Any:
    try:
        return load(path)
    except arrays.UNREADABLE as error:
        raise InjexError(f"{path} is missing or damaged ({error}); restore it from a copy") from error
