"""Fits the few-shot ranker on the graph's other relations, each posing as a new one."""

from collections.abc import Iterator

import numpy as np

from injex_jax.fewshot.paths import Flows, example_rules
from injex_jax.fewshot.task import Task
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts
from injex_jax.inference.knowledge import Knowledge
from injex_jax.ranker.fitting import Examples, examples_from, fit
from injex_jax.ranker.network import Weights
from injex_jax.rules.rule import RuleTable
from injex_jax.store.run import Run

_EPISODES, _EPISODES_PER_TEACHER, _QUERIES, _FEWEST_FACTS = 240, 5, 24, 16
_SHOTS = (0, 0, 1, 1, 1, 3, 5, 12)


def fit_few_shot(knowledge: Knowledge, run: Run) -> Weights:
    """Empty weights, which mean the safe score, if no relation has enough facts to teach."""
    return fit(_episodes(knowledge, run), rows=0, members=2, seed=run.config.seed)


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
        task = Task(
            knowledge,
            flows,
            row,
            examples,
            rules,
            example_rules(knowledge.adjacency, knowledge.grounder, examples),
        )
        known = np.concatenate([examples, trained]) if held_out else examples
        yield _ask(task, row, asked, known, len(graph.entities), run.config.linked_feature)


def _ask(task: Task, row: int, asked: Facts, known: Facts, entities: int, linked: bool) -> Examples:
    sources, times = np.unique(asked[:_QUERIES, 2 if row & 1 else 0], return_counts=True)
    queries = np.stack([sources, np.full_like(sources, row)], axis=1)
    shortlist = task.describe(queries, Adjacency.of(known, entities).answers(*queries.T), None, linked)
    answers = Adjacency.of(asked, entities).answers(*queries.T)
    weights = times / np.bincount(
        answers[0]
    )  # Each drawn fact counts once, however many answers its query has.
    return examples_from(shortlist, answers, queries[:, 1], queries[:, 1] >> 1, weights)
