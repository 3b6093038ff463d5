"""Cells that wrap their labels: in quotes, in RDF's brackets, or with a statement's closing dot."""

import dataclasses
import re
from collections.abc import Callable, Sequence

from injex_jax.io.tables.columns import PARTS, Plan, header_key
from injex_jax.io.tables.rows import Chunk
from injex_jax.io.text import unescape

_BRACKETED = re.compile(r"<[^<>]++>|_:\S++")
_WEB_TERM = re.compile(r"<(?:https?|urn):[^<>]++>|_:\S++")
_WEB_ADDRESS = re.compile(r"(?:https?|urn):\S++|_:\S++")
_ANY_IRI = re.compile(r"[A-Za-z_][\w+.\-]*+:\S++")
_LITERAL = re.compile(r'(?s)"(.*)"(?:(@[\w\-]++)|\^\^\S++)?')
_CLOSED_TERM = re.compile(r"(?:[\w\-]*+:\S++|<[^<>]++>)\s++\.")
_QUOTED = re.compile(r'(?s)"(.+)"')
_QUERY_VARIABLES = ("s", "item")

ESCAPED = "formulas_escaped"
"""An empty column of this name says that a leading apostrophe only keeps a label from being a formula."""


def with_spelling(plan: Plan, rows: Sequence[Sequence[str]]) -> Plan:
    """The plan, with the spelling that its first rows show."""
    if not plan.columns.keys() >= set(PARTS):
        return plan
    columns = [plan.columns[role] for role in PARTS]
    facts = [[row[column] for column in columns] for row in rows if len(row) > max(columns)]
    if not facts:
        return plan
    heads, relations, tails = zip(*facts, strict=True)
    title = plan.header[columns[0]] if plan.header else ""
    spelling = ""
    if ESCAPED in plan.header:
        spelling = "escaped"
    elif all(map((_BRACKETED if title.startswith("?") else _WEB_TERM).fullmatch, heads + relations)):
        spelling = "terms"
    elif header_key(title) in _QUERY_VARIABLES and all(map(_WEB_ADDRESS.fullmatch, heads + relations)):
        spelling = "bare terms"
    elif any(map(_CLOSED_TERM.fullmatch, tails)) or (len(tails) > 1 and all(t.endswith(" .") for t in tails)):
        spelling = "spaced dot"
    elif all(tail.endswith(".") for tail in tails) and all(
        map(_ANY_IRI.fullmatch, heads + relations + tails)
    ):
        spelling = "dot"
    elif all(map(_QUOTED.fullmatch, relations)) and len(facts) < sum(
        bool(_QUOTED.fullmatch(cell)) or cell.isdigit() for cell in heads + tails
    ):
        spelling = "quoted"
    return dataclasses.replace(plan, spelling=spelling, rdf=spelling.endswith("terms"))


def _changing(change: Callable[[str], str], *roles: str) -> Callable[[Chunk], Chunk]:
    """Applies `change` to these roles, or to all. It never empties a cell."""

    def respell(chunk: Chunk) -> Chunk:
        changed = {
            role: [change(cell).strip() or cell for cell in chunk.cells[role]]
            for role in roles or chunk.cells
        }
        return Chunk(chunk.lines, chunk.cells | changed)

    return respell


def _statements(is_node: re.Pattern[str]) -> Callable[[Chunk], Chunk]:
    def language(cell: str) -> str:
        return "" if is_node.fullmatch(cell) else (found := _LITERAL.fullmatch(cell)) and found[2] or "@"

    def respell(chunk: Chunk) -> Chunk:
        chunk = _changing(lambda cell: cell.removesuffix(" ."), "tail")(chunk)
        literal = list(map(language, chunk.cells["tail"]))
        return Chunk(chunk.lines, _changing(_term)(chunk).cells | {"literal": literal})

    return respell


def _term(cell: str) -> str:
    if cell.startswith("<") and cell.endswith(">"):
        return unescape(cell[1:-1])
    return unescape(found[1]) if (found := _LITERAL.fullmatch(cell)) else cell


SPELLINGS = {
    "terms": _statements(_BRACKETED),  # SPARQL's TSV
    "bare terms": _statements(_ANY_IRI),  # SPARQL's CSV
    "spaced dot": _changing(lambda cell: re.sub(r"\s\.$", "", cell), "tail"),  # AMIE's input
    "dot": _changing(lambda cell: cell.removesuffix("."), "tail"),
    "escaped": _changing(lambda cell: cell.removeprefix("'"), *PARTS),
    "quoted": _changing(
        lambda cell: unescape(_QUOTED.sub(r"\1", cell) if cell[:1] == '"' else cell)
    ),  # Neo4j
}
