"""The constraints that nearly all of a graph's facts keep."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from injex_jax.graph.graph import Graph, among
from injex_jax.rules.clause import Clause, exclusion
from injex_jax.rules.rule import SMOOTHING

LEAST_CONFIDENCE = 0.9
"""Of `support / (body_count + 5)`, so a constraint needs 45 cases."""

_LEAST_EXPECTED = 10
"""Two relations exclude each other only if at least so many pairs would have both by chance."""


def mine_constraints(graph: Graph) -> list[Clause]:
    """Each with the cases that could break it as its `body_count`, and those that do not as its `support`."""
    return [
        dataclasses.replace(
            exclusion(kind, *names), confidence=1 - broken / cases, body_count=cases, support=cases - broken
        )
        for kind, names, cases, broken in (*_of_one(graph), *_of_two(graph))
        if (cases - broken) / (cases + SMOOTHING) >= LEAST_CONFIDENCE
    ]


def _of_one(graph: Graph) -> Iterator[tuple[str, tuple[str, ...], int, int]]:
    facts = graph.train[np.argsort(graph.train[:, 1], kind="stable")]
    for name, own in zip(
        graph.relations, np.split(facts, np.cumsum(graph.relation_counts())[:-1]), strict=True
    ):
        for kind, column in (("functional", 0), ("inverse functional", 2))[
            : 1 + (name not in graph.undirected)
        ]:
            answers = np.unique(own[:, column], return_counts=True)[1]
            yield kind, (name,), len(answers), int(np.sum(answers > 1))
        # Only a fact whose tail is also a head, and whose head a tail, has a mirror that makes sense.
        reversible = own[np.isin(own[:, 2], own[:, 0]) & np.isin(own[:, 0], own[:, 2])]
        yield (
            "asymmetric",
            (name,),
            len(reversible),
            int(among(reversible[:, ::-1], own, len(graph.entities)).sum()),
        )


def _of_two(graph: Graph) -> Iterator[tuple[str, tuple[str, ...], int, int]]:
    """A case is a fact of the first relation whose head and tail also have those roles in the second."""
    facts, shape = graph.train, (len(graph.entities), len(graph.relations))
    heads, tails = (
        scipy.sparse.csr_array((np.ones(len(facts)), (facts[:, end], facts[:, 1])), shape).sign()
        for end in (0, 2)
    )
    pair = np.unique(facts[:, 0].astype(np.int64) << 32 | facts[:, 2], return_inverse=True)[1]
    stated = scipy.sparse.csr_array((np.ones(len(facts)), (pair, facts[:, 1])), (len(facts), shape[1]))
    own = scipy.sparse.csr_array(
        (np.ones(len(facts)), (facts[:, 1], np.arange(len(facts)))), (shape[1], len(facts))
    )
    cases, both = (own @ heads[facts[:, 0]].multiply(tails[facts[:, 2]])).tocsr(), (stated.T @ stated).tocsr()
    density = graph.relation_counts() / np.maximum(heads.sum(axis=0) * tails.sum(axis=0), 1)
    found = cases.tocoo()
    seen = set()
    for first, second, count in zip(found.row.tolist(), found.col.tolist(), found.data.tolist(), strict=True):
        expected, broken = count * density[second], int(both[first, second])
        if (
            expected >= _LEAST_EXPECTED
            and broken <= (1 - LEAST_CONFIDENCE) * expected
            and (second, first) not in seen
        ):
            seen.add((first, second))
            yield "disjoint relations", (graph.relations[first], graph.relations[second]), int(count), broken
