"""The stage that fits the blend, and the few-shot ranker where that is due."""

import dataclasses
import logging
from collections.abc import Iterator

import numpy as np

from injex_jax.distributed.devices import is_leader
from injex_jax.fewshot.teaching import fit_few_shot
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, both_directions, distinct_queries, valid_of_trained_relations
from injex_jax.inference.knowledge import Knowledge
from injex_jax.inference.scorers import chunks
from injex_jax.pipeline.job import Job
from injex_jax.pipeline.scoring import knowledge_of
from injex_jax.ranker.features import Asked
from injex_jax.ranker.fitting import Examples, examples_from, fit
from injex_jax.store import folder, format1
from injex_jax.store.retention import BestCheckpoint
from injex_jax.store.run import BLEND, FEW_SHOT, Run
from injex_jax.training.config import Config

_LOG = logging.getLogger(__name__)

_TEACH_AHEAD_FROM = 100_000
"""With this many facts the few-shot ranker adds little to training, and would be most of an `extend`."""

_MOST_OPERATIONS, _QUERIES = 2e12, (2_000, 40_000)
"""Bound the queries that are described for the fit: each takes 8 * entities * rank operations."""


def fit_rankers(job: Job) -> Job:
    """The embeddings are saved by now, so a failure here loses nothing."""
    if not is_leader() or not job.run.config.blend or BLEND in job.run.rankers:
        return job
    run = with_rankers(job.run, knowledge_of(job.run, BestCheckpoint(job.out, job.run).whole()))
    folder.write_weights(job.out, run)
    return dataclasses.replace(job, run=run)


def with_rankers(run: Run, knowledge: Knowledge) -> Run:
    """The run with its rankers fitted anew."""
    _LOG.info("fitting the blend on the validation facts")
    config = run.config
    names = tuple(name for name in format1.FEATURES[BLEND] if config.linked_feature or name != "linked")
    examples = _examples(knowledge, valid_of_trained_relations(run.graph), names, config)
    blend = fit(examples, names, rows=len(knowledge.table), members=config.blend_members, seed=config.seed)
    if not blend.fitted:
        _LOG.warning("there are too few validation facts to fit the blend, so it uses fixed global weights")
    run = dataclasses.replace(run, rankers={BLEND: blend})
    ahead = len(run.graph.train) >= _TEACH_AHEAD_FROM
    return with_few_shot_ranker(run, knowledge) if run.few_shot or ahead else run


def with_few_shot_ranker(run: Run, knowledge: Knowledge) -> Run:
    if FEW_SHOT in run.rankers:
        return run
    _LOG.info("teaching the few-shot ranker with the graph's other relations")
    return dataclasses.replace(run, rankers={**run.rankers, FEW_SHOT: fit_few_shot(knowledge, run)})


def _examples(
    knowledge: Knowledge, held: Facts, names: tuple[str, ...], config: Config
) -> Iterator[Examples]:
    """The shortlists of the queries that `held` answers, which `knowledge` has not seen."""
    queries, _ = distinct_queries(both_directions(held))
    most = int(np.clip(_MOST_OPERATIONS / (4 * knowledge.entities.size), *_QUERIES))
    queries = queries[np.sort(np.random.default_rng(config.seed).permutation(len(queries))[:most])]
    answers = Adjacency.of(held, len(knowledge.entities))
    for part in chunks(len(queries), len(knowledge.entities)):
        here, groups = queries[part], np.arange(part.start, part.stop)
        asked = Asked(knowledge, here, None, config.shortlist)
        features = asked.describe_shortlist(names)
        yield examples_from(asked.shortlist, features, answers.answers(*here.T), here[:, 1], groups)
