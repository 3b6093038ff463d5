"""What N-Triples looks like, and repairs for the liberties that real dumps take with it."""

import json
import re

from injex_jax.io.text import unescape

_IRI = r"<[^<>\t\n]++>"
_NODE = rf"{_IRI}|_:[\w\-]++(?:\.++[\w\-]++)*+"
_LITERAL = r'"((?:[^"\\\n]|\\.)*+)"(?:@([\w\-]++)|\^\^(?:<[^<>]*+>|\w++:\w++))?'
_GAP = r"[^\S\n]*+"

STATEMENT = (
    rf"{_GAP}({_NODE}){_GAP}({_IRI}){_GAP}(?:({_NODE})|{_LITERAL}){_GAP}(?:{_NODE})?{_GAP}\.{_GAP}(?:#.*)?"
)


def repaired(line: str) -> str:
    """A statement in strict form, despite stray backslashes, odd spaces or a prefixed datatype."""
    if not (found := re.fullmatch(STATEMENT, line)):
        return line
    subject, predicate, node, text, language = found.groups()
    if node is None:
        tag = f"@{language}" if re.fullmatch("[A-Za-z]{2,8}", language or "") else ""
        return f"{_iri(subject)} {_iri(predicate)} {json.dumps(_plain(text), ensure_ascii=False)}{tag} ."
    return f"{_iri(subject)} {_iri(predicate)} {_iri(node)} ."


def _iri(term: str) -> str:
    """A blank node goes in brackets too, where any name is let through and gives the same label."""
    text = _plain(term[1:-1]) if term[0] == "<" else term
    return "<" + re.sub(r"[\\<>\x00-\x1f]", lambda found: f"\\u{ord(found[0]):04X}", text) + ">"


def _plain(text: str) -> str:
    """Older writers escape a character beyond U+FFFF as two UTF-16 halves."""
    return unescape(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
