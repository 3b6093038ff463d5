"""The stage that fits probabilities."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence

import numpy as np

from injex_jax.base import progress
from injex_jax.embedding.distributed.devices import is_leader
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.curation import verdicts_of
from injex_jax.graph.graph import Facts, among, one_direction
from injex_jax.run import samples
from injex_jax.run.run import BLEND, Fold, Run
from injex_jax.run.scorers import fold_knowledge, knowledge_of
from injex_jax.run.stages import costs
from injex_jax.run.stages.rankers import features_of
from injex_jax.run.stages.setup import Job
from injex_jax.run.store import folder, models
from injex_jax.scoring.knowledge import Knowledge
from injex_jax.scoring.probability import features
from injex_jax.scoring.probability.calibration import Calibration, Uncalibrated
from injex_jax.scoring.probability.features import FactFeatures, describe_facts
from injex_jax.scoring.probability.fitting import Labelled, fit_classifier, fit_link, for_the_mean
from injex_jax.scoring.probability.sampling import NegativeSampler, mistakes, relative_rates
from injex_jax.scoring.probability.share import OutOfFold, estimate_share, unanswered_shares
from injex_jax.scoring.proposals import Scope, propose

_LOG = logging.getLogger(__name__)

_FEWEST_HELD_OUT, _FEWEST_FALSE = 100, 50
"""With fewer facts, a fitted probability would be noise."""

_LINKED_PER_FACT = 2
"""The link is fitted on this many of the best examples for each held-out fact."""

_OUT_OF_FOLD_KEPT = 6_000
"""Candidates that are kept, for the report and for the estimate of what is missing."""

_INITIAL_WEIGHTS = {features.BLEND: 1.0, features.EXPECTED: 1.0}
"""The classifier starts as the chance that the query lacks an answer, times the chance that this is it."""

_DRIFTS = np.linspace(0, 2, 101)
"""What the logits of the model of all facts may be lowered by."""

_SPURIOUS_DRIFT = 0.5
"""The share of the drift that is corrected. Chosen against hidden validation facts of CoDEx-S."""

_INITIAL_WEIGHTS_AGAINST_FALSE = {features.BLEND: 0.3}
"""False facts are mostly plausible ones, so the blend's score starts with a lower weight."""

_MADE_UP_SHARE, _BEYOND = 4, 0.1
"""One mistake is generated for this many false facts, and kept if it is below this quantile of them."""

_LEAST_SEPARATION = 0.6
"""With a lower AUC of true against false facts, the false ones are rejected suggestions: they were
chosen for looking true, and a model of them would learn to distrust all that looks true."""


def fit_calibration(job: Job) -> Job:
    run = job.run
    if not is_leader() or not run.wants_calibration:
        return job
    measured, all_facts = models.read(job.out, run)
    knowledge = knowledge_of(run, measured.vectors.whole(), job.bulk)
    run = with_calibration(run, knowledge, job.folds)
    if all_facts:
        run = with_drift(run, knowledge, knowledge_of(all_facts.run, all_facts.vectors.whole(), job.bulk))
    run = with_false_facts(run, knowledge)
    folder.write_calibration(job.out, run)
    return dataclasses.replace(job, run=run)


def with_calibration(run: Run, knowledge: Knowledge, folds: Sequence[Fold] = ()) -> Run:
    """The run with a classifier that tells its held-out facts from all other candidates."""
    graph, random = run.graph, np.random.default_rng(run.config.seed)
    base = run.for_folds().graph.train
    held = sum(len(run.usable(facts)) for facts in (_held_out(run), *(base[f.held] for f in folds)))
    if held < _FEWEST_HELD_OUT or not run.rankers[BLEND].fitted:
        reason = (
            f"{held} facts could be held out, which is too few to fit them; it takes about {_FEWEST_HELD_OUT}"
        )
        _LOG.warning("answers get no probabilities: %s", reason)
        return dataclasses.replace(run, calibration=Uncalibrated(reason))
    progress.stage(costs.PROBABILITIES, "fitting probabilities")
    parts = [_sample(run, *each, random) for each in _held_out_models(run, knowledge, folds, random)]
    data = Labelled(*map(np.concatenate, zip(*(part for part, _ in parts), strict=True)))
    classifier, logits = fit_classifier(
        data, _names(run), _INITIAL_WEIGHTS, rows=len(knowledge.table), seed=run.config.seed
    )
    weights = np.concatenate([each for _, each in parts]) / data.true.sum()
    count = _LINKED_PER_FACT * int(data.true.sum())
    single = fit_link(logits, data, count)
    link = for_the_mean(single, logits, classifier.logits(FactFeatures(*data[:2])), count)
    logits = single(logits)
    best = np.argsort(-logits, kind="stable")[:_OUT_OF_FOLD_KEPT]
    trial = OutOfFold(logits=logits[best], true=data.true[best], weights=weights[best])
    facts = len(run.usable(graph.all_facts()))
    unlisted = 0 if run.config.all_facts else len(run.usable(graph.test))
    known = Adjacency.of(_known(run), len(graph.entities))
    unanswered = unanswered_shares(known, len(knowledge.table)) - unlisted / facts
    share, bound, loose = estimate_share(trial, facts, unlisted, unanswered)
    calibration = Calibration(
        held_out=classifier,
        link=link,
        facts=facts,
        unlisted=unlisted,
        estimated_share=share,
        trial=trial,
        bound=bound,
        loose=loose,
        seen=np.bincount(data.relations[data.true], minlength=len(graph.relations)),
    )
    return dataclasses.replace(run, calibration=calibration)


def with_drift(run: Run, measured: Knowledge, answering: Knowledge) -> Run:
    """The run with its probabilities carried over to the model of all facts.

    That one finds more evidence for every candidate, true or false, while as many facts are missing as
    before. The drift is what would make its best proposals as likely in sum as the other's.
    """
    if not isinstance(calibration := run.calibration, Calibration):
        return run
    scope = Scope(np.unique(run.usable(answering.facts)[:, 1]).tolist(), answering.adjacency)
    count = int(np.clip(calibration.missing(0), samples.ENOUGH_TO_CALIBRATE / 2, _most_held_out(run) / 2))

    def logits(knowledge: Knowledge) -> np.ndarray:
        return calibration.held_out.logits(
            _described(run, knowledge, propose(knowledge, scope, count).facts[:count])
        )

    before, now = logits(measured), logits(answering)
    sums = np.exp(calibration.link(now - _DRIFTS[:, None])).sum(axis=1)
    drift = _DRIFTS[np.abs(sums - np.exp(calibration.link(before)).sum()).argmin()]
    return dataclasses.replace(
        run, calibration=dataclasses.replace(calibration, drift=_SPURIOUS_DRIFT * float(drift))
    )


def with_false_facts(run: Run, knowledge: Knowledge) -> Run:
    """The run with a classifier that tells true facts from its known false ones, if there are enough."""
    graph, calibration, random = run.graph, run.calibration, np.random.default_rng(run.config.seed)
    # Rejected suggestions were chosen for looking true, so they are no sample of false facts.
    decided = verdicts_of(run.annotations.decisions)
    given = [fact for fact in run.annotations.false_facts if fact not in decided]
    if not isinstance(calibration, Calibration) or not given:
        return run
    plain = dataclasses.replace(run, calibration=dataclasses.replace(calibration, against_false=None))
    false, true = run.usable(graph.with_mirrors(graph.ids(given))), run.usable(_held_out(run))
    false = false[~knowledge.adjacency.holds(one_direction(false))]
    if min(len(false), len(true)) < _FEWEST_FALSE:
        _LOG.info(
            "the false facts are left out of suggestions; fitting probabilities to them takes %d of them, "
            "and as many held-out facts",
            _FEWEST_FALSE,
        )
        return plain
    false, true = (random.permutation(facts)[: 4 * _most_held_out(run)] for facts in (false, true))
    made_up = random.choice(true, len(false) // _MADE_UP_SHARE)
    made_up = mistakes(knowledge.facts, made_up, len(graph.entities), random)
    made_up = made_up[~among(made_up, _known(run), len(graph.entities))]
    names = calibration.held_out.features
    described = _described(run, knowledge, np.concatenate([true, false, made_up]))
    of_true, of_false, of_made_up = np.split(
        calibration.held_out.logits(described), np.cumsum([len(true), len(false)])
    )
    if np.searchsorted(np.sort(of_false), of_true).mean() < _LEAST_SEPARATION * len(false):
        _LOG.info("the false facts look as likely as true ones, so they are only left out of suggestions")
        return plain
    _LOG.info("fitting probabilities to tell true facts from %s false ones", f"{len(false):,}")
    # Generated mistakes only show what lies beyond the false facts; others would shift the odds.
    kept = np.concatenate(
        [np.ones(len(true) + len(false), bool), of_made_up < np.quantile(of_false, _BEYOND)]
    )
    count = int(kept.sum())
    offsets = np.full(count, np.log(len(true) / len(false)))
    data = Labelled(
        described.features[kept], described.relations[kept], np.arange(count) < len(true), offsets
    )
    classifier, _ = fit_classifier(
        data,
        names,
        _INITIAL_WEIGHTS_AGAINST_FALSE,
        rows=len(knowledge.table),
        seed=run.config.seed,
        trained=calibration.held_out,
    )
    return dataclasses.replace(run, calibration=dataclasses.replace(calibration, against_false=classifier))


def _described(run: Run, knowledge: Knowledge, facts: Facts) -> FactFeatures:
    names = run.calibration.held_out.features if isinstance(run.calibration, Calibration) else _names(run)
    return describe_facts(knowledge, facts, names, run.rankers[BLEND], run.config.shortlist)


def _names(run: Run) -> tuple[str, ...]:
    return features.BLEND, features.BEST_BLEND, features.EXPECTED, *features_of(run)


def _held_out(run: Run) -> Facts:
    """Test facts count only where predictions come from a model refitted on them anyway."""
    return np.concatenate([run.graph.valid, run.graph.test]) if run.config.all_facts else run.graph.valid


def _known(run: Run) -> Facts:
    return np.concatenate([run.graph.train, _held_out(run)])


def _most_held_out(run: Run) -> int:
    return samples.calibration_facts(run.graph, run.config)


def _held_out_models(
    run: Run, knowledge: Knowledge, folds: Sequence[Fold], random: np.random.Generator
) -> Iterator[tuple[Knowledge, Facts]]:
    """The held-out model and the folds, each with its held-out facts."""
    held = random.permutation(run.usable(_held_out(run)))[: _most_held_out(run)]
    if count := len(held):
        yield knowledge, held
    base = run.for_folds()
    for fold in folds:
        if count < samples.ENOUGH_TO_CALIBRATE and len(held := run.usable(base.graph.train[fold.held])):
            count += len(held)
            yield fold_knowledge(base, fold), held


def _sample(
    run: Run, knowledge: Knowledge, held: Facts, random: np.random.Generator
) -> tuple[Labelled, np.ndarray]:
    """The held-out facts and a sample of all other candidates; and how many each stands for, which
    for a candidate is times the number of held-out facts."""
    relations = np.unique(run.usable(knowledge.facts)[:, 1]).tolist()
    # Proposers must not know the held-out facts, whose chance of being drawn is needed like any other's.
    candidates = NegativeSampler(knowledge, Scope(relations, knowledge.adjacency), len(held))
    others = candidates.draw(random)
    others = others[~among(others, _known(run), len(knowledge.entities))]
    facts = np.concatenate([held, others])
    described = _described(run, knowledge, facts)
    true, weights = np.arange(len(facts)) < len(held), len(held) / candidates.chance(facts)
    counts = [
        np.bincount(each[:, 1], minlength=len(run.graph.relations))
        for each in (run.usable(knowledge.facts), held)
    ]
    rates = relative_rates(*counts)[facts[:, 1]]
    return Labelled(*described, true, np.log(weights * rates)), np.where(true, 1 / rates, weights)
