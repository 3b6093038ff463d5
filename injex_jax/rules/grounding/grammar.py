"""Given rules as a grammar over paths, in which a transitive relation costs no more than a linear one.

A *symbol* is a relation row in one of three forms, and stands for its stated facts and all that its
*productions* derive. `t <= t, t` as written would close `t` from every entity on the way. It becomes
`t <= step, t`, where `step` is `t` without that rule. A transitive relation that certainly implies `t`,
such as its inverse or a sub-property, need not be closed either, and enters in its *open* form.
"""

import collections
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from injex_jax.rules.rule import PAD, RuleTable

WHOLE, STEP, OPEN = range(3)
FORMS = 3
"""The symbol of a row in a form is `FORMS * row + form`."""

END = -1
"""Follows the last symbol of each body."""


class Grammar(NamedTuple):
    """Symbol `s` has the productions `offsets[s]:offsets[s + 1]`, with bodies at `starts` in `slots`."""

    offsets: Int[np.ndarray, "symbols+1"]
    starts: Int[np.ndarray, "productions"]
    confidence: Float[np.ndarray, "productions"]
    slots: Int[np.ndarray, "slots"]
    rules: Int[np.ndarray, "slots"]
    """The rule that each slot comes from."""
    distinct: Bool[np.ndarray, "slots"]
    """Whether that rule's variables bind distinct entities."""
    first_rows: Int[np.ndarray, "symbols"]
    """Has the `row_bit` of each row with which a path of the symbol can start."""
    loops: bool
    """Whether any rule can use a self-loop."""
    tail_calls: bool
    """Whether the search may go on into a body's last atom, and not ask it as a question of its own."""

    @classmethod
    def of(cls, table: RuleTable, *, tail_calls: bool) -> "Grammar":
        """For a table that holds each rule in both directions."""
        productions = sorted(_productions(table, tail_calls))
        rows = 1 + int(max(table.heads.max(), table.bodies.max()))
        heads = np.array([head for head, _, _ in productions], np.int64)
        rules = np.array([rule for _, rule, _ in productions], np.int64)
        sizes = np.array([len(body) + 1 for _, _, body in productions], np.int64)
        slots = np.array([symbol for _, _, body in productions for symbol in (*body, END)], np.int64)
        starts = np.cumsum(sizes) - sizes
        first_rows, before = row_bit(np.arange(FORMS * rows) // FORMS), np.zeros(0, np.int64)
        while not np.array_equal(first_rows, before):
            before = first_rows.copy()
            np.bitwise_or.at(first_rows, heads, first_rows[slots[starts]])
        return cls(
            offsets=np.searchsorted(heads, np.arange(FORMS * rows + 1)),
            starts=starts,
            confidence=table.confidence[rules].astype(np.float64),
            slots=slots,
            rules=rules.repeat(sizes),
            distinct=~table.may_repeat[rules].repeat(sizes),
            first_rows=first_rows,
            loops=bool(table.may_repeat.any()),
            tail_calls=tail_calls,
        )


def row_bit(rows: np.ndarray) -> np.ndarray:
    """One of 64 bits for each row."""
    return np.int64(1) << (rows & 63).astype(np.int64)


def _productions(table: RuleTable, tail_calls: bool) -> Iterator[tuple[int, int, tuple[int, ...]]]:
    """Each as its head symbol, its rule and the symbols of its body."""
    heads, confidence, may_repeat = table.heads.tolist(), table.confidence.tolist(), table.may_repeat.tolist()
    bodies = [tuple(row for row in body if row != PAD) for body in table.bodies.tolist()]
    transitive = collections.defaultdict(list)
    for rule, (head, body) in enumerate(zip(heads, bodies, strict=True)):
        if body == (head, head):
            transitive[head].append(rule)
    for rule, (head, body) in enumerate(zip(heads, bodies, strict=True)):
        whole, step, open_ = (FORMS * head + form for form in (WHOLE, STEP, OPEN))
        if body == (head, head):
            yield whole, rule, (step, whole) if tail_calls else (whole, step)
            continue
        closed = tuple(FORMS * row + WHOLE for row in body)
        opened = (FORMS * body[0] + OPEN,) if len(body) == 1 and confidence[rule] == 1 else closed
        # The head's own transitivity must make up for the body's, self-loops included.
        closes = any(
            confidence[other] == 1 and (may_repeat[other] or not may_repeat[rule])
            for other in transitive.get(head, ())
        )
        yield whole, rule, opened if closes else closed
        yield open_, rule, opened
        if head in transitive:
            yield step, rule, opened if closes else closed
