"""The blend as a scorer."""

from injex_jax.scoring.features.table import Asked
from injex_jax.scoring.knowledge import Knowledge, Queries
from injex_jax.scoring.ranker.record import Ranker
from injex_jax.scoring.scorers import Allowed, Scorer, Scores


def blend_scorer(knowledge: Knowledge, ranker: Ranker, size: int) -> Scorer:
    """Rescores each query's `size` best candidates."""

    def scores(queries: Queries, allowed: Allowed = None) -> Scores:
        asked = Asked(knowledge, queries, allowed, size)
        return asked.shortlist.into_scores(asked.logits(ranker, asked.describe_shortlist(ranker.features)))

    return scores
