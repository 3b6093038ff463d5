"""What a run of format 1 leaves unsaid, such as the features that its rankers read, in their order."""

import dataclasses

import numpy as np

from injex_jax.rules.rule import PAD
from injex_jax.run.run import Run
from injex_jax.scoring.ranker.record import Ranker

SETTINGS = {"targets": (), "held_out": (), "plain_rules": True}

_RULES = (
    *("best", "log best", "second", "third", "noisy or", "paths", "rules", "sharpest", "sharp", "walk"),
    *("long", "entities derived"),
)
_GRAPH = (
    *("linked", "is source", "common neighbours", "two steps", "three steps", "degree", "no facts"),
    "source degree",
)
FEATURES = {
    "blend": (
        *("safe", "logit", "below top", "probability", "place", "known mass", "reverse logit", "length"),
        *_RULES,
        *_GRAPH,
        *("answers", "has answers", "closest known", "mean known", "times an answer", "ever an answer"),
        *("times a source", "cosine", "closest voter", "mean voter", "votes", "type fit"),
        *("above typical", "reverse above typical"),
    ),
    "few_shot_ranker": (
        *("safe", "place", "by rules", "by examples", "cosine", "closest source"),
        *_RULES,
        *(f"path {name}" for name in _RULES),
        *_GRAPH,
        *("closest example", "mean example", "like derived", "is example", "share of examples"),
        *("profile of examples", "profile of derived", "role degree", "derived", "share derived"),
        *("share by ends", "profile of ends", "share by paths"),
        *("examples", "no examples", "best rule", "best path", "distinct answers", "example cosine"),
        "example degree",
    ),
}


def ranker(name: str, weights: dict[str, np.ndarray], *, linked: bool) -> Ranker:
    """A file without arrays meant the safe score, and `--nolinked_feature` held that feature at zero."""
    if not weights:
        return Ranker.safe()
    features = FEATURES[name]
    if linked:
        return Ranker(features=features, weights=weights)
    kept = np.array(features) != "linked"  # Its mean is zero too, so it added nothing.
    axes = {"mean": 0, "spread": 0, "first": 1, "linear": 1, "row_linear": 2}
    narrowed = {part: np.compress(kept, weights[part], axis) for part, axis in axes.items()}
    return Ranker(features=tuple(f for f in features if f != "linked"), weights={**weights, **narrowed})


def completed(run: Run) -> Run:
    """Format 1 stored given and mined rules together. Only mined ones are sure to have counts."""
    mined = (run.rules.body_count != PAD) & (run.rule_summary.get("source") == "mine")
    return dataclasses.replace(run, given_rules=run.rules[~mined])
