"""Matches the names in a clause to a graph's relations, entities, types and attributes."""

import dataclasses
from collections.abc import Collection, Iterable, Sequence

from injex_jax.base.errors import InjexError, shown
from injex_jax.graph.annotations import Annotations
from injex_jax.io.rules.spelling import Speller, local_labels
from injex_jax.rules.clause import Clause, Comparison, Literal, Term, Variable
from injex_jax.rules.grounding.comparisons import compared
from injex_jax.rules.syntax import format_rule


class Vocabulary:
    """Types and attributes may go by the local names of their IRIs."""

    def __init__(
        self, relation: Speller, relations: Collection[str], entities: Sequence[str], notes: Annotations
    ) -> None:
        self._relation, self._entity = relation, Speller(entities)
        self._relations, self._notes = relations, notes
        self.entities, self.types = set(entities), {name for each in notes.types.values() for name in each}
        self._types, self._attributes = local_labels(self.types), local_labels(notes.attributes)

    def respelled(self, clause: Clause) -> Clause:
        """An atom such as `gender(X,female)` becomes a comparison if `gender` is only an attribute."""
        tests = [Comparison(self._side(left), sign, self._side(right)) for left, sign, right in clause.tests]
        body = []
        for written in clause.body:
            atom, value = self._literal(written), written.terms[-1]
            is_attribute = atom.name not in self._relations and written.name in self._attributes
            if (
                is_attribute
                and len(atom.terms) == 2
                and isinstance(value, str)
                and any(atom.terms[0] in other.terms for other in clause.body if other != written)
            ):
                tests.append(Comparison(self._side(Literal(written.name, written.terms[:1])), "=", value))
            else:
                body.append(atom)
        return dataclasses.replace(
            clause, head=clause.head and self._literal(clause.head), body=tuple(body), tests=tuple(tests)
        )

    def unknown_attributes(self, clause: Clause) -> list[str]:
        """It refuses a comparison that could never hold."""
        sides = (side for test in clause.tests for side in test[::2])
        unknown = [
            side.name
            for side in sides
            if isinstance(side, Literal) and side.name not in self._notes.attributes
        ]
        for test in () if unknown else clause.tests:
            try:
                compared(test, {}, self._notes.attributes)
            except ValueError as error:
                raise InjexError(f"cannot use {shown(format_rule(clause), 200)}: {error}") from None
        return unknown

    def _term(self, term: Term) -> Term:
        return term if isinstance(term, Variable) else self._entity(term)

    def _literal(self, atom: Literal) -> Literal:
        name = self._relation(atom.name) if len(atom.terms) == 2 else self._types.get(atom.name, atom.name)
        return Literal(name, tuple(map(self._term, atom.terms)))

    def _side(self, side: Literal | Variable | float | str) -> Literal | Variable | float | str:
        if not isinstance(side, Literal):
            return side
        return Literal(self._attributes.get(side.name, side.name), tuple(map(self._term, side.terms)))


def names_in(literals: Iterable[Literal], terms: int) -> list[str]:
    """Of the relations, for 2, or of the types, for 1."""
    return [each.name for each in literals if len(each.terms) == terms]
