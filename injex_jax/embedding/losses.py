"""Data losses and the N3 regulariser, one value for each query."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from injex_jax.base.arguments import explained
from injex_jax.embedding.complex import ComplexVectors, conjugate, halves, multiply
from injex_jax.embedding.partition import log_partition

Join = Callable[[Array], Array]


def _alone(x: Array) -> Array:
    return x


@explained(
    extra="One more negative for each query, which `total` does not sum.", peak="As `total`, for maxima."
)
def softmax_loss(
    positive: Float[Array, "batch"],
    negatives: Float[Array, "batch n"],
    *,
    extra: Float[Array, "batch"] | float = -jnp.inf,
    total: Join = _alone,
    peak: Join = _alone,
) -> Float[Array, "batch"]:
    """`-log(exp(positive) / (exp(positive) + sum(exp(negatives))))`."""
    shift = peak(jax.lax.stop_gradient(jnp.maximum(jnp.maximum(positive, extra), negatives.max(axis=-1))))
    rivals = total(jnp.exp(negatives - shift[:, None]).sum(axis=-1)) + jnp.exp(extra - shift)
    return jnp.log(jnp.exp(positive - shift) + rivals) + shift - positive


@explained()
def logistic_loss(
    positive: Float[Array, "batch"], negatives: Float[Array, "batch n"], *, total: Join = _alone
) -> Float[Array, "batch"]:
    """`softplus(-positive) + mean(softplus(negatives))`."""
    present = negatives > -jnp.inf
    terms = jnp.where(present, jax.nn.softplus(jnp.where(present, negatives, 0)), 0)
    count = total(present.sum(axis=-1).astype(terms.dtype))
    return jax.nn.softplus(-positive) + total(terms.sum(axis=-1)) / jnp.maximum(count, 1)


def relation_prediction_loss(
    heads: Float[Array, "batch 2d"],
    rows: Int[Array, "batch"],
    tails: Float[Array, "batch 2d"],
    table: Float[Array, "rows 2d"],
    competing: Bool[Array, "rows"],
) -> Float[Array, "batch"]:
    """Softmax loss of `(head, ?, tail)` over the `competing` relation rows (Chen et al. 2021)."""
    pairs = multiply(conjugate(heads), tails)
    offsets = jnp.where(competing | (jnp.arange(len(table)) == rows[:, None]), 0.0, -jnp.inf)
    return log_partition(pairs, table, offsets) - jnp.sum(pairs * table[rows], axis=-1)


@jax.custom_jvp
def _cubed_root(square: Array) -> Array:
    """`square ** 1.5`. A plain root has a NaN gradient at 0, and a plain power is slow."""
    return square * jnp.sqrt(square)


_cubed_root.defjvps(lambda tangent, _, square: 1.5 * jnp.sqrt(square) * tangent)


@explained(factors="Vectors of 2d reals, such as a batch's heads, relations and tails.")
def n3(*factors: ComplexVectors) -> Float[Array, "..."]:
    """The sum of the cubed moduli of all components of all factors (Lacroix et al. 2018)."""
    cubes = [_cubed_root(real**2 + imaginary**2).sum(axis=-1) for real, imaginary in map(halves, factors)]
    return sum(cubes[1:], cubes[0])
