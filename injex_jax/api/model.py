"""A trained model, and `load`."""

import dataclasses
import functools
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from injex_jax.api.answering import Answerer, Labels
from injex_jax.base import console
from injex_jax.base.errors import InjexError
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.graph import Edges, Facts, Graph, both_directions
from injex_jax.graph.names import read_names
from injex_jax.graph.read import read_triples
from injex_jax.inference.answers import Answers
from injex_jax.inference.metrics import Metrics, summarise
from injex_jax.inference.scorers import scorer_ranks
from injex_jax.pipeline.scoring import scorer_name
from injex_jax.rules.listing import Rules
from injex_jax.rules.rule import Rule
from injex_jax.store import export, folder
from injex_jax.store.retention import BestCheckpoint, write_run
from injex_jax.store.run import BLEND, Run, Vectors
from injex_jax.training.config import Config

FilePath = str | os.PathLike[str]
LabelSource = Mapping[str, str] | FilePath | Sequence[FilePath]


def read_labels(labels: LabelSource | None) -> dict[str, str]:
    if labels is None or isinstance(labels, Mapping):
        return {str(label): str(name) for label, name in (labels or {}).items()}
    return read_names(
        [Path(labels)] if isinstance(labels, str | os.PathLike) else [Path(path) for path in labels]
    )


class Model:
    """What `train`, `load` and `extend` return. No call changes it.

    `scorer` is "blend", "embedding" or "rules" wherever it appears; the default is the blend if there is one.
    """

    def __init__(self, run: Run, vectors: BestCheckpoint | Vectors, devices: int | None = None) -> None:
        self._run, self._vectors, self._devices = run, vectors, devices

    @property
    def graph(self) -> Graph:
        return self._run.graph

    @property
    def config(self) -> Config:
        return self._run.config

    @property
    def history(self) -> list[dict[str, Any]]:
        """For each epoch: `epoch`, `loss`, `valid_mrr` and `seconds` so far."""
        return self._run.history

    @functools.cached_property
    def rules(self) -> Rules:
        return Rules(self._run.rules.to_rules(self.graph.relations))

    @functools.cached_property
    def _labels(self) -> Labels:
        return Labels(self._run)

    @functools.cached_property
    def _answerer(self) -> Answerer:
        return Answerer(self._run, self._vectors.whole())

    def __repr__(self) -> str:
        config = self.config
        return f"Model({config.recipe}, rank {config.rank}, {len(self._run.rules):,} rules, {self.graph!r})"

    def evaluate(
        self,
        split: str = "test",
        *,
        triples: Any = None,
        scorer: str | None = None,
        side: str = "both",
        candidates: Mapping[str, Iterable[str]] | None = None,
        known: Any = None,
    ) -> Metrics:
        """Filtered ranks of a split, or of `triples` (a file, a frame or an iterable).

        Args:
          side: "both", or only "head" or "tail" queries.
          candidates: for each relation, the entities that answers are ranked among. The default is all.
          known: more true triples to filter out, besides all splits and `triples`.
        """
        graph, name = self.graph, scorer_name(self._run, scorer)
        if split not in ("valid", "test") or side not in ("both", "head", "tail"):
            raise InjexError(
                f"--split must be test or valid, and --side both, head or tail; not {split!r}, {side!r}"
            )
        facts = getattr(graph, split) if triples is None else self._labels.facts(read_triples(triples))
        if not len(facts):
            raise InjexError(f"the run has no {split} facts to measure on; give some with --triples")
        true = [graph.train, graph.valid, graph.test, facts]
        if known is not None:
            true.append(self._labels.facts(read_triples(known)))
        edges = both_directions(facts)
        edges = edges if side == "both" else edges[edges[:, 1] & 1 == (side == "head")]
        ranks = self._ranks(edges, Adjacency.of(np.concatenate(true), len(graph.entities)), name, candidates)
        fitted = name == "blend" and self._run.rankers[BLEND].fitted and triples is None and split == "valid"
        return summarise(
            ranks, edges, graph.relations, scorer=name, unseen=self._unseen(facts), fitted=fitted
        )

    def _unseen(self, facts: Facts) -> int:
        seen = np.zeros(len(self.graph.entities), bool)
        seen[self.graph.train[:, ::2]] = True
        return int((~seen[facts[:, ::2]].all(axis=1)).sum())

    def _ranks(
        self, edges: Edges, known: Adjacency, name: str, candidates: Mapping[str, Iterable[str]] | None
    ) -> np.ndarray:
        if candidates is None and name == "embedding":
            from injex_jax.distributed.devices import (
                Layout,  # JAX is slow to import, and answering does not need it.
            )
            from injex_jax.inference.ranking import embedding_ranks

            layout = Layout.of(len(self.graph.entities), self._devices)
            return embedding_ranks(*self._vectors.stacked(layout), layout, edges, known)
        if candidates is None:
            return scorer_ranks(self._answerer.scorer(name), edges, known)
        ranks = np.empty(len(edges))
        for relation in np.unique(edges[:, 1] >> 1).tolist():
            label, here = self.graph.relations[relation], edges[:, 1] >> 1 == relation
            if label not in candidates:
                raise InjexError(f"`candidates` has no list for the relation {label!r}")
            allowed = np.zeros(len(self.graph.entities), bool)
            allowed[[self._labels.entity(entity) for entity in candidates[label]]] = True
            ranks[here] = scorer_ranks(self._answerer.scorer(name), edges[here], known, allowed)
        return ranks

    def predict(
        self,
        head: str | None = None,
        relation: str | None = None,
        tail: str | None = None,
        *,
        top: int = 10,
        scorer: str | None = None,
        include_known: bool = False,
    ) -> Answers:
        """Ranks whichever of the three is not given, or scores the fact if all are.

        Facts of any split are left out of a ranking unless `include_known`.
        """
        return self.predict_many(
            [(head, relation, tail)], top=top, scorer=scorer, include_known=include_known
        )[0]

    def predict_many(
        self,
        queries: Iterable[Sequence[str | None]],
        *,
        top: int = 10,
        scorer: str | None = None,
        include_known: bool = False,
    ) -> list[Answers]:
        """`predict` for each `(head, relation, tail)`, in order, and faster than one at a time."""
        questions = [self._labels.question(*query) for query in queries]
        return self._answerer.answer(questions, scorer_name(self._run, scorer), top, include_known)

    def missing(self, relation: str | None = None, *, top: int = 100, scorer: str | None = None) -> Answers:
        """The likeliest facts that the graph lacks, of one relation or of all."""
        relations = (
            range(len(self.graph.relations)) if relation is None else [self._labels.relation(relation)]
        )
        return self._answerer.missing(relations, scorer_name(self._run, scorer), top)

    def extend(
        self,
        triples: Any = None,
        *,
        rules: FilePath | Iterable[str | Rule] | None = None,
        out: FilePath | None = None,
        fine_tune: bool = False,
        epochs: int = 3,
        labels: LabelSource | None = None,
        progress: bool = True,
    ) -> "Model":
        """A new model that also knows `triples` and `rules`, saved in `out` if that is given.

        Old vectors stay as they are, unless `fine_tune` trains all of them for `epochs` more.
        """
        from injex_jax.pipeline import rankers  # These import the trainer, which answering does not need.
        from injex_jax.pipeline.extension import extended
        from injex_jax.pipeline.scoring import knowledge_of

        if out is not None:
            folder.check_unused(Path(out))
        if epochs < 1:
            raise InjexError(f"--epochs must be at least 1, not {epochs}")
        with console.reporting(logging.INFO if progress else logging.WARNING):
            names = {**self._run.names, **read_labels(labels)}
            new = [] if triples is None else read_triples(triples)
            new = [self._labels.resolved(triple) for triple in new]
            run, vectors = extended(
                self._run, self._vectors.whole(), new, rules, epochs if fine_tune else 0, self._devices
            )
            if run.config.blend and (fine_tune or BLEND not in run.rankers):
                run = rankers.with_rankers(run, knowledge_of(run, vectors))
            elif run.config.blend and run.few_shot:
                run = dataclasses.replace(
                    run, rankers=rankers.with_few_shot_ranker(self._run, self._answerer.knowledge).rankers
                )
            model = Model(dataclasses.replace(run, names=names), vectors, self._devices)
            if out is not None:
                model.save(out)
        return model

    def save(self, out: FilePath) -> None:
        """Writes a run that `load` opens. It has no optimiser state, so training cannot resume from it."""
        write_run(Path(out), dataclasses.replace(self._run, extended=True), self._vectors.whole())

    def export(self, out: FilePath) -> None:
        """Writes the vectors as complex64 `.npy` files, and the labels as JSON in row order."""
        export.export(Path(out), self.graph, *self._vectors.whole())


def load(run: FilePath, *, labels: LabelSource | None = None, devices: int | None = None) -> Model:
    """Opens a run folder at its best checkpoint. `labels` adds readable names to those that it stores."""
    stored = folder.read(Path(run))
    if devices is not None:  # Simulated devices must be asked for before JAX starts.
        from injex_jax.distributed.devices import Layout

        Layout.of(len(stored.graph.entities), devices)
    stored = dataclasses.replace(stored, names={**stored.names, **read_labels(labels)})
    return Model(stored, BestCheckpoint(Path(run), stored), devices)
