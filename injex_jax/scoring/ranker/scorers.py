"""The blend and the few-shot ranker as scorers."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from injex_jax.rules.rule import RuleTable
from injex_jax.scoring.features.batch import BlendBatch, QueryBatch
from injex_jax.scoring.features.few_shot import FewShotBatch
from injex_jax.scoring.features.few_shot_paths import Flows
from injex_jax.scoring.features.few_shot_task import Task, make_task
from injex_jax.scoring.features.shortlist import Pairs
from injex_jax.scoring.features.table import describe_shortlist
from injex_jax.scoring.knowledge import Knowledge, Queries
from injex_jax.scoring.ranker.network import Ranker
from injex_jax.scoring.scorers import Allowed, Scorer, Scores


class Shortlisted(NamedTuple):
    """One query's shortlist as the blend saw it. Its answers' probabilities need the same features."""

    batch: BlendBatch
    pairs: Pairs
    features: Float[np.ndarray, "pairs features"]
    log_probabilities: Float[np.ndarray, "pairs"]


def rerank(batch: QueryBatch, ranker: Ranker, features: np.ndarray) -> Float[np.ndarray, "queries k"]:
    """The ranker's logits for the shortlists, on the devices if the entity table is there."""
    inputs, table = (features, batch.shortlist.present, batch.queries[:, 1]), batch.knowledge.sharded
    return table.logits(ranker, *inputs) if table else ranker.logits(*inputs)


def blend_scorer(
    knowledge: Knowledge, ranker: Ranker, size: int, seen: list[Shortlisted] | None = None
) -> Scorer:
    """Reranks each query's `size` best candidates. A lone query among all entities is added to `seen`."""

    def scores(queries: Queries, allowed: Allowed = None) -> Scores:
        batch = BlendBatch(knowledge, queries, allowed, size)
        shortlist, features = batch.shortlist, describe_shortlist(batch, ranker.features)
        logits, present = rerank(batch, ranker, features), shortlist.present
        if seen is not None and len(queries) == 1 and allowed is None:
            log_probabilities = shortlist.log_softmax(logits)[present]
            seen.append(Shortlisted(batch, shortlist.pairs(), features[present], log_probabilities))
        return shortlist.into_scores(logits)

    return scores


def few_shot_scorer(
    knowledge: Knowledge,
    ranker: Ranker,
    relations: Sequence[int],
    rules_and_paths: tuple[RuleTable, RuleTable],
    others: Scorer,
    *,
    linked: bool,
) -> Scorer:
    """Answers for the few-shot `relations`, and leaves the rest to `others`."""
    flows = functools.cache(lambda: Flows(knowledge.adjacency))

    @functools.lru_cache(maxsize=16)
    def task(row: int) -> Task:
        rules, paths = (table[table.heads == row & ~1] for table in rules_and_paths)
        return make_task(knowledge, flows(), row, knowledge.facts_of(row >> 1), rules, paths)

    def scores(queries: Queries, allowed: Allowed = None) -> Scores:
        scarce = np.isin(queries[:, 1] >> 1, relations)
        result = np.empty((len(queries), len(knowledge.entities)), np.float32)
        if not scarce.all():
            result[~scarce] = others(queries[~scarce], allowed)
        for row in np.unique(queries[scarce, 1]).tolist():
            here = queries[queries[:, 1] == row]
            batch = FewShotBatch(
                knowledge, task(row), here, knowledge.adjacency.answers(*here.T), allowed, linked
            )
            logits = rerank(batch, ranker, describe_shortlist(batch, ranker.features))
            result[queries[:, 1] == row] = batch.shortlist.into_scores(logits)
        return result

    return scores
