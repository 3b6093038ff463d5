"""The evidence for an answer: which rules to show, and how they read."""

import dataclasses
import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from injex_jax.base.errors import printable
from injex_jax.graph.annotations import Triple
from injex_jax.graph.graph import Graph
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.rule import PAD, RuleTable
from injex_jax.rules.syntax import format_rule

if TYPE_CHECKING:  # Numba is slow to import.
    from injex_jax.rules.grounding import derivation
    from injex_jax.rules.grounding.constants import ConstantRules
    from injex_jax.rules.grounding.grounder import Fact, Grounder

RULES_SHOWN = 3

LEAST_CONFIDENCE = 0.01
"""A counted rule with constants that is weaker than this says nothing, and nearly every pair has one."""

_MOST_CHAINS = 24  # Rules walked in search of three distinct paths; a dense graph has hundreds for one.
_STEPS_AT_EACH_END = 4  # Of a long derivation, in a terminal.


@dataclasses.dataclass(frozen=True)
class Step:
    """One rule applied: `fact` follows with `confidence` from `facts`, each stated or an earlier step's."""

    fact: Triple
    rule: str
    confidence: float
    facts: tuple[Triple, ...]

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "fact": list(self.fact), "facts": list(map(list, self.facts))}


@dataclasses.dataclass(frozen=True)
class Evidence:
    """A rule that derives an answer, and the stated facts that it rests on, in the body's order."""

    rule: str
    confidence: float
    facts: tuple[Triple, ...]
    support: int | None = None
    body_count: int | None = None
    steps: tuple[Step, ...] = ()
    """Where the rule builds on derived facts, the derivation: premises first, and the answer last."""

    def to_dict(self) -> dict[str, Any]:
        """As JSON has it, without the counts or steps that it lacks."""
        result = {**vars(self), "facts": list(map(list, self.facts))}
        result["steps"] = [step.to_dict() for step in self.steps] or None
        return {name: value for name, value in result.items() if value is not None}

    def lines(self, show: Callable[[str], str]) -> list[str]:
        """The rule, and then its facts or its steps. `show` gives the readable form of a label."""

        def text(*facts: Triple) -> str:
            return "; ".join(" ".join(map(show, fact)) for fact in facts)

        def steps(some: Iterable[Step]) -> list[str]:
            return [f"{text(step.fact)} <= {text(*step.facts)}" for step in some]

        counts = "" if self.support is None else f"  [support {self.support:,} of {self.body_count:,}]"
        hidden = len(self.steps) - 2 * _STEPS_AT_EACH_END
        if hidden > 1:
            first, last = self.steps[:_STEPS_AT_EACH_END], self.steps[-_STEPS_AT_EACH_END:]
            body = [*steps(first), f"... {hidden:,} more steps", *steps(last)]
        else:
            body = steps(self.steps) or [text(*self.facts)]
        return list(map(printable, [f"{self.confidence:.2f} {self.rule}{counts}", *body]))


class _Reason(NamedTuple):
    """Evidence as ids. `table` holds its one rule."""

    confidence: float
    table: RuleTable | ConstantTable
    facts: Sequence["Fact"]
    steps: Sequence["derivation.Step"] = ()

    def order(self) -> tuple[float, int]:
        return -self.confidence, len(self.facts)


class Explainer:
    """Finds the evidence for answers. `rules` is the table of `grounder` and of `derivations`.

    Without `derivations` and `constants` it gives the strongest chain rules as they are, with no counts.
    """

    def __init__(
        self,
        graph: Graph,
        rules: RuleTable,
        grounder: "Grounder",
        derivations: "derivation.Derivations | None",
        constants: "ConstantRules | None",
    ) -> None:
        self._graph, self._rules = graph, rules
        self._grounder, self._derivations, self._constants = grounder, derivations, constants

    def explain(self, source: int, row: int, target: int) -> tuple[Evidence, ...]:
        """Up to `RULES_SHOWN` reasons for an edge, the strongest first, and the shortest among equals."""
        edge = int(source), int(row), int(target)
        chains = itertools.islice(self._chains(*edge), _MOST_CHAINS)
        if self._derivations is None and self._constants is None:
            plain = map(self._evidence, itertools.islice(chains, RULES_SHOWN))
            return tuple(Evidence(each.rule, each.confidence, each.facts) for each in plain)
        reasons = heapq.merge(chains, self._derived(*edge), self._with_constants(*edge), key=_Reason.order)
        return tuple(map(self._evidence, itertools.islice(_distinct(reasons), RULES_SHOWN)))

    def _chains(self, source: int, row: int, target: int) -> Iterator[_Reason]:
        for index, facts in self._grounder.firings(source, row, target) if len(self._rules) else ():
            rule = self._rules[index : index + 1]
            yield _Reason(float(rule.applied_confidence[0]), rule, facts)

    def _derived(self, source: int, row: int, target: int) -> Iterator[_Reason]:
        if self._derivations and (steps := self._derivations.derivation(source, row, target)):
            last = steps[-1]
            rule = self._rules[last.rule : last.rule + 1]
            yield _Reason(last.confidence, rule, _stated_premises(steps), steps if len(steps) > 1 else ())

    def _with_constants(self, source: int, row: int, target: int) -> list[_Reason]:
        firings = self._constants.explain(source, row, target, RULES_SHOWN) if self._constants else []
        reasons = [_Reason(float(rule.applied_confidence[0]), rule, facts) for rule, facts in firings]
        strong = [
            each for each in reasons if each.confidence >= LEAST_CONFIDENCE or not each.table.counted[0]
        ]
        return sorted(strong, key=lambda each: (each.order(), _dangles(each)))

    def _evidence(self, reason: _Reason) -> Evidence:
        table, graph = reason.table, self._graph
        if isinstance(table, RuleTable):
            text = format_rule(table.rule(0, graph.relations))
        else:
            text = format_rule(table.rule(0, graph.relations, graph.entities))
        _, body_count, support = table.numbers(0) if table.counted[0] else (0, None, None)
        facts, steps = self._triples(reason.facts), self._steps(reason.steps)
        return Evidence(text, reason.confidence, facts, support, body_count, steps)

    def _steps(self, steps: Sequence["derivation.Step"]) -> tuple[Step, ...]:
        rules = {step.rule for step in steps}
        texts = {rule: format_rule(self._rules.rule(rule, self._graph.relations)) for rule in rules}
        facts = self._triples(step.fact for step in steps)
        return tuple(
            Step(fact, texts[step.rule], step.confidence, self._triples(step.body))
            for fact, step in zip(facts, steps, strict=True)
        )

    def _triples(self, facts: Iterable["Fact"]) -> tuple[Triple, ...]:
        entities, relations = self._graph.entities, self._graph.relations
        return tuple((entities[head], relations[relation], entities[tail]) for head, relation, tail in facts)


def _dangles(reason: _Reason) -> bool:
    return isinstance(reason.table, ConstantTable) and reason.table.ends[0] == PAD


def _distinct(reasons: Iterable[_Reason]) -> Iterator[_Reason]:
    """Each path once, whatever relations spell it, and one rule that dangles.

    Two rules that share a link and have the same counts are also one reason, told to different lengths.
    """
    seen: set[object] = set()
    for reason in reasons:
        links = frozenset(frozenset(fact[::2]) for fact in reason.facts)
        marks: set[object] = {links}
        if reason.table.counted[0]:
            marks.update((link, reason.table.numbers(0)[1:]) for link in links)
        if _dangles(reason):
            marks.add(PAD)
        if seen.isdisjoint(marks):
            seen |= marks
            yield reason


def _stated_premises(steps: Sequence["derivation.Step"]) -> list["Fact"]:
    """The stated facts under a derivation's last step, in the order of the bodies."""
    bodies, waiting = {step.fact: step.body for step in steps}, [steps[-1].fact]
    met: dict[Fact, None] = {}
    while waiting:
        if (fact := waiting.pop()) not in met:
            met[fact] = None
            waiting += reversed(bodies.get(fact, ()))
    return [fact for fact in met if fact not in bodies]
