"""Rule files: typed, AnyBURL's and AMIE's in; AnyBURL's or typed out."""

import collections
import dataclasses
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from injex_jax.base.arguments import explained
from injex_jax.base.errors import InjexError, shown
from injex_jax.base.files import write_file
from injex_jax.io.rules.lines import Header, Stated, check_numbers, parse_line
from injex_jax.io.rules.tokens import ARROW
from injex_jax.io.tables.cells import declared_separator, is_blank
from injex_jax.io.text import Source, line_error
from injex_jax.rules.clause import Clause
from injex_jax.rules.constant_rule import ConstantRule
from injex_jax.rules.rule import Atom, Rule
from injex_jax.rules.syntax import MAX_LENGTH, format_rule

MAX_RULES = 5_000_000
"""Usable rules in one file."""

_COMMENT = re.compile(r'\s*+(?:#|"#[^"]*+"[\s,;|]*+$)')
_RULE_LIKE = re.compile(rf'^\s*+"?\?|\)\s*+(?:{ARROW.pattern})|=>\s*+[?<]|^[\s\d."]*+false\s*+(?:<=|:-)')
_AMIE_RULE = re.compile(r"=> +\S+ +\S+ +\S")


@dataclasses.dataclass(frozen=True)
class RuleFile:
    """A file's rules by their shape, and how many were skipped for each reason."""

    rules: list[Rule]
    skipped: dict[str, int]
    name: str = dataclasses.field(default="the rules", compare=False)
    """What messages call the source."""
    constants: list[ConstantRule] = dataclasses.field(default_factory=list)
    clauses: list[Clause] = dataclasses.field(default_factory=list)


def read_rules(
    source: str | os.PathLike[str] | Iterable[str | Stated], *, encoding: str | None = None
) -> RuleFile:
    """Reads a file of rules, or an iterable of rule strings and `Rule` records."""
    lines: Iterable[tuple[int, str | Stated]]
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        if _RULE_LIKE.search(name) and not os.path.exists(name):  # noqa: PTH110  (pathlib's raises on long text)
            raise InjexError(f"{shown(name)} is not a file; to give rules as text, pass a list of strings")
        lines = Source(Path(name), encoding).lines()
    elif isinstance(source, Iterable):
        name, lines = "the rules", enumerate(_items(source), 1)
    else:
        raise InjexError(f"cannot read rules from {shown(source)}; give a path or a list of rules")
    rules: list[Rule] = []
    constants: list[ConstantRule] = []
    clauses: list[Clause] = []
    skipped: collections.Counter[str] = collections.Counter()
    for number, rule in _parse(name, lines):
        if isinstance(rule, str):
            skipped[rule] += 1
        elif len(rules) + len(constants) + len(clauses) == MAX_RULES:
            raise line_error(
                name, number, f"more rules than the limit of {MAX_RULES:,}; keep the most confident"
            )
        elif isinstance(rule, Rule):
            rules.append(rule)
        elif isinstance(rule, Clause):
            clauses.append(rule)
        else:
            constants.append(rule)
    return RuleFile(rules, dict(skipped), name, constants, clauses)


@explained(rules="`Rule`s, as from `mine` or `Model.rules`.", path="The file to write.")
def write_rules(rules: Iterable[Stated], path: str | os.PathLike[str]) -> None:
    """Writes AnyBURL's four columns for a rule with counts, else its confidence and text.

    An existing file is replaced only once the new one is whole.
    """
    lines = (_format_line(_checked(rule)).encode() for rule in rules)
    write_file(Path(path), lambda file: file.writelines(lines))


def _format_line(rule: Stated) -> str:
    counts = "" if rule.body_count is None or rule.support is None else f"{rule.body_count}\t{rule.support}\t"
    return f"{counts}{float(rule.confidence)!r}\t{format_rule(rule)}\n"


def _items(source: Iterable[object]) -> Iterator[str | Stated]:
    for item in source:
        if isinstance(item, Rule):
            yield dataclasses.replace(item, body=tuple(Atom(*atom) for atom in item.body))
        elif isinstance(item, ConstantRule):
            yield dataclasses.replace(
                item, head=Atom(*item.head), body=tuple(Atom(*atom) for atom in item.body)
            )
        elif isinstance(item, Clause):
            yield item
        elif isinstance(item, str):
            yield from item.strip("\r\n").split("\n")
        else:
            raise InjexError(f"expected a rule as a string or a Rule, found {shown(item)}")


def _checked(rule: Stated) -> Stated:
    if not 1 <= len(rule.body) <= MAX_LENGTH:
        raise InjexError(f"a rule's body needs 1 to {MAX_LENGTH} atoms, found {shown(rule)}")
    check_numbers(rule.confidence, rule.body_count, rule.support)
    return rule


def _parse(name: str, lines: Iterable[tuple[int, str | Stated]]) -> Iterator[tuple[int, Stated | str]]:
    """Each rule or reason to skip. Other text may stand only above a header or round AMIE's table."""
    header = None
    amie = started = False
    stray: InjexError | None = None  # Text at the top, which a header further down would excuse.
    for number, line in lines:
        if isinstance(line, str) and (_COMMENT.match(line) or is_blank(line)):
            continue
        try:
            rule = _checked(line) if isinstance(line, Stated) else parse_line(line, header)
        except InjexError as error:
            failure = line_error(name, number, str(error))
            if isinstance(line, Stated) or _RULE_LIKE.search(line):
                raise failure from None
            if found := Header.parse(line):
                header, stray, amie = found, None, "pca" in found.columns
            elif amie and header and line.count(header.separator) >= header.width - 1 > 1:
                raise failure from None  # A row of the table, not a line of the log.
            elif not amie and not declared_separator(line):
                if started or number > 10_000:
                    raise stray or failure from None
                stray = stray or failure
            continue
        if not started:
            started = True
            amie = amie or (isinstance(line, str) and "\t" in line and bool(_AMIE_RULE.search(line)))
            if stray and not amie:
                raise stray
        yield number, rule
    if stray and not amie:
        raise stray
