"""The migration of a few-shot ranker from formats 1 and 2, where the code held two of its weights."""

import numpy as np

from injex_jax.scoring import ensemble
from injex_jax.scoring.ranker.network import Ranker, shrunk

_NETWORK_SHARE, _LINK, _LINK_BONUS = 0.35, "linked among candidates", 4


def few_shot_ranker(ranker: Ranker) -> Ranker:
    """The ranker with those weights in its own."""
    if not ranker.fitted or _LINK in ranker.features:
        return ranker
    mean, spread = (ranker.weights[name] for name in ensemble.SCALING)
    members = [shrunk(member, _NETWORK_SHARE, spread[0]) for member in ensemble.members(ranker.weights)]
    for member in members:
        member["linear"] = np.append(member["linear"], np.float32(_LINK_BONUS))
        member["first"] = np.pad(member["first"], ((0, 1), (0, 0)))
        member["row_linear"] = np.pad(member["row_linear"], ((0, 0), (0, 1)))
    scaling = {"mean": np.append(mean, np.float32(0)), "spread": np.append(spread, np.float32(1))}
    return Ranker(features=(*ranker.features, _LINK), weights=ensemble.stacked(scaling, members))
