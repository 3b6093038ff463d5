"""Rules as text: `nationality(X,Y) <= born_in(X,A), city_of(A,Y)`."""

import collections
import functools
import re
import unicodedata
from collections.abc import Iterable

from injex_jax.base.tables import Table, Tabular
from injex_jax.rules.clause import Clause, Literal, Term, Variable
from injex_jax.rules.constant_rule import AnyRule
from injex_jax.rules.rule import Rule

MAX_LENGTH = 20
"""Atoms in a rule's body."""

FALSE = "false"
"""The head of a constraint."""

SELF = "me_myself_i"
"""AnyBURL's term for the other argument of the same atom."""

_BARE = re.compile(r"""(?:[\w/]|<(?![=-]))[^\s(),;|"]*""")
_SHOWN = 20


def format_rule(rule: AnyRule | Clause) -> str:
    """The rule without its confidence."""
    clause = rule if isinstance(rule, Clause) else Clause.of(rule)
    uses = _uses(rule).items() if isinstance(rule, Clause) else ()
    # A constant that is repeated might be read as a variable.
    quoted = frozenset(term for term, count in uses if count > 1 and isinstance(term, str))
    show = functools.partial(_format, quoted=quoted)
    tests = (f"{show(left)} {operator} {show(right)}" for left, operator, right in clause.tests)
    return f"{show(clause.head) if clause.head else FALSE} <= {', '.join([*map(show, clause.body), *tests])}"


def _uses(clause: Clause) -> collections.Counter[Term]:
    return collections.Counter(
        [*clause.outer_terms(), *(term for each in clause.body for term in each.terms)]
    )


def _format(part: Literal | Variable | float | str, quoted: frozenset[str]) -> str:
    if isinstance(part, Literal):
        terms = (
            _format(term, quoted) if isinstance(term, Variable) or term in quoted else _format_constant(term)
            for term in part.terms
        )
        return f"{_format_name(part.name)}({','.join(terms)})"
    if isinstance(part, Variable):
        return part.name
    return _quoted(part) if isinstance(part, str) else repr(part).removesuffix(".0")


def _format_constant(label: str) -> str:
    """Quoted also where it would be read as a variable."""
    return _quoted(label) if is_variable(label) or label == SELF else _format_name(label)


def is_variable(term: str) -> bool:
    """Whether a term is a variable whatever stands round it."""
    return (len(term) == 1 and term.isalpha()) or term == "_" or term.startswith(("?", "$"))


@functools.lru_cache(maxsize=2**16)
def _format_name(name: str) -> str:
    if _BARE.fullmatch(name) and name.isprintable() and unicodedata.is_normalized("NFC", name):
        return name
    return _quoted(name)


def _quoted(name: str) -> str:
    return '"' + "".join(map(_escape, name)) + '"'


def _escape(character: str) -> str:
    if character in '\\"':
        return "\\" + character
    if character.isprintable():
        return character
    return f"\\u{ord(character):04x}" if ord(character) <= 0xFFFF else f"\\U{ord(character):08x}"


class Rules(Tabular, list[Rule]):
    """Shows its best-supported rules as a table. `notes` says where the search for them was cut short."""

    def __init__(self, rules: Iterable[Rule], notes: Iterable[str] = ()) -> None:
        super().__init__(rules)
        self.notes = tuple(notes)

    def table(self) -> Table:
        shown = sorted(self, key=lambda rule: -(rule.confidence**2) * (rule.support or 1))[:_SHOWN]
        rows = [(format_rule(r), r.confidence, "" if r.support is None else r.support) for r in shown]
        return Table(("rule", "confidence", "support"), rows, f"{len(shown)} of {len(self):,} rules")
