"""Chooses the rules to show for a fact."""

import heapq
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from injex_jax.rules.clause import Clause
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.grounding.constants import ConstantRules
from injex_jax.rules.grounding.derivation import Application, Derivations
from injex_jax.rules.grounding.grounder import Fact, Grounder
from injex_jax.rules.grounding.program import Program
from injex_jax.rules.rule import PAD, RuleTable

RULES_SHOWN = 3

LEAST_CONFIDENCE = 0.01
"""A counted rule with constants that is weaker than this says nothing, and nearly every pair has one."""

_MOST_CHAINS = 24  # Rules walked in search of three distinct paths; a dense graph has hundreds for one.

Edge = tuple[int, int, int]


class Reason(NamedTuple):
    """Evidence as ids. A `table` holds its one rule."""

    confidence: float
    table: RuleTable | ConstantTable | Clause
    facts: Sequence[Fact]
    steps: Sequence[Application] = ()

    def order(self) -> tuple[float, int]:
        return -self.confidence, len(self.facts)


def strongest_reasons(
    edge: Edge,
    rules: RuleTable,
    grounder: Grounder,
    derivations: Derivations,
    constants: ConstantRules,
    program: Program | None = None,
) -> list[Reason]:
    """Up to `RULES_SHOWN` distinct reasons, the strongest first, and the shortest among equals."""
    chains = itertools.islice(chain_reasons(edge, rules, grounder), _MOST_CHAINS)
    kinds = (
        chains,
        _derived(edge, rules, derivations),
        _with_constants(edge, constants),
        _by_clauses(edge, program),
    )
    return list(itertools.islice(_distinct(heapq.merge(*kinds, key=Reason.order)), RULES_SHOWN))


def chain_reasons(edge: Edge, rules: RuleTable, grounder: Grounder) -> Iterator[Reason]:
    for index, facts in grounder.firings(*edge) if len(rules) else ():
        rule = rules[index : index + 1]
        yield Reason(float(rule.applied_confidence[0]), rule, facts)


def _derived(edge: Edge, rules: RuleTable, derivations: Derivations) -> Iterator[Reason]:
    if derivations and (steps := derivations.derivation(*edge)):
        yield _reason_of(steps, rules[[steps[-1].rule]])


def _by_clauses(edge: Edge, program: Program | None) -> list[Reason]:
    found = program.derivations(*edge) if program else []
    return sorted((_reason_of(steps, steps[-1].rule) for steps in found), key=Reason.order)


def _reason_of(steps: Sequence[Application], rule: Any) -> Reason:
    return Reason(steps[-1].confidence, rule, _stated_premises(steps), steps if len(steps) > 1 else ())


def _with_constants(edge: Edge, constants: ConstantRules) -> Iterator[Reason]:
    for rule, facts, confidence in constants.explain(*edge, RULES_SHOWN):
        if confidence >= LEAST_CONFIDENCE or not rule.counted[0]:
            yield Reason(confidence, rule, facts)


def _dangles(reason: Reason) -> bool:
    return isinstance(reason.table, ConstantTable) and reason.table.ends[0] == PAD


def _distinct(reasons: Iterable[Reason]) -> Iterator[Reason]:
    """Each path once, whatever relations spell it, and one rule that dangles.

    Two rules that share a link and have the same counts are also one reason, told to different lengths.
    """
    seen: set[object] = set()
    for reason in reasons:
        links = frozenset(frozenset(fact[::2]) for fact in reason.facts)
        marks: set[object] = {links}
        if not isinstance(reason.table, Clause) and reason.table.counted[0]:
            marks.update((link, reason.table.numbers(0)[1:]) for link in links)
        if _dangles(reason):
            marks.add(PAD)
        if seen.isdisjoint(marks):
            seen |= marks
            yield reason


def _stated_premises(steps: Sequence[Application]) -> list[Fact]:
    """The stated facts under a derivation's last step, in the order of the bodies."""
    bodies, waiting = {step.fact: step.body for step in steps}, [steps[-1].fact]
    met: dict[Fact, None] = {}
    while waiting:
        if (fact := waiting.pop()) not in met:
            met[fact] = None
            waiting += reversed(bodies.get(fact, ()))
    return [fact for fact in met if fact not in bodies]
