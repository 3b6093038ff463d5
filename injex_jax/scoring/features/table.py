"""The one table of features, for the blend, the few-shot ranker and the fact classifiers.

A stored ensemble asks for its features by name. So a name keeps its meaning for good, and a new feature gets
a new name in `GROUPS`.
"""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from injex_jax.rules.grounding.constants import FEATURES as CONSTANT_FEATURES
from injex_jax.scoring.ensemble import BASE_SCORE
from injex_jax.scoring.features import few_shot, groups, text
from injex_jax.scoring.features.batch import PairBatch, QueryBatch
from injex_jax.scoring.features.few_shot_task import ENTITY_FEATURES, TASK_FEATURES
from injex_jax.scoring.features.shortlist import Pairs
from injex_jax.scoring.statistics.diffusion import DIFFUSION_FEATURES
from injex_jax.scoring.statistics.types import TYPE_FEATURES
from injex_jax.scoring.text.attributes import ATTRIBUTE_FEATURES
from injex_jax.scoring.text.index import TextIndex
from injex_jax.scoring.text.retrieval import informative

_PATH_FEATURES = tuple(f"path {name}" for name in groups.RULE_FEATURES)
_OF_FEW_SHOT: dict[tuple[str, ...], Callable[[PairBatch], groups.Columns]] = {
    ("by rules", "by examples", "closest source"): few_shot.vectors,
    _PATH_FEATURES: lambda of: groups.rules(of.batch.path_matches, of.pairs, "path "),
    ENTITY_FEATURES: few_shot.candidates,
    TASK_FEATURES: lambda of: of.batch.task.task_columns,
    few_shot.LIMIT_FEATURES: few_shot.limits,
}
GROUPS: dict[tuple[str, ...], Callable[[PairBatch], groups.Columns]] = {
    (BASE_SCORE,): groups.base_score,
    ("logit", "below top", "probability"): groups.logits,
    ("place",): lambda of: {"place": np.log1p(of.pairs.places)},
    ("known mass", "reverse logit", "length"): groups.embedding,
    groups.RULE_FEATURES: lambda of: groups.rules(of.batch.matches, of.pairs),
    groups.GRAPH_FEATURES: groups.graph,
    ("answers", "has answers", "closest known", "mean known"): groups.known_answers,
    ("times an answer", "ever an answer", "times a source", "type fit"): groups.role,
    ("cosine",): groups.cosine,
    ("closest voter", "mean voter", "votes"): groups.nearest_neighbours,
    ("above typical", "reverse above typical"): groups.above_typical,
    ("goes together", "log goes together"): groups.collaborative,
    CONSTANT_FEATURES: groups.constants,
    TYPE_FEATURES: groups.types,
    DIFFUSION_FEATURES: groups.diffusion,
    groups.PROPAGATION_FEATURES: groups.propagation,
    text.RETRIEVAL_FEATURES: text.retrieval,
    text.NEIGHBOUR_FEATURES: text.neighbours,
    ATTRIBUTE_FEATURES: text.attributes,
    few_shot.TEXT_FEATURES: few_shot.text,
    **_OF_FEW_SHOT,
}
"""Features that are computed together, and the function that does so."""
FEW_SHOT_FEATURES = (
    *(BASE_SCORE, "place", "by rules", "by examples", "cosine", "closest source"),
    *(*groups.RULE_FEATURES, *_PATH_FEATURES, *groups.GRAPH_FEATURES, *ENTITY_FEATURES, *TASK_FEATURES),
    *few_shot.LIMIT_FEATURES,
)


def blend_features(
    *, linked: bool, types: bool, propagation: bool, index: TextIndex | None
) -> tuple[str, ...]:
    """What a newly fitted blend reads."""
    available = {
        **dict.fromkeys((*_OF_FEW_SHOT, few_shot.TEXT_FEATURES, DIFFUSION_FEATURES), False),
        TYPE_FEATURES: types,
        groups.PROPAGATION_FEATURES: propagation,
        **dict.fromkeys((text.RETRIEVAL_FEATURES, text.NEIGHBOUR_FEATURES), index is not None),
        ATTRIBUTE_FEATURES: index is not None and len(index.repeats) > 0,
    }
    names = (name for group in GROUPS if available.get(group, True) for name in group)
    wanted = tuple(name for name in names if linked or name != "linked")
    return informative(wanted, index) if index else wanted


def describe(batch: QueryBatch, pairs: Pairs, names: Sequence[str]) -> Float[np.ndarray, "pairs features"]:
    """The named features. A group that none of them belongs to is not computed."""
    of, columns = PairBatch(batch, pairs), {}
    for group, compute in GROUPS.items():
        if not set(group).isdisjoint(names):
            columns.update(compute(of))
    features = np.empty((len(names), len(pairs.query)), np.float32)
    for index, name in enumerate(names):
        features[index] = columns[name]
    return np.ascontiguousarray(features.T)


def describe_shortlist(batch: QueryBatch, names: Sequence[str]) -> Float[np.ndarray, "queries k features"]:
    return batch.shortlist.padded(describe(batch, batch.shortlist.pairs(), names))


def describe_with_shortlist(
    batch: QueryBatch, pairs: Pairs, names: Sequence[str], shortlist_names: Sequence[str]
) -> tuple[Float[np.ndarray, "pairs features"], Float[np.ndarray, "queries k features"]]:
    """`describe` and `describe_shortlist` in one pass, which shares their work for each query."""
    listed, both = batch.shortlist.pairs(), list(dict.fromkeys([*shortlist_names, *names]))
    joined = [np.concatenate(columns) for columns in zip(listed[1:], pairs[1:], strict=True)]
    order = np.argsort(joined[0], kind="stable")
    features = describe(batch, Pairs(listed.offsets + pairs.offsets, *(c[order] for c in joined)), both)
    on_list = order < len(listed.query)
    return (
        features[~on_list][:, [both.index(name) for name in names]],
        batch.shortlist.padded(features[on_list, : len(shortlist_names)]),
    )
