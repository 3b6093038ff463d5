"""The flags that say how to read a file. Each is passed on as the keyword of the same name."""

from injex_jax.cli.flag import Flag

TABLE = (
    Flag("columns", str, "head,relation,tail", "The order of a file's columns"),
    Flag("encoding", str, "NAME", "A file's encoding, where the guess is wrong"),
)
"""For `read_queries`."""
FACTS = (*TABLE, Flag("sheet", str, "NAME", "The sheet of a workbook"))
"""For `read_triples` and `read_annotated`."""
GRAPH = (
    *FACTS,
    Flag("ids_by_type", bool, "", "Each type has ids of its own, so entities are labelled type:id"),
)
"""For `read_graph`."""
