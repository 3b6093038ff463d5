"""The facts' weights as confidences, which the loss and the audit use."""

import numpy as np
from jaxtyping import Float

from injex_jax.graph.graph import Facts, Graph

_LEAST = 1e-3
"""Even a fact of weight 0 is a stated fact."""


def relative_confidence(graph: Graph, facts: Facts) -> Float[np.ndarray, "facts"] | None:
    """Each fact's confidence over the training facts' mean, or None if the graph has no weights.

    Weights from 0 to 1 are confidences as they stand. Others, such as counts, often have a long tail, and are
    taken as `log(1 + weight)`. A fact without a weight counts as an average one.
    """
    if graph.weights is None:
        return None
    scale = np.log1p if graph.weights.values.max(initial=0) > 1 else np.asarray

    def confidence(weights: np.ndarray) -> np.ndarray:
        return np.maximum(scale(np.maximum(weights, 0)), _LEAST)

    trained = confidence(graph.weights_of(graph.train))
    mean = np.nanmean(trained) if np.isfinite(trained).any() else np.nan
    return np.nan_to_num(confidence(graph.weights_of(facts)) / mean, nan=1).astype(np.float32)
