"""Matches rules' names to a graph's relations, and says what was left out."""

import collections
import dataclasses
import functools
import logging
from collections.abc import Iterable, Sequence

from injex_jax.base.errors import InjexError, nearest
from injex_jax.graph.graph import clean_label
from injex_jax.reading.text import shown
from injex_jax.rules.formats.files import RuleFile
from injex_jax.rules.formats.parsing import without_brackets
from injex_jax.rules.rule import Atom, Rule, RuleTable

_LOG = logging.getLogger(__name__)

_MOST_NAMED = 10

REPEAT = "repeats another rule"
TAUTOLOGY = "body is its own head"
UNKNOWN_BODY = "body has an unknown relation"


@dataclasses.dataclass(frozen=True, eq=False)
class BoundRules:
    table: RuleTable
    new_relations: tuple[str, ...]
    """Heads that the graph lacks, sorted. Their ids follow those of the graph's relations."""
    read: int
    """Rules in the source, skipped ones included."""
    skipped: dict[str, int]


def bind_rules(file: RuleFile, relations: Sequence[str]) -> BoundRules:
    """The usable rules over relation ids. Of rules that repeat each other, the most confident stays."""
    skipped = collections.Counter(file.skipped)
    distinct: dict[tuple[str, tuple[Atom, ...]], Rule] = {}
    for rule in _respelled(file.rules, relations):
        key = rule.head, rule.body
        if rule.body == (Atom(rule.head),):
            skipped[TAUTOLOGY] += 1
            continue
        if key in distinct:
            skipped[REPEAT] += 1
        if key not in distinct or rule.confidence > distinct[key].confidence:
            distinct[key] = rule
    defined = _defined(distinct.values(), relations)
    unknown: collections.Counter[str] = collections.Counter()
    kept = []
    for rule in distinct.values():
        if missing := [name for name, _ in rule.body if name not in defined]:
            unknown.update(dict.fromkeys(missing, 1))
            skipped[UNKNOWN_BODY] += 1
        else:
            kept.append(rule)
    if not kept:
        reasons = [f"{count:,} skipped: {reason}" for reason, count in skipped.items()] or ["it holds none"]
        reasons += [
            f"the graph has no {_with_nearest(name, relations)}" for name, _ in unknown.most_common(3)
        ]
        raise InjexError(f"no usable rule in {file.name}; {'; '.join(reasons)}")
    new = tuple(sorted(defined.difference(relations)))
    _announce(file.name, unknown, new, relations)
    ids = {name: index for index, name in enumerate([*relations, *new])}
    read = len(file.rules) + sum(file.skipped.values())
    return BoundRules(RuleTable.from_rules(kept, ids), new, read, dict(skipped))


def _respelled(rules: Iterable[Rule], relations: Sequence[str]) -> Iterable[Rule]:
    """The rules with each name as the graph spells it, with or without angle brackets."""
    known = set(relations)
    spellings = {without_brackets(name): name for name in relations}

    @functools.cache
    def spelled(name: str) -> str:
        name = clean_label(name)
        return name if name in known else spellings.setdefault(without_brackets(name), name)

    for rule in rules:
        if not spelled(rule.head):
            raise InjexError(f"the head of {shown(rule)} has no name")
        if spelled(rule.head) != rule.head or any(spelled(name) != name for name, _ in rule.body):
            body = tuple(Atom(spelled(name), backward) for name, backward in rule.body)
            rule = dataclasses.replace(rule, head=spelled(rule.head), body=body)
        yield rule


def _defined(rules: Iterable[Rule], relations: Sequence[str]) -> set[str]:
    """The graph's relations, and every head that rules lead to from them in any number of steps."""
    defined = set(relations)
    waiting: dict[str, list[Rule]] = collections.defaultdict(list)
    ready = [rule for rule in rules if rule.head not in defined]
    while ready:
        rule = ready.pop()
        missing = next((name for name, _ in rule.body if name not in defined), None)
        if missing is None:
            defined.add(rule.head)
            ready += waiting.pop(rule.head, [])
        else:
            waiting[missing].append(rule)
    return defined


def _with_nearest(name: str, relations: Sequence[str]) -> str:
    return shown(name, 200) + "".join(
        f" (nearest: {shown(other, 200)})" for other in nearest(name, relations, 1)
    )


def _announce(
    source: str, unknown: collections.Counter[str], new: Sequence[str], relations: Sequence[str]
) -> None:
    for name, count in unknown.most_common(_MOST_NAMED):
        rules = "1 rule that uses" if count == 1 else f"{count:,} rules that use"
        _LOG.warning(
            "%s: skipped %s %s, which the graph lacks", source, rules, _with_nearest(name, relations)
        )
    if len(unknown) > _MOST_NAMED:
        _LOG.warning(
            "%s: the graph lacks %d more relations that bodies use", source, len(unknown) - _MOST_NAMED
        )
    for name in new[:_MOST_NAMED]:
        _LOG.warning("%s: the head %s is a new, zero-shot relation", source, _with_nearest(name, relations))
    if len(new) > _MOST_NAMED:
        _LOG.warning("%s: %d more heads are new, zero-shot relations", source, len(new) - _MOST_NAMED)
