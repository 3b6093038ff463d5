"""The pieces that rules are written in."""

import functools
import re

from injex_jax.base.errors import InjexError
from injex_jax.graph.lookup import clean_label
from injex_jax.io.text import unescape
from injex_jax.rules.syntax import MAX_LENGTH

IF = ("<=", ":-", "<-", "\u2190", "\u21d0")
THEN = ("=>", "->", "\u2192", "\u21d2")
ARROW = re.compile("|".join(IF + THEN))

QUOTED = r""""(?:[^"\\]|\\.)++"|'(?:[^'\\]|\\.)++'|\u201c[^\u201d]++\u201d"""
NAME = rf"""{QUOTED}|<[^<>\s]++>(?=\s*+\()|[^\s(),"]++"""
TERM = rf"{QUOTED}|[^\s(),]++"
AND = r"&&|[,&^\u2227]|(?i:and)\s"


def check_length(atoms: int) -> None:
    if atoms > MAX_LENGTH:
        raise InjexError(
            f"the rule's body is longer than the limit of {MAX_LENGTH} atoms; shorten or remove it"
        )


@functools.lru_cache(maxsize=2**16)
def label_of(name: str) -> str:
    quoted = len(name) > 2 and name[0] + name[-1] in ('""', "''", "\u201c\u201d")
    return unescape(name[1:-1]) if quoted else clean_label(name)
