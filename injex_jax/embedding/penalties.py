"""Rule penalties on relation vectors. No rule is grounded."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from injex_jax.base.arguments import explained
from injex_jax.embedding.complex import ComplexVectors, halves
from injex_jax.embedding.rule_arrays import RIDGE, RuleArrays, body_product

_RULES = "`RuleArrays` over the rows of `table`; c is a rule's confidence, r its head and b1 to bk its body."


def rule_gap(table: Float[Array, "rows 2d"], rules: RuleArrays, bound: float = 1.0) -> ComplexVectors:
    """`(b1 * ... * bk) / R^k - r / R` of each rule, where R is `bound`."""
    scaled = jnp.asarray(table) / bound
    return body_product(scaled, rules.bodies) - scaled[rules.heads]


@explained(rules=_RULES)
def paper_penalty(table: Float[Array, "rows 2d"], rules: RuleArrays, bound: float = 1.0) -> Float[Array, ""]:
    """The mean over rules of `c * (sum(max(Re(gap), 0)) + sum(Im(gap)^2))`."""
    real, imaginary = halves(rule_gap(table, rules, bound))
    return _mean(rules, rules.confidence * jnp.sum(jax.nn.relu(real) + imaginary**2, axis=-1))


def unit(x: ComplexVectors) -> ComplexVectors:
    """`x` at length 1; zero stays zero."""
    return x * jax.lax.rsqrt(jnp.sum(x**2, axis=-1, keepdims=True) + 1e-20)


def _body_directions(table: Float[Array, "rows 2d"], rules: RuleArrays) -> ComplexVectors:
    return unit(
        body_product(unit(table), rules.bodies)
    )  # Unit factors keep a long product from underflowing.


def rule_cosine(table: Float[Array, "rows 2d"], rules: RuleArrays) -> Float[Array, "rules"]:
    """`cos(b1 * ... * bk, r)` over the 2d reals."""
    table = jnp.asarray(table)
    return jnp.sum(_body_directions(table, rules) * unit(table)[rules.heads], axis=-1)


@explained(rules=_RULES)
def direction_penalty(table: Float[Array, "rows 2d"], rules: RuleArrays) -> Float[Array, ""]:
    """The mean over rules of `c * (1 - cos(b1 * ... * bk, r))`."""
    return _mean(rules, rules.confidence * (1 - rule_cosine(table, rules)))


@explained(rules=_RULES, length="The typical length of a relation's vector.")
def calibrated_penalty(
    table: Float[Array, "rows 2d"], rules: RuleArrays, length: Array | float
) -> Float[Array, ""]:
    """The mean over rules of `(unit(b1 * ... * bk) . r / length - c)^2`. Only the heads take a gradient.

    It is a ridge regression of the confidences on the bodies' directions, so a rule of confidence 0 keeps
    the head away from a body, and near-copies of a rule do not outvote another. An empty body is the
    identity; such a rule also adds `RIDGE * |r / length|^2`, which makes the minimum unique.
    """
    table = jnp.asarray(table)
    heads = table[rules.heads] / length
    reach = jnp.sum(_body_directions(jax.lax.stop_gradient(table), rules) * heads, axis=-1)
    ridge = jnp.where(rules.bodies[:, 0] < 0, RIDGE * jnp.sum(heads**2, axis=-1), 0)
    return _mean(rules, (reach - rules.confidence) ** 2 + ridge)


def _mean(rules: RuleArrays, values: Array) -> Array:
    return jnp.sum(rules.weights * values) / max(len(values), 1)
