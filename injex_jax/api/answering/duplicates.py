"""The pairs of labels that are likeliest to name one thing, with what speaks for and against that."""

import dataclasses
from typing import Any

import numpy as np

from injex_jax.api.answering.evidence import Evidence
from injex_jax.api.answering.labels import Labels
from injex_jax.base.errors import printable
from injex_jax.base.tables import Table, Tabular
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import SAME_ENTITY, SAME_RELATION
from injex_jax.graph.graph import Facts, Graph, facts_of
from injex_jax.graph.lookup import with_name
from injex_jax.run.run import Run
from injex_jax.scoring import duplicates

_FACTS_SHOWN = 4
_LEAST_SAID = 0.3
"""A lower similarity of spellings or of descriptions is not mentioned."""


@dataclasses.dataclass(frozen=True)
class Duplicate:
    """`entity` has no more facts than `other`, and is the one to merge into it. Both may be relations."""

    entity: str
    other: str
    score: float
    """From 0 to 1. It orders the pairs, and is no probability."""
    evidence: tuple[Evidence, ...]
    names: dict[str, str] = dataclasses.field(default_factory=dict, compare=False)
    short: dict[str, str] = dataclasses.field(default_factory=dict, compare=False)

    def to_dict(self) -> dict[str, Any]:
        result = {**vars(self), "evidence": [each.to_dict() for each in self.evidence]}
        return {key: value for key, value in result.items() if key != "short" and value != {}}

    def shown(self, label: str) -> str:
        return with_name(self.short.get(label, label), self.names.get(label))

    def __str__(self) -> str:
        lines = [printable(f"{self.score:.3f}  {self.shown(self.entity)} = {self.shown(self.other)}")]
        for each in self.evidence:
            lines += [
                f"{'':9}{printable(each.rule)}",
                *(f"{'':14}{line}" for line in each.lines(self.shown)[1:]),
            ]
        return "\n".join(lines)


class Duplicates(Tabular, list[Duplicate]):
    """The likeliest first."""

    def table(self) -> Table:
        rows = [(d.entity, d.other, d.score, " | ".join(each.rule for each in d.evidence)) for d in self]
        return Table(("entity", "other", "score", "evidence"), rows)

    def __repr__(self) -> str:
        return "\n".join(map(str, self)) or "no pairs"


def likeliest_duplicates(run: Run, labels: Labels, top: int, *, of_relations: bool) -> Duplicates:
    graph, notes, facts = run.graph, run.annotations, run.graph.all_facts()
    own, kind = (graph.relations, SAME_RELATION) if of_relations else (graph.entities, SAME_ENTITY)
    decided = {frozenset(triple[::2]) for triple in notes.decisions if triple[1] == kind}
    pairs = (duplicates.relation_pairs if of_relations else duplicates.entity_pairs)(own, notes, facts, top)
    sizes = np.bincount(facts[:, 1] if of_relations else facts[:, ::2].ravel(), minlength=len(own))
    scores, found = pairs.scores, Duplicates()
    order = np.argsort(-scores, kind="stable").tolist()
    order = [i for i in order if frozenset((own[pairs.first[i]], own[pairs.second[i]])) not in decided][:top]
    stated = Adjacency.of(facts, len(graph.entities))
    against = (
        None
        if of_relations
        else duplicates.conflicts(facts, len(own), pairs.first[order], pairs.second[order])
    )
    for place, index in enumerate(order):
        ends = int(pairs.first[index]), int(pairs.second[index])
        evidence = _of_features({name: float(column[index]) for name, column in pairs.features.items()})
        if against is None:
            evidence += _of_relations(graph, facts, *ends)
        else:
            evidence += _of_entities(graph, stated, ends, against[1:, against[0] == place])
        entity, other = (own[end] for end in sorted(ends, key=lambda end: (sizes[end], -len(own[end]))))
        used = [entity, other, *(label for each in evidence for fact in each.facts for label in fact)]
        short = {label: labels.short(label) for label in used}
        found.append(
            Duplicate(entity, other, float(scores[index]), tuple(evidence), labels.names(used), short)
        )
    return found


def _of_features(features: dict[str, float]) -> list[Evidence]:
    spelling, descriptions = features["spelling"], features.get("descriptions", 0)
    same, marked = features["same words"], features.get("a word marks the type")
    sentences = {
        "the names have the same words": same,
        "one name is part of the other": not same and not features["each lacks"],
        f"the names are spelt {spelling:.0%} alike": spelling * (spelling >= _LEAST_SAID and not same),
        f"the descriptions are {descriptions:.0%} alike": descriptions * (descriptions >= _LEAST_SAID),
        "their attributes agree": features.get("attributes agree"),
        "against: their attributes differ": features.get("attributes differ"),
        "against: their types differ": features.get("types differ"),
        "against: one name has a word that never goes with the other's type": marked,
        "against: the names have different numbers or codes": features["numbers differ"],
    }
    return [
        Evidence(text, min(float(value), 1), (), kind="pair") for text, value in sentences.items() if value
    ]


def _with_facts(graph: Graph, text: str, share: float, facts: Facts) -> list[Evidence]:
    return [Evidence(text, share, tuple(graph.triples(facts[:_FACTS_SHOWN])), kind="pair")] * (len(facts) > 0)


def _of_entities(
    graph: Graph, stated: Adjacency, ends: tuple[int, int], conflicts: np.ndarray
) -> list[Evidence]:
    first, second = (
        np.column_stack([np.full(stop - start, end), stated.rows[start:stop], stated.targets[start:stop]])
        for end in ends
        for start, stop in [stated.offsets[end : end + 2]]
    )
    shared, *places = np.intersect1d(first[:, 2], second[:, 2], return_indices=True)
    rarest = np.argsort(stated.degrees[shared], kind="stable")
    both = np.stack([first[places[0]], second[places[1]]], axis=1)[rarest].reshape(-1, 3)
    share = len(shared) / max(len(np.union1d(first[:, 2], second[:, 2])), 1)
    clashes = [
        (end, row, answer) for row, *answers in conflicts.T for end, answer in zip(ends, answers, strict=True)
    ]
    return [
        *_with_facts(graph, f"neighbours in common: {len(shared):,}", share, facts_of(both)),
        *_with_facts(graph, "against: a fact joins the two", 1, facts_of(first[first[:, 2] == ends[1]])),
        *_with_facts(
            graph,
            "against: they differ where one answer is usual",
            1,
            facts_of(np.array(clashes, np.int32).reshape(-1, 3)),
        ),
    ]


def _of_relations(graph: Graph, facts: Facts, first: int, second: int) -> list[Evidence]:
    own = [facts[facts[:, 1] == relation] for relation in (first, second)]
    keys = [each[:, 0].astype(np.int64) << 32 | each[:, 2] for each in own]
    shared, *places = np.intersect1d(keys[0], keys[1], return_indices=True)
    both = np.stack([each[place] for each, place in zip(own, places, strict=True)], axis=1).reshape(-1, 3)
    share = len(shared) / max(min(map(len, own)), 1)
    return _with_facts(graph, f"pairs of entities that both join: {len(shared):,}", share, both)
