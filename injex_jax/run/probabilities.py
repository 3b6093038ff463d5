"""The probability of any fact, from whichever source can give one."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Triple
from injex_jax.graph.graph import Facts, look_up, one_direction
from injex_jax.run.run import BLEND, Run, Trained
from injex_jax.run.scorers import knowledge_of
from injex_jax.scoring.knowledge import Knowledge, Queries
from injex_jax.scoring.probability.calibration import HIGHEST, Calibration
from injex_jax.scoring.probability.features import BLEND as BLEND_FEATURE
from injex_jax.scoring.probability.features import describe_facts
from injex_jax.scoring.probability.feedback import Adjustment, Judged
from injex_jax.scoring.probability.rivals import ceilings
from injex_jax.scoring.ranker.scorers import Shortlisted
from injex_jax.scoring.scorers import map_edges

_DIGITS = 6
"""Of a rule's confidence, which evidence holds as a float32."""


class Chances(NamedTuple):
    value: Float[np.ndarray, "facts"]
    """NaN where there is none; `why_none` says why."""
    said: Float[np.ndarray, "facts"]
    """A fitted value before any decision adjusted it, and NaN for a value that decisions do not adjust."""
    ceiling: Float[np.ndarray, "facts"]
    """The most that a fact's rivals leave it."""

    @classmethod
    def none(cls, count: int) -> "Chances":
        return cls(*np.full((3, count), np.nan))

    def where(self, which: np.ndarray) -> "Chances":
        return Chances(*(column[which] for column in self))

    def adjusted(self, adjustment: Adjustment | None, relations: np.ndarray) -> "Chances":
        if adjustment is None:
            return self
        value = np.minimum(adjustment(self.said, relations), np.minimum(self.ceiling, HIGHEST))
        return self._replace(value=np.where(np.isnan(self.said), self.value, value))


def probabilities(
    run: Run,
    knowledge: Knowledge,
    facts: Facts,
    stated: Adjacency,
    false: Adjacency,
    seen: Sequence[Shortlisted] = (),
) -> Chances:
    facts = run.graph.oriented(facts)  # An undirected pair has one probability.
    edges, chances = one_direction(facts), Chances.none(len(facts))
    open_, value = ~stated.holds(edges) & ~false.holds(edges), chances.value
    derived = np.zeros(len(facts))
    derived[open_] = knowledge.derived_confidence(facts[open_])
    value[derived > 0] = derived[derived > 0]
    if (defined := open_ & run.defined_by_rules[facts[:, 1]]).any():
        value[defined] = np.maximum(derived[defined], _best_confidence(knowledge, facts[defined]))
    value[stated.holds(edges)], value[false.holds(edges)] = 1, 0
    fitted = open_ & _calibrated(run)[facts[:, 1]] & (derived < 1)
    if not fitted.any() or not isinstance(calibration := run.calibration, Calibration):
        return chances
    for column, part in zip(
        chances, _fitted(run, calibration, knowledge, facts[fitted], stated, seen), strict=True
    ):
        column[fitted] = part
    return chances.adjusted(calibration.adjustment, facts[:, 1])


def _fitted(
    run: Run,
    calibration: Calibration,
    knowledge: Knowledge,
    facts: Facts,
    stated: Adjacency,
    seen: Sequence[Shortlisted],
) -> Chances:
    names, config, ceiling = calibration.held_out.features, run.config, np.ones(len(facts))
    described = describe_facts(knowledge, facts, names, run.rankers[BLEND], config.shortlist, seen)
    value = calibration.probability(described, config.missing_share, all_facts=not run.graph.is_split)
    if calibration.cautious:
        shares = np.exp(described.features[..., names.index(BLEND_FEATURE)].astype(np.float64))
        ceiling = ceilings(facts, shares, run.exception_rates, stated)
    value = np.minimum(value, ceiling)
    return Chances(value, value * np.nan if calibration.against_false else value, ceiling)


def judged(trained: Trained, decisions: Mapping[Triple, bool]) -> Judged:
    """The decisions on facts that the model could have suggested."""
    run, graph = trained.run, trained.run.graph
    if not isinstance(run.calibration, Calibration) or not len(facts := graph.ids(decisions)):
        return Judged()
    stated, false = (Adjacency.of(each, len(graph.entities)) for each in (graph.all_facts(), run.false_facts))
    knowledge = knowledge_of(run, trained.vectors.whole(), premises=stated)
    true = np.array([decisions[triple] for triple in graph.triples(facts)])
    return Judged().joined(
        Judged(facts[:, 1], probabilities(run, knowledge, facts, stated, false).said, true)
    )


def why_none(run: Run, relation: int) -> str:
    if not isinstance(run.calibration, Calibration):
        return run.calibration.reason
    if relation in run.few_shot or not run.relation_counts[relation]:
        return "the relation has too few facts, and no given rule derives this one"
    return "they were fitted for the run's target relations alone"


def _calibrated(run: Run) -> Bool[np.ndarray, "relations"]:
    relations = np.arange(len(run.graph.relations))
    targeted = np.isin(relations, run.targets) if run.targets else True
    return targeted & ~np.isin(relations, run.few_shot) & (run.relation_counts > 0)


def _best_confidence(knowledge: Knowledge, facts: Facts) -> Float[np.ndarray, "facts"]:
    result = np.zeros(len(facts))

    def best(queries: Queries, here: np.ndarray, query: np.ndarray) -> None:
        matches = knowledge.grounder.matches(*queries.T)
        result[here] = look_up(matches.keys(), matches.values[:, 0], query << 32 | facts[here, 2])

    map_edges(best, one_direction(facts), len(knowledge.entities))
    return result.round(_DIGITS)
