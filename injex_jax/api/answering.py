"""Turns questions in labels into answers with evidence."""

import functools
import numbers
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts, Triple, fact_of
from injex_jax.graph.lookup import Lookup
from injex_jax.inference import search
from injex_jax.inference.answers import Answer, Answers, Evidence
from injex_jax.pipeline.scoring import knowledge_of, make_scorer
from injex_jax.rules.syntax import format_rule
from injex_jax.store.run import Run, Vectors

Question = tuple[int | None, int | None, int | None]
"""Ids of head, relation and tail; None for the one asked for."""

_RULES_SHOWN = 3


class Labels:
    """A run's labels and readable names, for looking up what a user typed."""

    def __init__(self, run: Run) -> None:
        self.entity = Lookup("entity", run.graph.entity_ids, run.names)
        self.relation = Lookup("relation", run.graph.relation_ids, run.names)

    def question(self, head: str | None, relation: str | None, tail: str | None) -> Question:
        if [head, relation, tail].count(None) > 1:
            raise InjexError(
                "give two of --head, --relation and --tail to rank the third, or all three to score a fact. "
                "`injex missing` lists the likeliest facts of a relation"
            )
        return (
            None if head is None else self.entity(head),
            None if relation is None else self.relation(relation),
            None if tail is None else self.entity(tail),
        )

    def resolved(self, triple: Triple) -> Triple:
        """The triple with readable names turned into labels; what is neither stays, as a new label."""
        head, relation, tail = triple
        return self.entity.label(head), self.relation.label(relation), self.entity.label(tail)

    def facts(self, triples: Iterable[Triple]) -> Facts:
        """Distinct facts as ids."""
        ids = {
            (self.entity(head), self.relation(relation), self.entity(tail))
            for head, relation, tail in triples
        }
        return np.array(sorted(ids), np.int32).reshape(-1, 3)


class Answerer:
    def __init__(self, run: Run, vectors: Vectors) -> None:
        self._run, self._entities = run, len(run.graph.entities)
        self.knowledge = knowledge_of(run, vectors)
        self.scorer = functools.cache(lambda name: make_scorer(name, self.knowledge, run))

    @functools.cached_property
    def _known(self) -> Adjacency:
        graph = self._run.graph
        return Adjacency.of(np.concatenate([graph.train, graph.valid, graph.test]), self._entities)

    def answer(
        self, questions: Sequence[Question], name: str, top: int, include_known: bool
    ) -> list[Answers]:
        """One list for each question, in order. Questions for an entity are scored in batches."""
        _check_top(top)
        results: dict[int, Answers] = {}
        queries: dict[int, tuple[int, int]] = {}
        edges: dict[int, tuple[int, int, int]] = {}
        for index, (head, relation, tail) in enumerate(questions):
            if relation is None:
                results[index] = self._relations(head, tail, name, top, include_known)
            elif head is not None and tail is not None:
                edges[index] = head, 2 * relation, tail
            elif head is not None:
                queries[index] = head, 2 * relation
            elif tail is not None:
                queries[index] = tail, 2 * relation + 1
        results.update(self._ranked(queries, name, top, include_known))
        results.update(zip(edges, self._scored(list(edges.values()), name), strict=True))
        return [results[index] for index in range(len(questions))]

    def _ranked(
        self, queries: dict[int, tuple[int, int]], name: str, top: int, include_known: bool
    ) -> Iterator[tuple[int, Answers]]:
        order = sorted(queries, key=lambda index: queries[index][1])
        asked = np.array([queries[index] for index in order], np.int32).reshape(-1, 2)
        known = None if include_known else self._known
        best = search.best_answers(self.scorer(name), asked, self._entities, top, known)
        for index, (targets, scores) in zip(order, best, strict=True):
            yield index, self._answers(np.array([(*queries[index], t) for t in targets], np.int32), scores)

    def _scored(self, asked: list[tuple[int, int, int]], name: str) -> list[Answers]:
        edges = np.array(asked, np.int32).reshape(-1, 3)
        scores = search.edge_scores(self.scorer(name), edges, self._entities)
        return [Answers([answer]) for answer in self._answers(edges, scores)]

    def _relations(
        self, head: int | None, tail: int | None, name: str, top: int, include_known: bool
    ) -> Answers:
        facts = np.array(
            [(head, relation, tail) for relation in range(len(self._run.graph.relations))], np.int32
        )
        edges = facts * np.array([1, 2, 1], np.int32)
        if name == "blend":
            scores = search.fact_scores(
                self.scorer(name), facts, self._entities, search.ExpectedMissing(self.knowledge)
            )
            scores[self.knowledge.adjacency.holds(edges)] = max(scores.max(), 0)
        else:
            scores = search.edge_scores(self.scorer(name), edges, self._entities)
        if not include_known:
            scores[self._known.holds(edges)] = -np.inf
        best = search.top_indices(scores, top)
        return self._answers(edges[best], scores[best])

    def missing(self, relations: Sequence[int], name: str, top: int) -> Answers:
        _check_top(top)
        facts, scores = search.likeliest_missing(
            self.scorer(name), self.knowledge, relations, top, self._known, conditional=name == "blend"
        )
        return self._answers(facts * np.array([1, 2, 1], np.int32), scores)

    def _answers(self, edges: np.ndarray, scores: np.ndarray) -> Answers:
        edges = edges.reshape(-1, 3)
        known = self._known.holds(edges).tolist()
        return Answers(
            self._answer(*edge, *rest)
            for edge, *rest in zip(edges.tolist(), scores.tolist(), known, strict=True)
        )

    def _answer(self, source: int, row: int, target: int, score: float, known: bool) -> Answer:
        graph, rules, names = self._run.graph, self.knowledge.rules, self._run.names
        evidence = tuple(
            Evidence(
                format_rule(rules.rule(index, graph.relations)),
                float(rules[index : index + 1].applied_confidence[0]),
                tuple(graph.triples(np.array(facts))),
            )
            for index, facts in (
                self.knowledge.grounder.explain(source, row, target, _RULES_SHOWN) if len(rules) else ()
            )
        )
        fact = graph.triples(np.array([fact_of(source, row, target)]))[0]
        labels = [*fact, *(label for each in evidence for triple in each.facts for label in triple)]
        return Answer(
            *fact, score, evidence, known, {label: names[label] for label in labels if label in names}
        )


def _check_top(top: int) -> None:
    if not isinstance(top, numbers.Integral) or top < 1:
        raise InjexError(f"--top must be a whole number of at least 1, not {top!r}")
