"""Finds the files that a path or a benchmark's name stands for."""

import logging
import os
import re
from pathlib import Path
from typing import NamedTuple

from injex_jax.base.errors import InjexError, nearest, shown
from injex_jax.graph import datasets
from injex_jax.io.formats import plain_name

_LOG = logging.getLogger(__name__)

SPLIT_NAMES = {
    "train": "train",
    "training": "train",
    "valid": "valid",
    "validation": "valid",
    "val": "valid",
    "dev": "valid",
    "test": "test",
    "testing": "test",
}
"""What people call the splits."""

_TEXT_ENDINGS = ("", ".txt", ".tsv", ".csv", ".tab", ".nt", ".nq", ".triples")
_RDF_ENDINGS = (".ttl", ".trig", ".rdf", ".owl", ".jsonld")
_ENDINGS = (*_TEXT_ENDINGS, *_RDF_ENDINGS, ".jsonl", ".ndjson", ".json", ".parquet", ".xlsx", ".sif")
_SPLIT_WORD = re.compile(rf"(?<![a-z])(?:{'|'.join(SPLIT_NAMES)})(?![a-z])")
_SHARD = re.compile(r"-\d+-of-\d+.*")
_BACKGROUND = "facts"
_DICTIONARIES = {
    "entities": re.compile(r"entities\.dict|entity2id(?:\.txt)?|entity_ids\.del"),
    "relations": re.compile(r"relations\.dict|relation2id(?:\.txt)?|relation_ids\.del"),
}
_NOT_DATA = re.compile(r"[._~]|readme|licen[cs]e")
_COMPANION = re.compile(r"label|name|type|info|negative|2text|description")


class Folder(NamedTuple):
    splits: dict[str, list[Path]]
    dictionaries: dict[str, Path]
    """The files that say what the ids of `entities` and of `relations` stand for."""


def locate(source: str | os.PathLike[str]) -> Path:
    """An existing path as it is, or else the folder of the benchmark of that name."""
    text = os.fspath(source)
    if not text.strip() or "\0" in text:
        raise InjexError(f"{shown(text)} is not a path; give a file, a folder or a benchmark's name")
    path = Path(os.path.expanduser(text))  # noqa: PTH111  (pathlib's raises on an unknown user)
    try:
        if path.exists():
            return path
        if name := datasets.benchmark_name(text):
            return datasets.fetch(name)
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InjexError(f"cannot read {shown(text, 200)}: {error.strerror}") from None
    if "://" in text:
        raise InjexError(f"{shown(text, 200)} is an address; download the file and give its path")
    close = "".join(
        f"; the nearest name is {other!r}" for other in nearest(path.name, [*beside, *datasets.NAMES], 1)
    )
    raise InjexError(f"{text} does not exist and is not a benchmark ({', '.join(datasets.NAMES)}){close}")


def read_folder(folder: Path) -> Folder:
    """The files of each split that a folder has. It must have `train`. Other tables are named."""
    try:
        files = sorted(path for path in folder.iterdir() if not path.is_dir())
    except OSError as error:
        raise InjexError(f"cannot read {folder}: {error.strerror}") from None
    tables = [path for path in files if _parts(path)[1] in _ENDINGS]
    tables = [path for path in tables if not _NOT_DATA.match(plain_name(path))]
    splits = _splits(folder, tables) or {"train": [p for p in tables if p.name.startswith("part-")]}
    if not splits["train"]:
        held = shown([path.name for path in files], 200) if files else "no files"
        raise InjexError(
            f"{folder} has no train.txt, train.tsv or train.csv; it holds {held}. Give each file of facts "
            "with --data, or name the files train, valid and test"
        )
    for path in tables:
        if _parts(path)[0] == _BACKGROUND:
            _LOG.info("%s is read as training facts too", path)
            splits["train"].append(path)
    dictionaries = {
        kind: path
        for kind, name in _DICTIONARIES.items()
        for path in files
        if name.fullmatch(plain_name(path))
    }
    read = {*dictionaries.values(), *(path for paths in splits.values() for path in paths)}
    _name_unread(folder, [path.name for path in tables if path not in read])
    return Folder(splits, dictionaries)


def _parts(path: Path) -> tuple[str, str]:
    """A file's stem and ending."""
    name = Path(plain_name(path) or path.name)
    return name.stem, name.suffix


def _splits(folder: Path, tables: list[Path]) -> dict[str, list[Path]]:
    """The files whose names differ only in the split's word: plain `train`, or else such as `kg_train`."""
    families: dict[str, dict[str, list[Path]]] = {}
    for path in tables:
        stem = _SHARD.sub("", _parts(path)[0])
        if words := list(_SPLIT_WORD.finditer(stem)):
            family = f"{stem[: words[-1].start()]}*{stem[words[-1].end() :]}"
            families.setdefault(family, {}).setdefault(SPLIT_NAMES[words[-1][0]], []).append(path)
    trained = [family for family, splits in families.items() if "train" in splits]
    trained = ["*"] if "*" in trained else [family for family in trained if not _COMPANION.search(family)]
    if len(trained) > 1:
        one, other = (families[family]["train"][0].name for family in trained[:2])
        raise InjexError(f"{folder} has both {one} and {other} as its train split; keep one")
    return {s: _one_copy(folder, s, paths) for s, paths in families[trained[0]].items()} if trained else {}


def _one_copy(folder: Path, split: str, paths: list[Path]) -> list[Path]:
    paths = [path for path in paths if _parts(path)[1] in _TEXT_ENDINGS] or paths
    if len(paths) > 1 and not all(_SHARD.search(path.name) for path in paths):
        raise InjexError(
            f"{folder} has both {paths[0].name} and {paths[1].name} as its {split} split; keep one"
        )
    return paths


def _name_unread(folder: Path, names: list[str]) -> None:
    if companions := [name for name in names if _COMPANION.search(name.lower())]:
        listed = shown(companions, 400)
        _LOG.info("%s: not read: %s; --labels, --types and --false_facts take such files", folder, listed)
    if others := [name for name in names if name not in companions]:
        listed = shown(others, 400)
        _LOG.warning(
            "%s: not read, since they are not named as splits: %s; --data adds a file", folder, listed
        )
