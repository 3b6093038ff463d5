"""The stage that fits the blend, and the few-shot ranker where that is due."""

import dataclasses
import itertools
import logging
from collections.abc import Iterator, Sequence

import numpy as np

from injex_jax.base import progress
from injex_jax.embedding.distributed.devices import Layout, is_leader
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, both_directions, distinct_queries
from injex_jax.run import samples
from injex_jax.run.run import BLEND, FEW_SHOT, Fold, Run, Vectors
from injex_jax.run.scorers import fold_knowledge, knowledge_of
from injex_jax.run.stages import costs
from injex_jax.run.stages.setup import Job
from injex_jax.run.stages.text import fold_of_newcomers
from injex_jax.run.store import folder
from injex_jax.run.store.retention import BestCheckpoint
from injex_jax.scoring.ensemble import BASE_SCORE
from injex_jax.scoring.features.batch import BlendBatch
from injex_jax.scoring.features.table import blend_features, describe_shortlist
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.ranker.episodes import fit_few_shot
from injex_jax.scoring.ranker.fitting import (
    FEWEST_QUERIES,
    Examples,
    examples_from,
    fit,
    mean_reciprocal_rank,
)
from injex_jax.scoring.ranker.network import Ranker
from injex_jax.scoring.scorers import map_chunks
from injex_jax.scoring.text.fitting import best_weight, fit_retriever, telling
from injex_jax.scoring.text.retrieval import TextModel

_LOG = logging.getLogger(__name__)

_WEIGHING_QUERIES = 1_000
"""Enough to choose one number."""

_NEWCOMER_PART = 10
"""For so many of the blend's examples, one is added that is about an entity without facts."""

_JUDGING_PART = 3
"""One validation query in this many judges whether folds help; the others are fitted on."""

_FOLDS_HARM_FROM = 0.01
"""A smaller loss of MRR is noise, and more facts are then the safer choice."""


def fit_rankers(job: Job) -> Job:
    """The embeddings are saved by now, so a failure here loses nothing."""
    if not is_leader() or not job.run.wants_blend:
        return job
    run = with_rankers(job.run, BestCheckpoint(job.out, job.run).whole(), job.bulk, job.folds)
    folder.write_rankers(job.out, run)
    return dataclasses.replace(job, run=run)


def with_rankers(run: Run, vectors: Vectors, bulk: Layout | None = None, folds: Sequence[Fold] = ()) -> Run:
    """The run with its rankers fitted anew."""
    run = _with_text_model(run, vectors, folds)
    more = {0: "", 1: " and a fold"}.get(len(folds), f" and {len(folds)} folds")
    progress.stage(costs.BLEND, f"fitting the blend, which reranks answers, on the validation facts{more}")
    knowledge, names = knowledge_of(run, vectors, bulk), features_of(run)
    parts = _examples(run, knowledge, run.usable(run.graph.valid), names)
    of_folds = [part for each in _held_out(run, folds) for part in _examples(run, *each, names)]
    if of_folds and "valid" not in run.graph.held_out and _folds_harm(run, parts, of_folds):
        _LOG.info("the validation facts are unlike the training facts, so the blend is fitted on them alone")
        of_folds = []
    if run.text_model and (fold := fold_of_newcomers(run, vectors)):
        most = max(sum(len(part.rows) for part in parts + of_folds) // _NEWCOMER_PART, 1)
        of_folds += _examples(
            run, fold_knowledge(run, fold), run.usable(run.graph.train[fold.held]), names, most
        )
    kept = telling(parts + of_folds, names) if run.text_model else list(range(len(names)))
    examples = (
        part._replace(features=part.features.take(kept, axis=-1)) for part in _emptied(parts, of_folds)
    )
    blend = _fit(run, examples, run.config.blend_members, tuple(names[index] for index in kept))
    if not blend.fitted:
        _LOG.warning("there are too few held-out facts to fit the blend, so it uses fixed global weights")
    run = dataclasses.replace(run, rankers={BLEND: blend})
    ahead = samples.few_shot_ahead(run.graph, run.config)
    return with_few_shot_ranker(run, knowledge) if run.few_shot or ahead else run


def _held_out(run: Run, folds: Sequence[Fold]) -> Iterator[tuple[Knowledge, Facts]]:
    base = run.for_folds()
    return ((fold_knowledge(base, fold), run.usable(base.graph.train[fold.held])) for fold in folds)


def _with_text_model(run: Run, vectors: Vectors, folds: Sequence[Fold]) -> Run:
    """Fits the retriever on training facts, and chooses its weight on held-out ones."""
    if run.text_index is None:
        return dataclasses.replace(run, text_model=None)
    progress.stage(costs.TEXT, "learning from names, descriptions and attributes")
    graph, seed = run.graph, run.config.seed
    ranker = fit_retriever(
        run.text_index, graph.train, run.usable(graph.train), rows=2 * len(graph.relations), seed=seed
    )
    run = dataclasses.replace(run, text_model=TextModel(ranker=ranker, weight=1))
    parts: list[Examples] = []
    for each in itertools.chain(
        [(knowledge_of(run, vectors), run.usable(graph.valid))], _held_out(run, folds)
    ):
        if (wanted := _WEIGHING_QUERIES - sum(len(part.rows) for part in parts)) < FEWEST_QUERIES:
            break
        parts += _examples(run, *each, (BASE_SCORE, "text lift"), wanted)
    return dataclasses.replace(run, text_model=TextModel(ranker=ranker, weight=best_weight(parts)))


def with_few_shot_ranker(run: Run, knowledge: Knowledge) -> Run:
    if FEW_SHOT in run.rankers:
        return run
    progress.stage(
        costs.FEW_SHOT, "training the few-shot ranker on episodes from the graph's other relations"
    )
    ranker = fit_few_shot(
        knowledge, run.graph.valid, run.rules, linked=run.config.linked_feature, seed=run.config.seed
    )
    return dataclasses.replace(run, rankers={**run.rankers, FEW_SHOT: ranker})


def features_of(run: Run) -> tuple[str, ...]:
    return blend_features(
        linked=run.config.linked_feature,
        types=bool(run.annotations.types),
        propagation=run.propagator is not None,
        index=run.text_index if run.text_model else None,
    )


def _fit(
    run: Run, parts: Iterator[Examples] | list[Examples], members: int, names: tuple[str, ...]
) -> Ranker:
    rows = 2 * len(run.graph.relations)
    return fit(parts, names, rows=rows, members=members, seed=run.config.seed, shrink=True)


def _emptied(*lists: list[Examples]) -> Iterator[Examples]:
    """Hands the examples over, so that they are not held twice while `fit` joins them."""
    for parts in lists:
        while parts:
            yield parts.pop(0)


def _folds_harm(run: Run, valid: list[Examples], of_folds: list[Examples]) -> bool:
    """A user's validation facts show what will be asked, and may be unlike a random fold."""
    if sum(len(part.rows) for part in valid) < _JUDGING_PART * FEWEST_QUERIES:
        return False
    fitted, judging = (
        [part.where((np.arange(len(part.rows)) % _JUDGING_PART == 0) == kind) for part in valid]
        for kind in (False, True)
    )
    alone, both = (
        mean_reciprocal_rank(_fit(run, parts, 1, features_of(run)), judging)
        for parts in (fitted, fitted + of_folds)
    )
    return both < alone - _FOLDS_HARM_FROM


def _examples(
    run: Run, knowledge: Knowledge, held: Facts, names: Sequence[str], most: int | None = None
) -> list[Examples]:
    """The shortlists of the queries that `held` answers, which `knowledge` has not seen."""
    queries, _ = distinct_queries(both_directions(held))
    most = most or samples.blend_queries(run.graph, run.config)
    queries = queries[np.sort(np.random.default_rng(run.config.seed).permutation(len(queries))[:most])]
    answers = Adjacency.of(held, len(knowledge.entities))

    def describe(part: slice) -> Examples:
        sources, rows = queries[part].T
        batch = BlendBatch(knowledge, queries[part], None, run.config.shortlist)
        features, groups = describe_shortlist(batch, names), rows.astype(np.int64) << 32 | sources
        return examples_from(batch.shortlist, features, answers.answers(sources, rows), rows, groups)

    return map_chunks(describe, len(queries), len(knowledge.entities))
