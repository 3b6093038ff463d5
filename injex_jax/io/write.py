"""Writes answers in the format that a file's ending names."""

import csv
import io
import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from injex_jax.base.errors import InjexError
from injex_jax.base.files import write_file
from injex_jax.base.tables import Table
from injex_jax.io.libraries import library
from injex_jax.io.rdf.writing import serialise

Records = Sequence[Mapping[str, Any]]
Prefixes = Mapping[str, str]
Writer = Callable[[Table, Records, Prefixes], tuple[bytes, int]]
"""Gives a file's content, and how many rows or facts it holds."""


def _facts(records: Records) -> dict[tuple[str, str, str], Mapping[str, Any]]:
    """Each fact with its first answer. Two queries may find the same fact, which a graph should get once."""
    facts: dict[tuple[str, str, str], Mapping[str, Any]] = {}
    for record in records:
        facts.setdefault((record["head"], record["relation"], record["tail"]), record)
    return facts


def _json_lines(_: Table, records: Records, __: Prefixes) -> tuple[bytes, int]:
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records).encode(), len(records)


def _neo4j(_: Table, records: Records, __: Prefixes) -> tuple[bytes, int]:
    """Labels are written exactly, since the import matches them to the ids of nodes."""
    out, facts = io.StringIO(), _facts(records)
    writer = csv.writer(out)
    writer.writerow((":START_ID", ":END_ID", ":TYPE", "probability:double", "score:double", "rule"))
    for (head, relation, tail), record in facts.items():
        rule = next((each["rule"] for each in record.get("evidence", ())), None)
        writer.writerow((head, tail, relation, record.get("probability"), record.get("score"), rule))
    return out.getvalue().encode(), len(facts)


def _rdf(syntax: str) -> Writer:
    def write(_: Table, records: Records, prefixes: Prefixes) -> tuple[bytes, int]:
        facts = _facts(records)
        return serialise(facts, syntax, prefixes), len(facts)

    return write


FORMATS: dict[str, Writer] = {
    "neo4j.csv": _neo4j,  # Before the ending that it ends with.
    "tsv": lambda table, *_: (table.tsv().encode(), len(table.rows)),
    "csv": lambda table, *_: (table.csv().encode(), len(table.rows)),
    "jsonl": _json_lines,
    "nt": _rdf("N_TRIPLES"),
    "ttl": _rdf("TURTLE"),
}
_CHOICES = ".tsv or .csv, or in .jsonl, .nt, .ttl or .neo4j.csv"


def check_format(path: str | os.PathLike[str]) -> str:
    """The key in `FORMATS` that a path's ending names. An error if that cannot be written."""
    name = next((name for name in FORMATS if os.fspath(path).lower().endswith(f".{name}")), None)
    if name is None:
        raise InjexError(f"--out={path} must end in {_CHOICES}")
    if name in ("nt", "ttl"):
        library("pyoxigraph", path)
    return name


def render(format: str, table: Table, records: Records, prefixes: Prefixes) -> bytes:
    """The content of a file in a format, which is an ending with or without its dot."""
    if (write := FORMATS.get(format.lower().removeprefix("."))) is None:
        raise InjexError(f"unknown format {format!r}; the formats are {', '.join(FORMATS)}")
    return write(table, records, prefixes)[0]


def write_answers(path: str | os.PathLike[str], table: Table, records: Records, prefixes: Prefixes) -> int:
    """Writes `table` as TSV or CSV, or else `records`. Returns how many rows or facts were written."""
    data, count = FORMATS[check_format(path)](table, records, prefixes)
    write_file(Path(path), lambda file: file.write(data))
    return count
