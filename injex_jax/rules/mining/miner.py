"""Mining chain rules, with exact counts, from a graph's facts. docs/mining.md describes the method."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from injex_jax.base.errors import InjexError, check_whole
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts
from injex_jax.rules.mining.counting import Counter
from injex_jax.rules.mining.discovery import CandidateRules, Discovered, discover, walks_from
from injex_jax.rules.mining.joining import place_values
from injex_jax.rules.rule import RuleTable

DEFAULT_BUDGET = 2_000_000_000
"""Steps (edges read) for each length above 2: half to find candidates and half to count them."""

MAX_LENGTH = 6

_ALWAYS_EXHAUSTIVE = 2


@dataclasses.dataclass(frozen=True)
class Mined:
    """Rules by head and falling applied confidence, and what was left out: no notes means nothing was."""

    table: RuleTable
    notes: tuple[str, ...]


def mine_rules(
    facts: Facts,
    entities: int,
    relations: int,
    *,
    max_length: int = 2,
    min_confidence: float = 0.1,
    min_support: int = 2,
    budget: int = DEFAULT_BUDGET,
    heads: Sequence[int] | None = None,
    per_head: int | None = None,
    seed: int = 0,
    undirected: Sequence[int] = (),
) -> Mined:
    """Finds the chain rules that hold in `facts`. Every count is exact, even if the search is not complete.

    `min_confidence` applies to `support / (body_count + 5)`. Each length above 2 gets `budget` steps, and
    `seed` chooses the facts to search if that does not cover them all. `per_head` keeps only that many of
    the most confident rules for each of the `heads` and each length. An `undirected` relation must be in
    `facts` both ways, and bodies use it forward only.
    """
    check_whole("max_length", max_length, 1, MAX_LENGTH)
    check_thresholds(min_confidence, min_support)
    check_whole("budget", budget, 1)
    check_whole("per_head", 1 if per_head is None else per_head, 1)
    check_whole("seed", seed, 0)
    for head in () if heads is None else heads:
        check_whole("a relation id in heads", head, 0, relations - 1)
    rows = 2 * int(relations)
    place_values(rows, int(max_length))  # Refuses too many relations now, not after the shorter lengths.
    facts = _usable(np.asarray(facts), entities, relations)

    bounds = np.searchsorted(facts[:, 1], np.arange(relations + 1))
    wanted = range(relations) if heads is None else sorted(set(heads))
    pairs = {
        r: facts[bounds[r] : bounds[r + 1], ::2] for r in wanted if bounds[r + 1] - bounds[r] >= min_support
    }
    if not pairs:
        return Mined(RuleTable.empty(), ())
    adjacency = Adjacency.of(facts, entities)
    counter = Counter(adjacency.groups, rows)
    tables, notes = [], []
    for length in range(1, max_length + 1):
        steps = None if length <= _ALWAYS_EXHAUSTIVE else int(budget) // 2
        found = discover(
            adjacency, pairs, rows=rows, length=length, min_support=min_support, budget=steps, seed=seed
        )
        forward = ~np.isin(found.candidates.bodies, 2 * np.array(undirected, int) + 1).any(axis=1)
        found = found._replace(candidates=CandidateRules(*(column[forward] for column in found.candidates)))
        table, uncounted = counter.count(found.candidates, min_confidence, steps)
        table = _in_order(
            table[(table.support >= min_support) & (table.applied_confidence >= min_confidence)]
        )
        if per_head is not None:
            table = table[np.arange(len(table)) - np.searchsorted(table.heads, table.heads) < per_head]
        tables.append(table)
        notes += _notes(length, budget, found, sum(map(len, pairs.values())), uncounted)
    return Mined(_in_order(RuleTable.join(*tables)), tuple(notes))


def path_counts(adjacency: Adjacency, max_length: int) -> list[float]:
    """The number of walks of length 1, 2, ..., `max_length`: a cheap guide to the cost of mining."""
    return walks_from(adjacency, max_length)[1:].sum(axis=1).tolist()


def check_thresholds(min_confidence: float, min_support: int) -> None:
    check_whole("min_support", min_support, 1)
    if not 0 <= min_confidence <= 1:
        raise InjexError(f"min_confidence must be from 0 to 1, not {min_confidence!r}")


def _usable(facts: np.ndarray, entities: int, relations: int) -> Facts:
    """The distinct facts, sorted by relation, less self-loops: no path through distinct entities has one."""
    if facts.ndim != 2 or facts.shape[1] != 3 or facts.dtype.kind not in "iu":
        raise InjexError(f"facts must be integer ids of shape (facts, 3), not {facts.dtype} {facts.shape}")
    if (facts < 0).any() or (facts >= [entities, relations, entities]).any():
        raise InjexError(f"facts hold ids outside {entities:,} entities and {relations:,} relations")
    facts = facts[facts[:, 0] != facts[:, 2]].astype(np.int32, copy=False)
    facts = facts[np.argsort(facts[:, 0].astype(np.int64) << 32 | facts[:, 2])]
    narrow = facts[:, 1].astype(np.min_scalar_type(relations))  # NumPy sorts short integers in linear time.
    facts = facts[np.argsort(narrow, kind="stable")]
    return facts[np.diff(facts, axis=0, prepend=np.int32(-1)).any(axis=1)]


def _in_order(table: RuleTable) -> RuleTable:
    """By head, falling applied confidence, length and body."""
    return table[np.lexsort((*table.bodies.T[::-1], table.lengths, -table.applied_confidence, table.heads))]


def _notes(length: int, budget: int, found: Discovered, facts: int, uncounted: int) -> list[str]:
    """One sentence on what the budget cut at this length, if it cut anything."""
    cuts = []
    if found.facts_searched < facts:
        cuts.append(f"candidates came from a sample of {found.facts_searched:,} of {facts:,} facts")
    if missed := uncounted + found.dropped:
        total = len(found.candidates.heads) + found.dropped
        cuts.append(
            f"{missed:,} of {total:,} candidates, the least promising or most costly, were not counted"
        )
    if not cuts:
        return []
    return [
        f"Rules of length {length} may be incomplete: under the budget of {budget:,} steps, "
        f"{', and '.join(cuts)}. The counts of the rules found are exact."
    ]
