"""Rule penalties on relation vectors. No rule is grounded."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from injex_jax.model.scoring import Vectors, halves, multiply


class RuleArrays(NamedTuple):
    """Rules `bodies => heads` as rows of a relation table. Negative entries pad a short body."""

    heads: Int[Any, "rules"]
    bodies: Int[Any, "rules length"]
    confidence: Float[Any, "rules"]


def body_product(table: Float[Array, "rows 2d"], bodies: Int[Array, "rules length"]) -> Vectors:
    """`b1 * ... * bk` of each body. A pad multiplies by 1."""
    table = jnp.asarray(table)
    one = (jnp.arange(table.shape[-1]) < table.shape[-1] // 2).astype(table.dtype)
    padded, rows = jnp.concatenate([table, one[None]]), jnp.where(bodies < 0, len(table), bodies)
    product = padded[rows[:, 0]]
    for position in range(1, bodies.shape[1]):
        product = multiply(product, padded[rows[:, position]])
    return product


def rule_gap(table: Float[Array, "rows 2d"], rules: RuleArrays, bound: float = 1.0) -> Vectors:
    """`(b1 * ... * bk) / R^k - r / R` of each rule, where R is `bound`."""
    scaled = jnp.asarray(table) / bound
    return body_product(scaled, rules.bodies) - scaled[rules.heads]


def paper_penalty(table: Float[Array, "rows 2d"], rules: RuleArrays, bound: float = 1.0) -> Float[Array, ""]:
    """The mean over rules of `c * (sum(max(Re(gap), 0)) + sum(Im(gap)^2))`."""
    real, imaginary = halves(rule_gap(table, rules, bound))
    return _mean(rules.confidence * jnp.sum(jax.nn.relu(real) + imaginary**2, axis=-1))


def unit(x: Vectors) -> Vectors:
    """`x` at length 1; zero stays zero."""
    return x * jax.lax.rsqrt(jnp.sum(x**2, axis=-1, keepdims=True) + 1e-20)


def rule_cosine(
    table: Float[Array, "rows 2d"], rules: RuleArrays, *, move_bodies: bool = True
) -> Float[Array, "rules"]:
    """`cos(b1 * ... * bk, r)` over the 2d reals. Without `move_bodies`, gradients reach only the heads."""
    units = unit(jnp.asarray(table))  # Keeps a long product of small vectors from underflowing.
    bodies = body_product(units if move_bodies else jax.lax.stop_gradient(units), rules.bodies)
    return jnp.sum(unit(bodies) * units[rules.heads], axis=-1)


def direction_penalty(
    table: Float[Array, "rows 2d"], rules: RuleArrays, *, move_bodies: bool = True
) -> Float[Array, ""]:
    """The mean over rules of `c * (1 - cos(b1 * ... * bk, r))`."""
    return _mean(rules.confidence * (1 - rule_cosine(table, rules, move_bodies=move_bodies)))


def _mean(values: Array) -> Array:
    return values.sum() / max(len(values), 1)
