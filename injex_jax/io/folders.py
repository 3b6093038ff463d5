"""Finds the files that a path or a benchmark's name stands for."""

import logging
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from injex_jax.base.errors import InjexError, nearest, shown
from injex_jax.graph import datasets
from injex_jax.io.formats import plain_name, shards_in
from injex_jax.io.text import Source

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
_EDGE_ENDINGS = (".edgelist", ".edges")
_GRAPH_ENDINGS = (".graphml", ".gexf", ".gml")
_ENDINGS = (
    *(*_TEXT_ENDINGS, *_RDF_ENDINGS, *_GRAPH_ENDINGS, *_EDGE_ENDINGS),
    *(".jsonl", ".ndjson", ".json", ".parquet", ".xlsx", ".sif"),
)
_SPLIT_WORD = re.compile(rf"(?<![a-z])(?:{'|'.join(SPLIT_NAMES)})(?![a-z])")
_SHARD = re.compile(r"-\d+-of-\d+.*")
_BACKGROUND = "facts"
_DICTIONARIES = {
    "entities": re.compile(r"entities\.dict|entity2id(?:\.txt)?|entity_ids\.del"),
    "relations": re.compile(r"relations\.dict|relation2id(?:\.txt)?|relation_ids\.del"),
}
_NOT_DATA = re.compile(r"[._~]|readme|licen[cs]e")
_COMPANION = re.compile(r"label|name|type|info|negative|2text|description")
_EDGE_WORD = re.compile(r"(?<![a-z])(?:edges?|edge_?list|relationships?|rels|links|triples)(?![a-z])")
_NODE_WORD = re.compile(r"(?<![a-z])(?:nodes?|node_?list|vertex|vertices|entities)(?![a-z])")
_EDGE_HEADER, _NODE_HEADER = re.compile(r"(?i).*(?::start_id|~from)"), re.compile(r"(?i).*(?::id|~id)\b")
_HEADER_WORD = re.compile(r"[-_.]?headers?")


class Folder(NamedTuple):
    splits: dict[str, list[Path]]
    dictionaries: dict[str, Path]
    """The files that say what the ids of `entities` and of `relations` stand for."""
    nodes: list[Path]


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
    """The files of a folder's splits, or of its edges; and those of its nodes. Other tables are named."""
    try:
        paths = sorted(folder.iterdir())
        files = [path for path in paths if not path.is_dir()]
        tables = [path for path in files if _parts(path)[1] in _ENDINGS]
        tables = [path for path in tables if not _NOT_DATA.match(plain_name(path))]
        splits = _splits(folder, tables)
        nodes = [path for path in tables if re.fullmatch("nodes|vertices", _parts(path)[0])]
        if not splits:
            sharded = [
                path for path in paths if path.is_dir() and os.access(path, os.R_OK) and shards_in(path)
            ]
            splits = _splits(folder, sharded)
            if not splits and shards_in(folder):
                splits, tables = {"train": [folder]}, []
            elif not splits:
                edges, nodes = _edges_and_nodes([*tables, *sharded])
                splits = {"train": edges}
        splits = {split: [file for path in own for file in _files_of(path)] for split, own in splits.items()}
    except OSError as error:
        raise InjexError(f"cannot read {folder}: {error.strerror}") from None
    if not splits["train"]:
        held = shown([path.name for path in files], 200) if files else "no files"
        raise InjexError(
            f"{folder} has no train.txt, train.tsv or train.csv, and no file of edges; it holds {held}. Give "
            "each file of facts by itself, or name the files train, valid and test, or nodes and edges"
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
    nodes = [path for path in nodes if path not in dictionaries.values()]
    read = {*dictionaries.values(), *nodes, *(path for paths in splits.values() for path in paths)}
    _name_unread(folder, [path.name for path in tables if path not in read])
    return Folder(splits, dictionaries, [file for path in nodes for file in _files_of(path)])


def _files_of(path: Path) -> list[Path]:
    """The shards of a folder of text tables. Any other path is read as one table."""
    shards = shards_in(path) if path.is_dir() else []
    plain = all(shard.parent == path and shard.suffix != ".parquet" for shard in shards)
    return shards if shards and plain else [path]


def _edges_and_nodes(tables: list[Path]) -> tuple[list[Path], list[Path]]:
    """The tables that are named as edges and as nodes; else whole graphs; else those with such headers."""
    # A file that holds only a header comes before those that it applies to.
    tables = sorted(
        tables, key=lambda path: (_HEADER_WORD.sub("", _parts(path)[0]), "header" not in path.name)
    )

    def named(fits: Callable[[str], object]) -> list[Path]:
        return [path for path in tables if fits(_parts(path)[0])]

    def headed(header: re.Pattern[str]) -> list[Path]:
        texts = [path for path in tables if _parts(path)[1] in (".csv", ".tsv") and path.is_file()]
        stems = [_parts(path)[0] for path in texts if header.match(Source(path, None).opening)]
        shared = tuple(_HEADER_WORD.sub("", stem) for stem in stems if "header" in stem)
        return named(lambda stem: stem in stems or stem.startswith(shared))

    graphs = [path for path in tables if _parts(path)[1] in _GRAPH_ENDINGS or "graph_store" in path.name]
    edges = named(_EDGE_WORD.match) or [path for path in tables if _parts(path)[1] in _EDGE_ENDINGS]
    if graphs and not edges:
        return graphs, []
    edges = list(dict.fromkeys([*headed(_EDGE_HEADER), *(edges or named(_EDGE_WORD.search))]))
    nodes = [*headed(_NODE_HEADER), *(named(_NODE_WORD.match) or named(_NODE_WORD.search))]
    return edges, [path for path in dict.fromkeys(nodes) if path not in edges]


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
        _LOG.info(
            "%s: not read: %s; --nodes, --labels, --types and --false_facts take such files", folder, listed
        )
    if others := [name for name in names if name not in companions]:
        listed = shown(others, 400)
        _LOG.warning(
            "%s: not read, since they are not named as splits, nodes or edges: %s; name a file to add it",
            folder,
            listed,
        )
