"""A Flax module over the pure functions."""

import flax.linen as nn
import jax
import jax.extend.core
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from injex_jax.embedding.complex import relation_rows, score

if jax.__version_info__ >= (0, 11):  # Colab pairs it with Flax 0.11, which looks for this in its old place.
    vars(jax.core)["get_opaque_trace_state"] = vars(jax.extend.core)["get_opaque_trace_state"]


class InjEx(nn.Module):
    """Holds the tables `entities` `[entities, 2d]` and `relations` `[relations, sides, 2d]`.

    Attributes:
      entities: How many there are.
      relations: How many there are.
      rank: d, the complex dimensions of a vector.
      reciprocal: Whether each relation has a second vector for head queries (Lacroix et al. 2018).
      init_scale: The standard deviation of the initial vectors.
      first_entity: The id of the first entity, so that a shard starts out as the whole table would.
    """

    entities: int
    relations: int
    rank: int
    reciprocal: bool = True
    init_scale: float = 1e-3
    first_entity: int | Array = 0

    def setup(self) -> None:
        self.entity_table = self.param("entities", self._initial_entities)
        shape = (self.relations, 1 + self.reciprocal, 2 * self.rank)
        self.relation_table = self.param("relations", nn.initializers.normal(self.init_scale), shape)

    def _initial_entities(self, key: Array) -> Float[Array, "entities 2d"]:
        def row(index: Array) -> Array:
            return jax.random.normal(jax.random.fold_in(key, index), (2 * self.rank,))

        indices = self.first_entity + jnp.arange(self.entities)
        return self.init_scale * jax.lax.map(row, indices, batch_size=min(self.entities, 4096))

    def __call__(
        self, sources: Int[Array, "..."], rows: Int[Array, "..."], targets: Int[Array, "..."]
    ) -> Float[Array, "..."]:
        """Scores edges. Row `2r` of relation `r` leads from head to tail, row `2r + 1` back."""
        relations = relation_rows(self.relation_table)[rows]
        return score(self.entity_table[sources], relations, self.entity_table[targets])
