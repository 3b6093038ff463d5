"""The report: one HTML page that holds all it shows and asks the network for nothing."""

import base64
import dataclasses
import os
from typing import Any

import jinja2
import numpy as np

from injex_jax.api.answering.metrics import Metrics, summary_table
from injex_jax.api.model import Model, assumption_of, contents, labels_of, measured
from injex_jax.base.arguments import explained
from injex_jax.base.files import write_file
from injex_jax.base.paths import check_output, local_path
from injex_jax.base.tables import Cell, Table
from injex_jax.rules.rule import RuleTable
from injex_jax.rules.syntax import format_rule
from injex_jax.run.stages.rules import describe
from injex_jax.web.report import figures, measures, reliability

_RULES_PER_HEAD, _SAMPLES = 15, 6

Titled = list[tuple[str, Model]]


@explained(out="The file to write.")
def write_report(model: Model, out: str | os.PathLike[str], *, compare: Model | None = None) -> None:
    """Writes one self-contained HTML page about a run."""
    path = local_path(out, "out")
    check_output(path)
    models, rules = figures.titled(model, compare), measures.studied_rules(model, compare)
    met = [measures.satisfaction(each, table) for (_, each), table in zip(models, rules, strict=True)]
    metrics = {title: each.evaluate() for title, each in models if len(each.graph.test)}

    drawings = {
        "learning": figures.plot_learning,
        "entities": figures.plot_entities,
        "relations": figures.plot_relations,
    }
    if len(rules[0]):
        drawings.update(gaps=figures.plot_rule_gaps, examples=figures.plot_rule_examples)
    drawn = {name: draw(model, compare) for name, draw in drawings.items()}
    if figure := reliability.plot_reliability(model):
        drawn["reliability"] = figure
    images = {name: base64.b64encode(figures.png(figure)).decode() for name, figure in drawn.items()}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("injex_jax.web", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("page.html.jinja").render(
        runs=[(title, repr(each.graph), describe(contents(each).run.rule_summary)) for title, each in models],
        sides=_sides(metrics),
        relations=_by_relation(model, metrics),
        settings=_settings(models),
        numbers=_numbers(models, met),
        rules=_rules_by_head(model, models, rules[0], met),
        samples=_samples(measured(model)),
        assumption=assumption_of(model),
        calibration=contents(model).run.calibration,
        images=images,
    )
    write_file(path, lambda file: file.write(page.encode(errors="backslashreplace")))


def _named(model: Model, label: str) -> str:
    return labels_of(model).shown(label)


def _sides(metrics: dict[str, Metrics]) -> list[Table]:
    return [
        dataclasses.replace(m.table(), caption=f"{title}; {m.table().caption}")
        for title, m in metrics.items()
    ]


def _by_relation(model: Model, metrics: dict[str, Metrics]) -> Table | None:
    if not metrics:
        return None
    (_, first), *others = metrics.items()
    labels = sorted(first.relations, key=lambda label: -first.relations[label].queries)
    table = summary_table("relation", {label: first.relations[label] for label in labels})
    rows = [
        [
            _named(model, label),
            *row[1:],
            *(m.relations[label].mrr if label in m.relations else "" for _, m in others),
        ]
        for label, row in zip(labels, table.rows, strict=True)
    ]
    return Table([*table.header, *(f"MRR of {title}" for title, _ in others)], rows)


def _settings(models: Titled) -> Table:
    configs = [dataclasses.asdict(each.config) for _, each in models]
    return Table(
        ["setting", *dict(models)], [[name, *(str(c[name]) for c in configs)] for name in configs[0]]
    )


def _numbers(models: Titled, met: list[measures.Satisfaction]) -> Table:
    vectors = [contents(each).vectors.whole() for _, each in models]
    rows: list[list[Cell]] = [
        ["active entity dimensions", *(measures.active_share(v.entities) for v in vectors)],
        ["active relation dimensions", *(measures.active_share(v.relations[:, 0]) for v in vectors)],
    ]
    labels = "mean cosine of body and head", "real constraints met", "imaginary constraints met"
    if len(met[0].cosine):
        rows += [[label, *(float(each[index].mean()) for each in met)] for index, label in enumerate(labels)]
    return Table(["share", *dict(models)], rows)


def _rules_by_head(
    model: Model, models: Titled, rules: RuleTable, met: list[measures.Satisfaction]
) -> list[dict[str, Any]]:
    tags = [""] if len(models) == 1 else [" A", " B"]
    header = [
        "rule",
        "confidence",
        *(name + tag for tag in tags for name in ("cosine", "real met", "imag. met")),
    ]
    confidence, groups, labels = rules.applied_confidence, [], labels_of(model)
    readable = [labels.names([label]).get(label) or labels.short(label) for label in model.graph.relations]
    for head in np.unique(rules.heads).tolist():
        mine = np.flatnonzero(rules.heads == head)
        rows: list[list[Cell]] = [
            [
                format_rule(rules.rule(i, readable)),
                float(confidence[i]),
                *(float(c[i]) for m in met for c in m),
            ]
            for i in mine[:_RULES_PER_HEAD]
        ]
        caption = f"the {len(rows)} most confident" if len(mine) > len(rows) else ""
        name = _named(model, model.graph.relations[head >> 1])
        groups.append({"head": name, "count": len(mine), "table": Table(header, rows, caption)})
    return groups


def _samples(model: Model) -> list[dict[str, Any]]:
    """A seeded draw of test facts, good or bad, each with the best answers to its tail query."""
    graph = model.graph
    facts = np.random.default_rng(0).permutation(graph.test if len(graph.test) else graph.train)[:_SAMPLES]
    triples = graph.triples(facts)
    samples = []
    for (head, relation, tail), fact in zip(triples, facts, strict=True):
        same = graph.train[(graph.train[:, :2] == fact[:2]).all(axis=1)]
        trained = {graph.entities[entity] for entity in same[:, 2]}
        answers = model.predict(head, relation, top=3 + len(trained), include_known=True)
        shown = [(a, _named(model, a.tail)) for a in answers if a.tail not in trained][:3]
        query = f"{_named(model, head)} · {_named(model, relation)} · ?"
        samples.append({"query": query, "truth": _named(model, tail), "answers": shown})
    return samples
