"""The blend as a scorer."""

from injex_jax.inference.knowledge import Knowledge, Queries
from injex_jax.inference.scorers import Allowed, Scorer, Scores
from injex_jax.ranker.features import Asked
from injex_jax.ranker.record import Ranker


def blend_scorer(knowledge: Knowledge, ranker: Ranker, size: int) -> Scorer:
    """Rescores each query's `size` best candidates."""

    def scores(queries: Queries, allowed: Allowed = None) -> Scores:
        asked = Asked(knowledge, queries, allowed, size)
        return asked.shortlist.into_scores(asked.logits(ranker, asked.describe_shortlist(ranker.features)))

    return scores
