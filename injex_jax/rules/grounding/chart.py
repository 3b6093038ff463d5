"""Deriving the answers to one query from a grammar of rules, the most confident first.

This is Earley's parser over a graph, with Dijkstra's order. It keeps a chart of three kinds of *node*, each
with a *goal*, a state and an entity:

- a *call* asks for the answers of a symbol from its entity. A goal is a call that is its own goal: it is made
  once, and hands its answers to all items that wait for it, so cycles end;
- an *item* is a rule's body, followed as far as one slot and one entity;
- an *answer* belongs to its goal.

The last atom of a body is a *tail call*, which answers straight to the body's goal. So a chain of n recursive
steps takes n nodes and not n squared. Tail calls from several bodies merge, and only the best is remembered.
If an answer then turns out to repeat an entity where a rule forbids it, the search reports a `CLASH`, and
must be made again without tail calls.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from injex_jax.base.jit import kernel
from injex_jax.graph.adjacency import EdgeGroups
from injex_jax.rules.grounding.grammar import END, FORMS, WHOLE, Grammar
from injex_jax.rules.grounding.walk import Integer, span

GOAL, STATE, ENTITY, PREVIOUS, CHILD, _NEXT, _WAITING, _STATUS = range(8)
"""A node's columns. `PREVIOUS` is the node it grew from, and `CHILD` the answer that led on from there, or
`NONE` for a stated fact. A goal lists its answers through `_NEXT`, and its items from `_WAITING`."""

_OPEN, _SETTLED, _OUTDONE = range(3)

NONE = -1
ANSWER = -1
"""The state of an answer. That of an item is its slot, and that of a call `CALL - symbol`."""
CALL = -2

DONE, OUT_OF_NODES, OUT_OF_STEPS, CLASH = range(4)
"""How a search ends: with all answers, out of nodes, out of steps, or unsound."""

NODES, QUEUED, ANSWERS, STEPS, OUTCOME = range(5)
"""The places in `Chart.counts`."""

_MIX = 0x2545F4914F6CDD1D  # Any odd number with well-spread bits.

Edge = tuple[int, int, int]


class Search(NamedTuple):
    source: int
    row: int
    target: int
    """If not `NONE`, the search stops at this answer, and does not use the fact itself."""
    floor: float
    """Only derivations that are more confident than this count."""
    steps: int
    steps_per_answer: int
    """The search may take this many more steps for each answer that it finds."""


class Chart(NamedTuple):
    """The memory of one search. Node 0 is the query's goal."""

    nodes: Int[np.ndarray, "nodes 8"]
    confidence: Float[np.ndarray, "nodes"]
    """Of the way from the node's goal to it."""
    priority: Float[np.ndarray, "nodes"]
    """Of the way from the query to it."""
    queue: Int[np.ndarray, "nodes"]
    """A binary heap of nodes."""
    table: Int[np.ndarray, "2*nodes"]
    """A hash table of the best node for each goal, state and entity, plus 1."""
    bound: Int[np.ndarray, "nodes"]
    """Under an entity's low bits, the first item that binds it to a distinct variable; 0 if none does."""
    answers: Int[np.ndarray, "nodes"]
    """The query's own, best first."""
    counts: Int[np.ndarray, "5"]

    @classmethod
    def blank(cls, nodes: int) -> "Chart":
        """Room for a number of nodes that is a power of two."""
        confidence, priority = np.empty((2, nodes))
        queue, answers = np.empty((2, nodes), np.int32)
        table, bound = np.zeros(2 * nodes, np.int32), np.zeros(nodes, np.int32)
        counts = np.zeros(5, np.int64)
        return cls(np.empty((nodes, 8), np.int32), confidence, priority, queue, table, bound, answers, counts)


def new_answers(chart: Chart, answers: np.ndarray) -> np.ndarray:
    """The answers less self-loops and stated facts, which grow straight from their goal."""
    goals, entities, previous = chart.nodes[answers][:, [GOAL, ENTITY, PREVIOUS]].T
    return answers[(entities != chart.nodes[goals, ENTITY]) & (previous != goals)]


def derived_facts(chart: Chart) -> tuple[np.ndarray, np.ndarray]:
    """The new answers of all a finished chart's tail queries, as nodes and as facts."""
    nodes = chart.nodes[: chart.counts[NODES]]
    answers = new_answers(
        chart, np.flatnonzero((nodes[:, STATE] == ANSWER) & (nodes[:, _STATUS] == _SETTLED))
    )
    goals = nodes[answers, GOAL]
    relations, rest = np.divmod(CALL - nodes[goals, STATE], 2 * FORMS)
    facts = np.column_stack([nodes[goals, ENTITY], relations, nodes[answers, ENTITY]])
    return answers[rest == WHOLE], facts[rest == WHOLE]


def applications(chart: Chart, grammar: Grammar, answer: int) -> Iterator[tuple[int, list[Edge]]]:
    """The rules applied on the way to an answer, premises first: each with its head's edge and its body's."""
    nodes, answers, waiting = chart.nodes, {answer}, [answer]
    while waiting:
        for node in _lineage(nodes, waiting.pop()):
            if (child := int(nodes[node, CHILD])) != NONE and child not in answers:
                answers.add(child)
                waiting.append(child)
    for each in sorted(answers):
        end = following = int(nodes[each, ENTITY])
        body: list[Edge] = []
        for state, entity in nodes[_lineage(nodes, each)[1:], STATE : ENTITY + 1].tolist():
            if state >= 0:
                body.append((entity, int(grammar.slots[state]) // FORMS, following))
                rule, following = int(grammar.rules[state]), entity
            elif body:
                yield rule, [(entity, (CALL - state) // FORMS, end), *reversed(body)]
                body, following = [], end


def _lineage(nodes: np.ndarray, node: int) -> list[int]:
    """A node, and all that it grew from as far as its goal."""
    line = [node]
    while (node := int(nodes[node, PREVIOUS])) != NONE:
        line.append(node)
    return line


@kernel(_nrt=False)
def search(
    groups: EdgeGroups, rows_at: np.ndarray, grammar: Grammar, chart: Chart, query: Search, goals: np.ndarray
) -> int:
    """Fills a blank chart from `goals`, each a source and a row, and returns how the search ended.

    `rows_at` has the `row_bit`s of each entity.
    """
    nodes, counts, none = chart.nodes, chart.counts, np.int64(NONE)
    for goal in range(len(goals)):
        _add(grammar, chart, query, none, CALL - FORMS * goals[goal, 1], goals[goal, 0], none, none, 1.0, 1.0)
    while counts[QUEUED] and counts[OUTCOME] == DONE:
        node = _pop(chart.queue, chart.priority, counts)
        if counts[STEPS] > query.steps + query.steps_per_answer * counts[ANSWERS]:
            return OUT_OF_STEPS
        if nodes[node, _STATUS] == _OUTDONE:
            continue
        nodes[node, _STATUS] = _SETTLED
        if nodes[node, STATE] == ANSWER:
            if _clashes(grammar, chart, node):
                return CLASH
            if nodes[node, GOAL] == 0:
                chart.answers[counts[ANSWERS]] = node
                counts[ANSWERS] += 1
                if nodes[node, ENTITY] == query.target:
                    return DONE
            _hand_on(grammar, chart, query, node)
        else:
            _expand(groups, rows_at, grammar, chart, query, node)
    return counts[OUTCOME]


@kernel(_nrt=False, forceinline=True)
def _expand(
    groups: EdgeGroups, rows_at: np.ndarray, grammar: Grammar, chart: Chart, query: Search, node: Integer
) -> None:
    """Goes on from a call or an item with the symbol that it wants."""
    nodes, none = chart.nodes, np.int64(NONE)
    goal = np.int64(nodes[node, GOAL])
    state = np.int64(nodes[node, STATE])
    entity = np.int64(nodes[node, ENTITY])
    symbol = grammar.slots[state] if state >= 0 else CALL - state
    first, stop, row = grammar.offsets[symbol], grammar.offsets[symbol + 1], symbol // FORMS
    confidence, priority = chart.confidence[node], chart.priority[node]
    if state < 0 or first == stop:
        start, end = span(groups, entity, row)
        for target in groups.targets[start:end]:
            asked = row == query.row and entity == query.source and target == query.target
            if not asked and not (row ^ 1 == query.row and target == query.source and entity == query.target):
                _advance(grammar, chart, query, node, np.int64(target), none)
        for production in range(first, stop):
            slot, share = grammar.starts[production], grammar.confidence[production]
            if grammar.first_rows[grammar.slots[slot]] & rows_at[entity]:
                from_goal, from_query = confidence * share, priority * share
                _add(grammar, chart, query, goal, slot, entity, node, none, from_goal, from_query)
    elif not grammar.first_rows[symbol] & rows_at[entity]:
        return
    elif grammar.tail_calls and grammar.slots[state + 1] == END:
        _add(grammar, chart, query, goal, CALL - symbol, entity, node, none, confidence, priority)
    else:
        called = _add(grammar, chart, query, none, CALL - symbol, entity, none, none, 1.0, priority)
        if called == NONE:
            return
        nodes[node, _NEXT], nodes[called, _WAITING] = nodes[called, _WAITING], node
        answer = np.int64(nodes[called, _NEXT])
        while answer != NONE:
            _advance(grammar, chart, query, node, np.int64(nodes[answer, ENTITY]), answer)
            answer = np.int64(nodes[answer, _NEXT])


@kernel(_nrt=False, forceinline=True)
def _hand_on(grammar: Grammar, chart: Chart, query: Search, answer: Integer) -> None:
    """Lists an answer under its goal, and advances the items that wait for it."""
    nodes = chart.nodes
    goal = nodes[answer, GOAL]
    nodes[answer, _NEXT], nodes[goal, _NEXT] = nodes[goal, _NEXT], answer
    item = np.int64(nodes[goal, _WAITING])
    while item != NONE:
        _advance(grammar, chart, query, item, np.int64(nodes[answer, ENTITY]), answer)
        item = np.int64(nodes[item, _NEXT])


@kernel(_nrt=False)
def _advance(
    grammar: Grammar, chart: Chart, query: Search, node: Integer, entity: Integer, child: Integer
) -> None:
    """Takes a call or an item one atom further, to `entity`."""
    nodes = chart.nodes
    chart.counts[STEPS] += 1
    goal, slot = np.int64(nodes[node, GOAL]), np.int64(nodes[node, STATE])
    distinct, item = slot >= 0 and grammar.distinct[slot], node
    while distinct and nodes[item, STATE] >= 0:
        if nodes[item, ENTITY] == entity:
            return
        item = nodes[item, PREVIOUS]
    state = slot + 1 if slot >= 0 and grammar.slots[slot + 1] != END else np.int64(ANSWER)
    if state == ANSWER and entity == nodes[goal, ENTITY] and not grammar.loops:
        return
    share = 1.0 if child == NONE else chart.confidence[child]
    confidence, priority = chart.confidence[node] * share, chart.priority[node] * share
    _add(grammar, chart, query, goal, state, entity, node, child, confidence, priority)


@kernel(_nrt=False)
def _add(
    grammar: Grammar,
    chart: Chart,
    query: Search,
    goal: Integer,
    state: Integer,
    entity: Integer,
    previous: Integer,
    child: Integer,
    confidence: float,
    priority: float,
) -> Integer:
    """Queues a node and returns it, or returns a like one that is at least as good.

    A `goal` of `NONE` makes a new goal. Returns `NONE` if the node is too weak or finds no room.
    """
    nodes, table, counts = chart.nodes, chart.table, chart.counts
    counts[STEPS] += 1
    if priority <= query.floor:
        return NONE
    node, place = counts[NODES], np.int64(0)
    merge = state < 0 or not grammar.distinct[state]  # Else what may follow depends on the way here.
    if merge:
        place = (((np.int64(goal) * _MIX + state) * _MIX + entity) * _MIX >> 32) & len(table) - 1
        while table[place]:
            other = np.int64(table[place] - 1)
            same_goal = (NONE if nodes[other, GOAL] == other else nodes[other, GOAL]) == goal
            if same_goal and nodes[other, STATE] == state and nodes[other, ENTITY] == entity:
                if nodes[other, _STATUS] == _SETTLED or chart.confidence[other] >= confidence:
                    return other
                nodes[other, _STATUS] = _OUTDONE
                break
            place = (place + 1) & len(table) - 1
    if node == len(nodes):
        counts[OUTCOME] = OUT_OF_NODES
        return NONE
    if merge:
        table[place] = node + 1
    elif not chart.bound[entity & len(nodes) - 1]:
        chart.bound[entity & len(nodes) - 1] = node
    nodes[node, GOAL], nodes[node, STATE], nodes[node, ENTITY] = node if goal == NONE else goal, state, entity
    nodes[node, PREVIOUS], nodes[node, CHILD] = previous, child
    nodes[node, _NEXT], nodes[node, _WAITING], nodes[node, _STATUS] = NONE, NONE, _OPEN
    chart.confidence[node], chart.priority[node] = confidence, priority
    counts[NODES] += 1
    _push(chart.queue, chart.priority, counts, node)
    return node


@kernel(_nrt=False, forceinline=True)
def _clashes(grammar: Grammar, chart: Chart, answer: Integer) -> bool:
    """Whether a body that led to the answer through tail calls already has its entity, and must not."""
    nodes = chart.nodes
    entity, node = nodes[answer, ENTITY], nodes[answer, PREVIOUS]
    first = chart.bound[entity & len(nodes) - 1]
    while grammar.tail_calls and 0 < first <= node:  # A node is younger than all that it grew from.
        if nodes[node, ENTITY] == entity and nodes[node, STATE] >= 0 and grammar.distinct[nodes[node, STATE]]:
            return True
        node = nodes[node, PREVIOUS]
        chart.counts[STEPS] += 1
    return False


@kernel(_nrt=False, forceinline=True)
def _before(priority: np.ndarray, node: Integer, other: Integer) -> bool:
    """Among equals the older node goes first, which favours short derivations."""
    return bool(node < other) if priority[node] == priority[other] else priority[node] > priority[other]


@kernel(_nrt=False, forceinline=True)
def _push(queue: np.ndarray, priority: np.ndarray, counts: np.ndarray, node: Integer) -> None:
    place = counts[QUEUED]
    counts[QUEUED] += 1
    while place and priority[node] > priority[queue[(place - 1) >> 1]]:
        queue[place] = queue[(place - 1) >> 1]
        place = (place - 1) >> 1
    queue[place] = node


@kernel(_nrt=False, forceinline=True)
def _pop(queue: np.ndarray, priority: np.ndarray, counts: np.ndarray) -> Integer:
    counts[QUEUED] -= 1
    size, place = counts[QUEUED], 0
    top, last = queue[0], queue[size]
    while 2 * place + 1 < size:
        below = 2 * place + 1
        below += below + 1 < size and _before(priority, queue[below + 1], queue[below])
        if _before(priority, last, queue[below]):
            break
        queue[place], place = queue[below], below
    queue[place] = last
    return np.int64(top)
