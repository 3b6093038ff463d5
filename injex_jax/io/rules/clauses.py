"""Reads the rules that are no single path: with branches, types or comparisons, and constraints."""

import collections
import re
from collections.abc import Sequence

from injex_jax.io.rules.tokens import AND, IF, NAME, QUOTED, TERM, THEN, check_length, label_of
from injex_jax.rules.clause import BETWEEN, Clause, Comparison, Literal, Term, Variable
from injex_jax.rules.syntax import is_variable

UNBOUND = "has a variable in its head or in a comparison that no atom of its body binds"

Written = tuple[str, tuple[str, ...]]
"""A name and its terms as they stand in the text. A bare word has no terms."""
WrittenTest = tuple[Written, str, Written]

_OPERATORS = {"==": "=", "=<": "<=", "\u2264": "<=", "\u2265": ">=", "<>": "!=", "\\=": "!=", "\u2260": "!="}
_OPERATORS |= {each: each for each in ("<=", ">=", "!=", "<", ">", "=")}
_NUMBER = re.compile(r"[-+]?\d++(?:\.\d++)?+(?:[eE][-+]?\d++)?+")
_ATOM = re.compile(rf"\s*+({NAME})\s*+\(\s*+({TERM})\s*+(?:,\s*+({TERM})\s*+)?\)")
_WORD = re.compile(rf"\s*+({QUOTED}|[-+?$]?\w++(?:[-.:+]\w++)*+|\u22a5)")
_SHORT_ATOM = re.compile(rf"\s*+([\w:/#.\-]++|{QUOTED})\(\s*+({TERM})\s*+\)")
"""In a comparison, which may have no spaces round its operator."""
_OPERATOR = re.compile(rf"\s*+(?!=>|->)({'|'.join(map(re.escape, _OPERATORS))})")
_IF, _THEN = (re.compile(rf"\s*+(?:{'|'.join(arrows)})") for arrows in (IF, THEN))
_AND, _END = re.compile(rf"\s*+(?:{AND})"), re.compile(r"[\s.,;|]*+(?:#.*)?")
_FALSE = re.compile(r"\s*+(?:(?i:false)\b(?!\s*+\()|\u22a5)")
_CODE = re.compile(r"\D*+\d{2}")


class _Reader:
    def __init__(self, text: str) -> None:
        self._text, self.position = text, 0
        self.atoms: list[Written] = []
        self.tests: list[WrittenTest] = []

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self._text, self.position):
            self.position = found.end()
        return found

    def written(self, *patterns: re.Pattern[str]) -> Written | None:
        found = next(filter(None, map(self.take, patterns)), None)
        return found and (found[1], tuple(filter(None, found.groups()[1:])))

    def body(self) -> bool:
        """Reads atoms and comparisons for as long as they are joined. Whether all were whole."""
        while True:
            start = self.position
            left, operator = self.written(_SHORT_ATOM, _ATOM, _WORD), self.take(_OPERATOR)
            if left and len(left[1]) < 2 and operator and (right := self.written(_SHORT_ATOM, _WORD, _ATOM)):
                self.tests.append((left, _OPERATORS[operator[1]], right))
            else:
                self.position = start
                if not (atom := self.written(_ATOM)):
                    return False
                self.atoms.append(atom)
            check_length(len(self.atoms) + len(self.tests))
            if self.at_end() or not self.take(_AND):
                return True

    def at_end(self) -> bool:
        return bool(_END.fullmatch(self._text, self.position))


def parse_clause(text: str, *, words_are_constants: bool) -> Clause | str | None:
    """None if the text is no rule. A constraint's head is `false`, or as in Prolog there is none."""
    reader = _Reader(text)
    head = None if reader.take(_FALSE) else reader.written(_ATOM)
    if not (reader.take(_IF) and reader.body() and reader.at_end()):
        reader = _Reader(text)
        if not (reader.body() and reader.take(_THEN)):
            return None
        false = reader.take(_FALSE)
        head = None if false else reader.written(_ATOM)
        if not ((false or head) and reader.at_end()):
            return None
    if not reader.atoms or any(len(side[1]) > 1 for test in reader.tests for side in test[::2]):  # type: ignore[misc]
        return None
    return clause_of(head, reader.atoms, reader.tests, words_are_constants=words_are_constants)


def clause_of(
    head: Written | None, atoms: Sequence[Written], tests: Sequence[WrittenTest], *, words_are_constants: bool
) -> Clause | str:
    """The clause, or why it is skipped."""
    sides = [side for left, _, right in tests for side in (left, right)]
    literals = [*filter(None, [head]), *atoms]
    uses = collections.Counter(term for _, terms in (*literals, *sides) for term in terms)
    uses.update(name for name, terms in sides if not terms and name in uses)
    names = _variable_names(uses, words_are_constants)
    fresh = (letter for letter in f"{BETWEEN}XYZ{BETWEEN.lower()}" if letter not in names.values())

    def term(text: str) -> Term:
        if text == "_":
            return Variable(next(fresh))
        if text not in names:
            return label_of(text)
        names[text] = names[text] or next(fresh)
        return Variable(names[text])

    def literal(written: Written) -> Literal:
        return Literal(label_of(written[0]), tuple(map(term, written[1])))

    def side(written: Written) -> Literal | Variable | float | str:
        text, terms = written
        if terms:
            return literal(written)
        if _NUMBER.fullmatch(text):
            return float(text)
        return term(text) if text in names else label_of(text)

    first, body = head and literal(head), tuple(map(literal, atoms))
    clause = Clause(
        first, body, tuple(Comparison(side(left), operator, side(right)) for left, operator, right in tests)
    )
    bound = {term for each in body for term in each.terms}
    return clause if all(term in bound or isinstance(term, str) for term in clause.outer_terms()) else UNBOUND


def _variable_names(uses: collections.Counter[str], words_are_constants: bool) -> dict[str, str]:
    """The terms that are variables, each with the letter that it keeps, if any.

    A word is one if it occurs twice, or if it has a capital in a rule without letters, as in Prolog. But a
    word in lower case among variables that are not, or a code such as `Q30`, names an entity.
    """
    plain = [term for term in uses if is_variable(term)]
    words = (
        []
        if words_are_constants
        else [t for t in uses if t not in plain and t.isidentifier() and not _CODE.match(t)]
    )
    capitals = any(not term[0].islower() for term in (*plain, *(word for word in words if uses[word] > 1)))
    words = [
        word
        for word in words
        if (not capitals and uses[word] > 1 if word[0].islower() else uses[word] > 1 or not plain)
    ]
    found = [term for term in uses if term in plain or term in words]
    if all(len(term) == 1 and term.isascii() and term.isupper() for term in found if term != "_"):
        return {term: term for term in found}
    return dict(zip(found, ["X", "Y", *[""] * len(found)], strict=False))
