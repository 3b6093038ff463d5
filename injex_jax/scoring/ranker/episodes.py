"""Fits the few-shot ranker on the graph's other relations, each posing as a new one."""

from collections.abc import Iterator

import numpy as np

from injex_jax.base.parallel import serial_products
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts
from injex_jax.rules.rule import RuleTable
from injex_jax.run.run import Run
from injex_jax.scoring.features.few_shot import FEATURES, describe
from injex_jax.scoring.features.few_shot_paths import Flows, example_rules
from injex_jax.scoring.features.few_shot_task import Task, make_task
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.ranker.fitting import Examples, examples_from, fit
from injex_jax.scoring.ranker.record import Ranker

_EPISODES, _EPISODES_PER_TEACHER, _QUERIES = 240, 5, 24
"""Many short episodes: what varies is the relation and its examples, more than the query."""

_SHOTS = (0, 0, 1, 1, 1, 3, 5, 12)
"""An episode draws its number of examples from these, as users mostly bring none or one."""

_FEWEST_FACTS = 16
"""A relation teaches if it has some facts left to ask for after the most examples."""


def fit_few_shot(knowledge: Knowledge, run: Run) -> Ranker:
    """The safe ranker if no relation has enough facts to teach."""
    with serial_products():
        return fit(_episodes(knowledge, run), FEATURES, rows=0, members=2, seed=run.config.seed)


def _episodes(knowledge: Knowledge, run: Run) -> Iterator[Examples]:
    """Each episode hides a relation but for its rules, a few examples or both, and asks for its facts.

    The vectors have memorised training facts, while a benchmark's validation facts may be unusual (those of
    FB15k-237 never join linked entities). So episodes take turns to ask for either.
    """
    graph, random = run.graph, np.random.default_rng(run.config.seed)
    train, valid = (
        np.bincount(part[:, 1], minlength=len(graph.relations)) for part in (graph.train, graph.valid)
    )
    teachers = [random.permutation(np.flatnonzero(counts >= _FEWEST_FACTS)) for counts in (train, valid)]
    flows = Flows(knowledge.adjacency)
    for episode in range(min(_EPISODES, _EPISODES_PER_TEACHER * sum(map(len, teachers)))):
        held_out = not len(teachers[0]) or (len(teachers[1]) > 0 and episode % 2 == 1)
        relation = int(teachers[held_out][episode // 2 % len(teachers[held_out])])
        trained, unseen = (part[part[:, 1] == relation] for part in (graph.train, graph.valid))
        asked = random.permutation(unseen if held_out else np.concatenate([trained, unseen]))
        rules = run.rules[run.rules.heads == 2 * relation]
        shots = int(random.choice(_SHOTS if len(rules) else _SHOTS[2:]))
        if shots and random.random() < 0.5:
            rules = RuleTable.empty()
        examples, asked = asked[:shots], asked[shots:]
        row = 2 * relation + int(random.integers(2))
        task = make_task(
            knowledge,
            flows,
            row,
            examples,
            rules,
            example_rules(knowledge.adjacency, knowledge.grounder, examples),
        )
        known = np.concatenate([examples, trained]) if held_out else examples
        yield _ask(knowledge, task, asked, known, run.config.linked_feature)


def _ask(knowledge: Knowledge, task: Task, asked: Facts, known: Facts, linked: bool) -> Examples:
    row, entities = task.row, len(knowledge.entities)
    sources, times = np.unique(asked[:_QUERIES, 2 if row & 1 else 0], return_counts=True)
    queries = np.stack([sources, np.full_like(sources, row)], axis=1)
    stated = Adjacency.of(known, entities).answers(*queries.T)
    shortlist, features = describe(knowledge, task, queries, stated, None, FEATURES, linked=linked)
    answers = Adjacency.of(asked, entities).answers(*queries.T)
    # Each drawn fact counts once, however many answers its query has.
    weights = times / np.bincount(answers[0])
    return examples_from(shortlist, features, answers, queries[:, 1], queries[:, 1] >> 1, weights)
