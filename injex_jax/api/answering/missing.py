"""The likeliest facts that a graph lacks: cheap candidate generation, then probabilities for the best."""

from collections.abc import Sequence

import numpy as np

from injex_jax.api.answering.answerer import Answerer
from injex_jax.api.answering.answers import Answers, Coverage, likeliest_first
from injex_jax.api.answering.limits import Limits
from injex_jax.base.errors import InjexError
from injex_jax.graph.graph import Facts, Graph, distinct_facts, one_direction
from injex_jax.run.probabilities import Chances
from injex_jax.scoring.probability.feedback import LEAST_SUGGESTED
from injex_jax.scoring.proposals import Proposals, Scope, propose

_BASE_BUDGET, _BUDGET_PER_ANSWER = 2_000, 10
"""By default this many candidates get a probability. On CoDEx-S, more change under 5% of the list."""

_MOST_OPERATIONS, _LEAST_PER_ANSWER = 4e12, 2
"""Each takes two products with the entity table, so a large graph gets fewer, down to twice the answers."""


_DEEPER_ONE_IN = 4
"""In a queue for review, one place in this many goes to a fact from further down."""


def likeliest_missing(
    answerer: Answerer,
    relations: Sequence[int],
    scorer: str,
    top: int,
    limits: Limits,
    budget: int | None = None,
    *,
    least: float = 0,
    mixed: bool = False,
) -> Answers:
    """`least` is a least probability. If `mixed`, decisions on the list say how good its whole length is."""
    knowledge = answerer.knowledge
    if budget is None:
        affordable = int(_MOST_OPERATIONS / (4 * knowledge.entities.size))
        budget = max(min(_BASE_BUDGET + _BUDGET_PER_ANSWER * top, affordable), _LEAST_PER_ANSWER * top)
    scope = _scope(answerer, relations, limits)
    graph = answerer.run.graph
    proposals = propose(knowledge, scope, budget * (2 if graph.undirected else 1))
    facts = _each_pair_once(graph, proposals.facts, scope)
    facts = facts[~answerer.ruled_out(facts)][:budget]
    judged = len(facts)
    chances = answerer.probabilities(facts) if scorer == "blend" else Chances.none(len(facts))
    likely = int(np.sum(chances.value >= least)) if least else 0
    # Scores decide only among facts without a probability, so the others need one only if they are listed.
    order, unsure = likeliest_first(chances.value, np.zeros(len(facts))), np.isnan(chances.value)
    deeper = further_down(order, chances.value, top, answerer.run.config.seed) if mixed else order[:0]
    listed = order[: top - len(deeper)]
    wanted = np.union1d(listed, np.flatnonzero(unsure)) if unsure[listed].any() else listed
    scores = np.zeros(len(facts))
    scored = np.append(wanted, deeper)
    scores[scored] = answerer.fact_scores(scorer, facts[scored])
    best = wanted[likeliest_first(chances.value[wanted], scores[wanted])[: len(listed)]]
    best = np.insert(best, (_DEEPER_ONE_IN - 1) * (1 + np.arange(len(deeper))), deeper)
    chances = chances.where(best) if scorer == "blend" else answerer.probabilities(facts[best])
    answers = Answers(
        answerer.described(one_direction(facts[best]), scores[best], chances),
        coverage=_coverage(scope, proposals, budget, judged, len(knowledge.entities)),
        remarks=[
            f"--top cut the list at {top:,}; at least {likely:,} facts reach {least:g}" * (likely > top),
            answerer.run.assumption,
        ],
    )
    return answers.at_least(least) if least else answers


def further_down(order: np.ndarray, chances: np.ndarray, top: int, seed: int) -> np.ndarray:
    """A uniform draw from the facts below the `top` that are still worth suggesting."""
    rest = order[top:][chances[order[top:]] >= LEAST_SUGGESTED]
    return np.random.default_rng(seed).permutation(rest)[: top // _DEEPER_ONE_IN]


def _each_pair_once(graph: Graph, facts: Facts, scope: Scope) -> Facts:
    """An undirected pair goes the usual way round, unless only the other way meets the limits."""
    pairs, _ = distinct_facts(graph.oriented(facts))
    return np.where(scope.admits(pairs)[:, None], pairs, pairs[:, ::-1])


def _scope(answerer: Answerer, relations: Sequence[int], limits: Limits) -> Scope:
    """A limit without a side is on the tail; or on the head, if only the relation's heads ever meet it."""
    if limits.per_relation and len(relations) > 1:
        raise InjexError("give `missing` one list of candidates for each side, or name one relation")
    heads, tails = (limits.allowed(side, relations[0]) for side in ("head", "tail"))
    if limits and not limits.sided and tails is not None:
        counts = answerer.knowledge.profiles.answer_counts
        as_head, as_tail = (counts(2 * relations[0] + side)[tails].any() for side in (0, 1))
        heads, tails = (heads, None) if len(relations) == 1 and as_head and not as_tail else (None, tails)
    return Scope(relations, answerer.settled, heads, tails)


def _coverage(scope: Scope, proposals: Proposals, budget: int, judged: int, entities: int) -> Coverage:
    heads, tails = (entities if end is None else int(end.sum()) for end in (scope.heads, scope.tails))
    return Coverage(
        budget=budget,
        candidates=judged,
        rules_walked=proposals.rules_walked,
        rules=proposals.rules,
        pairs_scored=proposals.pairs_scored,
        pairs=2 * len(scope.relations) * heads * tails,
    )
