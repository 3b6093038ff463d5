"""The methods that the paper's tables compare, as settings of `train`."""

from typing import Any

VARIANTS: dict[str, dict[str, Any]] = {
    "paper": {"recipe": "paper"},
    "complex-nne": {"recipe": "complex-nne"},
    "complex-n3": {"recipe": "complex-n3"},
    "no-rules": {"recipe": "bounded", "rules": "none"},
    "injex-h": {"recipe": "bounded", "rule_types": "hierarchy"},
    "injex-c": {"recipe": "bounded", "rule_types": "composition"},
    "injex": {"recipe": "bounded"},
    "auto-no-rules": {"recipe": "auto", "rules": "none", "blend": False},
    "auto": {"recipe": "auto", "text": False},
}

FEW_SHOT = ("complex-n3", "injex-h", "injex-c", "injex", "auto")

TITLES = {
    "paper": "`paper`",
    "complex-nne": "`complex-nne`",
    "complex-n3": "`complex-n3`",
    "no-rules": "`bounded`, no rules",
    "injex-h": "`bounded`, hierarchy (InjEx-H)",
    "injex-c": "`bounded`, composition (InjEx-C)",
    "injex": "`bounded`, all rules (InjEx)",
    "authors": "`bounded`, the authors' rules",
    "auto-no-rules": "`auto`, no rules",
    "auto": "`auto`",
}
