"""How close two entities lie in the graph at large: the cosines of their long random walks.

A random projection stands for each walk's distribution, as in FastRP (Chen et al. 2019).
"""

import numpy as np
import scipy.sparse
from jaxtyping import Float

from injex_jax.graph.adjacency import Adjacency

_STEPS = (4, 8, 16, 32)
DIFFUSION_FEATURES = tuple(f"diffusion {steps}" for steps in _STEPS)

_DIMENSIONS, _MOST_VALUES = (16, 128), 1 << 24
"""The projection is as wide as that many values for each length of walk allow."""


def diffused(neighbours: Adjacency) -> Float[np.ndarray, "steps entities dimensions"]:
    """Unit vectors. A walk may stay where it is, and the part that all walks share is taken out."""
    offsets, _, targets = neighbours
    degrees, count = np.diff(offsets).astype(np.float32)[:, None] + 1, len(offsets) - 1
    links = scipy.sparse.csr_array((np.ones(len(targets), np.float32), targets, offsets), (count, count))
    shape = count, int(np.clip(_MOST_VALUES // count, *_DIMENSIONS))
    vectors, found = np.random.default_rng(0).standard_normal(shape, np.float32) / np.sqrt(degrees), []
    for step in range(1, _STEPS[-1] + 1):
        vectors = (vectors + links @ vectors) / degrees
        if step in _STEPS:
            vectors -= degrees.T @ vectors / degrees.sum()
            vectors /= np.abs(vectors).max() + np.float32(1e-30)
            found.append(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + np.float32(1e-12)))
    return np.stack(found)
