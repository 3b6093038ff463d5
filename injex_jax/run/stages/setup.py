"""The stage that decides what `train` trains: a new run, or the stored one that the request must match."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from injex_jax.base import progress
from injex_jax.base.errors import InjexError
from injex_jax.embedding.distributed import devices
from injex_jax.embedding.training.memory import check_memory
from injex_jax.embedding.training.tracking import OnEpoch
from injex_jax.embedding.training.trainer import Trainer
from injex_jax.graph.editing import with_used_labels
from injex_jax.graph.graph import SPLITS, Graph, among, fact_keys
from injex_jax.run.run import Fold, Run
from injex_jax.run.stages import costs
from injex_jax.run.stages.budget import Budget
from injex_jax.run.stages.given_rules import read_given
from injex_jax.run.stages.request import TrainRequest, new_run
from injex_jax.run.stages.rules import latest_of_each, mines
from injex_jax.run.stages.text import with_text_index
from injex_jax.run.store import folder
from injex_jax.run.store.retention import has_checkpoint

_LOG = logging.getLogger(__name__)
_BLEND_SETTINGS = ("blend", "linked_feature", "shortlist", "blend_members", "folds", "sample_share")
_PROPAGATION_SETTINGS = ("propagation", "propagation_steps", "propagation_senders")
_CALIBRATION_SETTINGS = ("probability", "all_facts")
_FREE_ON_RESUME = (
    "epochs",
    "patience",
    "tolerance",
    "missing_share",
    "text",
    *_PROPAGATION_SETTINGS,
    *_BLEND_SETTINGS,
    *_CALIBRATION_SETTINGS,
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Job:
    """What the stages hand to each other. Each stores its result in `out`, and skips what is stored."""

    out: Path
    run: Run
    trainer: Trainer
    """All stages that train share its compiled step."""
    work: costs.Work
    budget: Budget | None = None
    trackers: tuple[OnEpoch, ...] = ()
    bulk: devices.Layout | None = None
    """Where the dense work of fitting runs, if not in NumPy."""
    folds: tuple[Fold, ...] = ()


@contextlib.contextmanager
def set_up(out: Path, request: TrainRequest, layout: devices.Layout) -> Iterator[Job]:
    """The leader makes or checks the run folder, and holds it; other hosts then read it."""
    with contextlib.ExitStack() as lock:
        if devices.is_leader():
            fresh = None if out.exists() else new_run(request, layout)  # Bad input makes no folder.
            lock.enter_context(folder.claim(out))
            if has_checkpoint(out):
                stored = folder.read(out)
                run = _resumed_run(out, stored, request)
                check_memory(run.config, layout, len(run.graph.relations), 2 * len(run.graph.train))
                _drop_outdated(out, stored, run)
            else:  # Without a checkpoint there is nothing to lose.
                run = fresh or new_run(request, layout)
                folder.write_data(out, run)
            folder.write_settings(out, run)
        devices.gather_from_hosts(np.zeros(1))
        run = folder.read(out)
        trainer = Trainer(run.config, layout, run.graph, run.to_inject(), given=run.given_rules)
        work = costs.work_of(run, layout, mines=mines(run))
        progress.plan(costs.seconds_after(costs.MINING, run.config, work))
        # A resume repeats the stored choices, and the clocks of several hosts would disagree.
        timed = run.config.minutes and not has_checkpoint(out) and jax.process_count() == 1
        yield Job(
            out=out,
            run=run,
            trainer=trainer,
            work=work,
            budget=Budget(work, request.settings) if timed else None,
        )


def stored_run(out: Path) -> Run | None:
    """The run that `train` would resume in `out`."""
    return folder.read(out) if has_checkpoint(out) else None


def _resumed_run(out: Path, stored: Run, request: TrainRequest) -> Run:
    """The stored run, with what may change. What is not given stays as stored."""

    def refusal(difference: str) -> InjexError:
        return InjexError(
            f"{out} was trained with {difference}. Give the same to resume it, or name another --out"
        )

    if stored.extended:
        raise InjexError(f"{out} was made by extend or save, and cannot be resumed; name another --out")
    request = _without_unstored_entities(request, stored.graph)
    settings, annotations = request.settings, stored.annotations.updated(request.annotations)
    for name, value in settings.items():
        if name not in _FREE_ON_RESUME and value != getattr(stored.config, name):
            raise refusal(f"--{name}={getattr(stored.config, name)}, not {value}")
    if not _same_facts(
        stored.graph, request.graph, stored.graph.with_mirrors(stored.graph.ids(annotations.false_facts))
    ):
        raise refusal(f"another graph: {stored.graph!r}, whose facts differ from this {request.graph!r}")
    if stored.graph.undirected != request.graph.undirected:
        raise refusal(f"other --undirected relations ({', '.join(stored.graph.undirected) or 'none'})")
    if stored.graph.weights is not None and not _same_weights(stored.graph, request.graph):
        raise refusal("other weights")
    if request.targets and request.target_ids() != stored.targets:
        raise refusal(
            f"other --target ({', '.join(stored.graph.relations[r] for r in stored.targets) or 'none'})"
        )
    if request.rules is not None and not _same_rules(stored, request):
        raise refusal(f"other --rules ({stored.rule_summary['source']})")
    implied = {"patience": 0} if "epochs" in settings else {}
    if settings.get("blend") and not stored.config.blend:
        implied["probability"] = True
    config = dataclasses.replace(stored.config, **{**implied, **settings})
    run = dataclasses.replace(stored, config=config, annotations=annotations.without_ontology())
    return with_text_index(run, request.vectors)


def _without_unstored_entities(request: TrainRequest, stored: Graph) -> TrainRequest:
    """Earlier releases took no RDF resource without facts for an entity."""
    more = len(request.graph.entities) - len(stored.entities)
    if more <= 0 or request.vectors is not None:
        return request
    graph = with_used_labels(request.graph, stored.entities).both_ways()
    if graph.entities != stored.entities:
        return request
    _LOG.warning(
        "the run lacks %s entities without facts, which are left out; `update` adds them", f"{more:,}"
    )
    return dataclasses.replace(request, graph=graph)


def _drop_outdated(out: Path, stored: Run, run: Run) -> None:
    def changed(names: tuple[str, ...]) -> bool:
        return any(getattr(run.config, name) != getattr(stored.config, name) for name in names)

    if changed(_PROPAGATION_SETTINGS):
        folder.drop_propagator(out)
    then, now = ((each.annotations.types, each.text_fingerprint) for each in (stored, run))
    if changed(_BLEND_SETTINGS) or then != now:
        folder.drop_rankers(out)
    if changed(_CALIBRATION_SETTINGS) or run.annotations.false_facts != stored.annotations.false_facts:
        folder.drop_calibration(out)


def _same_facts(stored: Graph, given: Graph, false: np.ndarray) -> bool:
    """A split that injex draws may fall otherwise, as it does under another seed; the stored one stands."""
    if stored.entities != given.entities or stored.relations[: len(given.relations)] != given.relations:
        return False
    pooled = ("train", *given.held_out)

    def keys(graph: Graph, splits: tuple[str, ...]) -> np.ndarray:
        facts = np.concatenate([getattr(graph, split) for split in splits])
        return np.sort(fact_keys(facts[~among(facts, false, len(graph.entities))], len(graph.entities)))

    groups = [pooled, *((split,) for split in SPLITS if split not in pooled)]
    return all(np.array_equal(keys(stored, splits), keys(given, splits)) for splits in groups)


def _same_weights(stored: Graph, given: Graph) -> bool:
    return np.array_equal(stored.weights_of(stored.train), given.weights_of(stored.train), equal_nan=True)


def _same_rules(stored: Run, request: TrainRequest) -> bool:
    assert request.rules is not None
    if request.rules.mine != mines(stored):
        return False
    least = stored.rule_summary.get("given_from", stored.config.min_confidence)
    notes = stored.annotations.updated(request.annotations)
    given = read_given(request.graph, request.rules, notes, stored.config.rule_types, least)
    then, now = stored.graph, given.graph
    if stored.layered and set(given.clauses) != set(stored.clauses):
        return False
    return latest_of_each(given.table).to_rules(now.relations) == stored.given_rules.to_rules(
        then.relations
    ) and (
        given.constants.to_rules(now.relations, now.entities)
        == stored.constant_rules.to_rules(then.relations, then.entities)
    )
