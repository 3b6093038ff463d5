"""Turns questions into answers with a probability and evidence."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from injex_jax.api.answering.answers import Answer, Answers, likeliest_first
from injex_jax.api.answering.conflicts import Conflicts
from injex_jax.api.answering.evidence import Evidence, evidence_of, evidence_of_clue
from injex_jax.api.answering.labels import Labels, Question
from injex_jax.api.answering.limits import Limits
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Triple
from injex_jax.graph.graph import Edges, Facts, fact_of, facts_of, one_direction
from injex_jax.rules.grounding.grounder import Fact
from injex_jax.run.probabilities import Chances, probabilities, why_none
from injex_jax.run.run import Trained
from injex_jax.run.scorers import bulk_layout, forward_if_undirected, knowledge_of, make_scorer
from injex_jax.scoring import search
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.probability.calibration import Calibration
from injex_jax.scoring.ranker.scorers import Shortlisted
from injex_jax.scoring.reasons import RULES_SHOWN
from injex_jax.scoring.scorers import Scorer, scorer_ranks

if TYPE_CHECKING:
    from injex_jax.embedding.distributed.devices import Layout

Ranked = tuple[Edges, Float[np.ndarray, "edges"]]
"""Answers as edges from their query's entity, best first, and their scores."""


class Answerer:
    """Answers from one trained model. Its indexes are built on first use, and threads may share it."""

    def __init__(
        self,
        trained: Trained,
        labels: Labels,
        devices: int | None,
        layout: "Layout | None" = None,
        *,
        blind: bool = False,
    ) -> None:
        """Dense work runs on `layout`, or else in NumPy. If `blind`, no rule builds on a held-out fact."""
        self._trained, self._layout, self._blind = trained, layout, blind
        self.run, self._vectors, self.labels, self._devices = *trained, labels, devices
        self._entities, self._scorers = len(self.run.graph.entities), dict[str, Scorer]()

    @functools.cached_property
    def knowledge(self) -> Knowledge:
        # Runs of formats 1 and 2 keep their answers.
        premises = self.stated if self.run.graph.is_split and self.run.layered and not self._blind else None
        return knowledge_of(self.run, self._vectors.whole(), self._layout, premises)

    @functools.cached_property
    def in_bulk(self) -> "Answerer":
        """The answerer for many queries at once, which uses the devices if that pays."""
        layout = bulk_layout(self._entities, self._devices)
        return (
            Answerer(self._trained, self.labels, self._devices, layout, blind=self._blind) if layout else self
        )

    @functools.cached_property
    def stated(self) -> Adjacency:
        """The facts of every split."""
        graph = self.run.graph
        return Adjacency.of(graph.all_facts(), self._entities) if graph.is_split else self.knowledge.adjacency

    @functools.cached_property
    def false(self) -> Adjacency:
        return Adjacency.of(self.run.false_facts, self._entities)

    @functools.cached_property
    def settled(self) -> Adjacency:
        """What is known to be true or known to be false, and so is not suggested."""
        if not len(self.run.false_facts):
            return self.stated
        return Adjacency.of(
            np.concatenate([self.run.graph.all_facts(), self.run.false_facts]), self._entities
        )

    @functools.cached_property
    def conflicts(self) -> Conflicts | None:
        return Conflicts(self.run, self.stated) if self.run.has_constraints else None

    def ruled_out(self, facts: Facts) -> Bool[np.ndarray, "facts"]:
        return self.conflicts.ruled_out(facts) if self.conflicts else np.zeros(len(facts), bool)

    def scorer(self, name: str) -> Scorer:
        if name not in self._scorers:
            self._scorers[name] = make_scorer(name, self.knowledge, self.run)
        return self._scorers[name]

    def ranks(self, scorer: str, edges: Edges, known: Adjacency) -> Float[np.ndarray, "edges"]:
        """Filtered ranks among all entities."""
        if scorer != "embedding":
            return scorer_ranks(self.scorer(scorer), edges, known)
        from injex_jax.embedding.distributed.devices import Layout  # Answering needs no JAX.
        from injex_jax.embedding.ranking import embedding_ranks

        layout, edges = Layout.of(self._entities, self._devices), forward_if_undirected(self.run, edges)
        return embedding_ranks(*self._vectors.stacked(layout), layout, edges, known)

    def probabilities(self, facts: Facts, seen: Sequence[Shortlisted] = ()) -> Chances:
        chances = probabilities(self.run, self.knowledge, facts, self.stated, self.false, seen)
        out = self.ruled_out(facts)
        chances.value[out], chances.said[out] = 0, np.nan
        return chances

    def fact_scores(self, scorer: str, facts: Facts) -> Float[np.ndarray, "facts"]:
        """Scores that compare across queries."""
        expected = self.knowledge.expected_missing if scorer == "blend" else None
        return search.fact_scores(self.scorer(scorer), facts, self._entities, expected)

    def _scores_of(self, scorer: str, facts: Facts) -> Float[np.ndarray, "facts"]:
        """As answers to their tail queries. An undirected pair has one score."""
        return search.edge_scores(
            self.scorer(scorer), one_direction(self.run.graph.oriented(facts)), self._entities
        )

    def answer(
        self, questions: Sequence[Question], scorer: str, top: int, include_known: bool, limits: Limits
    ) -> list[Answers]:
        """One list for each question, in order. Questions of one kind are scored together."""
        ranked: dict[int, Ranked] = {}
        queries: dict[int, tuple[int, int]] = {}
        facts: dict[int, tuple[int, int, int]] = {}
        for index, (head, relation, tail) in enumerate(questions):
            if relation is None:
                ranked[index] = self._rank_relations(head, tail, scorer, top, include_known)
            elif head is not None and tail is not None:
                facts[index] = head, relation, tail
            elif head is not None:
                queries[index] = head, 2 * relation
            elif tail is not None:
                queries[index] = tail, 2 * relation + 1
        seen: list[Shortlisted] = []
        if queries:
            scoring = self._scorer_of(queries, scorer, seen)
            ranked.update(self._rank_entities(queries, scoring, top, include_known, limits))
        if facts:
            edges = one_direction(np.array(list(facts.values()), np.int32))
            scores = self._scores_of(scorer, facts_of(edges))
            ranked.update({index: (edges[i : i + 1], scores[i : i + 1]) for i, index in enumerate(facts)})
        if not questions:
            return []
        edges, scores = map(
            np.concatenate, zip(*(ranked[index] for index in range(len(questions))), strict=True)
        )
        answers = iter(self.described(edges, scores, self.probabilities(facts_of(edges), seen)))
        calibration = self.run.calibration
        prior = (
            self.run.assumption if isinstance(calibration, Calibration) and calibration.against_false else ""
        )
        return [
            Answers((next(answers) for _ in ranked[index][1]), remarks=[prior])
            for index in range(len(questions))
        ]

    def _scorer_of(self, queries: dict[int, tuple[int, int]], name: str, seen: list[Shortlisted]) -> Scorer:
        """For a lone query, one that adds to `seen`; but the shared one caches the few-shot tasks."""
        (_, row), *others = queries.values()
        if others or row >> 1 in self.run.few_shot:
            return self.scorer(name)
        return make_scorer(name, self.knowledge, self.run, seen)

    def _rank_entities(
        self,
        queries: dict[int, tuple[int, int]],
        scorer: Scorer,
        top: int,
        include_known: bool,
        limits: Limits,
    ) -> dict[int, Ranked]:
        groups: dict[int, list[int]] = {}  # A limit holds for one row; without any, all rows go together.
        for index in sorted(queries, key=lambda index: queries[index][1]):
            groups.setdefault(queries[index][1] if limits else 0, []).append(index)
        ranked, known = {}, None if include_known else self.settled
        scoring = self.conflicts.limiting(scorer, top) if self.conflicts else scorer
        for row, group in groups.items():
            asked = np.array([queries[index] for index in group], np.int32)
            allowed = limits.allowed("head" if row & 1 else "tail", row >> 1)
            best = search.best_answers(scoring, asked, self._entities, top, known, allowed)
            for index, query, (targets, scores) in zip(group, asked, best, strict=True):
                edges = np.column_stack([np.tile(query, (len(targets), 1)), targets]).astype(np.int32)
                ranked[index] = edges, scores
        return ranked

    def _rank_relations(
        self, head: int | None, tail: int | None, scorer: str, top: int, include_known: bool
    ) -> Ranked:
        facts = np.array(
            [(head, relation, tail) for relation in range(len(self.run.graph.relations))], np.int32
        )
        edges, chances = one_direction(facts), np.full(len(facts), np.nan)
        if scorer == "blend":
            scores = self.fact_scores(scorer, facts)
            scores[self.knowledge.adjacency.holds(edges)] = max(scores.max(), 0)
            chances = self.probabilities(facts).value if self.run.ranks_by_probability else chances
        else:
            scores = self._scores_of(scorer, facts)
        order = likeliest_first(chances, scores)
        scores[self.ruled_out(facts)] = -np.inf
        best = order[(scores[order] > -np.inf) & (include_known | ~self.settled.holds(edges[order]))][:top]
        return edges[best], scores[best]

    def described(
        self,
        edges: Edges,
        scores: np.ndarray,
        chances: Chances,
        first: Mapping[Fact, list[Evidence]] | None = None,
    ) -> list[Answer]:
        """The edges as answers, each with its evidence, after any that is to come `first`."""
        facts = facts_of(edges)
        columns = (
            self.run.graph.triples(facts),
            scores.tolist(),
            np.column_stack(chances).tolist(),
            self.stated.holds(edges).tolist(),
            self.false.holds(edges).tolist(),
        )
        evidence = map(self._evidence, edges.tolist(), columns[0], self.ruled_out(facts).tolist())
        leading = ((first or {}).get(fact_of(*edge), []) for edge in edges.tolist())
        shown = [(*lead, *rest)[:RULES_SHOWN] for lead, rest in zip(leading, evidence, strict=True)]
        return list(map(self._answer, edges.tolist(), *columns, self.run.graph.weights_of(facts), shown))

    def _evidence(self, edge: list[int], fact: Triple, ruled_out: bool) -> tuple[Evidence, ...]:
        knowledge, run = self.knowledge, self.run
        if ruled_out and self.conflicts:
            return tuple(self.conflicts.evidence(fact_of(*edge))[:RULES_SHOWN])
        found = [evidence_of(each, knowledge.rules, run.graph) for each in knowledge.reasons(*edge)]
        if not knowledge.clues:
            return tuple(found)
        clues = knowledge.clues.of(*fact_of(*edge))
        found += [evidence_of_clue(clue, fact, run.annotations) for clue in clues]
        return tuple(sorted(found, key=lambda each: -each.confidence)[:RULES_SHOWN])

    def _answer(
        self,
        edge: list[int],
        fact: Triple,
        score: float,
        chances: list[float],
        stated: bool,
        false: bool,
        weight: np.float32,
        evidence: tuple[Evidence, ...],
    ) -> Answer:
        chance, said, ceiling = chances
        used = [t for each in evidence for t in (*each.facts, *(step.fact for step in each.steps))]
        labels = {label for triple in (fact, *used) for label in triple}
        return Answer(
            *fact,
            score,
            evidence,
            stated,
            self.labels.names(sorted(labels)),
            probability=None if math.isnan(chance) else chance,
            no_probability=why_none(self.run, edge[1] >> 1) if math.isnan(chance) else None,
            rejected=false,
            _unadjusted=(said, ceiling),
            weight=float(str(weight)) if stated and not math.isnan(weight) else None,
            short={label: short for label in labels if (short := self.labels.short(label)) != label},
        )
