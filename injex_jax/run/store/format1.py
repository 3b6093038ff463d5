"""The migration from format 1: the features that its rankers read, and its simpler use of rules."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from injex_jax.rules.rule import PAD, RuleTable
from injex_jax.run.run import Run
from injex_jax.scoring.features.groups import GRAPH_FEATURES, RULE_FEATURES
from injex_jax.scoring.features.table import FEW_SHOT_FEATURES
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.ranker.network import Ranker
from injex_jax.scoring.reasons import RULES_SHOWN, Reason, chain_reasons

SETTINGS = {"targets": (), "held_out": ()}

FEATURES = {
    "blend": (
        *("safe", "logit", "below top", "probability", "place", "known mass", "reverse logit", "length"),
        *(*RULE_FEATURES, *GRAPH_FEATURES),
        *("answers", "has answers", "closest known", "mean known", "times an answer", "ever an answer"),
        *("times a source", "cosine", "closest voter", "mean voter", "votes", "type fit"),
        *("above typical", "reverse above typical"),
    ),
    "few_shot_ranker": FEW_SHOT_FEATURES[:58],
}
"""In the order that its rankers read them. The fixtures notice if one of these lists is reordered."""


def ranker(name: str, weights: dict[str, np.ndarray], *, linked: bool) -> Ranker:
    """A file without arrays meant the base score, and `--nolinked_feature` held that feature at zero."""
    if not weights:
        return Ranker.unfitted()
    # Its mean is zero too, so it added nothing.
    return Ranker(features=FEATURES[name], weights=weights).without(() if linked else ["linked"])


class _ChainRulesOnly(Knowledge):
    """Rules are walked over stated facts alone, none is certain, and evidence has no counts."""

    _given = []

    def certain(self, matches: Any) -> tuple[np.ndarray, ...]:
        return tuple(column[:0] for column in matches.cells())

    def reasons(self, source: int, row: int, target: int) -> list[Reason]:
        chains = itertools.islice(
            chain_reasons((source, row, target), self.rules, self.grounder), RULES_SHOWN
        )
        return [
            each._replace(table=dataclasses.replace(each.table, support=np.array([PAD])))
            for each in chains
            if isinstance(each.table, RuleTable)
        ]


class _Format1Run(Run):
    """It answers as format 1 did, also after a resume has rewritten its folder, until it is extended."""

    knowledge_class, ranks_by_probability = _ChainRulesOnly, False

    @property
    def defined_by_rules(self) -> np.ndarray:
        return np.zeros(len(self.graph.relations), bool)


def migrated(run: Run, manifest: dict[str, Any]) -> Run:
    if manifest["format"] == 1:
        # It stored given and mined rules together; only mined ones surely have counts.
        mined = (run.rules.body_count != PAD) & (run.rule_summary.get("source") == "mine")
        run = dataclasses.replace(run, given_rules=run.rules[~mined])
    return _as(_Format1Run, run) if manifest.get("plain_rules", True) else run


def mark(run: Run) -> dict[str, bool]:
    """What a manifest of a later format says of the run's origin."""
    return {"plain_rules": isinstance(run, _Format1Run)}


def upgraded(run: Run) -> Run:
    """The run with its rules applied as in any new one."""
    return _as(Run, run)


def _as(kind: type[Run], run: Run) -> Run:
    return kind(**{field.name: getattr(run, field.name) for field in dataclasses.fields(run)})
