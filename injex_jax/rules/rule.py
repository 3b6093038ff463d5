"""A chain rule over labels, and many rules as stacked arrays over relation rows."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

SMOOTHING = 5
"""Additive smoothing of a rule's body count, as in AnyBURL, so that 2 of 2 is not certainty."""

MIN_SUPPORT = 2
"""One example is a coincidence, so a rule that is counted on demand needs this many."""

LEAST_DOUBT = 1e-6
"""Keeps the noisy-or of a certain rule finite."""

PAD = -1
"""Fills a short body in a table, and stands for a count that the rule's source did not give."""


class Atom(NamedTuple):
    """One step of a rule's body: `relation(X,A)`, or `relation(A,X)` if backward."""

    relation: str
    backward: bool = False


@dataclasses.dataclass(frozen=True)
class Rule:
    """A chain rule `head(X,Y) <= body`, under object identity: its variables bind distinct entities.

    Attributes:
      head: The relation that it derives.
      body: A path from X to Y, as `(relation, backward)` atoms.
      confidence: `support / body_count`, or as the user gave it.
      body_count: The pairs that the body joins, if they were counted.
      support: How many of those are facts of the head.
    """

    head: str
    body: tuple[Atom, ...]
    confidence: float = 1.0
    body_count: int | None = None
    support: int | None = None


class Stacked:
    """What tables of rules share: a dataclass of arrays, each with one entry for each rule."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    heads: np.ndarray
    bodies: np.ndarray
    confidence: np.ndarray
    body_count: np.ndarray
    support: np.ndarray

    @classmethod
    def join(cls, *tables: Self) -> Self:
        """The rules of all tables, in order."""
        width = max(table.bodies.shape[1] for table in tables)
        columns = [table.columns() for table in tables]
        for each in columns:
            missing = width - each["bodies"].shape[1]
            each["bodies"] = np.pad(each["bodies"], ((0, 0), (0, missing)), constant_values=PAD)
        return cls(**{name: np.concatenate([each[name] for each in columns]) for name in columns[0]})

    def columns(self) -> dict[str, np.ndarray]:
        return dict(vars(self))

    def __len__(self) -> int:
        return len(self.heads)

    def __getitem__(self, which: Any) -> Self:
        """The rules that a mask, a slice or an index array selects."""
        return type(self)(**{name: column[which] for name, column in self.columns().items()})

    @property
    def lengths(self) -> Int[np.ndarray, "rules"]:
        return (self.bodies != PAD).sum(axis=1)

    @property
    def counted(self) -> Bool[np.ndarray, "rules"]:
        """Which rules carry counts. Those were mined; the others are given, and are chained."""
        return (self.body_count != PAD) & (self.support != PAD)

    @property
    def applied_confidence(self) -> Float[np.ndarray, "rules"]:
        """`support / (body + 5)` where the counts are known, else the stated confidence."""
        return np.where(self.counted, self.support / (self.body_count + SMOOTHING), self.confidence)

    def numbers(self, index: int) -> tuple[float, int | None, int | None]:
        """One rule's confidence, body count and support, as its record holds them."""
        body_count, support = int(self.body_count[index]), int(self.support[index])
        return (
            float(self.confidence[index]),
            None if body_count == PAD else body_count,
            None if support == PAD else support,
        )


def padded(bodies: Sequence[Sequence[int]]) -> Int[np.ndarray, "rules length"]:
    result = np.full((len(bodies), max(map(len, bodies), default=1)), PAD, np.int32)
    for index, body in enumerate(bodies):
        result[index, : len(body)] = body
    return result


def stack(rules: Sequence[Any], relation_ids: Mapping[str, int]) -> dict[str, np.ndarray]:
    """The columns that every table has, but for its heads."""
    return {
        "bodies": padded([[2 * relation_ids[name] + back for name, back in rule.body] for rule in rules]),
        "confidence": np.array([rule.confidence for rule in rules], np.float64),
        "body_count": np.array([PAD if r.body_count is None else r.body_count for r in rules], np.int64),
        "support": np.array([PAD if r.support is None else r.support for r in rules], np.int64),
    }


def atom_of(row: int, relations: Sequence[str]) -> Atom:
    return Atom(relations[row >> 1], bool(row & 1))


@dataclasses.dataclass(frozen=True, eq=False)
class RuleTable(Stacked):
    """Rules over relation rows (see `graph.graph`). Heads are forward rows until `mirrored`."""

    heads: Int[np.ndarray, "rules"]
    bodies: Int[np.ndarray, "rules length"]
    confidence: Float[np.ndarray, "rules"]
    body_count: Int[np.ndarray, "rules"]
    support: Int[np.ndarray, "rules"]
    may_repeat: Bool[np.ndarray, "rules"] = dataclasses.field(default_factory=lambda: np.zeros(0, bool))
    """Whether variables may bind the same entity, as in an ontology's axioms. If left out, none may."""

    def __post_init__(self) -> None:
        if not len(self.may_repeat):
            object.__setattr__(self, "may_repeat", np.zeros(len(self.heads), bool))

    @classmethod
    def from_rules(
        cls, rules: Sequence[Rule], relation_ids: Mapping[str, int], *, may_repeat: bool = False
    ) -> "RuleTable":
        """Stacks rules, all of whose relations are in `relation_ids`."""
        heads = np.array([2 * relation_ids[rule.head] for rule in rules], np.int32)
        return cls(heads=heads, may_repeat=np.full(len(rules), may_repeat), **stack(rules, relation_ids))

    @classmethod
    def empty(cls) -> "RuleTable":
        return cls.from_rules([], {})

    def mirrored(self) -> "RuleTable":
        """The same rules read from Y to X: reversed head row, reversed body of reversed rows."""
        source = self.lengths[:, None] - 1 - np.arange(self.bodies.shape[1])
        reverse = np.take_along_axis(self.bodies, np.maximum(source, 0), axis=1) ^ 1
        bodies = np.where(source >= 0, reverse, PAD).astype(np.int32)
        return dataclasses.replace(self, heads=self.heads ^ 1, bodies=bodies)

    def rule(self, index: int, relations: Sequence[str]) -> Rule:
        """One rule as labels, read from X to Y even if this table holds it mirrored."""
        head, body = int(self.heads[index]), [row for row in self.bodies[index].tolist() if row != PAD]
        if head & 1:
            body = [row ^ 1 for row in reversed(body)]
        return Rule(
            relations[head >> 1], tuple(atom_of(row, relations) for row in body), *self.numbers(index)
        )

    def to_rules(self, relations: Sequence[str]) -> list[Rule]:
        return [self.rule(index, relations) for index in range(len(self))]
