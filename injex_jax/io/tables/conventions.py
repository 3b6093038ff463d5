"""What other tools and people call their columns. Names are spelt as `columns.header_key` leaves them."""

import dataclasses
import re
from collections.abc import Mapping
from typing import NamedTuple

from injex_jax.io.tables.columns import names


class Pair(NamedTuple):
    """Words for head and tail that belong together."""

    head: str
    tail: str
    relation: str = ""
    """The word for the relation that goes with them, and wins over the usual order."""
    weak: bool = False
    """Whether they may instead be the ends of an interval, such as two dates."""


PAIRS = (
    Pair("head", "tail"),
    Pair("subject", "object", "predicate"),
    Pair("subj", "obj", "pred"),
    Pair("sub", "obj", "pred"),
    Pair("entity1", "entity2"),
    Pair("entitya", "entityb"),
    Pair("node1", "node2"),
    Pair("nodea", "nodeb"),
    Pair("e1", "e2"),
    Pair("lhs", "rhs"),
    Pair("h", "t", "r"),
    Pair("s", "o", "p"),
    Pair("source", "target"),
    Pair("source", "destination"),
    Pair("src", "dst"),
    Pair("src", "dest"),
    Pair("src", "tgt"),
    Pair("from", "to", weak=True),
    Pair("start", "end", weak=True),
)

TYPE_ENDINGS = ("type", "types", "category", "kind", "class", "labels", "entitytype", "nodetype")
NAME_ENDINGS = ("name", "label", ";label")

RARE_RELATIONS = ("interaction", "metaedge", "labele", "kind", "interactiontype")
"""Names that mean the relation only beside a pair."""

TWINS = (
    *(("1", "2"), ("a", "b"), ("x", "y"), ("i", "j"), ("from", "to"), ("source", "target"), ("src", "dst")),
    ("left", "right"),
)
"""Words that set head and tail apart in titles that are otherwise the same, as in `protein1, protein2`."""

DIRECTIONS = {"directed": False, "undirected": True, "mixed": False, "mutual": True}
"""What Gephi's `Type` column holds, and whether such an edge holds both ways."""

WEIGHTS = names("confidence conf probability prob certainty weight weights strength combinedscore score")
WEIGHTS += names("similarity count frequency")
"""Columns that say how strong or how sure an edge is, the likeliest first. A distance or a cost does not."""

_WEIGHT_ENDING = re.compile(r"(?:\w{2,})(?:confidence|probability|weight|strength|score)")


def is_weight_title(key: str) -> bool:
    return key in WEIGHTS or bool(_WEIGHT_ENDING.fullmatch(key))


OTHER_MEASURES = frozenset(names("distance dist cost length duration value rating amount pvalue"))
"""Columns that one might expect to be read as weights."""

EDGE_NOTES = frozenset(
    names(
        "description desc comment comments remark remarks note notes sentence text evidence context keywords"
    )
)
"""Columns of prose about an edge."""

MEASURES = frozenset(
    names("weight weights edgeweight score confidence probability prob strength count frequency distance")
    + names("cost similarity time timestamp timeset date year dist length rating amount since")
)
"""Columns that say how strong an edge is, or when it held, and never which relation it has."""

ROW_NUMBERS = frozenset(("", "id", "index", "edgeid", "unnamed0"))

TRUTH_COLUMNS = {
    "negated": names("negated negation isnegated negative isnegative false isfalse"),
    "truth": names("decision verdict truth truthvalue groundtruth istrue true holds correct iscorrect")
    + names("positive ispositive label class y target valid isvalid"),
}

SPARSE_TRUTH_COLUMNS = ("negated", "decision")
"""Columns of truth that may well be empty in all the first rows."""

TRUTH_WORDS: dict[str, bool | None] = {
    **dict.fromkeys(names("1 true t yes y accepted accept correct positive pos"), True),
    **dict.fromkeys(names("0 -1 false f no n rejected reject incorrect wrong negative neg"), False),
    **dict.fromkeys(("", "undecided", "pending", "skipped", "unsure", "unknown"), None),
}

PLAIN_TRUTH_WORDS = frozenset(("true", "false", "accepted", "rejected"))
"""Words that make their column one of truth, whatever else it holds."""


@dataclasses.dataclass(frozen=True)
class Export:
    """The header that some tool writes."""

    columns: Mapping[str, str]
    """A pattern for each role's cell. The group `space` is an id space; no two roles share a `variable`."""
    needs: tuple[str, ...] = ("head", "tail")
    ids_by_type: bool = False
    undirected: bool = False
    marks: tuple[str, ...] = ()
    """Further titles that the header must have."""
    ignored: str = "(?!)"
    """A pattern for the titles of the tool's own bookkeeping."""


_SPACE = r"(?:\((?P<space>[^()]+)\))?(?:\{.*\})?(?::\w+)?"
_NAME = r"(?:name|title)(?::string)?"
_CYPHER_NODE = r"(?:id\(|elementid\()?(?P<variable>\w+)(?:\)|\.\w+)"
_NEO4J_ENDS = {"head": rf".*:start_id{_SPACE}", "tail": rf".*:end_id{_SPACE}"}

EDGE_EXPORTS = (
    # neo4j-admin import
    Export(_NEO4J_ENDS | {"relation": ".*:type"}, needs=("head", "relation", "tail")),
    Export(_NEO4J_ENDS | {"relation": "type|relation(?:ship)?"}),
    # Amazon Neptune
    Export({"head": "~from", "relation": "~label", "tail": "~to"}),
    # GraphRAG
    Export({"head": "source", "tail": "target"}, marks=("humanreadableid", "textunitids"), undirected=True),
    # apoc.export.csv
    Export(
        {"head": "_start", "relation": "_type", "tail": "_end", "id": "_id", "name": _NAME, "type": "_labels"}
    ),
    # PrimeKG's kg.csv, and its edges.csv
    Export(
        {"head": "x_id", "relation": "relation", "tail": "y_id"},
        needs=("head", "relation", "tail"),
        ids_by_type=True,
    ),
    Export({"head": "x_index", "relation": "relation", "tail": "y_index"}),
    # The Wikidata Query Service
    Export(
        {"head": r"\??item", "relation": r"\??(?:property|prop|predicate|p)", "tail": r"\??value"},
        needs=("head", "relation", "tail"),
    ),
)

LOOSE_EXPORTS = (
    # Neo4j Browser, whose header is the query's RETURN clause
    Export(
        {"relation": r"type\((?P<variable>\w+)\)", "head": _CYPHER_NODE, "tail": _CYPHER_NODE},
        needs=("head", "relation", "tail"),
    ),
    # SPARQL's results, with variables of any names
    Export(
        dict.fromkeys(("head", "relation", "tail"), r"\?\w+(?<!label)"), needs=("head", "relation", "tail")
    ),
)
"""Headers whose roles go by their order, so that names which mean something come first."""

NODE_EXPORTS = (
    # neo4j-admin import
    Export({"id": rf".*:id{_SPACE}", "name": _NAME, "type": ".*:label"}, needs=("id",), ignored=".*:ignore"),
    # Amazon Neptune
    Export({"id": "~id", "name": _NAME, "type": "~label"}, needs=("id",)),
    # GraphRAG, whose edges name an entity by its title
    Export(
        {"id": "title|name"},
        needs=("id",),
        marks=("humanreadableid",),
        ignored=r".*id|.*_ids|.*embedding|(?:node_)?frequency|degree|[xy]",
    ),
    # LightRAG
    Export(
        {"id": "id", "type": "entity_type"},
        needs=("id", "type"),
        marks=("sourceid",),
        ignored="entity_id|source_id|file_path|created_at|truncate",
    ),
    # PrimeKG's nodes.csv, whose kg.csv goes by `node_type` and `node_id`
    Export(
        {"id": "node_index", "name": "node_name", "type": "node_type", "typed_id": "node_id"},
        needs=("id", "name"),
    ),
    # The Wikidata Query Service
    Export({"id": r"\??item", "name": r"\??itemlabel"}, needs=("id", "name")),
)

LONG_NODE_TABLE = {
    "attribute": names("attribute attr property prop key field variable feature predicate relation"),
    "value": names("value val literal object"),
}
"""The titles of a table with a row for each value, beside that of the id."""

NODE_TABLE = Export(
    {"id": "(?:node_?)?id", "name": "(?:node_?)?(?:name|label)", "type": "(?:node_?)?(?:type|category|kind)"},
    needs=("id", "name"),
)
"""The table of nodes that Gephi, KGX and Hetionet keep beside their edges."""
