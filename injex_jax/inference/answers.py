"""Answers and their evidence, as labels."""

import dataclasses
from typing import Any

from injex_jax.base.errors import printable
from injex_jax.base.tables import Cell, Table
from injex_jax.graph.graph import Triple

COLUMNS = ("head", "relation", "tail", "score", "evidence")
NAME_COLUMNS = ("head_name", "relation_name", "tail_name")
_NO_RULE = "no rule fires"


@dataclasses.dataclass(frozen=True)
class Evidence:
    """A rule that derives an answer, and training facts that make up its body, in the body's order."""

    rule: str
    confidence: float
    facts: tuple[Triple, ...]


@dataclasses.dataclass(frozen=True)
class Answer:
    """A scored fact. Its evidence supports it; it is no account of why the embedding scores it as it does."""

    head: str
    relation: str
    tail: str
    score: float
    evidence: tuple[Evidence, ...]
    known: bool = False
    """Whether the graph holds the fact, in any split."""
    names: dict[str, str] = dataclasses.field(default_factory=dict, compare=False)
    """Readable names of the labels in this answer and its evidence."""

    def to_dict(self) -> dict[str, Any]:
        result = dataclasses.asdict(self)
        result["evidence"] = [
            {**each, "facts": list(map(list, each["facts"]))} for each in result["evidence"]
        ]
        if not self.names:
            del result["names"]
        return result

    def _fact(self, fact: Triple) -> str:
        return " ".join(f"{self.names[label]} ({label})" if label in self.names else label for label in fact)

    def reasons(self) -> list[tuple[str, str]]:
        """Each rule with its confidence, and its facts, as text."""
        return [(f"{e.confidence:.2f} {e.rule}", "; ".join(map(self._fact, e.facts))) for e in self.evidence]

    def cells(self, *, named: bool, separator: str = " | ") -> list[Cell]:
        fact = self.head, self.relation, self.tail
        evidence = separator.join(f"{rule}: {facts}" for rule, facts in self.reasons()) or _NO_RULE
        return [*fact, self.score, evidence, *(self.names.get(label, "") for label in fact if named)]

    def __str__(self) -> str:
        fact = self._fact((self.head, self.relation, self.tail))
        lines = [f"{self.score:z8.3f}  {fact}" + ("  [known]" if self.known else "")]
        for rule, facts in self.reasons():
            lines += [f"{'':12}{rule}", f"{'':17}{facts}"]
        return "\n".join(map(printable, lines if self.evidence else [*lines, f"{'':12}{_NO_RULE}"]))


class Answers(list[Answer]):
    """A list of answers, best first, that shows as a table in a notebook."""

    def table(self, separator: str = " | ") -> Table:
        named = any(answer.names for answer in self)
        return Table(
            COLUMNS + NAME_COLUMNS * named, [a.cells(named=named, separator=separator) for a in self]
        )

    def __repr__(self) -> str:
        return "\n".join(map(str, self)) or "no answers"

    def _repr_html_(self) -> str:
        return self.table("\n").html()
