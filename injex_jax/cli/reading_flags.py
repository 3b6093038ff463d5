"""The flags that say how to read a file. Each is passed on as the keyword of the same name."""

from injex_jax.cli.flag import Flag

TABLE = (
    Flag("columns", str, "head,relation,tail", "The order of a file's columns; head,tail for pairs"),
    Flag("encoding", str, "NAME", "A file's encoding, where the guess is wrong"),
)
"""For `read_queries`."""
FACTS = (
    *TABLE,
    Flag("sheet", str, "NAME", "The sheet of a workbook"),
    Flag("weight_column", str, "NAME|none", "The column of weights, where the guess is wrong"),
    Flag("skip_bad_rows", bool, "", "Pass over rows that lack a part, and count them", False),
    Flag("list_separator", str, "MARK", "Split a cell with several heads or tails at this, as in '|'"),
    Flag(
        "relation_columns",
        str,
        "A,B",
        "In a table with a row for each entity: the columns that are relations",
    ),
    Flag("attribute_columns", str, "A,B", "Its columns that are attributes; by default, all others"),
    Flag("id_column", str, "NAME", "Its column of ids, where the guess is wrong"),
)
"""For `read_triples` and `read_new_facts`."""
NODES = Flag("nodes", list, "FILE", "A table of entities: ids, with names, types, descriptions or attributes")
GRAPH = (
    *FACTS,
    NODES,
    Flag("undirected", list, "[RELATION]", "All relations, or this one, hold both ways"),
    Flag("min_weight", float, "X", "Leave out the facts whose weight is lower"),
    Flag("numbers_as_entities", bool, "", "Keep numbers and dates as tails, and not as attributes", False),
    Flag("ids_by_type", bool, "", "Each type has ids of its own, so entities are labelled type:id"),
)
"""For `read_graph`."""
