"""Summaries of ranks."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from injex_jax.base.tables import Table, Tabular
from injex_jax.graph.graph import Edges


@dataclasses.dataclass(frozen=True, kw_only=True)
class Summary:
    """Means over some queries."""

    mrr: float
    hits_at_1: float
    hits_at_3: float
    hits_at_10: float
    mean_rank: float
    queries: int

    def to_dict(self) -> dict[str, Any]:
        return {
            field.name.replace("_at_", "@"): getattr(self, field.name)
            for field in dataclasses.fields(Summary)
        }


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Metrics(Tabular, Summary):
    """Filtered ranks: each answer among the entities that are not known to be true for its query.

    Attributes:
      mrr, hits_at_1, hits_at_3, hits_at_10, mean_rank, queries: Means over the queries, and their number.
      head, tail, relations: The same for each side, or None if it was not ranked, and for each relation.
      scorer: What ranked them.
      unseen: Triples with an entity that has no training fact. They are ranked like the rest.
      trained, fitted_facts, fitted: Triples that the vectors or the blend learned from, and whether any did.
      held_out_model: Whether predictions come from another model, refitted on all facts.
    """

    scorer: str
    unseen: int
    fitted: bool
    trained: int = 0
    fitted_facts: int = 0
    held_out_model: bool = False
    head: Summary | None
    tail: Summary | None
    relations: dict[str, Summary]

    def to_dict(self) -> dict[str, Any]:
        """What `injex evaluate --json` prints."""
        sides = {name: side.to_dict() for name in ("head", "tail") if (side := getattr(self, name))}
        names = "unseen", "scorer", "fitted", "trained", "fitted_facts", "held_out_model"
        about = {name: getattr(self, name) for name in names}
        relations = {name: summary.to_dict() for name, summary in self.relations.items()}
        return {**super().to_dict(), **about, **sides, "relations": relations}

    def table(self) -> Table:
        sides = {"both": self if self.head and self.tail else None, "head": self.head, "tail": self.tail}
        notes = {
            "by a model that never saw these facts (predictions use all facts)": self.held_out_model,
            f"{self.trained:,} of them are training facts": self.trained,
            f"the blend was fitted on {self.fitted_facts:,} of them": self.fitted_facts,
            f"{self.unseen:,} facts have an entity that training never saw": self.unseen,
        }
        caption = "; ".join([f"scorer: {self.scorer}", *(note for note, holds in notes.items() if holds)])
        return summary_table("side", {name: side for name, side in sides.items() if side}, caption)


def summary_table(title: str, summaries: dict[str, Summary], caption: str = "") -> Table:
    header = title, "MRR", "Hits@1", "Hits@3", "Hits@10", "mean rank", "queries"
    rows = [
        (name, s.mrr, s.hits_at_1, s.hits_at_3, s.hits_at_10, round(s.mean_rank), s.queries)
        for name, s in summaries.items()
    ]
    return Table(header, rows, caption)


def _means(ranks: np.ndarray) -> dict[str, Any]:
    hits = {f"hits_at_{k}": int(np.count_nonzero(ranks <= k)) / len(ranks) for k in (1, 3, 10)}
    return {"mrr": float(np.mean(1 / ranks)), **hits, "mean_rank": float(ranks.mean()), "queries": len(ranks)}


def summarise(ranks: np.ndarray, edges: Edges, relations: Sequence[str], **about: Any) -> Metrics:
    rows = edges[:, 1]
    tail, head = (
        Summary(**_means(part)) if len(part := ranks[rows & 1 == side]) else None for side in (0, 1)
    )
    order = np.argsort(rows >> 1, kind="stable")
    present, starts = np.unique(rows[order] >> 1, return_index=True)
    parts = zip(present.tolist(), np.split(ranks[order], starts[1:]), strict=True)
    each = {relations[relation]: Summary(**_means(part)) for relation, part in parts}
    return Metrics(**_means(ranks), head=head, tail=tail, relations=each, **about)
