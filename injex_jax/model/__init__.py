"""The method as pure `jax.numpy` functions, and a Flax module over them."""
