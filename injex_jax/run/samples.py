"""How many held-out facts each stage works on. A query scores every entity, so a large table allows fewer.

`size` is the number of reals in the entity table, and `share` is `Config.sample_share`.
"""

import numpy as np

from injex_jax.graph.graph import Graph

_EAGER_FEW_SHOT_FACTS, _EAGER_FEW_SHOT_ENTITIES = 100_000, 75_000


def blend_queries(size: int, share: float) -> int:
    """From the validation facts, and from each fold."""
    return max(int(np.clip(5e11 / size, 2_000, 40_000) * share), 1_000)


def calibration_facts(size: int, share: float) -> int:
    """Each brings some ten queries."""
    return max(int(np.clip(1.5e10 / size, 300, 4_000) * share), 300)


def tested_facts(facts: int, size: int, share: float) -> int:
    """How many of them the test that ends `injex train` ranks: all of a usual benchmark's, or a sample."""
    affordable = max(int(5e11 / size * share**2), 1_000)
    return facts if facts <= affordable else min(affordable, 3_000)


def few_shot_ahead(graph: Graph, share: float) -> bool:
    """Whether to train the few-shot ranker before it is needed.

    With many facts it adds little to training, and would be most of an `extend`. But each of its episodes
    takes passes over all entities.
    """
    large = len(graph.train) >= _EAGER_FEW_SHOT_FACTS and len(graph.entities) <= _EAGER_FEW_SHOT_ENTITIES
    return large and share == 1
