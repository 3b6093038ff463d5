"""Other libraries' graph objects, known by their attributes, so that none of the libraries is imported."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.graph.columns import Coded, coded_facts
from injex_jax.io.graphs.documents import graph_of_documents, is_graph_document, with_keys_as_relations
from injex_jax.io.graphs.record import PropertyGraph, Record, flattened
from injex_jax.io.rdf.parsing import read_rdflib
from injex_jax.io.tables.columns import PARTS, Plan
from injex_jax.io.tables.plans import ONLY_RELATION
from injex_jax.io.tables.records import as_text
from injex_jax.io.tables.rows import Chunk, Column, ReadOptions, Rows

ObjectReader = Callable[[Any, str, ReadOptions], Rows]


def object_reader(source: Any) -> ObjectReader | None:
    """The reader for a graph object; None for a frame, a plain iterable or a mapping of splits."""
    if hasattr(source, "columns"):  # A frame has an attribute for each of its columns.
        return None
    for attribute, reader in _BY_ATTRIBUTE.items():
        if hasattr(source, attribute):
            return reader
    if hasattr(getattr(source, "_viewer", source), "_adjdict"):
        return _read_edge_view
    if _edge_arrays(source):
        return _read_edge_index
    first = source[0] if isinstance(source, list | tuple) and source else source
    if is_graph_document(first):
        return _read_documents
    if isinstance(first, tuple) and len(first) == 3 and isinstance(first[2], Mapping):
        return lambda edges, name, options: PropertyGraph([], [edge_record(*e) for e in edges]).rows(
            name, options
        )
    return None


def graph_of_networkx(graph: Any) -> PropertyGraph:
    defaults = graph.graph.get("node_default") or {}
    nodes = [{"id": _label(node)} | _besides(defaults | data, "id") for node, data in graph.nodes(data=True)]
    return PropertyGraph(nodes, _networkx_edges(graph, graph.edges), not graph.is_directed())


def _networkx_edges(graph: Any, view: Any, nodes: Any = None) -> list[Record]:
    defaults = graph.graph.get("edge_default") or {}
    edges = [edge_record(head, tail, defaults | data) for head, tail, data in view(nodes, data=True)]
    if graph.is_multigraph():
        return with_keys_as_relations(edges, [key for *_, key in view(nodes, keys=True)])
    return edges


def _label(node: Any) -> str:
    return str(node) if isinstance(node, tuple | frozenset) else as_text(node)


def _besides(data: Mapping[Any, Any], *reserved: str) -> Record:
    return {key: value for key, value in flattened(data).items() if key.lower() not in reserved}


def edge_record(head: Any, tail: Any, data: Mapping[Any, Any]) -> Record:
    return {"source": _label(head), "target": _label(tail)} | _besides(data, "source", "target")


def _read_edge_view(view: Any, name: str, options: ReadOptions) -> Rows:
    """`graph.edges`, with any arguments. A text that `data=` selects is the relation."""
    viewer, selected = getattr(view, "_viewer", view), getattr(view, "_data", None)
    edges = _networkx_edges(viewer._graph, viewer, getattr(view, "_nbunch", None))
    if isinstance(selected, str) and any(isinstance(edge.get(selected), str) for edge in edges):
        for edge in edges:
            edge["relation"] = edge.pop(selected, view._default)
    return PropertyGraph([], edges, not viewer._graph.is_directed()).rows(name, options)


def _read_documents(source: Any, name: str, options: ReadOptions) -> Rows:
    documents = source if isinstance(source, list | tuple) else [source]
    return graph_of_documents(documents, name).rows(name, options)


def _read_sparse(matrix: Any, name: str, _: ReadOptions) -> Rows:
    """An adjacency matrix; or a biadjacency matrix, if it is not square."""
    if matrix.ndim != 2:
        raise InjexError(f"{name} has the shape {matrix.shape}; expected a matrix")
    rows, columns = matrix.shape
    entries = matrix.tocsr().tocoo()  # This adds up repeated entries.
    stated = entries.data != 0
    labels = _numbered(rows) if rows == columns else _numbered(rows, "row:") + _numbered(columns, "column:")
    ends = np.stack([entries.row, entries.col.astype(np.int64) + (0 if rows == columns else rows)])[:, stated]
    weights = None if (entries.data[stated] == 1).all() else entries.data[stated]
    symmetric = rows == columns and not (entries != entries.T).nnz
    return _indexed(name, labels, ends, weights=weights, undirected=symmetric)


def _edge_arrays(source: Any) -> dict[str, Any]:
    """PyG's arrays, from its `Data`, a dict, a pair of `edge_index` and `edge_type`, or the first alone."""
    keys = ("edge_index", "edge_type", "edge_weight", "num_nodes")
    if hasattr(source, "edge_index"):
        return {key: getattr(source, key, None) for key in keys}
    if isinstance(source, Mapping):
        return {key: source.get(key) for key in keys} if "edge_index" in source else {}
    arrays = source if isinstance(source, tuple | list) and len(source) == 2 else [source]
    shapes = [tuple(getattr(each, "shape", ())) for each in arrays]
    alone = len(arrays) == 1 and shapes[0][1:] > (4,) and "int" in str(source.dtype)  # Else it is two rows.
    if shapes[0][:1] == (2,) and len(shapes[0]) == 2 and (alone or shapes[1:] == [shapes[0][1:]]):
        return dict(zip(keys, arrays, strict=False))
    return {}


def _read_edge_index(source: Any, name: str, _: ReadOptions) -> Rows:
    given = {key: _array(value) for key, value in _edge_arrays(source).items() if value is not None}
    ends = _checked_index(name, given.get("edge_index", np.empty(0)))
    if any(given[key].shape != ends.shape[1:] for key in ("edge_type", "edge_weight") if key in given):
        raise InjexError(
            f"{name}: edge_type and edge_weight need one value for each of {ends.shape[1]:,} edges"
        )
    labels = _numbered(max(int(given.get("num_nodes", 0)), int(ends.max(initial=-1)) + 1))
    relations = _coded(given["edge_type"]) if "edge_type" in given else None
    return _indexed(name, labels, ends, relations, given.get("edge_weight"))


def _read_hetero_data(data: Any, name: str, _: ReadOptions) -> Rows:
    """PyG's `HeteroData`, in which each type numbers its nodes anew."""
    chunks = []
    for (head_type, relation, tail_type), index in data.edge_index_dict.items():
        heads, tails = _checked_index(name, _array(index))
        cells: dict[str, Column] = {"head": _coded(heads), "tail": _coded(tails)}
        for role, value in {"head_type": head_type, "relation": relation, "tail_type": tail_type}.items():
            cells[role] = [value] * len(heads)
        chunks.append(Chunk(range(1, len(heads) + 1), cells))
    plan = Plan(dict(zip(PARTS, range(3), strict=True)), ids_by_type=True)
    return Rows(name, plan, iter(chunks), "edge")


def _read_triples_factory(factory: Any, name: str, _: ReadOptions) -> Rows:
    """PyKEEN's `TriplesFactory`, or its `CoreTriplesFactory`, which has no labels."""
    facts = _array(factory.mapped_triples)
    entities, relations = (
        [str(getattr(factory, f"{kind}_id_to_label", {}).get(index, index)) for index in range(count)]
        for kind, count in (("entity", factory.num_entities), ("relation", facts[:, 1].max(initial=-1) + 1))
    )
    return _indexed(name, entities, facts[:, ::2].T, Coded(relations, facts[:, 1]))


def _indexed(
    name: str,
    entities: list[str],
    ends: np.ndarray,
    relations: Coded | None = None,
    weights: np.ndarray | None = None,
    undirected: bool = False,
) -> Rows:
    """Edges that are given as indices into `entities`, all of which are nodes."""
    relations = relations or Coded([ONLY_RELATION], np.zeros(ends.shape[1], np.int32))
    facts = np.stack([ends[0], relations.indices, ends[1]], axis=1).astype(np.int64)
    cells: dict[str, Column] = dict(zip(PARTS, coded_facts(entities, relations.labels, facts), strict=True))
    if weights is not None:
        cells["weight"] = _coded(weights)
    plan = Plan({role: column for column, role in enumerate(cells)}, undirected=undirected)
    nodes = Rows(name, Plan({"id": 0}), iter([Chunk(range(len(entities)), {"id": entities})]), "node")
    return Rows(name, plan, iter([Chunk(range(1, len(facts) + 1), cells)]), "edge", nodes=nodes)


def _checked_index(name: str, ends: np.ndarray) -> np.ndarray:
    if ends.ndim != 2 or len(ends) != 2 or ends.dtype.kind not in "iu" or ends.min(initial=0) < 0:
        raise InjexError(f"{name}: edge_index must hold ids from 0 in the shape [2, edges], not {ends.shape}")
    return ends


def _array(tensor: Any) -> np.ndarray:
    return np.asarray(tensor.detach().cpu() if hasattr(tensor, "detach") else tensor)


def _coded(values: np.ndarray) -> Coded:
    distinct, indices = np.unique(values, return_inverse=True)
    return Coded(list(map(as_text, distinct.tolist())), indices)


def _numbered(count: int, prefix: str = "") -> list[str]:
    return [f"{prefix}{index}" for index in range(count)]


_BY_ATTRIBUTE: dict[str, ObjectReader] = {
    "namespace_manager": read_rdflib,
    "is_multigraph": lambda graph, name, options: graph_of_networkx(graph).rows(name, options),
    "tocoo": _read_sparse,
    "mapped_triples": _read_triples_factory,
    "edge_index": _read_edge_index,
    "edge_index_dict": _read_hetero_data,
}
