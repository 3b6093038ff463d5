"""A rule as text: `nationality(X,Y) <= born_in(X,A), city_of(A,Y)`."""

import functools
import re
import unicodedata

from injex_jax.rules.rule import Rule

MAX_LENGTH = 20
"""Atoms in a rule's body."""

_BARE = re.compile(r"""(?:[\w/]|<(?![=-]))[^\s(),;|"]*""")
_BETWEEN = "ABCDEFGHIJKLMNOPQRSTUVW"


def format_rule(rule: Rule) -> str:
    """The rule without its confidence, with variables named as AnyBURL names them."""
    variables = ["X", *_BETWEEN[: len(rule.body) - 1], "Y"]
    atoms = (
        f"{_format_name(name)}({end},{start})" if backward else f"{_format_name(name)}({start},{end})"
        for (name, backward), start, end in zip(rule.body, variables[:-1], variables[1:], strict=True)
    )
    return f"{_format_name(rule.head)}(X,Y) <= {', '.join(atoms)}"


@functools.lru_cache(maxsize=2**16)
def _format_name(name: str) -> str:
    if _BARE.fullmatch(name) and name.isprintable() and unicodedata.is_normalized("NFC", name):
        return name
    return '"' + "".join(map(_escape, name)) + '"'


def _escape(character: str) -> str:
    if character in '\\"':
        return "\\" + character
    if character.isprintable():
        return character
    return f"\\u{ord(character):04x}" if ord(character) <= 0xFFFF else f"\\U{ord(character):08x}"
