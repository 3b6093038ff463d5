"""The migration of a few-shot ranker from formats 1 and 2, where the code held two of its weights."""

from injex_jax.scoring.features.few_shot import LINK
from injex_jax.scoring.ranker.network import Ranker

_NETWORK_SHARE, _LINK_BONUS = 0.35, 4


def few_shot_ranker(ranker: Ranker) -> Ranker:
    """The ranker with those weights in its own."""
    if not ranker.fitted or LINK in ranker.features:
        return ranker
    return ranker.with_idle(LINK).mixed(_NETWORK_SHARE, LINK, _LINK_BONUS / (1 - _NETWORK_SHARE))
