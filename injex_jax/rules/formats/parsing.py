"""The text of one rule to a chain, or to the reason why it is not one."""

import collections
import functools
import re
from collections.abc import Sequence

from injex_jax.base.errors import InjexError
from injex_jax.graph.graph import clean_label
from injex_jax.reading.text import shown, unescape
from injex_jax.rules.rule import Atom
from injex_jax.rules.syntax import MAX_LENGTH

Chain = tuple[str, tuple[Atom, ...]]
"""A head, and a body in path order."""

CONSTANT = "has a constant"
DANGLING = "has a dangling variable"
EMPTY_BODY = "has an empty body"
REFLEXIVE = "relates an entity to itself"
NOT_A_PATH = "body is not one path"

_IF = ("<=", ":-", "<-", "\u2190", "\u21d0")
_THEN = ("=>", "->", "\u2192", "\u21d2")
ARROW = re.compile("|".join(_IF + _THEN))

_QUOTED = r""""(?:[^"\\]|\\.)++"|'(?:[^'\\]|\\.)++'|\u201c[^\u201d]++\u201d"""
_NAME = rf"""{_QUOTED}|<[^<>\s]++>(?=\s*+\()|[^\s(),"]++"""
_TERM = rf"{_QUOTED}|[^\s(),]++"
_ATOM = re.compile(
    rf"\s*+((?:{ARROW.pattern}|&&|[,&^\u2227]|(?i:and)\s)?+)\s*+({_NAME})\s*+\(\s*+({_TERM})\s*+,\s*+({_TERM})\s*+\)"
)
_END = re.compile(rf"\s*+({ARROW.pattern})?[\s.,;|]*+(?:#.*)?")
_LETTERS = re.compile(r"\(([A-Z]),([A-Z])\)")
_AMIE_TERM = re.compile(r'"[^"]*+"\S*+|<[^<>]*+>(?!\S)|\S++')
_EXAMPLE = "nationality(X,Y) <= born_in(X,A), city_of(A,Y)"

_Terms = tuple[tuple[str, str], ...]


def parse_rule(text: str, *, anyburl: bool) -> Chain | str:
    """The chain that `text` states, or why it is skipped. In `anyburl` text, variables have one letter."""
    if "=>" in text and text.startswith(("?", "<")) and (chain := _parse_amie(text)):
        return chain
    names, glue, terms = [], [], []
    position = 0
    while position < len(text) and (atom := _ATOM.match(text, position)):
        glue.append(atom[1])
        names.append(atom[2])
        terms.append((atom[3], atom[4]))
        position = atom.end()
        _check_length(len(names) - 1)
    end = _END.fullmatch(text, position)
    if end and len(names) == 1 and not glue[0] and end[1] in _IF:
        return EMPTY_BODY
    if end and not end[1] and (head := _head_index(tuple(glue))) is not None:
        return _chain(names, tuple(terms), head, anyburl)
    if anyburl and (chain := _parse_unescaped(text)):
        return chain
    if "=>" in text and (chain := _parse_amie(text)):
        return chain
    raise InjexError(
        f"expected a rule such as `0.8 {_EXAMPLE}`, found {shown(text)}; quote names that hold spaces"
    )


def _check_length(atoms: int) -> None:
    if atoms > MAX_LENGTH:
        raise InjexError(
            f"the rule's body is longer than the limit of {MAX_LENGTH} atoms; shorten or remove it"
        )


@functools.lru_cache(maxsize=256)
def _head_index(glue: tuple[str, ...]) -> int | None:
    """Which atom is the head, given what stands before each; None unless there is one arrow, at an end."""
    if len(glue) < 2 or glue[0] or sum(each in _IF + _THEN for each in glue) != 1:
        return None
    if glue[1] in _IF and all(glue[1:]):
        return 0
    return len(glue) - 1 if glue[-1] in _THEN else None  # AMIE's Datalog form has only spaces between atoms.


def _parse_unescaped(text: str) -> Chain | str | None:
    """AnyBURL quotes nothing, so its constants and relations may hold commas, brackets and spaces."""
    head, arrow, body = text.partition(" <=")
    if not arrow or not head.endswith(")") or (body.strip() and not body.endswith(")")):
        return None
    if not _LETTERS.fullmatch(head[-5:]):
        has_variable = re.search(r"\([A-Z],", head) or re.fullmatch(r",[A-Z]\)", head[-3:])
        return (CONSTANT if body.strip() else EMPTY_BODY) if has_variable and "(" in head else None
    pieces = _LETTERS.split(text)
    before = pieces[:-1:3]
    _check_length(len(before) - 1)
    if pieces[-1] or len(before) < 2 or not before[1].startswith(" <= "):
        return None
    names = [before[0], before[1][4:], *(piece[2:] if piece.startswith(", ") else "" for piece in before[2:])]
    if not all(name.strip() and name.count("(") == name.count(")") and "), " not in name for name in names):
        return None
    return _chain(names, tuple(zip(pieces[1::3], pieces[2::3], strict=True)), 0, True)


def _parse_amie(text: str) -> Chain | str | None:
    """`?a  r1  ?e  ?e  r2  ?b   => ?a  h  ?b`."""
    words = _AMIE_TERM.findall(text)
    if len(words) % 3 != 1 or len(words) < 4 or words.pop(-4) != "=>":
        return None
    _check_length(len(words) // 3 - 1)
    terms = tuple(zip(words[0::3], words[2::3], strict=True))
    if not all(any(term.startswith("?") for term in pair) for pair in terms):
        return None
    if len(terms) == 1:
        return EMPTY_BODY
    if not all(term.startswith("?") for pair in terms for term in pair):
        return CONSTANT
    return _chain([without_brackets(name) for name in words[1::3]], terms, len(terms) - 1, False)


def without_brackets(name: str) -> str:
    """`<name>` as `name`."""
    return name[1:-1] if name.startswith("<") and name.endswith(">") and name[1:-1].strip() else name


def _chain(names: Sequence[str], terms: _Terms, head: int, anyburl: bool) -> Chain | str:
    path = _path(terms, head, anyburl)
    if isinstance(path, str):
        return path
    return _atom(names[head], False).relation, tuple(
        [_atom(names[index], backward) for index, backward in path]
    )


@functools.lru_cache(maxsize=2**16)
def _atom(name: str, backward: bool) -> Atom:
    """Cached, so that the rules of a large file share their atoms."""
    quoted = len(name) > 2 and name[0] + name[-1] in ('""', "''", "\u201c\u201d")
    return Atom(unescape(name[1:-1]) if quoted else clean_label(name), backward)


@functools.lru_cache(maxsize=4096)
def _path(terms: _Terms, head: int, anyburl: bool) -> tuple[tuple[int, bool], ...] | str:
    """The body's atoms in order from the head's first term to its second, each with its direction."""
    start, goal = terms[head]
    uses = collections.Counter(term for pair in terms for term in pair)
    if "me_myself_i" in uses or start == goal:
        return REFLEXIVE
    if _has_constant(set(uses), terms[head], anyburl):
        return CONSTANT
    if 1 in uses.values():
        return DANGLING
    if set(uses.values()) != {2}:
        return NOT_A_PATH
    left = [index for index in range(len(terms)) if index != head]
    path = []
    while start != goal:  # Every variable is used twice, so there is always one way on.
        index = next(index for index in left if start in terms[index])
        left.remove(index)
        backward = terms[index][1] == start
        path.append((index, backward))
        start = terms[index][not backward]
    return NOT_A_PATH if left else tuple(path)


def _has_constant(terms: set[str], head: tuple[str, str], anyburl: bool) -> bool:
    words = {term for term in terms if not (len(term) == 1 and term.isalpha()) and term[0] not in "?$"}
    if not words:
        return False
    if anyburl or not all(word.rstrip("'").isidentifier() for word in words):
        return True
    if len(words) == 1 and not words.isdisjoint(head):  # `r(X,Q30) <= s(X,Q30)`
        return True
    # As in Prolog, a lower-case word among capitalised variables names an entity.
    return any(word[0].islower() for word in words) and any(not term[0].islower() for term in terms)
