"""N-Triples and N-Quads: statements between IRIs or blank nodes."""

import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from injex_jax.reading.text import Block, line_error, shown, unescape

_LOG = logging.getLogger(__name__)

_IRI = r"<[^<>\t]++>"
_NODE = rf"{_IRI}|_:[\w\-]++(?:\.++[\w\-]++)*+"
_LITERAL = r'"(?:[^"\\]|\\.)*+"(?:@[\w\-]++|\^\^(?:<[^<>]*+>|\w++:\w++))?'
_STATEMENT = re.compile(
    rf"\s*+({_NODE})\s*+({_IRI})\s*+(?:({_NODE})|{_LITERAL})\s*+(?:{_NODE})?\s*+\.\s*+(?:#.*)?"
)


def is_statement(line: str) -> bool:
    return _STATEMENT.fullmatch(line) is not None


def read_statements(path: Path, blocks: Iterable[Block]) -> Iterator[tuple[list[int], list[list[str]]]]:
    """Line numbers, and the subjects, predicates and objects without their brackets, block by block."""
    literals = 0
    for first, lines in blocks:
        numbers: list[int] = []
        terms: list[str] = []
        for number, line in enumerate(lines, first):
            if not (found := _STATEMENT.fullmatch(line)):
                if line.strip()[:1] not in ("", "#"):
                    problem = f"expected an N-Triples statement `<s> <p> <o> .`, found {shown(line)}"
                    raise line_error(path, number, problem)
            elif found[3] is None:
                literals += 1
            else:
                numbers.append(number)
                terms += map(_label, found.groups())
                if not all(terms[-3:]):
                    raise line_error(path, number, f"{shown(line)} has an empty name")
        yield numbers, [terms[role::3] for role in range(3)]
    if literals:
        _LOG.warning("%s: skipped %s statements whose object is a literal", path, f"{literals:,}")


def _label(term: str) -> str:
    text = term[1:-1] if term[0] == "<" else term
    if "\\" in text:  # Older writers escape a character beyond U+FFFF as two UTF-16 halves.
        text = unescape(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return text.strip()
