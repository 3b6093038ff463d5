"""The record in which every graph format ends, and its two tables."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from injex_jax.io.tables.columns import NODES
from injex_jax.io.tables.records import read_numbered
from injex_jax.io.tables.rows import ReadOptions, Rows

Record = dict[str, Any]

_NESTED = ("data", "attributes", "properties", "metadata")
"""Keys under which tools keep the properties of a node or an edge."""


class PropertyGraph(NamedTuple):
    """Nodes and edges as flat records, whose keys are read as a table's header is."""

    nodes: list[Record]
    edges: list[Any]
    undirected: bool = False

    def rows(self, name: str, options: ReadOptions) -> Rows:
        """The edges, with the nodes beside them; or the nodes alone, if facts are not wanted."""
        if "head" not in options.schema.roles:
            return read_numbered(enumerate(self.nodes, 1), name, options, unit="node")
        edge_options = dataclasses.replace(options, edge_properties=True, relation_columns=())
        edges = read_numbered(enumerate(self.edges, 1), name, edge_options, unit="edge")
        node_options = dataclasses.replace(options, schema=NODES, columns=None)
        titles = list({key: None for node in self.nodes for key in node})
        nodes = read_numbered(enumerate(self.nodes, 1), name, node_options, header=titles, unit="node")
        plan = dataclasses.replace(edges.plan, undirected=self.undirected or edges.plan.undirected)
        return dataclasses.replace(edges, plan=plan, nodes=nodes)


def flattened(record: Mapping[Any, Any]) -> Record:
    """A record with its nested properties beside its own, which win. Any other nested record is dropped."""
    flat = {str(key): value for key, value in record.items()}
    for key in _NESTED:
        for inner, value in nested.items() if isinstance(nested := flat.get(key), Mapping) else ():
            flat.setdefault(str(inner), value)
    return {key: value for key, value in flat.items() if not _is_nested(value)}


def _is_nested(value: Any) -> bool:
    items = value if isinstance(value, list) else ()
    return isinstance(value, Mapping) or any(isinstance(item, Mapping | list) for item in items)
