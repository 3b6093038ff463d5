"""The one validated config. It imports nothing heavy, because `injex --help` reads it."""

import dataclasses
import math
import numbers
from typing import Any

from injex_jax.base.errors import InjexError, nearest

RECIPE_NAMES = ("auto", "paper", "bounded", "complex-n3", "complex-nne")

AUTO: dict[str, Any] = {
    **{"penalty": "calibrated", "mu": 4.0, "min_confidence": 0.01, "inject_confidence": 0.1, "fit_mu": True},
    **{"rules_per_head": 300, "blend": True, "text": True, "probability": True},
}
"""The default recipe's settings that are the same for every graph."""

SIZED = (
    *("rank", "epochs", "patience", "batch_size", "learning_rate", "n3", "negatives", "popular_share"),
    *("averaging", "relation_weight", "max_length", "target_length", "blend_members", "folds", "propagation"),
    *("propagation_senders", "shortlist", "all_facts", "refit", "tolerance"),
)
"""Those that it chooses for the graph."""


def _setting(
    default: Any, text: str, *, least: float = 0, most: float = math.inf, choices: tuple[str, ...] = ()
) -> Any:
    metadata = {"help": text, "least": least, "most": most, "choices": choices}
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config:
    """Every setting that shapes a model. `recipes.resolve` fills it in for a graph."""

    recipe: str = _setting("auto", "A named set of defaults", choices=RECIPE_NAMES)
    minutes: float = _setting(0.0, "Size the whole run to finish in about this time; 0: no limit")
    rank: int = _setting(128, "Complex dimensions of each vector", least=1, most=100_000)
    epochs: int = _setting(30, "Passes over the facts; giving it turns early stopping off", least=1)
    patience: int = _setting(0, "Stop after this many epochs without a better validation MRR; 0: never")
    tolerance: float = _setting(0.0, "A smaller relative gain of validation MRR does not count as better")
    batch_size: int = _setting(1000, "Queries in a step", least=1)
    learning_rate: float = _setting(0.1, "AdaGrad's rate", least=1e-12)
    n3: float = _setting(0.05, "Weight of the N3 regulariser")
    mu: float = _setting(0.0, "Weight of the rule penalty")
    negatives: int = _setting(0, "Sampled negatives that a batch shares; 0: all entities")
    seed: int = _setting(0, "Seed of every random choice", most=2**32 - 1)

    rule_types: str = _setting(
        "all", "Keep rules of one atom (hierarchy) or more", choices=("all", "hierarchy", "composition")
    )
    min_confidence: float = _setting(0.1, "Leave out rules below this confidence", most=1)
    inject_confidence: float = _setting(0.0, "Rules below this confidence serve as evidence only", most=1)
    fit_mu: bool = _setting(False, "Weigh given rules by how well they fit a relation's facts")
    max_length: int = _setting(2, "Atoms in the longest mined rule", least=1, most=6)
    target_length: int = _setting(2, "The same for rules of the target relations", least=1, most=6)
    min_support: int = _setting(2, "Facts that a mined rule must predict", least=1)
    rules_per_head: int = _setting(0, "Mined rules kept for each head and length; 0: all")
    rules_per_step: int = _setting(256, "With more rules than this, each step penalises a sample", least=1)

    loss: str = _setting("softmax", "The data loss", choices=("softmax", "logistic"))
    penalty: str = _setting("none", "The rule penalty", choices=("none", "paper", "direction", "calibrated"))
    bounds: str = _setting("none", "Which vectors are kept in bounds", choices=("none", "entities", "all"))
    relation_bound: float = _setting(1.0, "R, the largest modulus of a relation's component", least=1e-6)
    reciprocal: bool = _setting(True, "Give each relation a second vector for head queries")
    relation_weight: float = _setting(0.0, "Weight of the relation prediction loss")
    score_scale: float = _setting(1.0, "Factor on scores in the loss", least=1e-6)
    score_offset: float = _setting(0.0, "Taken off scaled scores in the logistic loss")
    popular_share: float = _setting(0.0, "Share of negatives drawn by degree, not uniformly", most=0.99)
    init_scale: float = _setting(1e-3, "Standard deviation of the initial vectors", least=1e-6)
    averaging: bool = _setting(False, "Validate and keep a running average of the parameters")
    bfloat16: bool = _setting(False, "Multiply in bfloat16 in training; parameters and ranks stay float32")

    blend: bool = _setting(False, "Fit the blend: a reranker over embedding, rule and graph features")
    text: bool = _setting(False, "Let the blend learn from labels, names, descriptions and attributes")
    linked_feature: bool = _setting(True, "Let the blend see whether a fact already joins the pair")
    shortlist: int = _setting(64, "Candidates that the blend reranks for a query", least=4, most=10_000)
    blend_members: int = _setting(2, "Networks that the blend averages", least=1, most=64)
    folds: int = _setting(0, "Cross-validation folds that the blend is fitted on too", most=8)
    propagation: int = _setting(0, "Queries that train the blend's propagation network; 0: it has none")
    propagation_steps: int = _setting(6, "Facts in the longest path that it follows", least=1, most=12)
    propagation_senders: int = _setting(
        256, "Its beam: entities that send messages in a step", least=1, most=4096
    )
    probability: bool = _setting(False, "Fit a probability for each answer; it needs the blend")
    missing_share: float = _setting(
        0.0, "Facts that the graph lacks, as a share of those that it has; 0: estimate it", most=1000
    )
    all_facts: bool = _setting(
        False, "Predict from a model refitted on all facts; on where injex made the split"
    )
    refit: str = _setting(
        "afresh",
        "How that model gets its vectors: anew, trained on from the held-out model's, or just those",
        choices=("afresh", "continued", "kept"),
    )
    sample_share: float = _setting(
        1.0,
        "Share of the usual held-out facts for the blend, probabilities and closing test",
        least=0.01,
        most=1,
    )

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, _checked(field, getattr(self, field.name)))
        if self.penalty == "direction" and self.bounds == "all":
            raise InjexError("--penalty=direction sets lengths that --bounds=all forbids; change one of them")


Config.__doc__ = f"{Config.__doc__}\n\nAttributes:" + "".join(
    f"\n  {field.name}: {field.metadata['help']}." for field in dataclasses.fields(Config)
)


def check_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that are not None, each checked on its own."""
    fields = {field.name: field for field in dataclasses.fields(Config)}
    for name in settings.keys() - fields.keys():
        raise InjexError(f"unknown setting {name!r}; the nearest is {nearest(name, fields, 1)[0]!r}")
    return {name: _checked(fields[name], value) for name, value in settings.items() if value is not None}


def _checked(field: dataclasses.Field, value: Any) -> Any:
    kind: Any = type(field.default)
    least, most, choices = (field.metadata[key] for key in ("least", "most", "choices"))
    if kind is str:
        fits, wanted = value in choices, "one of " + ", ".join(choices)
    elif kind is bool:
        fits, wanted = isinstance(value, bool), "true or false"
    else:
        number = isinstance(value, numbers.Integral if kind is int else numbers.Real)
        fits = number and not isinstance(value, bool) and math.isfinite(value) and least <= value <= most
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        wanted = f"a {'whole' if kind is int else 'finite'} number {span}"
    if not fits:
        raise InjexError(f"--{field.name} must be {wanted}, not {value!r}")
    return kind(value)
