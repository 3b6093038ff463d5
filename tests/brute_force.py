"""Rule semantics by plain enumeration, independent of the kernels, and random graphs to try them on."""

from collections import defaultdict

import numpy as np
from hypothesis import strategies as st

from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Graph
from injex_jax.rules.grounding.derivation import Derivations

ENTITIES, RELATIONS = 7, 3

entity_ids = st.integers(0, ENTITIES - 1)
graphs = st.sets(
    st.tuples(entity_ids, st.integers(0, RELATIONS - 1), entity_ids), min_size=8, max_size=26
).map(lambda facts: np.array(sorted(facts), np.int32))


def edges_of(facts):
    """Each entity's (row, neighbour) pairs."""
    edges = defaultdict(set)
    for head, relation, tail in facts.tolist():
        edges[head].add((2 * relation, tail))
        edges[tail].add((2 * relation + 1, head))
    return edges


def paths_by_body(facts, max_length):
    """Every path through distinct entities, as a tuple of entities, under its tuple of rows."""
    edges, found = edges_of(facts), defaultdict(list)
    level = [((), (entity,)) for entity in edges]
    for _ in range(max_length):
        level = [
            ((*body, row), (*path, entity))
            for body, path in level
            for row, entity in edges[path[-1]]
            if entity not in path
        ]
        for body, path in level:
            found[body].append(path)
    return found


def all_rules(facts, max_length, min_confidence, min_support):
    """{(head row, body): (body count, support)}."""
    heads = defaultdict(set)
    for head, relation, tail in facts.tolist():
        heads[2 * relation].add((head, tail))
    rules = {}
    for body, paths in paths_by_body(facts, max_length).items():
        pairs = {(path[0], path[-1]) for path in paths}
        for head, true in heads.items():
            support = len(pairs & true)
            if body != (head,) and support >= min_support and support / (len(pairs) + 5) >= min_confidence:
                rules[head, body] = (len(pairs), support)
    return rules


def constant_paths(paths, body, constant, end):
    """The paths of `paths_by_body` that ground a body of a rule with constants. `end` may be None."""
    if end is None:
        return [path for path in paths[body] if constant not in path]
    return [path for path in paths[body] if path[-1] == end and constant not in path[:-1]]


def all_constant_rules(facts):
    """{(head row, constant, body row, end or None): (entities of the body, those of them in the head)}."""
    paths, rules = paths_by_body(facts, 1), {}
    atoms = {(body[0], path[1]) for body, each in paths.items() for path in each}
    for row, constant in atoms:
        true = {path[0] for path in paths[row,] if path[1] == constant}
        for step, end in (atoms | {(step, None) for step, _ in atoms}) - {(row, constant)}:
            body = {path[0] for path in constant_paths(paths, (step,), constant, end)}
            if body & true:
                rules[row, constant, step, end] = body, body & true
    return rules


def fixpoint(facts, table):
    """{fact: best product of confidences} of all that is stated or follows, by applying rules in turn."""
    best, changed = dict.fromkeys(map(tuple, facts.tolist()), 1.0), True
    while changed:
        changed, edges = False, defaultdict(list)
        for (head, relation, tail), confidence in best.items():
            edges[head, 2 * relation].append((tail, confidence))
            edges[tail, 2 * relation + 1].append((head, confidence))
        for rule in range(len(table)):
            paths = [((entity,), table.confidence[rule]) for entity in {entity for entity, _ in edges}]
            for row in table.bodies[rule, : table.lengths[rule]].tolist():
                paths = [
                    ((*path, entity), confidence * more)
                    for path, confidence in paths
                    for entity, more in edges.get((path[-1], row), ())
                    if table.may_repeat[rule] or entity not in path
                ]
            for path, confidence in paths:
                fact = path[0], int(table.heads[rule]) >> 1, path[-1]
                if confidence > best.get(fact, 0) * (1 + 1e-12):
                    best[fact], changed = confidence, True
    return best


def graph_from(lines):
    """A graph whose training facts are the lines `head relation tail`."""
    heads, names, tails = zip(*map(str.split, lines), strict=True)
    entities, ends = np.unique(heads + tails, return_inverse=True)
    relations, middles = np.unique(names, return_inverse=True)
    facts = np.stack([ends[: len(heads)], middles, ends[len(heads) :]], axis=1)
    return Graph(tuple(entities.tolist()), tuple(relations.tolist()), facts, facts[:0], facts[:0])


def derivations_of(facts, entities, table):
    return Derivations(Adjacency.of(facts, entities), table)
