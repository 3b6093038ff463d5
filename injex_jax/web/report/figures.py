"""The paper's figures. Each function draws one model, or two side by side, and returns the figure."""

import io
import textwrap
import warnings
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from injex_jax.api.model import Model, contents, home_of
from injex_jax.base.arguments import explained
from injex_jax.base.errors import InjexError, printable
from injex_jax.rules.rule import RuleTable
from injex_jax.rules.syntax import format_rule
from injex_jax.web.report import measures

_MOST_ROWS, _MOST_COLUMNS, _GAP_COLUMNS, _EXAMPLE_COLUMNS = 300, 256, 50, 5
"""About as many as a panel has room to show."""


def png(figure: Figure) -> bytes:
    out = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(out, format="png", dpi=110)
    return out.getvalue()


class _Figure(Figure):
    """Shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self)


def titled(model: Model, compare: Model | None) -> list[tuple[str, Model]]:
    def title(each: Model) -> str:
        """The run's name, as plain text in a figure."""
        home = home_of(each)
        return (
            printable(home.resolve().name).replace("$", "\N{FULLWIDTH DOLLAR SIGN}")
            if home
            else each.config.recipe
        )

    if compare is None:
        return [(title(model), model)]
    return [(f"A: {title(model)}", model), (f"B: {title(compare)}", compare)]


def grid(rows: int, columns: int, height: float = 3.4) -> tuple[Figure, np.ndarray]:
    figure = _Figure(figsize=(max(4.6 * columns, 6.5), height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).astype(int)


@explained()
def plot_learning(model: Model, compare: Model | None = None) -> Figure:
    """Loss and validation MRR by epoch."""
    figure, ((left, right),) = grid(1, 2, 3.0)
    for axes, key, label in ((left, "loss", "loss"), (right, "valid_mrr", "validation MRR")):
        for title, each in titled(model, compare):
            points = np.array([(entry["epoch"], entry[key]) for entry in each.history], float).reshape(-1, 2)
            axes.plot(*points.T, marker=".", label=title)
        axes.set(xlabel="epoch", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    right.legend()
    return figure


def _heat_maps(
    model: Model, compare: Model | None, kind: str, table: Callable[[Model], np.ndarray]
) -> Figure:
    models = titled(model, compare)
    figure, (row,) = grid(1, len(models))
    for axes, (title, each) in zip(row, models, strict=True):
        vectors = table(each)
        values = measures.moduli(vectors[_evenly(len(vectors), _MOST_ROWS)])[:, :_MOST_COLUMNS]
        image = axes.imshow(values, aspect="auto", vmin=0, vmax=1, interpolation="nearest")
        active = f"{title}, {measures.active_share(vectors):.0%} active"
        axes.set(
            title=active, xlabel="dimension", ylabel=f"{len(values)} of {len(vectors):,} {kind}", yticks=[]
        )
    figure.colorbar(image, ax=row, label="modulus / the vector's largest")
    return figure


@explained()
def plot_entities(model: Model, compare: Model | None = None) -> Figure:
    """Which dimensions each entity uses."""
    return _heat_maps(model, compare, "entities", lambda each: contents(each).vectors.whole().entities)


@explained()
def plot_relations(model: Model, compare: Model | None = None) -> Figure:
    """Which dimensions each relation uses."""
    return _heat_maps(
        model, compare, "relations", lambda each: contents(each).vectors.whole().relations[:, 0]
    )


def _rules(model: Model, compare: Model | None) -> list[RuleTable]:
    tables = measures.studied_rules(model, compare)
    if not len(tables[0]):
        raise InjexError(
            "there are no rules to draw; train with rules, or compare with a model that has some"
        )
    return tables


@explained()
def plot_rule_gaps(model: Model, compare: Model | None = None) -> Figure:
    """Body minus head for the most confident rules. The paper wants Re(gap) <= 0 and Im(gap) = 0."""
    models = titled(model, compare)
    figure, panels = grid(2, len(models), 3.0)
    for column, (title, each), rules in zip(panels.T, models, _rules(model, compare), strict=True):
        _, gaps = measures.heads_and_gaps(each, rules[:_MOST_ROWS])
        met = measures.satisfaction(each, rules[:_MOST_ROWS])
        gaps = gaps[:, _evenly(gaps.shape[1], _GAP_COLUMNS)]
        reach = max(float(np.percentile(np.abs(gaps), 98)), 1e-9)
        parts = ("real", gaps.real, met.real), ("imaginary", gaps.imag, met.imaginary)
        for axes, (part, values, share) in zip(column, parts, strict=True):
            image = axes.imshow(
                values, aspect="auto", cmap="RdBu_r", vmin=-reach, vmax=reach, interpolation="nearest"
            )
            axes.set(title=f"{title}, {part}: {share.mean():.0%} met", xlabel="dimension", ylabel="rule")
            figure.colorbar(image, ax=axes)
    return figure


@explained()
def plot_rule_examples(model: Model, compare: Model | None = None) -> Figure:
    """Head and body in a few dimensions, for the two most confident hierarchy and composition rules."""
    models, tables = titled(model, compare), _rules(model, compare)
    lengths = tables[0].lengths
    chosen = [*np.flatnonzero(lengths == 1)[:2], *np.flatnonzero(lengths > 1)[:2]]
    figure = _Figure(figsize=(max(4.6 * len(models), 6.5), 2.5 * len(chosen)), layout="constrained")
    for panel, index in zip(figure.subfigures(len(chosen), 1, squeeze=False)[:, 0], chosen, strict=True):
        text = printable(format_rule(tables[0].rule(index, model.graph.relations)))
        panel.suptitle(textwrap.fill(text, 85, max_lines=4), fontsize=9, parse_math=False)
        row = panel.subplots(1, len(models), squeeze=False)[0]
        for axes, (title, each), rules in zip(row, models, tables, strict=True):
            (head,), (gap,) = measures.heads_and_gaps(each, rules[index : index + 1])
            _bars(axes, head, head + gap)
            axes.set_ylabel(title)
        row[-1].legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _bars(axes: Axes, head: np.ndarray, body: np.ndarray) -> None:
    shown = _evenly(len(head), _EXAMPLE_COLUMNS)
    places = np.arange(2 * len(shown))
    for offset, vector, label in ((-0.2, body, "body"), (0.2, head, "head")):
        axes.bar(places + offset, [*vector[shown].real, *vector[shown].imag], 0.4, label=label)
    axes.set_xticks(places, [f"{part}\n{d}" for part in ("Re", "Im") for d in shown], fontsize=8)
    axes.axhline(0, color="black", linewidth=0.5)
