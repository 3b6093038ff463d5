"""The entities whose vectors and texts are most like one entity's."""

import dataclasses
from typing import Any

import numpy as np

from injex_jax.api.answering.answerer import Answerer
from injex_jax.base.tables import Table, Tabular
from injex_jax.scoring.scorers import Allowed
from injex_jax.scoring.selection import top_indices


@dataclasses.dataclass(frozen=True)
class Similar:
    entity: str
    score: float
    """The cosine of the two vectors; in a run with text, its mean with that of the two texts."""
    name: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in dataclasses.asdict(self).items() if value is not None}


class SimilarEntities(Tabular, list[Similar]):
    """Most alike first. It shows as a table."""

    def table(self) -> Table:
        width = 2 + any(each.name for each in self)
        return Table(
            ("score", "entity", "name")[:width], [(s.score, s.entity, s.name or "")[:width] for s in self]
        )


def similar(answerer: Answerer, entity: int, top: int, allowed: Allowed) -> SimilarEntities:
    knowledge, labels = answerer.knowledge, answerer.run.graph.entities
    cosines = np.clip(
        knowledge.entities @ knowledge.entities[entity] / (knowledge.lengths * knowledge.lengths[entity]),
        -1,
        1,
    )
    if knowledge.text_index and (by_text := knowledge.text.likeness_to(np.array([entity]))).any():
        trained = knowledge.degrees > 0  # The vector of an entity without facts says nothing.
        cosines = np.clip((cosines * trained + by_text) / 2 if trained[entity] else by_text, -1, 1)
    cosines[entity] = -np.inf
    best = top_indices(cosines if allowed is None else np.where(allowed, cosines, -np.inf), top).tolist()
    names = answerer.labels.names(labels[index] for index in best)
    return SimilarEntities(Similar(labels[i], float(cosines[i]), names.get(labels[i])) for i in best)
