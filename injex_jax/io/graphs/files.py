"""GraphML, GEXF and GML, through NetworkX, and its edge lists. Nothing is fetched."""

import ast
import io
import logging
import re
import warnings
from collections.abc import Callable
from typing import Any

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.graphs.objects import edge_record, graph_of_networkx
from injex_jax.io.graphs.record import PropertyGraph
from injex_jax.io.libraries import library
from injex_jax.io.tables.rows import ReadOptions, Rows
from injex_jax.io.text import Source, line_error
from injex_jax.io.xml_text import plain_xml

_LOG = logging.getLogger(__name__)

MAX_BYTES = 2**28
"""The size of a file. NetworkX holds all of it in memory, at ten times that or more."""

MAX_DEPTH = 100
"""How deep elements or brackets may nest."""

EDGE_WITH_DATA = (
    r"(?:[^\t\n{]++\t[^\t\n{]++\t|[^\s{]++ [^\s{]++ |[^,\n{]++,[^,\n{]++,)\{(?:'.*)?\} *+(?:\n|\Z)"
)
"""A line of `networkx.write_edgelist`."""

_UNLABELLED_KIND = re.compile(r"(<edge(?![^>]* label=)[^>]*) kind=")  # NetworkX passes over an edge's kind.
_GML_TOKEN = re.compile(r'"[^"]*+"|#.*|[\[\]]')
_GML_START = re.compile(r"(?m)^\s*+graph\s*+\[")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


def read_graphml(source: Source, options: ReadOptions) -> Rows:
    text = _xml(source)
    graph = _parsed(source, "GraphML", lambda nx: nx.parse_graphml(text, force_multigraph=True))
    if (unread := text.count("<edge ") - graph.number_of_edges()) > 0:
        problem = "repeat another, or lie in a nested or a second graph"
        _LOG.warning("%s: left out %s edges that %s", source.path, f"{unread:,}", problem)
    return graph_of_networkx(graph).rows(str(source.path), options)


def read_gexf(source: Source, options: ReadOptions) -> Rows:
    text = _UNLABELLED_KIND.sub(r"\1 label=", _xml(source))
    graph = _parsed(source, "GEXF", lambda nx: nx.read_gexf(io.StringIO(text)))
    return graph_of_networkx(graph).rows(str(source.path), options)


def read_gml(source: Source, options: ReadOptions) -> Rows:
    """A node goes by its label if each has one of its own, as NetworkX writes them; else by its id."""
    text, depth = "".join(source.limited(MAX_BYTES).text()), 0
    for token in _GML_TOKEN.finditer(text):
        if (depth := depth + {"[": 1, "]": -1}.get(token[0], 0)) > MAX_DEPTH:
            line = text.count("\n", 0, token.start()) + 1
            raise line_error(source.path, line, f"nested past the limit of {MAX_DEPTH} levels")
    if not re.search(r"\bmultigraph\s+1", text):  # Other tools write parallel edges without saying so.
        text = _GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)

    def parse(nx: Any) -> Any:
        graph = nx.parse_gml(text, label=None)
        labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
        return nx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(graph) else graph

    return graph_of_networkx(_parsed(source, "GML", parse)).rows(str(source.path), options)


def read_edge_list(source: Source, options: ReadOptions) -> Rows:
    """Lines of two nodes and a Python dict. The file does not say whether its edges have a direction."""
    edges = []
    for number, line in source.lines():
        if line.strip() and not line.startswith("#"):
            ends, brace, data = line.partition("{")
            try:
                head, tail = ends[:-1].split(ends[-1])
                properties = ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", brace + data))
                edges.append(edge_record(head, tail, dict(properties)))
            except (ValueError, SyntaxError, TypeError, IndexError, RecursionError, MemoryError):
                problem = f"expected two nodes and a dict, found {shown(line)}"
                raise line_error(
                    source.path, number, f"{problem}; put tabs between names that hold spaces"
                ) from None
    return PropertyGraph([], edges).rows(str(source.path), options)


def _xml(source: Source) -> str:
    return "".join(text for _, text in plain_xml(source.limited(MAX_BYTES), {}, MAX_DEPTH))


def _parsed(source: Source, syntax: str, parse: Callable[[Any], Any]) -> Any:
    nx = library("networkx", source.path)
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse(nx)
    # NetworkX checks little, so a faulty file may end in any of these.
    except (nx.NetworkXError, SyntaxError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InjexError(
            f"{source.path} cannot be read as {syntax}: {str(error)[:300]}; export it again"
        ) from None
