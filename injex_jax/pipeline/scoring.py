"""Builds a run's scorers. The rankers are imported where used, since they bring in Numba and SciPy."""

import logging

from injex_jax.base.errors import InjexError
from injex_jax.inference.knowledge import Knowledge
from injex_jax.inference.scorers import Scorer, embedding_scorer, rule_scorer
from injex_jax.rules.rule import RuleTable
from injex_jax.store.run import BLEND, Run, Vectors

_LOG = logging.getLogger(__name__)


def knowledge_of(run: Run, vectors: Vectors) -> Knowledge:
    rules = RuleTable.join(run.rules, run.example_rules)
    return Knowledge(*vectors, run.graph.train, rules, run.config.score_scale)


def scorer_name(run: Run, name: str | None) -> str:
    """The scorer that a request means, if the run has it."""
    if name is None:
        if run.config.blend and BLEND not in run.rankers:
            _LOG.warning("this run has no blend yet, so the embedding answers; give its train command again")
        return "blend" if BLEND in run.rankers else "embedding"
    if name not in ("blend", "embedding", "rules"):
        raise InjexError(f"--scorer must be blend, embedding or rules, not {name!r}")
    if name == "blend" and BLEND not in run.rankers:
        raise InjexError(
            "this run has no blend; give its train command again with --blend, or use --scorer=embedding"
        )
    if name == "rules" and not len(run.rules) + len(run.example_rules):
        raise InjexError("this run has no rules; train with --rules=mine, or use another --scorer")
    return name


def make_scorer(name: str, knowledge: Knowledge, run: Run) -> Scorer:
    if name != "blend":
        return embedding_scorer(knowledge) if name == "embedding" else rule_scorer(knowledge)
    from injex_jax.ranker.scorer import blend_scorer

    scorer = blend_scorer(knowledge, run.rankers[BLEND], run.config.shortlist)
    if not run.few_shot:
        return scorer
    from injex_jax.fewshot.scorer import few_shot_scorer

    return few_shot_scorer(knowledge, run, scorer)
