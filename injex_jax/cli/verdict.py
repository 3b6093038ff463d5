"""How `injex train` ends: a test in plain words beside a trivial baseline, and what to do next."""

import shlex
from typing import Any

import numpy as np

from injex_jax.api.answering.evaluation import by_frequency
from injex_jax.api.answering.metrics import Metrics
from injex_jax.api.model import Model, evaluate_sample, labels_of
from injex_jax.base.errors import printable
from injex_jax.run import samples

_MOST_NAMED = 3

_STANDARD_ERRORS = 2
"""A lead over the baseline counts from this many. A reciprocal rank's variance is at most MRR * (1 - MRR)."""


def closing_test(model: Model, out: str) -> tuple[dict[str, Any], str]:
    """As JSON and as text."""
    graph, config = model.graph, model.config
    if not len(graph.test):
        lines = ["There are no test facts, so the model's accuracy cannot be measured.", *_next(out)]
        return {"run": out, "queries": 0}, "\n".join(map(printable, lines))
    most = samples.tested_facts(graph, config)
    facts = graph.test[np.sort(np.random.default_rng(config.seed).permutation(len(graph.test))[:most])]
    metrics, baseline = evaluate_sample(model, facts), by_frequency(graph.both_ways(), facts)
    sampled = len(facts) < len(graph.test)
    which = f"{len(facts):,} of the {len(graph.test):,}" if sampled else f"{len(facts):,}"
    lines = [
        f"Asked for each end of {which} test facts that it never saw:",
        f"{'':34}right first   in the first ten     MRR",
        _row("this model", metrics),
        _row("guessing the commonest answers", baseline),
        *_warning(metrics, baseline),
        _untested(model, metrics),
        *_next(out),
    ]
    result = {**metrics.to_dict(), "run": out, "sampled": sampled, "baseline_mrr": baseline.mrr}
    return result, "\n".join(map(printable, lines))


def _row(name: str, metrics: Metrics) -> str:
    return f"  {name:32}{metrics.hits_at_1:11.0%}{metrics.hits_at_10:19.0%}{metrics.mrr:8.3f}"


def _warning(metrics: Metrics, baseline: Metrics) -> list[str]:
    error = (metrics.mrr * (1 - metrics.mrr) / metrics.queries) ** 0.5
    if metrics.mrr - baseline.mrr > _STANDARD_ERRORS * error:
        return []
    return ["That is not clearly better than guessing, so check each suggestion before you rely on it."]


def _untested(model: Model, metrics: Metrics) -> str:
    absent = [label for label in model.graph.relations if label not in metrics.relations]
    names = ", ".join(repr(labels_of(model).shown(label)) for label in absent[:_MOST_NAMED])
    more = f" and {len(absent) - _MOST_NAMED:,} more relations" * (len(absent) > _MOST_NAMED)
    parts = [
        "the probabilities" * (model.missing_share is not None),
        "entities without facts" * (not metrics.unseen),
        f"{names}{more}, of which no fact was asked" * bool(absent),
        "gaps that are unlike the facts that you have",
    ]
    return f"Not tested: {'; '.join(filter(None, parts))}."


def _next(out: str) -> list[str]:
    commands = {
        "missing": "the likeliest missing facts, with evidence",
        "audit": "the stated facts most likely to be wrong",
        "serve": "review both on a page",
    }
    usage = {f"injex {verb} --run={shlex.quote(out)}": text for verb, text in commands.items()}
    return ["", "Next:", *(f"  {line:{max(map(len, usage))}}   {text}" for line, text in usage.items())]
