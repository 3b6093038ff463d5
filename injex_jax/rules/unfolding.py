"""Rules that build on rules, rewritten over the relations that have facts."""

import collections
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from injex_jax.rules.rule import PAD, RuleTable, padded

MOST_BODIES = 32
"""For one relation or rule, so that alternatives in every layer do not multiply without end."""

MOST_ATOMS = 3
"""In a rewritten body, which also ends recursion. A product of more vectors is mostly noise."""

_Bodies = dict[tuple[int, ...], float]
"""Each body's rows, and its confidence."""


class _Rule(NamedTuple):
    head: int
    body: tuple[int, ...]
    confidence: float


def unfolded(
    table: RuleTable, stated: Bool[np.ndarray, "relations"], scarce: Bool[np.ndarray, "relations"]
) -> RuleTable:
    """The table with each `scarce` relation in a given rule's body replaced by the bodies that define it.

    One that is `stated` also stays as it is. Confidences multiply, and the most confident and shortest
    bodies are kept. Rules with counts are not touched, nor is one that no rewriting brings down to facts.
    """
    given, replaced = ~table.counted, np.zeros(len(scarce), bool)
    replaced[table.heads[given] >> 1] = scarce[table.heads[given] >> 1]
    layered = given & (replaced[table.bodies >> 1] & (table.bodies != PAD)).any(axis=1)
    if not layered.any():
        return table
    meanings: dict[int, _Bodies] = {
        row: {(row,): 1.0} if stated[row >> 1] else {} for row in range(2 * len(stated))
    }
    _define(meanings, _listed(table[given & replaced[table.heads >> 1]]))
    changed = given & np.isin(table.heads, table.heads[layered])
    bodies: dict[int, _Bodies] = collections.defaultdict(dict)
    for rule in _listed(table[changed]):
        bodies[rule.head] = _merged(
            bodies[rule.head], _rewritten(rule, meanings) or {rule.body: rule.confidence}
        )
    rules = [_Rule(head, *each) for head in bodies for each in bodies[head].items() if each[0] != (head,)]
    return RuleTable.join(table[~changed], _stacked(rules))


def _define(meanings: dict[int, _Bodies], rules: list[_Rule]) -> None:
    """Adds the bodies of each head to its meanings, in both directions, until none changes."""
    users = collections.defaultdict(list)
    for rule in rules:
        for row in rule.body:
            users[row >> 1].append(rule)
    waiting = dict.fromkeys(rules)
    while waiting:
        rule = next(iter(waiting))
        del waiting[rule]
        bodies = _best(_merged(meanings[rule.head], _rewritten(rule, meanings)))
        if bodies != meanings[rule.head]:
            meanings[rule.head] = bodies
            meanings[rule.head ^ 1] = {tuple(row ^ 1 for row in body[::-1]): c for body, c in bodies.items()}
            waiting |= dict.fromkeys(users[rule.head >> 1])


def _rewritten(rule: _Rule, meanings: dict[int, _Bodies]) -> _Bodies:
    bodies: _Bodies = {(): rule.confidence}
    for row in rule.body:
        longer: _Bodies = {}
        for start, confidence in bodies.items():
            for rest, share in meanings[row].items():
                if len(start) + len(rest) <= MOST_ATOMS:
                    longer[start + rest] = max(longer.get(start + rest, 0), confidence * share)
        bodies = _best(longer)
    return bodies


def _merged(some: _Bodies, more: _Bodies) -> _Bodies:
    return some | {body: max(confidence, some.get(body, 0)) for body, confidence in more.items()}


def _best(bodies: _Bodies) -> _Bodies:
    return dict(sorted(bodies.items(), key=lambda each: (-each[1], len(each[0]), each[0]))[:MOST_BODIES])


def _listed(table: RuleTable) -> list[_Rule]:
    bodies = (tuple(row for row in body if row != PAD) for body in table.bodies.tolist())
    return list(map(_Rule, table.heads.tolist(), bodies, table.confidence.tolist()))


def _stacked(rules: list[_Rule]) -> RuleTable:
    bodies = padded([rule.body for rule in rules])
    heads, unknown = np.array([rule.head for rule in rules], np.int32), np.full(len(rules), PAD)
    return RuleTable(heads, bodies, np.array([rule.confidence for rule in rules]), unknown, unknown)
