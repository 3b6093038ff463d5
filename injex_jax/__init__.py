"""Knowledge graph completion with rules.

The names below are the public surface. Each is imported on first use, so that `injex --help` stays quick.
"""

import importlib
from typing import Any

__version__ = "0.3.0"

_HOMES = {
    "api.model": ("Model", "load"),
    "api.mining": ("mine",),
    "api.training": ("train",),
    "base.errors": ("InjexError",),
    "graph.example": ("example_graph",),
    "graph.example_tables": ("example_tables",),
    "graph.graph": ("Graph",),
    "io.read": ("read_graph",),
    "api.answering.answers": ("Answer", "Answers"),
    "api.answering.evidence": ("Evidence",),
    "api.answering.metrics": ("Metrics",),
    "embedding.losses": ("logistic_loss", "n3", "softmax_loss"),
    "embedding.module": ("InjEx",),
    "embedding.penalties": ("calibrated_penalty", "direction_penalty", "paper_penalty"),
    "embedding.projection": ("project_entities", "project_relations"),
    "embedding.rule_arrays": ("RuleArrays",),
    "embedding.complex": ("score",),
    "web.report.figures": (
        "plot_entities",
        "plot_learning",
        "plot_relations",
        "plot_rule_examples",
        "plot_rule_gaps",
    ),
    "web.report.page": ("write_report",),
    "io.rules.files": ("write_rules",),
    "rules.rule": ("Rule",),
    "embedding.training.config": ("Config",),
    "web.server": ("serve",),
}

__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
