"""Rules as stacked, padded rows of a relation table, in NumPy or JAX."""

from typing import Any, NamedTuple

from jaxtyping import Float, Int

from injex_jax.embedding.complex import ComplexVectors, multiply

RIDGE = 0.1
"""The weight of the head's squared length in a rule whose body is empty."""


class RuleArrays(NamedTuple):
    """Rules `bodies => heads`, stacked.

    Attributes:
      heads: Each rule's head, as a row of a relation table.
      bodies: The rows of each body, in path order. Negative entries pad a short one.
      confidence: From 0 to 1.
      weights: Multiplies each rule's term in the mean.
    """

    heads: Int[Any, "rules"]
    bodies: Int[Any, "rules length"]
    confidence: Float[Any, "rules"]
    weights: Float[Any, "rules"] | float = 1.0


def body_product(table: ComplexVectors, bodies: Int[Any, "rules length"]) -> ComplexVectors:
    """`b1 * ... * bk` of each body. A pad multiplies by 1."""
    xp = table.__array_namespace__()
    one = (xp.arange(table.shape[-1]) < table.shape[-1] // 2).astype(table.dtype)
    padded, rows = xp.concat([table, one[None]]), xp.where(bodies < 0, len(table), bodies)
    product = padded[rows[:, 0]]
    for position in range(1, bodies.shape[1]):
        product = multiply(product, padded[rows[:, position]])
    return product
