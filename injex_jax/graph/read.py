"""Graphs and lists of triples from whatever holds them."""

import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from injex_jax.base.errors import InjexError
from injex_jax.graph.build import GraphBuilder
from injex_jax.graph.folders import SPLIT_NAMES, locate, split_files
from injex_jax.graph.graph import SPLITS, Graph, Triple, clean_label
from injex_jax.graph.split import drawn_splits
from injex_jax.reading.columns import TRIPLES
from injex_jax.reading.records import read_records
from injex_jax.reading.table import read_table
from injex_jax.reading.text import shown

_LOG = logging.getLogger(__name__)


def read_graph(
    source: Any, *, columns: str | None = None, encoding: str | None = None, seed: int = 0
) -> Graph:
    """Reads facts and, unless they come split, holds some out for validation and test.

    Args:
        source: A file, a folder of train, valid and test files, a benchmark's name, a pandas or polars
            frame, an iterable of triples, a mapping from split names to any of those, or a `Graph`.
        columns: The order of the columns, as in `"head,tail,relation"`, or the header names or numbers of
            the head, relation and tail columns.
        encoding: The encoding of files that are neither UTF-8 nor marked.
        seed: Decides which facts are held out.

    Returns:
        A graph that does not depend on the order of the facts.
    """
    if isinstance(source, Graph):
        return source
    parts = _parts(source)
    builder = GraphBuilder()
    facts = {}
    for split, part in parts.items():
        facts[split] = builder.add(_columns(part, split, columns, encoding))
        if split == "train" and columns is None:
            builder.warn_of_misreading(_name(part, split), facts[split])
    graph = builder.finish(facts)
    if not isinstance(source, Mapping) and "valid" not in parts:
        graph = drawn_splits(graph, ("valid",) if "test" in parts else ("valid", "test"), seed)
    _warn_of_empty_splits(graph, split_here=len(parts) == 1 and not isinstance(source, Mapping))
    return graph


def read_triples(source: Any, *, columns: str | None = None, encoding: str | None = None) -> list[Triple]:
    """The distinct facts of anything that `read_graph` takes, as labels, in their order and unsplit."""
    triples = [
        (clean_label(head), clean_label(relation), clean_label(tail))
        for split, part in _parts(source).items()
        for chunk in _columns(part, split, columns, encoding)
        for head, relation, tail in zip(*chunk, strict=True)
    ]
    distinct = list(dict.fromkeys(triples))
    if len(distinct) < len(triples):
        _LOG.warning("dropped %s repeated facts", f"{len(triples) - len(distinct):,}")
    return distinct


def _parts(source: Any) -> dict[str, Any]:
    """The file, frame, iterable or graph behind each split that the source has, `train` first."""
    if isinstance(source, Graph):
        return dict.fromkeys(SPLITS, source)
    if isinstance(source, str | os.PathLike):
        path = locate(source)
        parts: dict[str, Any] = split_files(path) if path.is_dir() else {"train": path}
    elif isinstance(source, Mapping):
        named = {SPLIT_NAMES.get(str(key).lower(), ""): part for key, part in source.items()}
        if "" in named or len(named) < len(source) or named.get("train") is None:
            problem = f"expected the key 'train' and perhaps 'valid' and 'test', found {shown(list(source))}"
            raise InjexError(
                f"{problem}; pass columns of labels as a data frame or as zip(heads, relations, tails)"
            )
        parts = {split: _own_part(part, split) for split, part in named.items() if part is not None}
    else:
        parts = {"train": source}
    return {split: parts[split] for split in SPLITS if split in parts}


def _own_part(source: Any, split: str) -> Any:
    """What a mapping's value gives to its split: all of a single table, or the split of the same name."""
    parts = _parts(source)
    if len(parts) == 1:
        return parts["train"]
    if split not in parts:
        raise InjexError(f"{shown(source)} has no {split} split; give the file that holds those facts")
    return parts[split]


def _name(part: Any, split: str) -> str:
    if isinstance(part, Path):
        return str(part)
    return f"the {type(part).__name__} of {'' if split == 'train' else split + ' '}facts"


def _columns(part: Any, split: str, columns: str | None, encoding: str | None) -> Iterator[list[list[str]]]:
    if isinstance(part, Graph):
        part, columns = part.triples(getattr(part, split)), "1,2,3"
    if isinstance(part, Path):
        chunks = read_table(part, TRIPLES, columns=columns, encoding=encoding)
    else:
        chunks = read_records(part, _name(part, split), columns)
    count = 0
    for lines, cells in chunks:
        count += len(lines)
        yield cells
    if not count and (split == "train" or isinstance(part, Path)):
        raise InjexError(f"{_name(part, split)} holds no facts; expected rows of head, relation, tail")


def _warn_of_empty_splits(graph: Graph, split_here: bool) -> None:
    if split_here and not len(graph.test):
        _LOG.warning("too few facts can be spared for validation and test, so accuracy cannot be measured")
    elif not len(graph.test):
        _LOG.warning("there are no test facts, so test accuracy cannot be measured")
    if not split_here and not len(graph.valid):
        _LOG.warning("there are no validation facts, so progress in training cannot be measured")
