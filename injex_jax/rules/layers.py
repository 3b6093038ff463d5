"""Chain rules as clauses, where they share layers with those; and a clause's path as a chain rule."""

import dataclasses
from collections.abc import Collection, Sequence

from injex_jax.graph.graph import Graph
from injex_jax.rules.clause import Clause, Literal, Term, Variable
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.rule import Atom, Rule, RuleTable


def all_clauses(
    clauses: Sequence[Clause],
    chains: RuleTable,
    constants: ConstantTable,
    graph: Graph,
    refuted: Collection[str] = (),
) -> list[Clause]:
    """The clauses, and the given rules of other kinds that feed them or build on them.

    A chain rule over stated facts and other chain rules is left to `Derivations`, which is faster. But that
    cannot hold a conclusion back, so the rules that read a `refuted` relation, of which they derive a false
    fact, become clauses too.
    """
    chains, constants = chains[~chains.counted], constants[~constants.counted]
    named = list(map(Clause.of, constants.to_rules(graph.relations, graph.entities)))
    if not clauses and not named and not refuted:
        return []
    paths = [
        Clause.of(rule, may_repeat=repeats)
        for rule, repeats in zip(chains.to_rules(graph.relations), chains.may_repeat.tolist(), strict=True)
    ]
    everything = [*clauses, *named, *paths]
    heads, read = (
        {each.relation for each in everything},
        {atom.name for each in everything for atom in each.body},
    )
    found = [*clauses, *(each for each in named if each.relation in read or _reads(each, heads))]
    while more := [each for each in paths if _reads(each, {*refuted, *(c.relation for c in found)})]:
        found, paths = found + more, [each for each in paths if each not in more]
    return [*found, *(_mirrored(each) for each in clauses if each.relation in graph.undirected)]


def _reads(clause: Clause, relations: set[str | None]) -> bool:
    return any(atom.name in relations for atom in clause.body)


def _mirrored(clause: Clause) -> Clause:
    assert clause.head
    return dataclasses.replace(clause, head=Literal(clause.head.name, clause.head.terms[::-1]))


def path_of(clause: Clause) -> Rule | None:
    """The chain rule of the shortest path between the head's two variables, if variables form one."""
    if not clause.head or not clause.relation or not all(isinstance(t, Variable) for t in clause.head.terms):
        return None
    start, end = clause.head.terms
    paths: dict[Term, tuple[Atom, ...]] = {start: ()}
    for _ in clause.body:
        for (name, terms), backward in [
            (atom, back)
            for atom in clause.body
            for back in (False, True)
            if len(atom.terms) == 2 and atom.terms[back] in paths
        ]:
            if isinstance(terms[not backward], Variable):
                paths.setdefault(terms[not backward], (*paths[terms[backward]], Atom(name, backward)))
    body = paths.get(end)
    return (
        Rule(clause.relation, body, clause.applied_confidence)
        if body and body != (Atom(clause.relation),)
        else None
    )
