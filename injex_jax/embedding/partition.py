"""The softmax's denominator over many candidates, which is nearly all the work of a step."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def product(left: Float[Array, "a b"], right: Float[Array, "b c"], bfloat16: bool) -> Float[Array, "a c"]:
    """A matrix product at full precision, or with both factors rounded to bfloat16."""
    if not bfloat16:
        return jnp.matmul(left, right, precision="highest")
    rounded = left.astype(jnp.bfloat16), right.astype(jnp.bfloat16)
    return jnp.matmul(*rounded, preferred_element_type=left.dtype)


@functools.partial(jax.custom_vjp, nondiff_argnums=(3,))
def log_partition(
    queries: Float[Array, "batch 2d"],
    candidates: Float[Array, "n 2d"],
    offsets: Float[Array, "#batch n"] | None,
    bfloat16: bool = False,
) -> Float[Array, "batch"]:
    """`log(sum(exp(query . candidate + offset)))`. An offset of `-inf` takes a candidate out.

    The gradient is written out so that it scales the two narrow matrices and not the wide one of scores.
    Offsets take none.
    """
    return _forward(queries, candidates, offsets, bfloat16)[0]


def _forward(
    queries: Array, candidates: Array, offsets: Array | None, bfloat16: bool
) -> tuple[Array, tuple[Array, ...]]:
    scores = product(queries, candidates.T, bfloat16)
    shift = scores.max(axis=1)  # Without the offsets, which are small and would cost another pass.
    lowered = scores - shift[:, None]
    terms = jnp.exp(lowered if offsets is None else lowered + offsets)
    sums = terms.sum(axis=1)
    return jnp.log(sums) + shift, (queries, candidates, terms, sums)


def _backward(bfloat16: bool, saved: tuple[Array, ...], gradient: Array) -> tuple[Array, Array, None]:
    queries, candidates, terms, sums = saved
    scale = (gradient / jnp.maximum(sums, jnp.finfo(sums.dtype).tiny))[:, None]
    return scale * product(terms, candidates, bfloat16), product(terms.T, scale * queries, bfloat16), None


log_partition.defvjp(_forward, _backward)
