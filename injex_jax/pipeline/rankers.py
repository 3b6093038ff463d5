"""Builds a run's scorers, and fits the two that are learned."""

import dataclasses
import logging

from injex_jax.base.errors import InjexError
from injex_jax.graph.graph import valid_of_trained_relations
from injex_jax.inference.knowledge import Knowledge
from injex_jax.inference.scorers import Scorer, embedding_scorer, rule_scorer
from injex_jax.rules.rule import RuleTable
from injex_jax.store.run import Run, Vectors

_LOG = logging.getLogger(__name__)
_TEACH_AHEAD_FROM = 100_000
"""With this many facts the few-shot ranker adds little to training, and would be most of an `extend`."""

# The blend and the few-shot ranker are imported where used: they bring in Numba, SciPy and optax.


def knowledge_of(run: Run, vectors: Vectors) -> Knowledge:
    rules = RuleTable.join(run.rules, run.example_rules)
    return Knowledge(*vectors, run.graph.train, rules, run.config.score_scale)


def scorer_name(run: Run, name: str | None) -> str:
    """The scorer that a request means, if the run has it."""
    if name is None:
        if run.config.blend and run.blend is None:
            _LOG.warning("this run has no blend yet, so the embedding answers; give its train command again")
        return "embedding" if run.blend is None else "blend"
    if name not in ("blend", "embedding", "rules"):
        raise InjexError(f"--scorer must be blend, embedding or rules, not {name!r}")
    if name == "blend" and run.blend is None:
        raise InjexError(
            "this run has no blend; give its train command again with --blend, or use --scorer=embedding"
        )
    if name == "rules" and not len(run.rules) + len(run.example_rules):
        raise InjexError("this run has no rules; train with --rules=mine, or use another --scorer")
    return name


def make_scorer(name: str, knowledge: Knowledge, run: Run) -> Scorer:
    if name != "blend":
        return embedding_scorer(knowledge) if name == "embedding" else rule_scorer(knowledge)
    from injex_jax.ranker.blend import blend_scorer

    scorer = blend_scorer(knowledge, run.blend or {}, run.config)
    if not run.few_shot:
        return scorer
    from injex_jax.fewshot.ranker import few_shot_scorer

    return few_shot_scorer(knowledge, run, scorer)


def with_rankers(run: Run, vectors: Vectors) -> Run:
    """The run with its blend fitted anew, and its few-shot ranker too where that is due."""
    from injex_jax.ranker.blend import fit_blend

    _LOG.info("fitting the blend on the validation facts")
    valid = valid_of_trained_relations(run.graph)
    knowledge = knowledge_of(run, vectors)
    blend = fit_blend(knowledge, valid, run.config)
    if not blend:
        _LOG.warning("there are too few validation facts to fit the blend, so it uses fixed global weights")
    run = dataclasses.replace(run, blend=blend, few_shot_ranker=None)
    ahead = len(run.graph.train) >= _TEACH_AHEAD_FROM
    return with_few_shot_ranker(run, knowledge) if run.few_shot or ahead else run


def with_few_shot_ranker(run: Run, knowledge: Knowledge) -> Run:
    if run.few_shot_ranker is not None:
        return run
    from injex_jax.fewshot.teaching import fit_few_shot

    _LOG.info("teaching the few-shot ranker with the graph's other relations")
    return dataclasses.replace(run, few_shot_ranker=fit_few_shot(knowledge, run))
