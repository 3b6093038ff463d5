"""Classifies a rule by its terms: a chain rule, a rule with constants, or neither."""

import collections
import functools
from typing import NamedTuple

from injex_jax.rules.syntax import is_variable

Terms = tuple[tuple[str, str], ...]
"""The two terms of each atom, as written."""


class Shape(NamedTuple):
    path: tuple[tuple[int, bool], ...]
    """The body's atoms in order from the head's first variable, each with whether it is backward."""
    constant: int | None = None
    """Which of the head's terms is a constant."""
    end: str | None = None
    """The constant at the end of the body."""


@functools.lru_cache(maxsize=4096)
def shape_of(terms: Terms, head: int, words_are_constants: bool) -> Shape | None:
    """The shape of a rule whose head is atom `head`, if its body is a path."""
    uses = collections.Counter(term for pair in terms for term in pair)
    if terms[head][0] == terms[head][1]:
        return None
    words = {term for term in uses if not is_variable(term)}
    has_constant = bool(words) and (words_are_constants or _has_constant(words, set(uses), terms[head]))
    if not has_constant and 1 not in uses.values():
        path, end = _follow(terms, head, terms[head][0])
        whole = set(uses.values()) == {2} and len(path) == len(terms) - 1 and end == terms[head][1]
        return Shape(path) if whole else None
    if words.isdisjoint(terms[head]):
        return None
    return _with_constants(terms, head, uses, words_are_constants)


def _with_constants(
    terms: Terms, head: int, uses: collections.Counter[str], words_are_constants: bool
) -> Shape | None:
    def certain(term: str) -> bool:
        return not is_variable(term) and (words_are_constants or not _is_name(term))

    # The head's constant is the term that looks less like a variable.
    looks = [(not is_variable(t), certain(t), t[0].islower(), uses[t] == 1) for t in terms[head]]
    if looks[0] == looks[1]:
        return None
    side = int(looks[1] > looks[0])
    constant, variable = terms[head][side], terms[head][1 - side]
    path, end = _follow(terms, head, variable)
    variables = [terms[index][backward] for index, backward in path]
    prolog = not variable[0].islower() and constant[0].islower()
    if (
        len(path) != len(terms) - 1
        or any(certain(t) or t == constant or uses[t] != 2 for t in variables)
        or (prolog and any(t[0].islower() and not is_variable(t) for t in variables))
    ):
        return None
    dangling = is_variable(end) or (
        prolog and not is_variable(variable) and _is_name(end) and end[0].isupper()
    )
    return Shape(path, side, None if dangling else end)


def _follow(terms: Terms, head: int, start: str) -> tuple[tuple[tuple[int, bool], ...], str]:
    """The body's atoms from the term `start` for as long as they join, and the term that they lead to."""
    left, path = [index for index in range(len(terms)) if index != head], []
    while (index := next((index for index in left if start in terms[index]), None)) is not None:
        left.remove(index)
        backward = terms[index][1] == start
        path.append((index, backward))
        start = terms[index][not backward]
    return tuple(path), start


def _is_name(term: str) -> bool:
    """Whether a term could name a variable."""
    return term.rstrip("'").isidentifier()


def _has_constant(words: set[str], terms: set[str], head: tuple[str, str]) -> bool:
    if not all(map(_is_name, words)):
        return True
    if len(words) == 1 and not words.isdisjoint(head):  # `r(X,Q30) <= s(X,Q30)`
        return True
    # As in Prolog, a lower-case word among capitalised variables names an entity.
    return any(word[0].islower() for word in words) and any(not term[0].islower() for term in terms)
