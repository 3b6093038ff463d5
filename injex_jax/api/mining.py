"""`mine`: rules from a graph."""

from typing import Any

from injex_jax.io.read import read_graph
from injex_jax.rules.listing import Rules
from injex_jax.run.stages.rules import mine_graph


def mine(
    graph: Any,
    *,
    max_length: int = 2,
    min_confidence: float = 0.1,
    min_support: int = 2,
    budget: int | None = None,
    constants: bool = False,
) -> Rules:
    """Chain rules that hold in the training facts, with exact counts.

    `min_confidence` applies to `support / (body_count + 5)`. `budget` bounds the steps spent on each length
    above 2; a warning says when it cut the search short. With `constants`, one-atom rules that name
    entities follow the chain rules.
    """
    graph = read_graph(graph)
    options: dict[str, Any] = {
        "max_length": max_length,
        "min_confidence": min_confidence,
        "min_support": min_support,
    }
    if budget is not None:
        options["budget"] = budget
    mined = mine_graph(graph, **options)
    rules: list[Any] = mined.table.to_rules(graph.relations)
    if constants:
        from injex_jax.rules.mining.constants import mine_constant_rules  # Numba is slow to import.

        rules += mine_constant_rules(graph, min_confidence, min_support)
    return Rules(rules, mined.notes)
