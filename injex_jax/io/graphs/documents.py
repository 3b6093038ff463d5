"""Graphs as JSON holds them: node-link data, and the output of LangChain and LlamaIndex."""

from collections.abc import Iterable, Mapping
from typing import Any

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.graphs.record import PropertyGraph, Record, flattened

NODE_KEYS = ("nodes", "vertices", "entities")
EDGE_KEYS = ("triples", "facts", "edges", "links", "relationships", "relations")
WRAPPERS = ("elements", "graph")
"""Keys under which Cytoscape and the JSON Graph Format keep both lists."""

_ENDS = ("source", "target")
_BOOKKEEPING = ("embedding", "triplet_source_id", "id_")


def is_graph_document(value: Any) -> bool:
    document = _unwrapped(value)
    has_both = _list_in(document, NODE_KEYS) is not None and _list_in(document, EDGE_KEYS) is not None
    return has_both or isinstance(document.get("graph_dict"), Mapping)


def graph_of_documents(documents: Iterable[Any], name: str) -> PropertyGraph:
    """One graph of several documents, as LangChain gives one for each text."""
    graphs = []
    for number, document in enumerate(documents, 1):
        try:
            if not is_graph_document(document):
                raise TypeError(shown(document))
            graphs.append(_graph_of(_unwrapped(document)))
        except (TypeError, ValueError, KeyError, IndexError) as error:
            raise InjexError(f"{name}, document {number}: expected nodes and edges ({error})") from None
    nodes = [node for graph in graphs for node in graph.nodes]
    edges = [edge for graph in graphs for edge in graph.edges]
    return PropertyGraph(nodes, edges, all(graph.undirected for graph in graphs))


def with_keys_as_relations(edges: list[Record], keys: list[Any]) -> list[Record]:
    """A multigraph's keys are relations if they are words; else they only number its edges."""
    if not all(isinstance(key, str) and not key.isdecimal() for key in keys):
        return edges
    if len(set(keys)) == len(keys) and any(map(str.isdigit, "".join(keys))):
        return edges
    return [{"edge": key, **edge} for key, edge in zip(keys, edges, strict=True)]


def _fields(value: Any) -> Mapping[Any, Any]:
    """A mapping as it is, or the fields of an object such as LangChain's."""
    return value if isinstance(value, Mapping) else getattr(value, "__dict__", {})


def _unwrapped(value: Any) -> Mapping[Any, Any]:
    document = _fields(value)
    inner = (_fields(document.get(key)) for key in WRAPPERS)
    return next(({**document, **each} for each in inner if _list_in(each, EDGE_KEYS) is not None), document)


def _list_in(document: Mapping[Any, Any], keys: Iterable[str]) -> Any:
    return next((document[key] for key in keys if isinstance(document.get(key), list | Mapping)), None)


def _graph_of(document: Mapping[Any, Any]) -> PropertyGraph:
    if "graph_dict" in document:  # LlamaIndex's simple store.
        facts = [(head, *rest) for head, pairs in document["graph_dict"].items() for rest in pairs]
        return PropertyGraph([], [dict(zip(("head", "relation", "tail"), f, strict=True)) for f in facts])
    listed, linked = _list_in(document, NODE_KEYS), _list_in(document, EDGE_KEYS)
    if isinstance(linked, list) and linked and isinstance(linked[0], str):  # The names of the relations.
        linked = document["relations"]
    if isinstance(listed, Mapping):
        nodes = [{**flattened(_fields(node)), "id": key} for key, node in listed.items()]
    else:
        nodes = [flattened(_fields(node)) or {"id": node} for node in listed]
    if "triplets" in document:  # LlamaIndex's property graph: a label is a type, and texts are nodes too.
        nodes = [_llama_node(node) for node in nodes if node.get("label") != "text_chunk"]
    edges = [_edge(edge, nodes) for edge in (linked.values() if isinstance(linked, Mapping) else linked)]
    if all(isinstance(edge, dict) for edge in edges):
        _resolve_positions(nodes, edges)
        if document.get("multigraph"):
            edges = with_keys_as_relations(edges, [edge.pop("key", None) for edge in edges])
    return PropertyGraph(nodes, edges, document.get("directed") is False)


def _llama_node(node: Record) -> Record:
    kept = {key: value for key, value in node.items() if key not in (*_BOOKKEEPING, "label")}
    return kept | {"type": node.get("label")}


def _edge(edge: Any, nodes: list[Record]) -> Any:
    """The edge as a flat record. An end that is a whole node, as in LangChain, is added to `nodes`."""
    if not (fields := dict(_fields(edge))):
        return edge
    for end in _ENDS:
        if node := _fields(fields.get(end)):
            nodes.append(flattened(node))
            fields[end] = node["id"]
    return flattened(fields)


def _resolve_positions(nodes: list[Record], edges: list[Record]) -> None:
    """In D3's older layout, an edge gives the positions of its nodes in their list."""
    ends = [edge.get(end) for edge in edges for end in _ENDS]
    if not all(type(end) is int and 0 <= end < len(nodes) for end in ends) or not ends:
        return
    if not any(str(node.get(key, "")).isdecimal() for node in nodes for key in ("id", "key", "index")):
        for position, node in enumerate(nodes):
            node.setdefault("id", position)
        for edge in edges:
            edge.update({end: nodes[edge[end]]["id"] for end in _ENDS})
