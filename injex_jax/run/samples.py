"""How many held-out facts each stage works on. A query scores every entity, so a large table allows fewer."""

import numpy as np

from injex_jax.embedding.training.config import Config
from injex_jax.graph.graph import Graph

_EAGER_FEW_SHOT_FACTS, _EAGER_FEW_SHOT_ENTITIES = 100_000, 75_000

ENOUGH_TO_CALIBRATE = 800
"""Folds are added until this many facts are held out."""


def table_size(graph: Graph, config: Config) -> int:
    """The number of reals in the entity table."""
    return len(graph.entities) * 2 * config.rank


def blend_queries(graph: Graph, config: Config) -> int:
    """From the validation facts, and from each fold."""
    return max(int(np.clip(5e11 / table_size(graph, config), 2_000, 40_000) * config.sample_share), 1_000)


def calibration_facts(graph: Graph, config: Config) -> int:
    """Each brings some ten queries."""
    return max(int(np.clip(1.5e10 / table_size(graph, config), 300, 4_000) * config.sample_share), 300)


def tested_facts(graph: Graph, config: Config) -> int:
    """How many facts the test that ends `injex train` ranks: all of a usual benchmark's, or a sample."""
    affordable = max(int(5e11 / table_size(graph, config) * config.sample_share**2), 1_000)
    return len(graph.test) if len(graph.test) <= affordable else min(affordable, 3_000)


def few_shot_ahead(graph: Graph, config: Config) -> bool:
    """Whether to train the few-shot ranker before it is needed.

    With many facts it adds little to training, and would be most of an `extend`. But each of its episodes
    takes passes over all entities.
    """
    large = len(graph.train) >= _EAGER_FEW_SHOT_FACTS and len(graph.entities) <= _EAGER_FEW_SHOT_ENTITIES
    return large and config.sample_share == 1
