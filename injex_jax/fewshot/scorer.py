"""The few-shot ranker as a scorer."""

import functools

import numpy as np

from injex_jax.fewshot.paths import Flows
from injex_jax.fewshot.task import Task
from injex_jax.inference.knowledge import Knowledge, Queries
from injex_jax.inference.scorers import Allowed, Scorer, Scores
from injex_jax.ranker import network
from injex_jax.ranker.shortlist import spread
from injex_jax.store.run import Run

_TRUST = 0.35
"""The network's share of the score, beside the safe score. What holds for some relations fails for others."""


def few_shot_scorer(knowledge: Knowledge, run: Run, others: Scorer) -> Scorer:
    """Answers for the run's few-shot relations, and leaves the rest to `others`."""
    flows = functools.cache(lambda: Flows(knowledge.adjacency))

    @functools.lru_cache(maxsize=16)
    def task(row: int) -> Task:
        rules, paths = (table[table.heads == row & ~1] for table in (run.rules, run.example_rules))
        return Task(knowledge, flows(), row, knowledge.facts[knowledge.facts[:, 1] == row >> 1], rules, paths)

    def scores(queries: Queries, allowed: Allowed = None) -> Scores:
        scarce = np.isin(queries[:, 1] >> 1, run.few_shot)
        result = np.empty((len(queries), len(knowledge.entities)), np.float32)
        if not scarce.all():
            result[~scarce] = others(queries[~scarce], allowed)
        for row in np.unique(queries[scarce, 1]).tolist():
            here = queries[queries[:, 1] == row]
            known = knowledge.adjacency.answers(*here.T)
            shortlist = task(row).describe(here, known, allowed, run.config.linked_feature)
            logits = network.logits(
                run.few_shot_ranker or {}, shortlist.features, shortlist.present, here[:, 1]
            )
            result[queries[:, 1] == row] = spread(
                shortlist, _TRUST * logits + (1 - _TRUST) * shortlist.features[..., 0]
            )
        return result

    return scores
