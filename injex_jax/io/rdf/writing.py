"""Facts as N-Triples or Turtle, such that reading gives the same labels back."""

import contextlib
import re
import urllib.parse
from collections.abc import Iterable, Mapping
from typing import Any

from injex_jax.io.libraries import library
from injex_jax.io.rdf.parsing import BASE

SYNTAXES = {"nt": "N_TRIPLES", "ttl": "TURTLE"}
"""Members of `pyoxigraph.RdfFormat`, by a file's ending."""

_PREFIX = re.compile(r"(?:[A-Za-z](?:[\w.\-]*[\w\-])?)?", re.ASCII)


def serialise(
    facts: Iterable[tuple[str, str, str]],
    syntax: str,
    prefixes: Mapping[str, str],
    literals: Iterable[tuple[str, str, Any]] = (),
) -> bytes:
    """`syntax` is one of `SYNTAXES`. Each of `literals` ends in a text or a number."""
    oxigraph = library("pyoxigraph", "writing RDF")

    def iri(label: str) -> Any:
        if not label.startswith(BASE):
            with contextlib.suppress(ValueError):
                return oxigraph.NamedNode(label)
        return oxigraph.NamedNode(BASE + urllib.parse.quote(label, safe=""))

    def node(label: str) -> Any:
        if label.startswith("_:") and ":" not in label[2:]:
            with contextlib.suppress(ValueError):
                return oxigraph.BlankNode(label[2:])
        return iri(label)

    triples = [oxigraph.Triple(node(head), iri(relation), node(tail)) for head, relation, tail in facts]
    triples += [oxigraph.Triple(node(s), iri(p), oxigraph.Literal(value)) for s, p, value in literals]
    usable = {p: space for p, space in prefixes.items() if _PREFIX.fullmatch(p) and iri(space).value == space}
    return bytes(oxigraph.serialize(triples, format=getattr(oxigraph.RdfFormat, syntax), prefixes=usable))
