"""What a run holds."""

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from injex_jax.graph.graph import Graph
from injex_jax.ranker.record import Ranker
from injex_jax.rules.rule import RuleTable
from injex_jax.training.config import Config

if TYPE_CHECKING:
    from jaxtyping import Array

    from injex_jax.distributed.devices import Layout

BLEND, FEW_SHOT = "blend", "few_shot_ranker"
"""The rankers that a run can have."""


class Vectors(NamedTuple):
    """A model's parameters, whole and on the host."""

    entities: Float[np.ndarray, "entities 2d"]
    relations: Float[np.ndarray, "relations sides 2d"]

    def whole(self) -> "Vectors":
        return self

    def stacked(self, layout: "Layout") -> "tuple[Array, Array]":
        return layout.shard(self.entities), layout.replicate(self.relations)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Run:
    """All but the vectors."""

    config: Config
    graph: Graph
    rules: RuleTable
    rule_summary: dict[str, Any]
    """`source` (mine, none or file), `read`, `used`, `injected` and `skipped` (counts by reason)."""
    example_rules: RuleTable = dataclasses.field(default_factory=RuleTable.empty)
    """Paths that join the examples of the few-shot relations."""
    few_shot: tuple[int, ...] = ()
    """Relations that the few-shot ranker answers for."""
    extended: bool = False
    """Whether `extend` or `save` wrote the run, so that it has no training state to resume."""
    names: dict[str, str] = dataclasses.field(default_factory=dict)
    """Readable names of labels."""
    history: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    rankers: dict[str, Ranker] = dataclasses.field(default_factory=dict)
    """Those that have been made so far."""
