"""The table from format to reader."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from injex_jax.base.errors import InjexError
from injex_jax.io.graphs import files as graphs
from injex_jax.io.graphs.objects import object_reader
from injex_jax.io.json_files import read_json
from injex_jax.io.rdf import parsing as rdf
from injex_jax.io.rdf.ntriples import STATEMENT
from injex_jax.io.tables.delimited import read_delimited, read_openke, read_pairs
from injex_jax.io.tables.parquet import read_parquet, read_partitioned
from injex_jax.io.tables.records import read_records
from injex_jax.io.tables.rows import ReadOptions, Rows
from injex_jax.io.tables.sif import read_sif
from injex_jax.io.tables.spellings import SPELLINGS
from injex_jax.io.tables.workbook import read_workbook
from injex_jax.io.text import Source

Reader = Callable[[Source, ReadOptions], Rows]


class Format(NamedTuple):
    """A file has a format if its start matches `signature`, or if its name has one of the `endings`."""

    read: Reader
    endings: tuple[str, ...] = ()
    signature: str = "(?!)"
    rdf: bool = False
    only_named: str = ".*"
    """A pattern that the file's name must match as well."""


def _refusal(what: str, remedy: str) -> Reader:
    def refuse(source: Source, _: ReadOptions) -> Rows:
        raise InjexError(f"{source.path} is {what}, which injex does not read; {remedy}")

    return refuse


_SHARD = re.compile(r"part(?:-|\.\d)")
_TO_RDF = "convert it to Turtle or RDF/XML, as with `robot convert --input FILE --output FILE.ttl`"
_XML_PROLOG = r"(?s:\s*+(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*+(?:\[.*?\]\s*+)?>))*+\s*+"
_RDF_NAMESPACE = r"""\s(?:xmlns:\w+=["'](?:http://www\.w3\.org/1999/02/22-rdf-syntax-ns#|&rdf;))"""
_NEAR_THE_TOP = r"(?:.*+\n(?:\s*+#.*+)*+\s*+){0,19}?"
_TURTLE = (
    rf"{_NEAR_THE_TOP}(?:@prefix\s++[\w.\-]*+:|@base\s++<|(?i:prefix\s++[\w.\-]*+:\s*+<|base\s++<\w+:))"
    r"|<\w+:[^<>\s]++>\s++(?:a\s++<|<[^<>\s]++>\s++<[^<>\s]++>\s*+[;,]\s)"
)

FORMATS = (
    Format(read_parquet, signature=r"PAR1[\x00-\x1f]"),
    Format(read_workbook, signature=r"PK\x03\x04"),
    Format(
        _refusal("OWL/XML", _TO_RDF), (".owx",), rf"{_XML_PROLOG}<(?:\w+:)?Ontology\s(?![^>]*rdf:about)", True
    ),
    Format(_refusal("OBO", _TO_RDF), (".obo",), r"format-version: ?\d|\[(?:Term|Typedef)\]\n", True),
    Format(_refusal("OWL's functional syntax", _TO_RDF), (".ofn",), r"Prefix ?\(\w*:=|Ontology ?\(<", True),
    Format(_refusal("OWL's Manchester syntax", _TO_RDF), (".omn",), r"Prefix: \w*: <|Ontology: <", True),
    Format(
        rdf.read_rdf_xml, signature=rf"{_XML_PROLOG}<(?:(?:\w+:)?RDF[\s>]|[^<>]*?{_RDF_NAMESPACE})", rdf=True
    ),
    Format(
        rdf.read_rdf_xml, signature=r"<\?xml|<!DOCTYPE rdf|<!--", rdf=True, only_named=r".*\.(?:rdfs?|owl)"
    ),
    Format(graphs.read_graphml, (".graphml",), rf"{_XML_PROLOG}<graphml[\s>/]"),
    Format(graphs.read_gexf, (".gexf",), rf"{_XML_PROLOG}<gexf[\s>/]"),
    Format(graphs.read_gml, (".gml",), r"(?:(?:Creator|Version)\s.*+\s++)*+graph\s*+\[\s"),
    Format(
        _refusal("XML or HTML other than RDF/XML, GraphML and GEXF", "convert it to TSV, CSV or Turtle"),
        signature=r"(?i:<\?xml|<!doctype|<html[ >])",
    ),
    Format(read_json, signature=r"[\[{]", only_named=r".*\.(?:jsonl|ndjson)"),
    Format(
        rdf.read_json_ld, (".jsonld",), r"""(?s:\[?\s*+\{\s*+(?=").*?"@(?:context|id|graph)"\s*+:)""", True
    ),
    Format(
        read_json, (".jsonl", ".ndjson"), r"""\[\s*+(?:["'\[{]|\Z|\d+ *,[^\t\n]*\] *\n)|\{\s*+(?:["']|\Z)"""
    ),
    Format(rdf.read_turtle, (".ttl", ".trig", ".n3"), _TURTLE, True),
    Format(rdf.read_line_by_line, (".nt", ".nq"), rf"{_NEAR_THE_TOP}{STATEMENT}(?:\n|\x1a|\Z)", True),
    Format(rdf.read_turtle, (".owl", ".rdf"), rdf=True),
    Format(read_parquet, (".parquet",)),
    Format(graphs.read_edge_list, signature=graphs.EDGE_WITH_DATA),
    Format(read_pairs, (".edgelist", ".edges")),
    Format(read_sif, (".sif",)),
    Format(read_openke, signature=r"\d+[ \t]*\n", only_named=r".*2id(?:\.txt)?"),
)
"""The first that fits is taken. Any other file is a text table."""


def plain_name(path: Path) -> str:
    """A file's name in lower case, without the ending of its compression."""
    return re.sub(r"\.(?:gz|bz2|xz)$", "", path.name.lower())


def shards_in(folder: Path) -> list[Path]:
    """The files of a table that Spark, Dask or pyarrow wrote as a folder, less the empty ones."""
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith(("_", ".")))
    named = "=" in folder.name or folder.suffix == ".parquet"
    own = [
        path
        for path in paths
        if (_SHARD.match(path.name) or (named and path.suffix in (".parquet", ".csv")))
        and path.is_file()
        and path.stat().st_size
    ]
    partitions = (path for path in paths if "=" in path.name and path.is_dir() and not path.is_symlink())
    return own + [shard for partition in partitions for shard in shards_in(partition)]


def format_of(source: Source) -> Format:
    name = plain_name(source.path)
    for each in FORMATS:
        if re.fullmatch(each.only_named, name, re.DOTALL) and (
            name.endswith(each.endings) or re.match(each.signature, source.opening)
        ):
            return each
    return Format(read_delimited)


def open_rows(source: Any, options: ReadOptions, name: str = "") -> Rows:
    """The rows of a file in any format, or of a Python object that messages call `name`."""
    if isinstance(source, Path) and source.is_dir() and (files := shards_in(source)):
        rows = read_partitioned(source, files, options)
    elif isinstance(source, Path):
        opened = Source(source, options.encoding)
        rows = format_of(opened).read(opened, options)
    else:
        rows = (object_reader(source) or read_records)(source, name, options)
    respell = SPELLINGS.get(rows.plan.spelling)
    return dataclasses.replace(rows, chunks=map(respell, rows.chunks)) if respell else rows
