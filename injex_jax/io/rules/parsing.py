"""The text of one rule to its head and body, or to the reason why it cannot be used."""

import functools
import re
from collections.abc import Sequence

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.rules.clauses import clause_of, parse_clause
from injex_jax.io.rules.shapes import Terms, shape_of
from injex_jax.io.rules.tokens import AND, ARROW, IF, NAME, TERM, THEN, check_length, label_of
from injex_jax.rules.clause import Clause
from injex_jax.rules.constant_rule import ConstantRule
from injex_jax.rules.rule import Atom
from injex_jax.rules.syntax import SELF

EMPTY_BODY = "has an empty body"
REFLEXIVE = f"uses {SELF}"
NOT_A_PATH = "has unquoted names, and a body that is not one path"

Chain = tuple[str, tuple[Atom, ...]]
"""A head, and a body in path order."""

Parsed = Chain | ConstantRule | Clause | str
"""A rule without its numbers, or why it is skipped."""

_ATOM = re.compile(rf"\s*+((?:{ARROW.pattern}|{AND})?+)\s*+({NAME})\s*+\(\s*+({TERM})\s*+,\s*+({TERM})\s*+\)")
_END = re.compile(rf"\s*+({ARROW.pattern})?[\s.,;|]*+(?:#.*)?")
_LETTERS = re.compile(r"\(([A-Z]),([A-Z])\)")
_AMIE_TERM = re.compile(r'"[^"]*+"\S*+|<[^<>]*+>(?!\S)|\S++')
_EXAMPLE = "nationality(X,Y) <= born_in(X,A), city_of(A,Y)"
_UNESCAPED = r"([^(]++(?:\([^(),]*+\)[^(]*+){0,4})"  # A relation, which may hold a few brackets.
_HEAD_WITH_CONSTANT = re.compile(rf"{_UNESCAPED}\((?:(X),(.+)|(.+),([A-Z])|([A-Z]),(.+))\)")
_ATOM_OF_LETTERS = re.compile(rf"{_UNESCAPED}\(([A-Z]),([A-Z])\)(?:, |$)")
_LAST_ATOM = re.compile(rf"{_UNESCAPED}\((.+)\)")


def parse_rule(text: str, *, anyburl: bool) -> Parsed:
    """The rule that `text` states, or why it is skipped. In `anyburl` text, variables have one letter."""
    if "=>" in text and text.startswith(("?", "<")) and (chain := _parse_amie(text)):
        return chain
    names, glue, terms = [], [], []
    position = 0
    while position < len(text) and (atom := _ATOM.match(text, position)):
        glue.append(atom[1])
        names.append(atom[2])
        terms.append((atom[3], atom[4]))
        position = atom.end()
        check_length(len(names) - 1)
    end = _END.fullmatch(text, position)
    if end and len(names) == 1 and not glue[0] and end[1] in IF:
        return EMPTY_BODY
    if end and not end[1] and (head := _head_index(tuple(glue))) is not None:
        return _shaped(names, tuple(terms), head, anyburl)
    if clause := parse_clause(text, words_are_constants=anyburl):
        return clause
    if anyburl and (chain := _parse_unescaped(text)):
        return chain
    if "=>" in text and (chain := _parse_amie(text)):
        return chain
    raise InjexError(
        f"expected a rule such as `0.8 {_EXAMPLE}`, found {shown(text)}; quote names that hold spaces"
    )


@functools.lru_cache(maxsize=256)
def _head_index(glue: tuple[str, ...]) -> int | None:
    """Which atom is the head, given what stands before each; None unless there is one arrow, at an end."""
    if len(glue) < 2 or glue[0] or sum(each in IF + THEN for each in glue) != 1:
        return None
    if glue[1] in IF and all(glue[1:]):
        return 0
    return len(glue) - 1 if glue[-1] in THEN else None  # AMIE's Datalog form has only spaces between atoms.


def _parse_unescaped(text: str) -> Parsed | None:
    """AnyBURL quotes nothing, so its constants and relations may hold commas, brackets and spaces."""
    head, arrow, body = text.partition(" <=")
    if not arrow or not head.endswith(")") or (body.strip() and not body.endswith(")")):
        return None
    if not _LETTERS.fullmatch(head[-5:]):
        return _parse_unescaped_constants(head, body.strip())
    pieces = _LETTERS.split(text)
    before = pieces[:-1:3]
    check_length(len(before) - 1)
    if pieces[-1] or len(before) < 2 or not before[1].startswith(" <= "):
        return None
    names = [before[0], before[1][4:], *(piece[2:] if piece.startswith(", ") else "" for piece in before[2:])]
    if not all(name.strip() and name.count("(") == name.count(")") and "), " not in name for name in names):
        return None
    return _shaped(names, tuple(zip(pieces[1::3], pieces[2::3], strict=True)), 0, True)


def _parse_unescaped_constants(head: str, body: str) -> Parsed | None:
    """AnyBURL writes the body in path order, so only the head and the last atom can hold a constant."""
    if not (found := _HEAD_WITH_CONSTANT.fullmatch(head)):
        return None
    if not body:
        return EMPTY_BODY
    name, first, second = filter(None, found.groups())
    names, terms, variable, position = [name], [(first, second)], found[2] or found[5] or found[6], 0
    while atom := _ATOM_OF_LETTERS.match(body, position):
        check_length(len(names))
        names.append(atom[1])
        terms.append((atom[2], atom[3]))
        variable, position = atom[2] if atom[3] == variable else atom[3], atom.end()
    if position < len(body):
        check_length(len(names))
        last = _LAST_ATOM.fullmatch(body, position)
        if last and len(last[2]) > 2 and last[2].startswith(f"{variable},"):
            terms.append((variable, last[2][2:]))
        elif last and len(last[2]) > 2 and last[2].endswith(f",{variable}"):
            terms.append((last[2][:-2], variable))
        else:
            return NOT_A_PATH
        names.append(last[1])
    return _shaped(names, tuple(terms), 0, True)


def _parse_amie(text: str) -> Parsed | None:
    """`?a  r1  ?e  ?e  r2  ?b   => ?a  h  ?b`."""
    words = re.split(r" {2,}|(?<==>) ", text.strip())  # AMIE's two spaces let a name hold single ones.
    if len(words) % 3 != 1 or words[-4:-3] != ["=>"] or any(w[0] == "?" and " " in w for w in words if w):
        words = _AMIE_TERM.findall(text)
    if len(words) % 3 != 1 or len(words) < 4 or words.pop(-4) != "=>":
        return None
    check_length(len(words) // 3 - 1)
    terms = tuple(zip(words[0::3], words[2::3], strict=True))
    if not all(any(term.startswith("?") for term in pair) for pair in terms):
        return None
    if len(terms) == 1:
        return EMPTY_BODY
    terms = tuple((_amie_term(first), _amie_term(second)) for first, second in terms)
    return _shaped([without_brackets(name) for name in words[1::3]], terms, len(terms) - 1, True)


def _amie_term(term: str) -> str:
    """Only what starts with `?` is a variable, so a bare constant is marked by AMIE's other spelling."""
    return term if term.startswith(("?", "<", '"')) else f"<{term}>"


def without_brackets(name: str) -> str:
    """`<name>` as `name`."""
    return name[1:-1] if name.startswith("<") and name.endswith(">") and name[1:-1].strip() else name


def _shaped(names: Sequence[str], terms: Terms, head: int, words_are_constants: bool) -> Parsed:
    if any(SELF in pair for pair in terms):
        return REFLEXIVE
    if not (shape := shape_of(terms, head, words_are_constants)):
        atoms = list(zip(names, terms, strict=True))
        return clause_of(atoms.pop(head), atoms, [], words_are_constants=words_are_constants)
    body = tuple([_atom(names[index], backward) for index, backward in shape.path])
    if shape.constant is None:
        return label_of(names[head]), body
    constant, end = label_of(terms[head][shape.constant]), None if shape.end is None else label_of(shape.end)
    return ConstantRule(_atom(names[head], shape.constant == 0), constant, body, end)


@functools.lru_cache(maxsize=2**16)
def _atom(name: str, backward: bool) -> Atom:
    """Cached, so that the rules of a large file share their atoms."""
    return Atom(label_of(name), backward)
