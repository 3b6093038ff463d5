"""Episodic training of the few-shot ranker: in each episode, one of the graph's relations poses as new."""

from collections.abc import Iterator

import numpy as np

from injex_jax.base.parallel import serial_products
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Facts
from injex_jax.rules.rule import RuleTable
from injex_jax.scoring.features.few_shot import LINK, TEXT_FEATURES, FewShotBatch
from injex_jax.scoring.features.few_shot_paths import Flows, example_rules
from injex_jax.scoring.features.few_shot_task import Task, make_task
from injex_jax.scoring.features.table import FEW_SHOT_FEATURES, describe_shortlist
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.ranker.fitting import Examples, examples_from, first_near_best, fit, reciprocal_ranks
from injex_jax.scoring.ranker.network import Ranker
from injex_jax.scoring.scorers import Allowed
from injex_jax.scoring.selection import top_indices

_EPISODES, _EPISODES_PER_RELATION, _QUERIES = 240, 5, 24
"""Many short episodes: what varies is the relation and its examples, more than the query."""
_SHOTS = (0, 0, 1, 1, 1, 3, 5, 12)
"""An episode draws its number of examples from these, as users mostly bring none or one."""
_LIMIT_TIMES = (1, 8)
"""A limited episode has so many times as many other candidates as the relation has answers."""
_LINK_WEIGHTS = (0, 1, 2, 4, 8)
_FEWEST_FACTS = 16
"""A relation can make an episode if it has some facts left to ask for after the most examples."""


def fit_few_shot(knowledge: Knowledge, valid: Facts, rules: RuleTable, *, linked: bool, seed: int) -> Ranker:
    """The mean of a network and a linear score, since what a network learns of some relations fails others.

    It is the unfitted ranker if no relation has enough facts for an episode.
    """
    with serial_products():
        episodes = list(_episodes(knowledge, valid, rules, linked, np.random.default_rng(seed)))
        names = _features(knowledge)
        ranker = fit(episodes, names, rows=0, members=2, seed=seed)
    return ranker.mixed(0.5, LINK, _link_weight(episodes, names.index(LINK))) if ranker.fitted else ranker


def _link_weight(episodes: list[Examples], place: int) -> float:
    """Beside the base score, by the MRR of the episodes."""
    return first_near_best(
        {
            weight: np.concatenate(
                [reciprocal_ranks(e.features[..., 0] + weight * e.features[..., place], e) for e in episodes]
            )
            for weight in _LINK_WEIGHTS
        }
    )


def _features(knowledge: Knowledge) -> tuple[str, ...]:
    return FEW_SHOT_FEATURES + (TEXT_FEATURES if knowledge.text_index else ())


def _episodes(
    knowledge: Knowledge, valid: Facts, rules: RuleTable, linked: bool, random: np.random.Generator
) -> Iterator[Examples]:
    """The vectors have memorised training facts, while a benchmark's validation facts may be unusual (those
    of FB15k-237 never join linked entities). So episodes ask for either.

    The validation facts of half of the relations are evidence while the other half's are asked for.
    """
    trained, unseen = (
        random.permutation(np.flatnonzero(np.bincount(facts[:, 1]) >= _FEWEST_FACTS))
        for facts in (knowledge.facts, valid)
    )
    count = min(_EPISODES, _EPISODES_PER_RELATION * (len(trained) + len(unseen)))
    shares = [(trained, True), (unseen[::2], False), (unseen[1::2], False)]
    for relations, memorised in filter(lambda share: len(share[0]), shares):
        others = valid[:0] if memorised else valid[~np.isin(valid[:, 1], relations)]
        seen = knowledge.with_facts(np.concatenate([knowledge.facts, others])) if len(others) else knowledge
        flows = Flows(seen.adjacency)
        for relation in np.resize(relations, count // (2 if memorised else 4)).tolist():
            own = rules[rules.heads == 2 * relation]
            yield from _episode(seen, flows, relation, valid, own, memorised, linked, random)


def _episode(
    knowledge: Knowledge,
    flows: Flows,
    relation: int,
    valid: Facts,
    rules: RuleTable,
    memorised: bool,
    linked: bool,
    random: np.random.Generator,
) -> Iterator[Examples]:
    """Hides a relation but for its rules, a few examples or both, and asks for its facts."""
    trained, unseen = knowledge.facts_of(relation), valid[valid[:, 1] == relation]
    asked = random.permutation(np.concatenate([trained, unseen]) if memorised else unseen)
    shots = int(random.choice(_SHOTS if len(rules) else _SHOTS[2:]))
    if shots and random.random() < 0.5:
        rules = RuleTable.empty()
    examples, asked = asked[:shots], asked[shots:]
    row = 2 * relation + int(random.integers(2))
    paths = example_rules(knowledge.adjacency, knowledge.grounder, examples)
    task = make_task(knowledge, flows, row, examples, rules, paths)
    known = examples if memorised else np.concatenate([examples, trained])
    yield _ask(knowledge, task, asked, known, None, linked)
    if not memorised:
        limit = _like_answers(knowledge, row, np.concatenate([trained, unseen]), random)
        yield _ask(knowledge, task, asked, known, limit, linked)


def _like_answers(knowledge: Knowledge, row: int, facts: Facts, random: np.random.Generator) -> Allowed:
    """A limit such as a user's type or list: the relation's answers, and some entities of their kind."""
    allowed = np.zeros(len(knowledge.entities), bool)
    allowed[facts[:, 0 if row & 1 else 2]] = True
    likeness = knowledge.profiles.likeness(allowed.astype(np.float32), row)
    allowed[top_indices(likeness, int(allowed.sum() * random.uniform(*_LIMIT_TIMES)))] = True
    return allowed


def _ask(
    knowledge: Knowledge, task: Task, asked: Facts, known: Facts, allowed: Allowed, linked: bool
) -> Examples:
    row, entities = task.row, len(knowledge.entities)
    sources, times = np.unique(asked[:_QUERIES, 2 if row & 1 else 0], return_counts=True)
    queries = np.stack([sources, np.full_like(sources, row)], axis=1)
    stated = Adjacency.of(known, entities).answers(*queries.T)
    batch = FewShotBatch(knowledge, task, queries, stated, allowed, linked)
    features = describe_shortlist(batch, _features(knowledge))
    answers = Adjacency.of(asked, entities).answers(*queries.T)
    # Each drawn fact counts once, however many answers its query has.
    weights = times / np.bincount(answers[0])
    return examples_from(batch.shortlist, features, answers, queries[:, 1], queries[:, 1] >> 1, weights)
