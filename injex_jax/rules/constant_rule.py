"""A rule with a constant in its head, over labels, and many such rules as stacked arrays."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float, Int

from injex_jax.rules.rule import PAD, Atom, Rule, Stacked, atom_of, stack


@dataclasses.dataclass(frozen=True)
class ConstantRule:
    """`head(X,constant) <= body`, or `head(constant,Y) <= body` if the head is backward.

    The body is a path from the head's variable to the entity `end`, or to any entity if `end` is None.
    Variables bind distinct entities, and none of the rule's constants.
    """

    head: Atom
    constant: str
    body: tuple[Atom, ...]
    end: str | None
    confidence: float = 1.0
    body_count: int | None = None
    support: int | None = None


AnyRule = Rule | ConstantRule


@dataclasses.dataclass(frozen=True, eq=False)
class ConstantTable(Stacked):
    """Rules with constants over ids. A head is the row that leads from the variable to the constant."""

    heads: Int[np.ndarray, "rules"]
    constants: Int[np.ndarray, "rules"]
    bodies: Int[np.ndarray, "rules length"]
    ends: Int[np.ndarray, "rules"]
    """`PAD` where the body ends in a dangling variable."""
    confidence: Float[np.ndarray, "rules"]
    body_count: Int[np.ndarray, "rules"]
    support: Int[np.ndarray, "rules"]

    @classmethod
    def from_rules(
        cls, rules: Sequence[ConstantRule], relation_ids: Mapping[str, int], entity_ids: Mapping[str, int]
    ) -> "ConstantTable":
        """Stacks rules, all of whose labels have ids."""
        return cls(
            heads=np.array([2 * relation_ids[r.head.relation] + r.head.backward for r in rules], np.int32),
            constants=np.array([entity_ids[rule.constant] for rule in rules], np.int32),
            ends=np.array([PAD if rule.end is None else entity_ids[rule.end] for rule in rules], np.int32),
            **stack(rules, relation_ids),
        )

    @classmethod
    def empty(cls) -> "ConstantTable":
        return cls.from_rules([], {}, {})

    def rule(self, index: int, relations: Sequence[str], entities: Sequence[str]) -> ConstantRule:
        """One rule as labels."""
        return ConstantRule(
            atom_of(int(self.heads[index]), relations),
            entities[self.constants[index]],
            tuple(atom_of(row, relations) for row in self.bodies[index].tolist() if row != PAD),
            None if self.ends[index] == PAD else entities[self.ends[index]],
            *self.numbers(index),
        )

    def to_rules(self, relations: Sequence[str], entities: Sequence[str]) -> list[ConstantRule]:
        return [self.rule(index, relations, entities) for index in range(len(self))]
