"""Ontologies as files of rules."""

import os
from pathlib import Path

from injex_jax.base.errors import InjexError
from injex_jax.io.formats import format_of, open_rows
from injex_jax.io.rdf.axioms import Ontology, Terminology
from injex_jax.io.tables.columns import TRIPLES
from injex_jax.io.tables.rows import ReadOptions
from injex_jax.io.text import Source


def is_rdf(path: str | os.PathLike[str]) -> bool:
    """Whether a file is for `read_axioms`, which also refuses OBO and OWL's other syntaxes by name.

    A pipe is not, since looking at its start would use that up.
    """
    return os.path.isfile(path) and format_of(Source(Path(path), None)).rdf  # noqa: PTH113  (never raises)


def read_axioms(path: str | os.PathLike[str], *, encoding: str | None = None) -> Ontology:
    """The chain rules that an RDF file's axioms amount to, sorted, over full IRIs."""
    rows = open_rows(Path(path), ReadOptions(TRIPLES, encoding=encoding))
    if not rows.plan.rdf:
        raise InjexError(f"{path} is not RDF; give an ontology in Turtle, RDF/XML, JSON-LD or N-Triples")
    terminology = Terminology()
    for chunk in rows.chunks:
        for *statement, literal in zip(*map(chunk.column, (*TRIPLES.roles, "literal")), strict=True):
            if not literal:
                terminology.add(*statement)
    return terminology.ontology()
