"""Writes answers in the format that a file's ending names."""

import json
import logging
import operator
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from injex_jax.base.errors import InjexError
from injex_jax.base.files import write_file
from injex_jax.base.tables import Table, delimited
from injex_jax.io.libraries import library
from injex_jax.io.rdf.writing import SYNTAXES, serialise

Records = Sequence[Mapping[str, Any]]
Prefixes = Mapping[str, str]
Writer = Callable[[Table, Records, Prefixes], tuple[bytes, int]]
"""Gives a file's content, and how many rows or facts it holds."""

_LOG = logging.getLogger(__name__)
_NEO4J = "neo4j.csv"


def _facts(records: Records) -> dict[tuple[str, str, str], Mapping[str, Any]]:
    """Each fact with its first answer. Two queries may find the same fact, which a graph should get once."""
    facts: dict[tuple[str, str, str], Mapping[str, Any]] = {}
    for record in records:
        facts.setdefault((record["head"], record["relation"], record["tail"]), record)
    return facts


def _json_lines(_: Table, records: Records, __: Prefixes) -> tuple[bytes, int]:
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records).encode(), len(records)


def _neo4j(records: Records, id_spaces: Collection[str]) -> dict[tuple[str, str], tuple[bytes, int]]:
    """A file for each pair of id spaces. Ids are written exactly, since the import matches them to nodes."""
    tables: dict[tuple[str, str], list[tuple[Any, ...]]] = {}
    for (head, relation, tail), record in _facts(records).items():
        (start_space, start), (end_space, end) = _in_space(head, id_spaces), _in_space(tail, id_spaces)
        rule = next((each["rule"] for each in record.get("evidence", ())), None)
        row = start, end, relation, record.get("probability"), record.get("score"), rule
        tables.setdefault((start_space, end_space), []).append(row)
    files = {}
    for spaces, rows in (tables or {("", ""): []}).items():
        start, end = (f"({space})" if space else "" for space in spaces)
        header = f":START_ID{start}", f":END_ID{end}", ":TYPE", "probability:double", "score:double", "rule"
        files[spaces] = delimited([header, *rows]), len(rows)
    return files


def _in_space(label: str, id_spaces: Collection[str]) -> tuple[str, str]:
    """The id space of a label, if it has one, and its id there."""
    space = max((each for each in id_spaces if label.startswith(f"{each}:")), key=len, default="")
    return space, label[len(space) + 1 :] if space else label


def _rdf(syntax: str) -> Writer:
    def write(_: Table, records: Records, prefixes: Prefixes) -> tuple[bytes, int]:
        facts = _facts(records)
        return serialise(facts, syntax, prefixes), len(facts)

    return write


FORMATS: dict[str, Writer] = {
    _NEO4J: lambda _, records, __: _neo4j(records, ())["", ""],  # Before the ending that it ends with.
    "tsv": lambda table, *_: (table.tsv().encode(), len(table.rows)),
    "csv": lambda table, *_: (table.csv().encode(), len(table.rows)),
    "jsonl": _json_lines,
    **{ending: _rdf(syntax) for ending, syntax in SYNTAXES.items()},
}
_CHOICES = ".tsv or .csv, or in .jsonl, .nt, .ttl or .neo4j.csv"


def check_format(path: str | os.PathLike[str], flag: str = "out") -> str:
    """The key in `FORMATS` that a path's ending names. An error if that cannot be written."""
    name = next((name for name in FORMATS if os.fspath(path).lower().endswith(f".{name}")), None)
    if name is None:
        raise InjexError(f"--{flag}={path} must end in {_CHOICES}")
    if name in SYNTAXES:
        library("pyoxigraph", path)
    return name


def render(
    format: str, table: Table, records: Records, prefixes: Prefixes, id_spaces: Collection[str] = ()
) -> bytes:
    """The content of a file in a format, which is an ending with or without its dot."""
    if (name := format.lower().removeprefix(".")) not in FORMATS:
        raise InjexError(f"unknown format {format!r}; the formats are {', '.join(FORMATS)}")
    if name != _NEO4J:
        return FORMATS[name](table, records, prefixes)[0]
    (data, _), *others = _neo4j(records, id_spaces).values()
    if others:
        raise InjexError(
            "these facts join several pairs of id spaces, and Neo4j needs a file for each; "
            "choose another format, or write them with --out"
        )
    return data


def write_answers(
    path: str | os.PathLike[str],
    table: Table,
    records: Records,
    prefixes: Prefixes,
    id_spaces: Collection[str] = (),
) -> int:
    """Writes `table` as TSV or CSV, or else `records`. Returns how many rows or facts were written.

    A Neo4j header names one pair of id spaces, so the facts of any further pair go to a file beside `path`.
    """
    name, path = check_format(path), Path(path)
    files = (
        _neo4j(records, id_spaces) if name == _NEO4J else {("", ""): FORMATS[name](table, records, prefixes)}
    )
    for index, (spaces, (data, count)) in enumerate(files.items()):
        target = path
        if index:
            pair = re.sub(r"[^\w\-]", "_", "-".join(spaces))
            target = path.with_name(f"{path.name[: -len(name)]}{index + 1}-{pair}.{name}")
            _LOG.warning("%s of the facts have other id spaces, and are in %s", f"{count:,}", target)
        write_file(target, operator.methodcaller("write", data))
    return sum(count for _, count in files.values())
