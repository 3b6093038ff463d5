"""Where a query has one answer, its candidates are rivals, and share one probability."""

import numpy as np
from jaxtyping import Float

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, both_directions
from injex_jax.rules.mining.constraints import LEAST_CONFIDENCE
from injex_jax.rules.rule import SMOOTHING


def exception_rates(stated: Adjacency, rows: int) -> Float[np.ndarray, "rows"]:
    """For a row that is functional by its counts, how often a query has a second answer; else NaN."""
    groups = stated.groups
    queries = np.bincount(groups.rows, minlength=rows)
    several = np.bincount(groups.rows[np.diff(groups.starts) > 1], minlength=rows)
    functional = (queries - several) / (queries + SMOOTHING) >= LEAST_CONFIDENCE
    return np.where(functional, (several + 1) / (queries + 2), np.nan)


def ceilings(
    facts: Facts, shares: Float[np.ndarray, "facts 2"], rates: Float[np.ndarray, "rows"], stated: Adjacency
) -> Float[np.ndarray, "facts"]:
    """The most that each fact's probability may be.

    `shares` are its softmax probabilities in its head's query and in its tail's, so the ceilings of a query's
    candidates add up to 1, or to the rate of exceptions if it has an answer. One that has several is an
    exception already, and has no ceiling.
    """
    sources, rows, _ = both_directions(facts).T
    start, end = stated.spans(sources, rows)
    each = shares.T.ravel() * np.where(end > start, rates[rows], 1)
    return np.where(np.isnan(rates[rows]) | (end - start > 1), 1, each).reshape(2, -1).min(axis=0)
