"""A graph with a reviewer's decisions applied: facts accepted and rejected, and labels merged."""

import dataclasses
import logging
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from injex_jax.graph.annotations import MERGES, SAME_ENTITY, SAME_RELATION, Annotations, Triple
from injex_jax.graph.editing import relabelled
from injex_jax.graph.graph import Graph, among

_LOG = logging.getLogger(__name__)


class Merges(NamedTuple):
    """Each label that is merged, with the one that stands for it in the end."""

    entities: dict[str, str]
    relations: dict[str, str]

    @classmethod
    def of(cls, decisions: Mapping[Triple, bool]) -> "Merges":
        into: dict[str, dict[str, str]] = {kind: {} for kind in MERGES}

        def final(kind: str, label: str) -> str:
            while label in into[kind]:
                label = into[kind][label]
            return label

        for (label, kind, other), accepted in decisions.items():
            if accepted and kind in MERGES and final(kind, label) != final(kind, other):
                into[kind][final(kind, label)] = final(kind, other)
        return cls(*({label: final(k, label) for label in into[k]} for k in (SAME_ENTITY, SAME_RELATION)))

    def __call__(self, fact: Triple) -> Triple:
        head, relation, tail = fact
        return (
            self.entities.get(head, head),
            self.relations.get(relation, relation),
            self.entities.get(tail, tail),
        )


def verdicts_of(decisions: Mapping[Triple, bool]) -> dict[Triple, bool]:
    """The decisions on facts, in the labels that the merges leave."""
    merges = Merges.of(decisions)
    return {merges(fact): verdict for fact, verdict in decisions.items() if fact[1] not in MERGES}


class Difference(NamedTuple):
    """An undirected pair counts once."""

    added: list[Triple]
    removed: list[Triple]

    @classmethod
    def between(cls, old: Graph, new: Graph) -> "Difference":
        return cls(_only_in(new, old), _only_in(old, new))

    def after(self, changes: Mapping[Triple, bool]) -> dict[Triple, bool]:
        """Earlier changes and then these, of which those that undo each other are dropped."""
        result = dict(changes)
        for facts, added in ((self.added, True), (self.removed, False)):
            for fact in facts:
                if result.pop(fact, added) == added:
                    result[fact] = added
        return result


def _only_in(graph: Graph, other: Graph) -> list[Triple]:
    facts = graph.each_pair_once().all_facts()
    shared = relabelled(other, graph).all_facts()
    return graph.triples(facts[~among(facts, shared, len(graph.entities))])


def curated(old: Graph, data: Graph, decisions: Mapping[Triple, bool], named: Iterable[str]) -> Graph:
    """The facts of `data`, or the old ones if it has none, with all decisions applied, on the old split.

    Both come with their annotations, and with each undirected pair once. The old labels that stay keep their
    order, ahead of the new ones. Every old relation stays unless it is merged, and so do the entities that
    rules have `named`.
    """
    replaced = len(data.train) > 0
    source, notes = data if replaced else old, old.annotations.updated(data.annotations)
    decisions = {**notes.decisions, **decisions}
    merges, verdicts = Merges.of(decisions), verdicts_of(decisions)
    accepted = [fact for fact, verdict in verdicts.items() if verdict]
    ends = (label for fact in accepted for label in fact[::2])
    relations = [*old.relations, *source.relations, *(fact[1] for fact in accepted)]
    labels = Graph(
        _ordered(old.entities, [*data.entities, *named, *ends], merges.entities),
        _ordered(old.relations, relations, merges.relations),
        *[old.train[:0]] * 3,
    )
    undirected = sorted({*old.undirected, *source.undirected}.intersection(labels.relations))
    labels = dataclasses.replace(labels, undirected=tuple(undirected))
    before, stated = (relabelled(each, labels, *merges) for each in (old, source))
    false = _false_facts(old.annotations, notes, stated if replaced else None, merges, verdicts)
    if replaced:
        _warn_of_contradictions(before, stated, verdicts, old.annotations.changes)
        stated = _on_split_of(before, stated)
    new = labels.oriented(labels.ids(accepted))
    new = np.unique(new[~among(new, stated.all_facts(), len(labels.entities))], axis=0)
    graph = dataclasses.replace(stated, train=np.concatenate([stated.train, new])).without(labels.ids(false))
    notes = dataclasses.replace(
        _merged(notes, merges),
        false_facts=false,
        decisions=decisions,
        changes=Difference.between(source, graph).after({} if replaced else notes.changes),
    )
    return dataclasses.replace(graph, annotations=notes)


def _ordered(old: Iterable[str], wanted: Iterable[str], merged: Mapping[str, str]) -> tuple[str, ...]:
    labels = {merged.get(label, label) for label in wanted}
    return (*(label for label in old if label in labels), *sorted(labels.difference(old)))


def _false_facts(
    old: Annotations, notes: Annotations, data: Graph | None, merges: Merges, verdicts: Mapping[Triple, bool]
) -> tuple[Triple, ...]:
    """One that no reviewer rejected is true once the data newly states it."""
    false = [merges(fact) for fact in notes.false_facts]
    true = {fact for fact, verdict in verdicts.items() if verdict}
    if data:
        true |= _stated(data, false) - {*verdicts, *old.changes}
        true |= {fact[::-1] for fact in true if fact[1] in data.undirected}
    rejected = (fact for fact, verdict in verdicts.items() if not verdict)
    return tuple(dict.fromkeys([*(fact for fact in false if fact not in true), *rejected]))


def _stated(graph: Graph, triples: Iterable[Triple]) -> set[Triple]:
    facts = graph.ids(triples)
    return set(graph.triples(facts[among(graph.oriented(facts), graph.all_facts(), len(graph.entities))]))


def _warn_of_contradictions(
    before: Graph, data: Graph, verdicts: Mapping[Triple, bool], changes: Mapping[Triple, bool]
) -> None:
    then, now = _stated(before, verdicts), _stated(data, verdicts)
    own = {fact for added in changes if changes[added] for fact in (added, added[::-1])}
    cases = {
        "states %s facts that were rejected, such as %s; they stay out": [f for f in now if not verdicts[f]],
        "no longer states %s facts that were confirmed, such as %s; they stay in": [
            fact for fact in then - now - own if verdicts[fact]
        ],
    }
    for message, facts in cases.items():
        if facts:
            message = f"the data contradicts decisions: it {message} unless you change the decision"
            _LOG.warning(message, f"{len(facts):,}", " ".join(min(facts)))


def _on_split_of(old: Graph, new: Graph) -> Graph:
    """Held-out facts stay held out, and new ones are for training. A split that the data gives stands."""
    given = [name for name in ("valid", "test") if name not in new.held_out and len(getattr(new, name))]
    splits = {name: getattr(new, name) for name in given}
    pool = new.without(np.concatenate([new.train[:0], *splits.values()])).all_facts()
    for name in {"valid", "test"}.difference(given):
        held = among(pool, getattr(old, name), len(new.entities))
        splits[name], pool = pool[held], pool[~held]
    held_out = tuple(name for name in old.held_out if name not in given)
    return dataclasses.replace(new, train=pool, held_out=held_out, **splits)


def _merged(notes: Annotations, merges: Merges) -> Annotations:
    """What is known of a merged label passes to the other, and the label and its name become aliases."""
    into = {**merges.relations, **merges.entities}

    def inherited(values: Mapping[str, Any]) -> dict[str, Any]:
        passed = {into[label]: value for label, value in values.items() if label in into}
        return passed | {label: value for label, value in values.items() if label not in into}

    aliases, types = inherited(notes.aliases), inherited(notes.types)
    for label, other in into.items():
        more = label, notes.names.get(label, label), *notes.aliases.get(label, ())
        aliases[other] = tuple(dict.fromkeys([*aliases.get(other, ()), *more]))
        if label in notes.types:
            types[other] = tuple(sorted({*types[other], *notes.types[label]}))
    return dataclasses.replace(
        notes,
        names={label: name for label, name in notes.names.items() if label not in into},
        aliases=aliases,
        types=types,
        descriptions=inherited(notes.descriptions),
        attributes={
            name: dataclasses.replace(each, values=inherited(each.values))
            for name, each in notes.attributes.items()
        },
    )
