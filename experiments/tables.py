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
from experiments.variants import FEW_SHOT, TITLES

_HERE = Path(__file__).parent
Rows = list[Sequence[str]]


def _cells(name: str) -> dict[str, Any]:
    return json.loads((_HERE / "results" / f"{name}.json").read_bytes())["cells"]


def _share(value: float) -> str:
    return f"{value:.3f}".removeprefix("0")


def _pair(figures: dict[str, Any] | None, side: str = "") -> str:
    return "" if not figures else f"{_share(figures[side + 'mrr'])} / {_share(figures[side + 'hits@10'])}"


def _accuracy() -> Rows:
    rows: Rows = [("Graph", "Settings", "Embedding", "Rules", "Blend", "Blend, tail only", "Minutes", "GB")]
    for name, cell in sorted(_cells("accuracy").items()):
        scorers = [_pair(cell.get(scorer)) for scorer in ("embedding", "rules", "blend")]
        cores = "one core" if cell["cores"] == 1 else f"{cell['cores']} cores"
        cost = (
            (f"{cell['seconds'] / 60:.1f} ({cores})", f"{cell['gigabytes']:.1f}")
            if "seconds" in cell
            else ("", "")
        )
        rows.append((*name.split("/"), *scorers, _pair(cell.get("blend"), "tail_"), *cost))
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
    ours = [
        (TITLES[method], _pair(cell), published.NELL_ONE.get(method, ""))
        for method, cell in _cells("nell_one").items()
    ]
    return [("Method", "Here, tail only", "The paper"), *ours]


def _family() -> Rows:
    columns = "removed, rules", "removed, none", "others, rules", "others, none"
    header = "Removed", "Their MRR, with rules", "without", "The others' MRR, with rules", "without"
    return [
        header,
        *((pair, *(_share(cell[c]) for c in columns)) for pair, cell in _cells("family_zero").items()),
    ]


def _speed() -> Rows:
    figures = [
        (part, name, value) for part, cell in _cells("benchmark").items() for name, value in cell.items()
    ]
    shown = [(p, n, f"{v:,.0f}" if v >= 100 else f"{v:.3g}") for p, n, v in figures if n != "commit"]
    return [("Part", "Figure", "Value"), *shown]


_TABLES: dict[str, Callable[..., Rows]] = {
    "accuracy": _accuracy,
    "link-prediction": _link_prediction,
    "seeds": _seeds,
    "zero": _zero,
    "nell": _nell,
    "family": _family,
    "speed": _speed,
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
