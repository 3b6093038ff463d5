"""The places of an array's highest values."""

import numpy as np
from jaxtyping import Float, Int

from injex_jax.base.jit import kernel

_BLOCK = 64
"""Nearly all values are too low, and a block of them is ruled out in a few vector instructions."""


def top_indices(scores: Float[np.ndarray, "n"], top: int) -> np.ndarray:
    """Of the finite scores, best first and then by place. Partitioning at the end is slow if most tie."""
    least = -np.partition(-scores, top - 1)[top - 1] if top < len(scores) else -np.inf
    ties = np.flatnonzero(scores == least)[: top * (least > -np.inf)]
    close = np.concatenate([np.flatnonzero(scores > least), ties])
    return close[np.argsort(-scores[close], kind="stable")[:top]]


def highest(values: np.ndarray, offsets: np.ndarray, count: int) -> Int[np.ndarray, "spans count"]:
    """The places of the `count` highest finite values within each span, falling; -1 where none is left."""
    places = np.full((len(offsets) - 1, count), -1, np.int32)
    if count:
        _highest(values, offsets, places, np.empty(count, values.dtype))
    return places


@kernel(_nrt=False)
def _highest(values: np.ndarray, offsets: np.ndarray, places: np.ndarray, kept: np.ndarray) -> None:
    for span in range(len(places)):
        for place in range(len(kept)):
            kept[place] = -np.inf
        least, mine = kept[-1], values[offsets[span] : offsets[span + 1]]
        for start in range(0, len(mine), _BLOCK):
            block, higher = mine[start : start + _BLOCK], 0
            for index in range(len(block)):
                higher += block[index] > least
            for index in range(len(block) if higher else 0):
                if block[index] > least:
                    place = len(kept) - 1
                    while place and kept[place - 1] < block[index]:
                        places[span, place], kept[place] = places[span, place - 1], kept[place - 1]
                        place -= 1
                    places[span, place], kept[place] = start + index, block[index]
                    least = kept[-1]
