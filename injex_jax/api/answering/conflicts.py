"""The facts that a run's constraints rule out, given all that it states."""

import numpy as np
from jaxtyping import Bool

from injex_jax.api.answering.evidence import Evidence, evidence_of
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, facts_of, one_direction
from injex_jax.rules.grounding.constraints import Conflict, Constraints
from injex_jax.rules.grounding.derivation import Derivations
from injex_jax.rules.grounding.grounder import Fact
from injex_jax.rules.grounding.program import Program
from injex_jax.run.run import Run
from injex_jax.scoring.knowledge import Queries
from injex_jax.scoring.reasons import Reason
from injex_jax.scoring.scorers import Allowed, Scorer, Scores
from injex_jax.scoring.selection import top_indices

_CHECKED_MORE = 8
"""A query's best answers are checked, and then so many times as many, until enough are left."""
_MOST_VIOLATIONS = 10_000


class Conflicts:
    def __init__(self, run: Run, stated: Adjacency) -> None:
        assert run.compiled_clauses
        self._run, self._stated = run, stated
        self._constraints = Constraints(
            Program(stated, run.compiled_clauses, Derivations(stated, run.given_rules, run.left_to_clauses))
        )

    def ruled_out(self, facts: Facts) -> Bool[np.ndarray, "facts"]:
        """Which facts are new, and would break a constraint. An undirected one would hold both ways."""
        broken = self._constraints.broken_by(facts)
        undirected = np.isin(facts[:, 1], self._run.graph.undirected_ids)
        broken[undirected] |= self._constraints.broken_by(facts[undirected, ::-1])
        return broken & ~self._stated.holds(one_direction(facts))

    def limiting(self, scorer: Scorer, top: int) -> Scorer:
        """A scorer among whose `top` new answers none is ruled out."""

        def scores(queries: Queries, allowed: Allowed = None) -> Scores:
            result = scorer(queries, allowed)
            if allowed is not None:
                result[:, ~allowed] = -np.inf
            for query in np.flatnonzero(np.isin(queries[:, 1] >> 1, self._constraints.relations)):
                count, left = top, 0
                while left < top and count < _CHECKED_MORE * result.shape[1]:
                    best = top_indices(result[query], count := count * _CHECKED_MORE)
                    edges = np.column_stack([np.tile(queries[query], (len(best), 1)), best]).astype(np.int32)
                    stated = self._stated.holds(edges)
                    # A loop escapes most constraints, whose variables differ, and would be all that is left.
                    out = self.ruled_out(facts_of(edges)) | ((best == edges[:, 0]) & ~stated)
                    result[query, best[out]] = -np.inf
                    left = int(np.sum(~out & ~stated))
            return result

        return scores

    def evidence(self, fact: Fact) -> list[Evidence]:
        ways = [fact, fact[::-1]][: 1 + (fact[1] in self._run.graph.undirected_ids)]
        return [self._evidence(conflict) for way in ways for conflict in self._constraints.conflicts(way)]

    def violations(self) -> dict[Fact, list[Evidence]]:
        """Each stated fact that helps to break a constraint, with all the facts that do so beside it."""
        found: dict[Fact, list[Evidence]] = {}
        for conflict in self._constraints.violations(_MOST_VIOLATIONS):
            oriented = self._run.graph.oriented(np.array(conflict.facts, np.int32).reshape(-1, 3))
            for head, relation, tail in oriented.tolist():
                found.setdefault((head, relation, tail), []).append(self._evidence(conflict))
        return found

    def _evidence(self, conflict: Conflict) -> Evidence:
        return evidence_of(Reason(1.0, conflict.clause, conflict.facts), self._run.rules, self._run.graph)
