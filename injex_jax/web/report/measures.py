"""Numbers for the paper's pictures."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from injex_jax.api.model import Model, contents
from injex_jax.embedding.complex import relation_rows
from injex_jax.embedding.penalties import rule_cosine, rule_gap
from injex_jax.embedding.rule_arrays import RuleArrays
from injex_jax.rules.rule import RuleTable
from injex_jax.run.store.export import to_complex

_ACTIVE = _TOLERANCE = 0.1
_RULES_AT_ONCE = 4096


def moduli(vectors: Float[np.ndarray, "n 2d"]) -> Float[np.ndarray, "n d"]:
    """Each component's modulus, relative to the largest in its vector."""
    values = np.abs(to_complex(vectors))
    return values / np.maximum(values.max(axis=1, keepdims=True), 1e-30)


def active_share(vectors: Float[np.ndarray, "n 2d"]) -> float:
    """The share of components that reach a tenth of the largest in their vector."""
    return float(np.mean(moduli(vectors[:: 1 + len(vectors) // 50_000]) >= _ACTIVE))


def studied_rules(model: Model, compare: Model | None) -> list[RuleTable]:
    """The same rules over each model's rows: the first's, or the second's if the first has none."""
    models = [model] if compare is None else [model, compare]
    owner = next((each for each in models if len(contents(each).run.rules)), model)
    common = set.intersection(*(set(each.graph.relations) for each in models))
    rules = [rule for rule in owner.rules if common.issuperset([rule.head, *(a.relation for a in rule.body)])]
    tables = [RuleTable.from_rules(rules, each.graph.relation_ids) for each in models]
    order = np.argsort(-tables[0].applied_confidence, kind="stable")
    return [table[order] for table in tables]


def heads_and_gaps(
    model: Model, rules: RuleTable
) -> tuple[Complex[np.ndarray, "rules d"], Complex[np.ndarray, "rules d"]]:
    """`r / R` and `(b1 * ... * bk) / R^k - r / R`."""
    table, bound = relation_rows(contents(model).vectors.whole().relations), model.config.relation_bound
    return to_complex(table[rules.heads] / bound), to_complex(
        np.asarray(rule_gap(table, _arrays(rules), bound))
    )


class Satisfaction(NamedTuple):
    cosine: Float[np.ndarray, "rules"]
    real: Float[np.ndarray, "rules"]
    """The share of components with Re(gap) <= 0."""
    imaginary: Float[np.ndarray, "rules"]
    """The share with |Im(gap)| at most a tenth of the head's root mean square modulus."""


def satisfaction(model: Model, rules: RuleTable) -> Satisfaction:
    table, parts = relation_rows(contents(model).vectors.whole().relations), []
    for start in range(0, max(len(rules), 1), _RULES_AT_ONCE):
        some = rules[start : start + _RULES_AT_ONCE]
        heads, gaps = heads_and_gaps(model, some)
        tolerance = _TOLERANCE * np.sqrt(np.mean(np.abs(heads) ** 2, axis=1, keepdims=True))
        met = np.mean(gaps.real <= 0, axis=1), np.mean(np.abs(gaps.imag) <= tolerance, axis=1)
        parts.append((np.asarray(rule_cosine(table, _arrays(some))), *met))
    return Satisfaction(*map(np.concatenate, zip(*parts, strict=True)))


def _arrays(rules: RuleTable) -> RuleArrays:
    return RuleArrays(rules.heads, rules.bodies, rules.confidence)
