"""Any Horn rule, or a constraint, over labels."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from injex_jax.rules.constant_rule import AnyRule
from injex_jax.rules.rule import SMOOTHING, Atom, Rule

BETWEEN = "ABCDEFGHIJKLMNOPQRSTUVW"
"""Names of the variables besides X and Y."""


class Variable(NamedTuple):
    name: str


Term = Variable | str
"""A string is an entity's label."""


class Literal(NamedTuple):
    """`relation(X,Y)`, or with one term `Type(X)`."""

    name: str
    terms: tuple[Term, ...]


class Comparison(NamedTuple):
    """Each side is an attribute of a term, as in `born(X)`, or a number or a text; or both are variables."""

    left: Literal | Variable | float | str
    operator: str
    right: Literal | Variable | float | str


@dataclasses.dataclass(frozen=True)
class Clause:
    """`head <= body, tests`. Without a head it is a *constraint*: its body must never hold.

    Its variables bind distinct entities, and none of its constants, unless they `may_repeat`.
    """

    head: Literal | None
    body: tuple[Literal, ...]
    tests: tuple[Comparison, ...] = ()
    confidence: float = 1.0
    body_count: int | None = None
    support: int | None = None
    may_repeat: bool = False

    @property
    def counted(self) -> bool:
        return self.body_count is not None and self.support is not None

    @property
    def applied_confidence(self) -> float:
        """A constraint is hard, whatever its counts."""
        if self.head is None:
            return 1.0
        return (
            self.confidence
            if self.support is None or self.body_count is None
            else self.support / (self.body_count + SMOOTHING)
        )

    @property
    def relation(self) -> str | None:
        """The one that it derives facts of, if any."""
        return self.head.name if self.head and len(self.head.terms) == 2 else None

    def outer_terms(self) -> Iterator[Term]:
        """Those of the head and of the tests, whose variables the body must bind."""
        yield from self.head.terms if self.head else ()
        for side in (side for test in self.tests for side in test[::2]):
            if isinstance(side, Variable):
                yield side
            elif isinstance(side, Literal):
                yield from side.terms

    def terms(self) -> list[Term]:
        """Each once, in the order in which they first occur."""
        head = self.head.terms if self.head else ()
        return list(
            dict.fromkeys([*head, *(term for each in self.body for term in each.terms), *self.outer_terms()])
        )

    def to_json(self) -> dict[str, Any]:
        """A variable becomes a list of one item, and a literal one of two."""
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Clause":
        def part(item: Any) -> Any:
            if not isinstance(item, list):
                return item
            return Variable(*item) if len(item) == 1 else Literal(item[0], tuple(map(part, item[1])))

        tests = tuple(Comparison(*map(part, test)) for test in data["tests"])
        return cls(
            **{**data, "head": part(data["head"]), "body": tuple(map(part, data["body"])), "tests": tests}
        )

    @classmethod
    def of(cls, rule: AnyRule, *, may_repeat: bool = False) -> "Clause":
        """With variables named as AnyBURL names them."""
        between: list[Term] = [Variable(name) for name in BETWEEN[: len(rule.body)]]
        if isinstance(rule, Rule):
            terms = [Variable("X"), *between[:-1], Variable("Y")]
            head = _literal(Atom(rule.head), terms[0], terms[-1])
        else:
            start = Variable("Y" if rule.head.backward else "X")
            terms = [start, *between[:-1], between[-1] if rule.end is None else rule.end]
            head = _literal(rule.head, start, rule.constant)
        body = tuple(map(_literal, rule.body, terms, terms[1:]))
        return cls(head, body, (), rule.confidence, rule.body_count, rule.support, may_repeat)


def _literal(atom: Atom, start: Term, end: Term) -> Literal:
    name, backward = atom
    return Literal(name, (end, start) if backward else (start, end))


def exclusion(kind: str, *names: str) -> Clause:
    """One of the usual constraints, with OWL's meaning."""
    x, y, a = map(Variable, "XYA")
    first, last = names[0], names[-1]
    bodies: dict[str, list[tuple[str, tuple[Term, ...]]]] = {
        "functional": [(first, (x, y)), (first, (x, a))],
        "inverse functional": [(first, (x, y)), (first, (a, y))],
        "asymmetric": [(first, (x, y)), (first, (y, x))],
        "irreflexive": [(first, (x, x))],
        "disjoint relations": [(first, (x, y)), (last, (x, y))],
        "disjoint types": [(first, (x,)), (last, (x,))],
    }
    tests = {"functional": (Comparison(y, "!=", a),), "inverse functional": (Comparison(x, "!=", a),)}
    return Clause(None, tuple(Literal(*each) for each in bodies[kind]), tests.get(kind, ()), may_repeat=True)


def single_valued(clause: Clause) -> Atom | None:
    """The relation and direction that a constraint allows one answer, if that is all it says."""
    if clause.head or len(clause.body) != 2 or any(test[1] != "!=" for test in clause.tests):
        return None
    (name, first), (other, second) = clause.body
    terms = {*first, *second}
    if name != other or len(terms) != 3 or not all(isinstance(term, Variable) for term in terms):
        return None
    return next((Atom(name, bool(end)) for end in (0, 1) if first[end] == second[end]), None)


def renamed(clause: Clause, entities: Mapping[str, str], relations: Mapping[str, str]) -> Clause:
    """The clause with some labels replaced."""

    def part(item: Any) -> Any:
        if isinstance(item, Literal):
            name = relations.get(item.name, item.name) if len(item.terms) == 2 else item.name
            return Literal(name, tuple(map(part, item.terms)))
        return entities.get(item, item) if isinstance(item, str) else item

    def side(item: Any) -> Any:
        return part(item) if isinstance(item, Literal) else item

    tests = tuple(Comparison(side(left), operator, side(right)) for left, operator, right in clause.tests)
    return dataclasses.replace(
        clause, head=part(clause.head), body=tuple(map(part, clause.body)), tests=tests
    )
