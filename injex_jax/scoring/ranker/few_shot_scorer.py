"""The few-shot ranker as a scorer."""

import functools

import numpy as np

from injex_jax.run.run import FEW_SHOT, Run
from injex_jax.scoring.features.few_shot import describe
from injex_jax.scoring.features.few_shot_paths import Flows
from injex_jax.scoring.features.few_shot_task import Task, make_task
from injex_jax.scoring.knowledge import Knowledge, Queries
from injex_jax.scoring.scorers import Allowed, Scorer, Scores

_TRUST = 0.35
"""The network's share of the score, beside the safe score. What holds for some relations fails for others."""

_LINK_AMONG_CANDIDATES = 4
"""Most entities that are linked to the query's are of the wrong kind, so a link says far more once the user
has limited the candidates. Chosen on NELL-One's training and dev relations."""


def few_shot_scorer(knowledge: Knowledge, run: Run, others: Scorer) -> Scorer:
    """Answers for the run's few-shot relations, and leaves the rest to `others`."""
    flows, ranker = functools.cache(lambda: Flows(knowledge.adjacency)), run.rankers[FEW_SHOT]

    @functools.lru_cache(maxsize=16)
    def task(row: int) -> Task:
        rules, paths = (table[table.heads == row & ~1] for table in (run.rules, run.example_rules))
        return make_task(
            knowledge, flows(), row, knowledge.facts[knowledge.facts[:, 1] == row >> 1], rules, paths
        )

    def scores(queries: Queries, allowed: Allowed = None) -> Scores:
        scarce = np.isin(queries[:, 1] >> 1, run.few_shot)
        result = np.empty((len(queries), len(knowledge.entities)), np.float32)
        if not scarce.all():
            result[~scarce] = others(queries[~scarce], allowed)
        for row in np.unique(queries[scarce, 1]).tolist():
            here = queries[queries[:, 1] == row]
            known = knowledge.adjacency.answers(*here.T)
            shortlist, features = describe(
                knowledge, task(row), here, known, allowed, ranker.features, linked=run.config.linked_feature
            )
            logits = ranker.logits(features, shortlist.present, here[:, 1])
            logits = _TRUST * logits + (1 - _TRUST) * features[..., 0]
            if allowed is not None and "linked" in ranker.features:
                logits += _LINK_AMONG_CANDIDATES * features[..., ranker.features.index("linked")]
            result[queries[:, 1] == row] = shortlist.into_scores(logits)
        return result

    return scores
