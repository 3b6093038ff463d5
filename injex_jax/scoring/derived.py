"""Adds what given rules derive in layers, or through constants, to the matches of chain rules."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from injex_jax.rules.grounding.grounder import COLUMNS, RuleMatches
from injex_jax.rules.rule import LEAST_DOUBT

_LENGTH = 2
"""What a derivation counts as, among the lengths of rules."""


class Derived(NamedTuple):
    query: Int[np.ndarray, "cells"]
    entity: Int[np.ndarray, "cells"]
    confidence: Float[np.ndarray, "cells"]


def with_derived(matches: RuleMatches, derived: Derived) -> RuleMatches:
    """A derivation that beats a candidate's best rule counts as one more rule, with one path."""
    if not len(derived.query):
        return matches
    queries = len(matches.offsets) - 1
    old = matches.keys()
    keys, place = np.unique(np.concatenate([old, derived.query << 32 | derived.entity]), return_inverse=True)
    values, confidence = np.zeros((len(keys), len(COLUMNS)), np.float32), np.zeros(len(keys), np.float32)
    values[place[: len(old)]] = matches.values
    np.maximum.at(confidence, place[len(old) :], derived.confidence.astype(np.float32))
    better = confidence > values[:, 0]
    best, second, _, noisy_or, paths, rules, sharpest, sharp, walk, _ = values[better].T
    confidence = confidence[better]
    share = confidence / np.bincount(derived.query, minlength=queries)[keys[better] >> 32]
    values[better] = np.column_stack(
        [
            *(confidence, best, second),
            noisy_or - np.log(np.maximum(1 - confidence, LEAST_DOUBT)),
            *(paths + confidence * np.log(2), rules + 1),
            *(np.maximum(sharpest, share), sharp + share, walk + share, np.full(len(share), _LENGTH)),
        ]
    )
    return RuleMatches(np.searchsorted(keys >> 32, np.arange(queries + 1)), keys.astype(np.int32), values)
