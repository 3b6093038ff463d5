"""Features of a candidate answer for a relation known only by some rules and a few examples.

No feature reads the relation's own vector or facts beyond the examples, so any relation of the graph can
pose as a new one. Stored rankers depend on these columns: changing one needs a new run format.
"""

import numpy as np

from injex_jax.fewshot.paths import Flows, walkable_ends
from injex_jax.graph.graph import Facts
from injex_jax.inference.knowledge import Knowledge, Queries
from injex_jax.inference.scorers import Allowed, evidence_cells
from injex_jax.model.rule_arrays import RIDGE, RuleArrays, body_product
from injex_jax.model.scoring import conjugate, multiply
from injex_jax.ranker.shortlist import (
    Columns,
    Shortlist,
    choose,
    close,
    graph_columns,
    rule_columns,
    stack,
)
from injex_jax.rules.rule import PAD, RuleTable
from injex_jax.training.injection import IDENTITY_WEIGHT, calibration_rules

SHORTLIST = 128

_MOST_RULES, _MOST_COMPARED, _RULES_AS_EXAMPLES = 128, 16, 10


def _unit(x: np.ndarray) -> np.ndarray:
    return x / (np.linalg.norm(x, axis=-1, keepdims=True) + np.float32(1e-20))


class Task:
    """One direction (`row`) of one relation. `rules` are given; `paths` come from the examples."""

    def __init__(
        self,
        knowledge: Knowledge,
        flows: Flows,
        row: int,
        examples: Facts,
        rules: RuleTable,
        paths: RuleTable,
    ) -> None:
        self._knowledge, self._row = knowledge, row
        self._facts = np.bincount(knowledge.facts[:, 1], minlength=len(knowledge.table) // 2)
        self._facts[row >> 1] = 0
        by_ends = flows.derived(walkable_ends(rules.mirrored() if row & 1 else rules, self._facts))
        rules = rules[(self._facts[rules.bodies >> 1] > 0).all(axis=1, where=rules.bodies != PAD)]
        rules = rules[np.argsort(-rules.applied_confidence, kind="stable")[:_MOST_RULES]]
        self._grounders = [knowledge.grounder.with_rules(table) for table in (rules, paths)]
        sources, answers = (examples[:, 2], examples[:, 0]) if row & 1 else (examples[:, 0], examples[:, 2])
        if row & 1:
            rules, paths = rules.mirrored(), paths.mirrored()
        self._sources = _unit(knowledge.entities[sources[:_MOST_COMPARED]])
        self._answers = _unit(knowledge.entities[answers[:_MOST_COMPARED]])
        from_examples = _unit(multiply(conjugate(self._sources), self._answers)).sum(axis=0)
        self._vectors = _unit(np.stack([self._direction(rules), from_examples]))
        self._constants = {
            "examples": np.log1p(len(self._answers)),
            "no examples": not len(examples),
            "best rule": rules.applied_confidence.max(initial=0),
            "best path": paths.applied_confidence.max(initial=0),
            "distinct answers": len(set(answers.tolist())) / max(len(answers), 1),
            "example cosine": np.sum(self._sources * self._answers) / max(len(self._answers), 1),
            "example degree": np.log1p(knowledge.adjacency.degrees[answers]).sum() / max(len(answers), 1),
        }
        self._priors = self._entity_columns(answers, flows.derived(rules), by_ends, flows.derived(paths))
        share = len(examples) / (len(examples) + _RULES_AS_EXAMPLES)
        self._example_weight = share if len(rules) else 1.0
        self._prior = self._safe_prior(2 * share * np.log1p(np.bincount(answers, minlength=len(by_ends))))

    def _safe_prior(self, repeats: np.ndarray) -> np.ndarray:
        """The part of the safe score that all queries share. Beside rules, few examples have little say."""
        of = self._priors
        rules = 2 * of["profile of derived"] + of["profile of ends"]
        rules += 0.3 * (of["share derived"] + of["share by ends"])
        examples = 2 * (of["closest example"] + of["profile of examples"])
        examples += 0.1 * of["share by paths"] + 0.5 * of["role_degree"]
        return (rules + self._example_weight * examples + repeats + 0.4 * of["degree"]).astype(np.float32)

    def _direction(self, rules: RuleTable) -> np.ndarray:
        """The minimum of the calibrated penalty, which is a ridge regression."""
        table = _unit(self._knowledge.table)
        if not len(rules):
            return np.zeros_like(table[0])
        _, bodies, confidence, weights = calibration_rules(
            RuleArrays(rules.heads, rules.bodies, rules.applied_confidence), self._facts
        )
        directions = _unit(body_product(table, bodies))
        weighted = directions.T * np.float32(weights)
        ridge = np.float32(RIDGE * IDENTITY_WEIGHT) * np.eye(table.shape[1], dtype=np.float32)
        return np.linalg.solve(weighted @ directions + ridge, weighted @ np.float32(confidence))

    def _entity_columns(
        self, answers: np.ndarray, by_rules: np.ndarray, by_ends: np.ndarray, by_paths: np.ndarray
    ) -> Columns:
        """What makes an entity a likely answer, whatever the query."""
        knowledge, profiles = self._knowledge, self._knowledge.profiles
        times = np.bincount(answers, minlength=len(by_rules)).astype(np.float32)
        typical = _unit((by_rules / knowledge.lengths) @ knowledge.entities)
        cosines = np.vstack([typical, self._answers]) @ knowledge.entities.T / knowledge.lengths
        own = profiles.answer_counts(self._row) + profiles.answer_counts(self._row ^ 1)
        return {
            "closest example": cosines[1:].max(axis=0, initial=0),
            "mean example": cosines[1:].sum(axis=0) / max(len(self._answers), 1),
            "like derived": cosines[0],
            "is example": times > 0,
            "share of examples": times / max(len(answers), 1),
            "profile of examples": profiles.likeness(times, self._row),
            "profile of derived": profiles.likeness(by_rules, self._row),
            "role_degree": profiles.role_degree(answers[:_MOST_COMPARED], self._row),
            "derived": np.log(by_rules + 1e-2),
            "share derived": np.log(by_rules / (by_rules.sum() + 1e-9) + 1e-5),
            "share by ends": np.log(by_ends / (by_ends.sum() + 1e-9) + 1e-5),
            "profile of ends": profiles.likeness(by_ends, self._row),
            "share by paths": np.log(by_paths / (by_paths.sum() + 1e-9) + 1e-5),
            "degree": np.log1p(knowledge.adjacency.degrees - own),
            "no facts": knowledge.adjacency.degrees == own,
        }

    def describe(
        self, queries: Queries, known: tuple[np.ndarray, np.ndarray], allowed: Allowed, linked: bool
    ) -> Shortlist:
        knowledge, priors = self._knowledge, self._priors
        sources = _unit(knowledge.entities[queries[:, 0]])
        by_rules, by_examples = (self._standard_scores(sources, vector) for vector in self._vectors)
        links = self._other_links(queries[:, 0]) * linked
        evidence = [grounder.evidence(*queries.T) for grounder in self._grounders]

        priority = (
            np.float32(0.4) * (by_rules + np.float32(self._example_weight) * by_examples)
            + self._prior
            + 2 * links
        )
        for each in evidence:
            priority[evidence_cells(each)] += 4 * np.sqrt(each.values[:, 0])
        close(priority, known, allowed)
        candidates, present = choose(priority, SHORTLIST, evidence[0])

        def pick(scores: np.ndarray) -> np.ndarray:
            return np.take_along_axis(scores, candidates, axis=1)

        safe = np.where(present, pick(priority), 0)
        to_examples = sources @ self._sources.T
        columns = {
            "safe": safe - safe[:, :1],
            "place": np.log1p(np.arange(candidates.shape[1])),
            "by rules": pick(by_rules),
            "by examples": pick(by_examples),
            "cosine": np.einsum("qd,qkd->qk", sources, knowledge.entities[candidates])
            / knowledge.lengths[candidates],
            "closest source": to_examples.max(axis=1, initial=0)[:, None],
            **rule_columns(evidence[0], candidates),
            **rule_columns(evidence[1], candidates, "path "),
            **graph_columns(knowledge, queries, candidates, False),
            "linked": pick(links),
            **{name: column[candidates] for name, column in priors.items()},
            **self._constants,
        }
        return Shortlist(candidates, present, stack(columns, present), priority, known)

    def _standard_scores(self, sources: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """ComplEx scores under a relation vector, in standard deviations over the entities."""
        entities = self._knowledge.entities
        if not vector.any():
            return np.zeros((len(sources), len(entities)), np.float32)
        scores = multiply(sources, vector) @ entities.T
        sample = scores[:, :: 1 + len(entities) // 2048]
        scores -= sample.mean(axis=1, keepdims=True)
        return scores / (sample.std(axis=1, keepdims=True) + np.float32(1e-12))

    def _other_links(self, sources: np.ndarray) -> np.ndarray:
        """Which entities a fact of another relation joins to each source."""
        offsets, rows, targets = self._knowledge.adjacency
        links = np.zeros((len(sources), len(offsets) - 1), np.int8)
        for index, source in enumerate(sources):
            edges = slice(offsets[source], offsets[source + 1])
            links[index, targets[edges][rows[edges] >> 1 != self._row >> 1]] = 1
        return links
