"""The evidence for an answer, in labels, and how it reads."""

import dataclasses
import re
from collections.abc import Callable, Iterable
from typing import Any

from injex_jax.base.errors import printable
from injex_jax.graph.annotations import Annotations, Triple
from injex_jax.graph.graph import Graph
from injex_jax.rules.clause import Clause
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.rule import RuleTable
from injex_jax.rules.syntax import format_rule
from injex_jax.scoring.reasons import Reason
from injex_jax.scoring.text.clues import Clue
from injex_jax.scoring.text.words import local_name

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
    """A rule that derives an answer, or text that speaks for it.

    Attributes:
      rule, confidence: The rule as text, or a sentence; and its smoothed confidence.
      facts: The stated facts that it rests on, in the body's order.
      support, body_count: If counted: the pairs that it gets right, and all that its body joins.
      steps: Where the rule builds on derived facts, the derivation: premises first, and the answer last.
      kind: "text" if it rests on names, descriptions or attributes, and has no facts; "conflict" if it is a
        constraint that the answer breaks together with `facts`; "pair" if it compares two duplicates;
        else None.
    """

    rule: str
    confidence: float
    facts: tuple[Triple, ...]
    support: int | None = None
    body_count: int | None = None
    steps: tuple[Step, ...] = ()
    kind: str | None = None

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
            body = steps(self.steps) or [text(*self.facts)] * bool(self.facts)
        lead = "breaks" if self.kind == "conflict" else f"{self.confidence:.2f}"
        return list(map(printable, [f"{lead} {self.rule}{counts}", *body]))


def evidence_of(reason: Reason, rules: RuleTable, graph: Graph) -> Evidence:
    """A reason in labels. `rules` is the table that its steps refer to."""

    def triples(*facts: tuple[int, int, int]) -> tuple[Triple, ...]:
        return tuple((graph.entities[h], graph.relations[r], graph.entities[t]) for h, r, t in facts)

    def text(rule: int | Clause) -> str:
        return format_rule(rule if isinstance(rule, Clause) else rules.rule(rule, graph.relations))

    table = reason.table
    labels = (graph.relations, graph.entities)[: 1 + isinstance(table, ConstantTable)]
    rule = table if isinstance(table, Clause) else table.rule(0, *labels)
    counts = (None, None) if None in (rule.support, rule.body_count) else (rule.support, rule.body_count)
    texts = {rule: text(rule) for rule in {step.rule for step in reason.steps}}
    steps = tuple(
        Step(triples(s.fact)[0], texts[s.rule], s.confidence, triples(*s.body)) for s in reason.steps
    )
    kind = "conflict" if isinstance(rule, Clause) and rule.head is None else None
    return Evidence(format_rule(rule), reason.confidence, triples(*reason.facts), *counts, steps, kind)


def evidence_of_clue(clue: Clue, fact: Triple, notes: Annotations) -> Evidence:
    head, tail = (notes.names.get(label) or local_name(label) for label in fact[::2])
    if clue.pattern == "names":
        spelt = re.search(re.escape(clue.term), head, re.IGNORECASE)
        sentence = f'both names contain "{spelt[0] if spelt else clue.term}"'
    elif clue.pattern == "category":
        sentence = f'both have the {local_name(clue.term)} "{notes.attributes[clue.term].values[fact[0]]}"'
    else:
        end, other = ("head", tail) if clue.pattern == "head mentions" else ("tail", head)
        sentence = f'the {end}\'s description mentions "{other}"'
    return Evidence(sentence, clue.confidence, (), clue.support, clue.body_count, kind="text")
