"""Writes a graph such that reading the file gives it back, and lists of changes to one."""

import math
import operator
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from injex_jax.base.errors import InjexError
from injex_jax.base.files import write_file
from injex_jax.base.tables import FORMULA_STARTS, Table, delimited
from injex_jax.graph.annotations import Annotations, Triple
from injex_jax.graph.graph import Graph
from injex_jax.io.rdf.axioms import RDFS, TYPE
from injex_jax.io.rdf.literals import ALIAS
from injex_jax.io.rdf.writing import SYNTAXES, serialise
from injex_jax.io.tables.columns import PARTS
from injex_jax.io.tables.spellings import ESCAPED
from injex_jax.io.write import check_format, write_answers

_TABLES = ("tsv", "csv", "jsonl")


def check_table_format(path: str | os.PathLike[str], flag: str) -> None:
    if check_format(path, flag) not in _TABLES:
        raise InjexError(f"--{flag}={path} must end in .tsv, .csv or .jsonl, which have room for its column")


def write_graph(path: Path, graph: Graph) -> None:
    """`graph` has its annotations, and each undirected pair once. Only tables can say that it is one."""
    name, notes = check_format(path), graph.annotations
    facts = graph.all_facts() if name in _TABLES else graph.with_mirrors(graph.all_facts())
    rows = sorted(zip(graph.triples(facts), graph.weights_of(facts).tolist(), strict=True))
    if name in SYNTAXES:
        types = ((e, TYPE, kind) for e in graph.entities for kind in notes.types.get(e, ()))
        literals = _literals((*graph.entities, *graph.relations), notes)
        data = serialise([*(fact for fact, _ in rows), *types], SYNTAXES[name], notes.prefixes, literals)
        return write_file(path, operator.methodcaller("write", data))
    records: list[dict[str, Any]] = [dict(zip(PARTS, fact, strict=True)) for fact, _ in rows]
    for record, (_, weight) in zip(records, rows, strict=True):
        if graph.weights is not None:
            record["weight"] = None if math.isnan(weight) else float(f"{weight:.8g}")
        if graph.undirected:
            record["direction"] = "undirected" if record["relation"] in graph.undirected else "directed"
    return _write_records(path, list(records[0]), records, notes)


def write_changes(path: Path, changes: Mapping[Triple, bool]) -> None:
    header = [*PARTS, "change"]
    rows = sorted((*fact, "added" if added else "removed") for fact, added in changes.items())
    _write_records(path, header, [dict(zip(header, row, strict=True)) for row in rows], Annotations())


def _literals(labels: tuple[str, ...], notes: Annotations) -> Iterator[tuple[str, str, Any]]:
    properties: dict[str, Mapping[str, Any]] = {name: each.values for name, each in notes.attributes.items()}
    properties |= {RDFS + "label": notes.names, RDFS + "comment": notes.descriptions, ALIAS: notes.aliases}
    for label in labels:
        for predicate, values in properties.items():
            value = values.get(label, ())
            yield from ((label, predicate, each) for each in (value if isinstance(value, tuple) else [value]))


def _write_records(path: Path, header: list[str], records: list[dict[str, Any]], notes: Annotations) -> None:
    if (name := check_format(path)) not in ("tsv", "csv"):
        write_answers(path, Table(header, []), records, notes.prefixes, notes.id_spaces)
        return
    rows = [list(record.values()) for record in records]
    if name == "csv" and any(label.startswith(FORMULA_STARTS) for row in rows for label in row[:3]):
        header, starts = [*header, ESCAPED], (*FORMULA_STARTS, "'")
        rows = [
            [*("'" * label.startswith(starts) + label for label in row[:3]), *row[3:], ""] for row in rows
        ]
    write_file(
        path, operator.methodcaller("write", delimited([header, *rows], "," if name == "csv" else "\t"))
    )
