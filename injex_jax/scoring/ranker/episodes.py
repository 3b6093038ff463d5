"""Episodic training of the few-shot ranker: in each episode, one of the graph's relations poses as new."""

from collections.abc import Iterator

import numpy as np

from injex_jax.base.parallel import serial_products
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts
from injex_jax.rules.rule import RuleTable
from injex_jax.scoring.features.few_shot import TEXT_FEATURES, FewShotBatch
from injex_jax.scoring.features.few_shot_paths import Flows, example_rules
from injex_jax.scoring.features.few_shot_task import Task, make_task
from injex_jax.scoring.features.table import FEW_SHOT_FEATURES, describe_shortlist
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.ranker.fitting import Examples, examples_from, fit
from injex_jax.scoring.ranker.network import Ranker

_EPISODES, _EPISODES_PER_RELATION, _QUERIES = 240, 5, 24
"""Many short episodes: what varies is the relation and its examples, more than the query."""
_SHOTS = (0, 0, 1, 1, 1, 3, 5, 12)
"""An episode draws its number of examples from these, as users mostly bring none or one."""
_FEWEST_FACTS = 16
"""A relation can make an episode if it has some facts left to ask for after the most examples."""


def fit_few_shot(knowledge: Knowledge, valid: Facts, rules: RuleTable, *, linked: bool, seed: int) -> Ranker:
    """The unfitted ranker if no relation has enough facts for an episode."""
    with serial_products():
        episodes = _episodes(knowledge, valid, rules, linked, np.random.default_rng(seed))
        return fit(episodes, _features(knowledge), rows=0, members=2, seed=seed)


def _features(knowledge: Knowledge) -> tuple[str, ...]:
    return FEW_SHOT_FEATURES + (TEXT_FEATURES if knowledge.text_index else ())


def _episodes(
    knowledge: Knowledge, valid: Facts, all_rules: RuleTable, linked: bool, random: np.random.Generator
) -> Iterator[Examples]:
    """Each episode hides a relation but for its rules, a few examples or both, and asks for its facts.

    The vectors have memorised training facts, while a benchmark's validation facts may be unusual (those of
    FB15k-237 never join linked entities). So episodes take turns to ask for either.
    """
    splits = knowledge.facts, valid
    eligible = [random.permutation(np.flatnonzero(np.bincount(s[:, 1]) >= _FEWEST_FACTS)) for s in splits]
    flows = Flows(knowledge.adjacency)
    for episode in range(min(_EPISODES, _EPISODES_PER_RELATION * sum(map(len, eligible)))):
        held_out = not len(eligible[0]) or (len(eligible[1]) > 0 and episode % 2 == 1)
        relation = int(eligible[held_out][episode // 2 % len(eligible[held_out])])
        trained, unseen = (part[part[:, 1] == relation] for part in splits)
        asked = random.permutation(unseen if held_out else np.concatenate([trained, unseen]))
        rules = all_rules[all_rules.heads == 2 * relation]
        shots = int(random.choice(_SHOTS if len(rules) else _SHOTS[2:]))
        if shots and random.random() < 0.5:
            rules = RuleTable.empty()
        examples, asked = asked[:shots], asked[shots:]
        row = 2 * relation + int(random.integers(2))
        paths = example_rules(knowledge.adjacency, knowledge.grounder, examples)
        task = make_task(knowledge, flows, row, examples, rules, paths)
        known = np.concatenate([examples, trained]) if held_out else examples
        yield _ask(knowledge, task, asked, known, linked)


def _ask(knowledge: Knowledge, task: Task, asked: Facts, known: Facts, linked: bool) -> Examples:
    row, entities = task.row, len(knowledge.entities)
    sources, times = np.unique(asked[:_QUERIES, 2 if row & 1 else 0], return_counts=True)
    queries = np.stack([sources, np.full_like(sources, row)], axis=1)
    stated = Adjacency.of(known, entities).answers(*queries.T)
    batch = FewShotBatch(knowledge, task, queries, stated, None, linked)
    features = describe_shortlist(batch, _features(knowledge))
    answers = Adjacency.of(asked, entities).answers(*queries.T)
    # Each drawn fact counts once, however many answers its query has.
    weights = times / np.bincount(answers[0])
    return examples_from(batch.shortlist, features, answers, queries[:, 1], queries[:, 1] >> 1, weights)
