"""ComplEx scores. A vector in C^d is stored as 2d reals: the real half, then the imaginary half.

These functions keep NumPy arrays on the host, so that answering a query needs no JAX.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from injex_jax.base.arguments import explained

ComplexVectors = Float[Any, "... 2d"]
"""A JAX or NumPy array."""


def halves(x: ComplexVectors) -> tuple[Any, Any]:
    """The real and imaginary parts."""
    if np.iscomplexobj(x) or x.shape[-1] % 2:
        raise ValueError(
            f"expected real and imaginary halves side by side, shape [..., 2d]; got {x.dtype}{list(x.shape)}."
            " Convert a complex z with concatenate([z.real, z.imag], axis=-1)"
        )
    if isinstance(x, np.ndarray):
        return x[..., : x.shape[-1] // 2], x[..., x.shape[-1] // 2 :]
    # The gradient of two slices would be a sum of two pads, which takes a CPU ten times as long.
    real, imaginary = x.__array_namespace__().split(x, 2, axis=-1)
    return real, imaginary


def _join(first: Any, second: Any, axis: int = -1) -> ComplexVectors:
    return first.__array_namespace__().concat([first, second], axis=axis)


def multiply(a: ComplexVectors, b: ComplexVectors) -> ComplexVectors:
    """The element-wise complex product."""
    (a_re, a_im), (b_re, b_im) = halves(a), halves(b)
    return _join(a_re * b_re - a_im * b_im, a_re * b_im + a_im * b_re)


def conjugate(x: ComplexVectors) -> ComplexVectors:
    real, imaginary = halves(x)
    return _join(real, -imaginary)


@explained(head="Vectors of 2d reals.", relation="The same.", tail="The same.")
def score(head: ComplexVectors, relation: ComplexVectors, tail: ComplexVectors) -> Float[Any, "..."]:
    """The ComplEx score `Re(sum(head * relation * conj(tail)))`."""
    return (multiply(head, relation) * tail).sum(axis=-1)


def relation_rows(relations: Float[Any, "relations sides 2d"]) -> Float[Any, "rows 2d"]:
    """Rows `2r` and `2r + 1` of each relation. Without a reciprocal side, the second is the conjugate."""
    if relations.shape[1] == 1:
        relations = _join(relations, conjugate(relations), axis=1)
    return relations.reshape(-1, relations.shape[-1])
