"""Projections applied to vectors at initialisation and after every step."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from injex_jax.base.arguments import explained
from injex_jax.embedding.complex import ComplexVectors, halves
from injex_jax.embedding.penalties import unit


@explained(entities="Vectors of 2d reals.")
def project_entities(entities: ComplexVectors) -> ComplexVectors:
    """Real and imaginary parts into [0, 1]."""
    return jnp.clip(entities, 0, 1)


@explained(relations="Vectors of 2d reals.")
def project_relations(relations: ComplexVectors, bound: float = 1.0) -> ComplexVectors:
    """Real and imaginary parts to at least 0, then each component's modulus to at most `bound`."""
    real, imaginary = halves(jnp.maximum(relations, 0))
    shrink = bound / jnp.sqrt(jnp.maximum(real**2 + imaginary**2, bound**2))
    return jnp.concatenate([real * shrink, imaginary * shrink], axis=-1)


def typical_length(
    relations: Float[Array, "relations sides 2d"], seen: Bool[Array, "relations"]
) -> Float[Array, ""]:
    """The mean length of the vectors of the relations that have facts, or 0 if none has."""
    return jnp.linalg.norm(relations, axis=-1).mean(axis=-1).sum(where=seen) / jnp.maximum(seen.sum(), 1)


def lend_length(
    relations: Float[Array, "relations sides 2d"], seen: Bool[Array, "relations"]
) -> Float[Array, "relations sides 2d"]:
    """Gives relations without facts the typical length; the direction penalty sets none."""
    return jnp.where(seen[:, None, None], relations, unit(relations) * typical_length(relations, seen))
