"""Fills the tables in the docs from experiments/results.

    python -m experiments.tables

A table stands between `<!-- table NAME -->` and `<!-- end -->`.
"""

import json
import re
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from experiments import published
from experiments.speed.rows import SPEED_ROWS
from experiments.variants import FEW_SHOT, TITLES

_HERE = Path(__file__).parent
Rows = list[Sequence[str]]


def _cells(name: str) -> dict[str, Any]:
    return json.loads((_HERE / "results" / f"{name}.json").read_bytes())["cells"]


def _share(value: float) -> str:
    return f"{value:.3f}".removeprefix("0")


def _pair(figures: dict[str, Any] | None, side: str = "") -> str:
    return "" if not figures else f"{_share(figures[side + 'mrr'])} / {_share(figures[side + 'hits@10'])}"


def _by_case(name: str) -> dict[str, list[dict[str, Any]]]:
    """The cells whose names end in a seed, by the rest of their names."""
    cases: dict[str, list[dict[str, Any]]] = {}
    for cell_name, cell in sorted(_cells(name).items()):
        cases.setdefault(cell_name.rpartition("/")[0], []).append(cell)
    return cases


def _with_spread(values: Sequence[float]) -> str:
    """The mean, and the standard deviation if there are several."""
    spread = f" ± {_share(statistics.stdev(values))}" if len(values) > 1 else ""
    return _share(statistics.mean(values)) + spread if values else ""


def _over_seeds(seeds: list[dict[str, Any]], side: str = "") -> str:
    if not seeds:
        return ""
    mrr, hits = ([each[side + name] for each in seeds] for name in ("mrr", "hits@10"))
    return f"{_with_spread(mrr)} / {_share(statistics.mean(hits))}"


def _accuracy() -> Rows:
    header = "Graph", "Settings", "Seeds", "Embedding", "Rules", "Blend", "Blend, tail only"
    rows: Rows = [(*header, "With a rule")]
    for case, cells in _by_case("accuracy").items():
        columns = ("embedding", ""), ("rules", ""), ("blend", ""), ("blend", "tail_")
        scorers = [_over_seeds([c[scorer] for c in cells if scorer in c], side) for scorer, side in columns]
        rows.append((*case.split("/"), str(len(cells)), *scorers, f"{cells[0]['evidence']:.0%}"))
    return rows


def _convergence() -> Rows:
    rows: Rows = [
        ("Graph", "Method", "Both sides", "Tail only", "Own entity barred", "The paper", "Best epoch")
    ]
    for name, cell in _cells("convergence").items():
        graph, variant = name.split("/")
        ours = _pair(cell["embedding"]), _pair(cell["embedding"], "tail_"), _pair(cell["barred"])
        theirs = published.LINK_PREDICTION[graph].get(variant, "")
        rows.append((graph, TITLES[variant], *ours, theirs, str(cell["best_epoch"])))
    return rows


def _link_prediction(graph: str) -> Rows:
    rows: Rows = [
        (
            "Method",
            "Both sides",
            "Tail only",
            "The paper",
            "Rules injected",
            "Real met",
            "Imaginary met",
            "Active",
        )
    ]
    for variant, title in TITLES.items():
        if cell := _cells("link_prediction").get(f"{graph}/{variant}/0"):
            shares = (f"{x:.0%}" for x in (cell["met"]["real"], cell["met"]["imaginary"], cell["active"]))
            theirs = published.LINK_PREDICTION[graph].get(variant, "")
            rows.append(
                (
                    title,
                    *(_pair(cell["embedding"], s) for s in ("", "tail_")),
                    theirs,
                    f"{cell['injected']:,}",
                    *shares,
                )
            )
            if "blend" in cell:
                rows.append((f"{title}, blend", *(_pair(cell["blend"], s) for s in ("", "tail_")), *[""] * 5))
    return rows + [
        (title, "", "", figures, *[""] * 4) for title, figures in published.BASELINES[graph].items()
    ]


def _seeds() -> Rows:
    rows: Rows = [("Method", "MRR by seed", "Mean", "Standard deviation")]
    for variant, title in TITLES.items():
        cells = [
            cell for name, cell in _cells("link_prediction").items() if name.startswith(f"codex-s/{variant}/")
        ]
        if values := [cell["embedding"]["mrr"] for cell in cells]:
            rows.append(
                (
                    title,
                    ", ".join(map(_share, values)),
                    _share(statistics.mean(values)),
                    _share(statistics.stdev(values)),
                )
            )
    return rows


def _zero(protocol: str) -> Rows:
    rows: Rows = [("Method", "Sides", *(f"{shots}-shot" for shots in "0135"))]
    cells = _cells("fb15k237_zero")
    for variant in FEW_SHOT:
        draws = [
            [c[protocol] for name, c in cells.items() if name.startswith(f"{variant}/{k}/")] for k in "0135"
        ]
        means = [{key: statistics.mean(draw[key] for draw in each) for key in each[0]} for each in draws]
        rows += [
            (TITLES[variant], text, *(_pair(m, side) for m in means))
            for text, side in (("both", ""), ("tail only", "tail_"))
        ]
    return rows + [
        (title, "not stated", *row) for title, row in published.FB15K237_ZERO.items() if protocol == "paper"
    ]


def _nell() -> Rows:
    cases, titles = _by_case("nell_one"), {**TITLES, "baseline": "The baseline"}
    rows: Rows = [("Method", "Seeds", "Test", "Test, background alone", "Dev", "The paper")]
    for method in (*FEW_SHOT, "baseline"):
        test, dev = (cases.get(f"{split}/{method}", []) for split in ("test", "dev"))
        figures = map(_over_seeds, (test, [cell["background alone"] for cell in test], dev))
        rows.append((titles[method], str(len(test)), *figures, published.NELL_ONE.get(method, "")))
    return rows


def _family() -> Rows:
    columns = "removed, rules", "removed, none", "others, rules", "others, none"
    header = "Removed", "Their MRR, with rules", "without", "The others' MRR, with rules", "without"
    return [
        header,
        *((pair, *(_share(cell[c]) for c in columns)) for pair, cell in _cells("family_zero").items()),
    ]


def _speed(*parts: str) -> Rows:
    """The figures of some parts in the words of `SPEED_ROWS`; the results file has more."""
    cells = _cells("benchmark")
    rows = [
        (text, form.format(*(cells[part][name] for name in names)))
        for part in parts
        for text, form, *names in SPEED_ROWS[part]
    ]
    return [("What", "Measured"), *rows]


def _grail() -> Rows:
    cases = _by_case("small_graphs")
    by_graph_and_seed = {
        title: [[cell[scorer]["mrr"] for cell in cases[f"{way}/{graph}"]] for graph in published.GRAIL_GRAPHS]
        for title, way, scorer in (
            ("One file", "one-file", "blend"),
            ("One file, embedding alone", "one-file", "embedding"),
            ("One file, rules alone", "one-file", "rules"),
            ("Trained on `X`, then extended", "extended", "blend"),
        )
    }
    by_graph_and_seed |= {title: [[each] for each in values] for title, values in published.GRAIL.items()}
    rows = [
        (
            title,
            *(_share(statistics.mean(seeds)) for seeds in graphs),
            _with_spread([statistics.mean(seed) for seed in zip(*graphs, strict=True)]),
        )
        for title, graphs in by_graph_and_seed.items()
    ]
    return [("", *published.GRAIL_GRAPHS, "Mean"), *rows]


_CALIBRATED = {
    "codex-s": "CoDEx-S",
    "kg20c": "KG20C",
    "family": "Family, 30% hidden",
    "soda": "Soda Hall, 10% hidden",
}


def _calibration() -> Rows:
    shown = "gap", "gap of a constant", "top 100", "top 300", "top 1000", "share", "estimated share"
    header = "Graph", "Largest gap", "For a constant", "Hidden in the top 100", "300", "1,000"
    cells = {title: _cells("probabilities")[f"calibration/{name}"] for name, title in _CALIBRATED.items()}
    rows = [
        (title, *(_share(c[figure]) for figure in shown), f"{c['above .8']:,}") for title, c in cells.items()
    ]
    return [(*header, "True missing share", "Its estimate", "Above .8"), *rows]


def _reviews() -> Rows:
    cells = _cells("probabilities")
    rows: Rows = [("", "Measured")]
    for name, title in (("soda", "Soda Hall"), ("kinship", "Kinship")):
        cell = cells[f"complete/{name}"]
        figures = f"{cell['above 0.5']}; {cell['above 0.9']}; {cell['rivals over 1']}"
        rows.append((f"{title}, whole: suggestions above .5; above .9; sets of rivals that pass 1", figures))
    for name, title in (("kg20c", "KG20C"), ("example", "The example")):
        cell = cells[f"decisions/{name}"]
        text = f"{title}: largest gap in the top {cell['top']:,}, before and after 100 decisions"
        rows.append((text, f"{_share(cell['before'])}; {_share(cell['gap'])}"))
    cell = cells["review/example"]
    text = f"The example after {cell['accepted']} of 334 suggestions were accepted: true ones at .8 or more"
    return [*rows, (text, f"{cell['true']} of {cell['at .8']}")]


def _updating() -> Rows:
    rows = _cells("updating")["codex-s"]["rows"]
    return [
        ("", "Test MRR", "Seconds"),
        *((k.capitalize(), _share(v["mrr"]), f"{v['seconds']:.0f}") for k, v in rows.items()),
    ]


def _duplicates() -> Rows:
    reverb, example = (_cells("duplicates")[name] for name in ("reverb45k", "example"))
    ways, parts = (
        ("here", "spelling"),
        {"all": "top 1,000", "other half": "top 500 of the half that was not fitted on"},
    )
    return [
        ("Pairs that are one thing", "Here", "By spelling alone"),
        *(
            (f"ReVerb45K, {title}", *(_share(reverb[part][way]) for way in ways))
            for part, title in parts.items()
        ),
        ("The example, top 30", *(", ".join(str(round(30 * each)) for each in example[way]) for way in ways)),
    ]


def _judging() -> Rows:
    cells = _cells("probabilities")
    rows = [
        (title, *(_share(cells[name][figure]) for figure in figures), theirs)
        for name, title, *figures, theirs in (
            (
                "negatives/codex-s",
                "CoDEx-S against its verified negatives: accuracy",
                "accuracy",
                "always true",
                ".843 (RESCAL)",
            ),
            ("audit/codex-s", "Audit of CoDEx-S: precision in the worst 5%", "precision", "chance", ""),
            (
                "audit/wn18rr",
                "Audit of WN18RR: precision in the worst 5%",
                "precision",
                "chance",
                ".514 (CAGED)",
            ),
        )
        if name in cells
    ]
    return [("", "Here", "Chance", "Published"), *rows]


_TEXT_ROWS = {
    "wn18rr/all": "WN18RR with names and glosses",
    "wn18rr/unseen": "Its facts with an entity that has no training fact",
    "fb15k-237/all": "FB15k-237 with names and descriptions, best flags",
    "nell23k/all": "NELL23K",
    "soda/all": "Soda Hall",
    "soda/unseen": "Its facts with an entity that has no training fact",
    "soda-seen/all": "Soda Hall, split so that every entity keeps a fact",
    "air-routes/all": "air-routes' routes",
}


def _text() -> Rows:
    cases = _by_case("text")

    def cell(row: str, variant: str, figure: str = "mrr") -> str:
        graph, part = row.split("/")
        return _with_spread([each[part][figure] for each in cases.get(f"{graph}/{variant}", ())])

    rows = [
        (title, cell(row, "notext"), cell(row, "text"), cell(row, "text", "alone"), cell(row, "shuffled"))
        for row, title in _TEXT_ROWS.items()
    ]
    return [("Test MRR", "`--notext`", "With text", "Text alone", "Text shuffled"), *rows]


_TABLES: dict[str, Callable[..., Rows]] = {
    "accuracy": _accuracy,
    "convergence": _convergence,
    "link-prediction": _link_prediction,
    "seeds": _seeds,
    "zero": _zero,
    "nell": _nell,
    "family": _family,
    "speed": _speed,
    "text": _text,
    "grail": _grail,
    "calibration": _calibration,
    "judging": _judging,
    "reviews": _reviews,
    "updating": _updating,
    "duplicates": _duplicates,
}


def filled(text: str) -> str:
    def table(match: re.Match[str]) -> str:
        name, *arguments = match[1].split()
        header, *rows = _TABLES[name](*arguments)
        lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)]
        return "\n".join([f"<!-- table {match[1]} -->", *lines, "<!-- end -->"])

    return re.sub(r"<!-- table (.*?) -->.*?<!-- end -->", table, text, flags=re.DOTALL)


def pages() -> list[Path]:
    return sorted((_HERE.parent / "docs").glob("*.md"))


if __name__ == "__main__":
    for page in pages():
        page.write_text(filled(page.read_text(encoding="utf-8")), encoding="utf-8")
