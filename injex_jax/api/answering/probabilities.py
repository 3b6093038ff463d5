"""The probability of any fact, from whichever source can give one."""

import numpy as np
from jaxtyping import Bool, Float

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, look_up, one_direction
from injex_jax.run.run import BLEND, Run
from injex_jax.scoring.knowledge import Knowledge, Queries
from injex_jax.scoring.probability.calibration import Calibration
from injex_jax.scoring.probability.features import describe_facts
from injex_jax.scoring.scorers import map_edges

_DIGITS = 6
"""Of a rule's confidence, which evidence holds as a float32."""


def probabilities(
    run: Run, knowledge: Knowledge, facts: Facts, stated: Adjacency, false: Adjacency
) -> Float[np.ndarray, "facts"]:
    """NaN where there is none; `why_none` says why."""
    facts = run.graph.oriented(facts)  # An undirected pair has one probability.
    edges, result = one_direction(facts), np.full(len(facts), np.nan)
    open_ = ~stated.holds(edges) & ~false.holds(edges)
    derived = np.zeros(len(facts))
    derived[open_] = knowledge.derived_confidence(facts[open_])
    result[derived > 0] = derived[derived > 0]
    if (defined := open_ & run.defined_by_rules[facts[:, 1]]).any():
        result[defined] = np.maximum(derived[defined], _best_confidence(knowledge, facts[defined]))
    fitted = open_ & _calibrated(run)[facts[:, 1]] & (derived < 1)
    if fitted.any() and isinstance(calibration := run.calibration, Calibration):
        names, config = calibration.held_out.features, run.config
        described = describe_facts(knowledge, facts[fitted], names, run.rankers[BLEND], config.shortlist)
        all_facts = not len(run.graph.valid) + len(run.graph.test)
        result[fitted] = calibration.probability(described, config.missing_share, all_facts=all_facts)
    result[stated.holds(edges)], result[false.holds(edges)] = 1, 0
    return result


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
