"""A fitted propagation network. It has no entity's vector, so it serves any graph of the same relations."""

import dataclasses

import numpy as np

Weights = dict[str, np.ndarray]

CHANNELS = 32
"""Numbers in an entity's state, and in a hidden layer."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Propagator:
    weights: Weights
    beam: int
    """The beam width: the most entities that send messages in one step of one query."""

    def __post_init__(self) -> None:
        """The compiled steps do not check their indices."""
        wanted = {name: (shape, np.float32) for name, shape in shapes(self.rows, self.steps).items()}
        if self.beam < 1 or {name: (w.shape, w.dtype) for name, w in self.weights.items()} != wanted:
            raise ValueError("the parts of the propagation network do not fit together")

    @property
    def rows(self) -> int:
        return len(self.weights["start"])

    @property
    def steps(self) -> int:
        return len(self.weights["factors"])


def shapes(rows: int, steps: int) -> dict[str, tuple[int, ...]]:
    """There is a dense layer for each step, and one more for the scores."""
    square, by_row = (steps + 1, CHANNELS, CHANNELS), (steps + 1, rows, CHANNELS)
    return {
        "start": (rows, CHANNELS),
        "factors": (steps, rows, 2, CHANNELS),
        "first": square,
        "by_mass": (steps + 1, CHANNELS),
        "by_query": by_row,
        "by_fan": by_row,
        "second": square,
        "gates": by_row,
    }
