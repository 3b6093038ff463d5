"""Rules as text: `nationality(X,Y) <= born_in(X,A), city_of(A,Y)`."""

import functools
import re
import unicodedata
from collections.abc import Iterable

from injex_jax.base.tables import Table, Tabular
from injex_jax.rules.constant_rule import AnyRule
from injex_jax.rules.rule import Atom, Rule

MAX_LENGTH = 20
"""Atoms in a rule's body."""

SELF = "me_myself_i"
"""AnyBURL's term for the other argument of the same atom."""

_BARE = re.compile(r"""(?:[\w/]|<(?![=-]))[^\s(),;|"]*""")
_SHOWN = 20
_BETWEEN = "ABCDEFGHIJKLMNOPQRSTUVW"


def format_rule(rule: AnyRule) -> str:
    """The rule without its confidence, with variables named as AnyBURL names them."""
    between = _BETWEEN[: len(rule.body)]
    if isinstance(rule, Rule):
        head, terms = _format_atom(Atom(rule.head), "X", "Y"), ["X", *between[:-1], "Y"]
    else:
        variable = "Y" if rule.head.backward else "X"
        head = _format_atom(rule.head, variable, _format_constant(rule.constant))
        terms = [variable, *between[:-1], between[-1] if rule.end is None else _format_constant(rule.end)]
    return f"{head} <= {', '.join(map(_format_atom, rule.body, terms, terms[1:]))}"


def _format_atom(atom: Atom, start: str, end: str) -> str:
    name, backward = atom
    return f"{_format_name(name)}({end},{start})" if backward else f"{_format_name(name)}({start},{end})"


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
