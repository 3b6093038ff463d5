"""`mine`: rules from a graph."""

from typing import Any

from injex_jax.base.arguments import explained
from injex_jax.io.read import read_graph
from injex_jax.rules.mining.constants import mine_constant_rules
from injex_jax.rules.mining.constraints import mine_constraints
from injex_jax.rules.mining.miner import DEFAULT_BUDGET
from injex_jax.rules.syntax import Rules
from injex_jax.run.stages.rules import mine_graph


@explained(
    max_length="Atoms in the longest body.",
    min_confidence="The least `support / (body_count + 5)`.",
    min_support="The fewest facts that a rule must predict.",
    budget="Steps for each length above 2; a warning says when it cut the search short.",
    constants="Whether to add one-atom rules that name entities.",
    constraints="Whether to add the constraints that nearly all facts keep.",
)
def mine(
    graph: Any,
    *,
    max_length: int = 2,
    min_confidence: float = 0.1,
    min_support: int = 2,
    budget: int | None = None,
    constants: bool = False,
    constraints: bool = False,
) -> Rules:
    """Chain rules that hold in the training facts, with exact counts."""
    graph = read_graph(graph).both_ways()
    limits: dict[str, Any] = {"min_confidence": min_confidence, "min_support": min_support}
    mined = mine_graph(
        graph, max_length=max_length, budget=DEFAULT_BUDGET if budget is None else budget, **limits
    )
    rules: list[Any] = mined.table.to_rules(graph.relations)
    if constants:
        rules += mine_constant_rules(graph, min_confidence, min_support)
    if constraints:
        rules += mine_constraints(graph)
    return Rules(rules, mined.notes)
