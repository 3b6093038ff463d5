"""Everything about where arrays live: devices, hosts, shards and the collectives that join them.

A *stacked* array is what `pmap` takes and gives: its first axis runs over this process's devices. The entity
table is stacked as consecutive blocks of rows, zero-padded at the end; all else is stacked as copies.
"""

import contextlib
import dataclasses
import functools
import logging
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int

from injex_jax.base.errors import InjexError
from injex_jax.embedding.distributed import compilation, coordination, hardware

AXIS = "device"

_LOG = logging.getLogger(__name__)

Work = TypeVar("Work")


def simulate(count: int) -> None:
    """Asks for `count` simulated CPU devices. It has no effect once JAX has started."""
    with contextlib.suppress(RuntimeError):
        if jax.config.jax_num_cpu_devices < count:  # type: ignore[attr-defined]
            jax.config.update("jax_num_cpu_devices", count)


def is_leader() -> bool:
    """Whether this is the one process that prints and writes."""
    return jax.process_index() == 0


def wait_for_hosts() -> None:
    """Returns once every process has called it, however late."""
    if jax.process_count() > 1:
        coordination.barrier("hosts")


def gather_from_hosts(values: np.ndarray) -> np.ndarray:
    """Every process's `values`, stacked. All processes must call it, and any may be late."""
    wait_for_hosts()  # A collective gives up on a late process, Gloo's first after 30 seconds.
    return values[None] if jax.process_count() == 1 else multihost_utils.process_allgather(values)


@dataclasses.dataclass(frozen=True)
class Layout:
    """How a table of `entities` rows is spread over `devices`."""

    entities: int
    devices: tuple[Any, ...]

    def __post_init__(self) -> None:
        compilation.enable_cache()

    @classmethod
    def of(cls, entities: int, count: int | None = None) -> "Layout":
        """Uses `count` devices of each process, or all of them."""
        if count is None:
            return cls(entities, tuple(jax.devices()))
        if count < 1:
            raise InjexError(f"--devices must be at least 1, not {count}")
        simulate(count)
        if count > jax.local_device_count():
            raise InjexError(
                f"--devices={count}, but JAX has started with {jax.local_device_count()}. Ask for fewer, or "
                f"on a CPU set JAX_NUM_CPU_DEVICES={count} before starting Python"
            )
        hosts = range(jax.process_count())
        return cls(entities, tuple(device for host in hosts for device in jax.local_devices(host)[:count]))

    @property
    def shard_size(self) -> int:
        return -(-self.entities // len(self.devices))

    @functools.cached_property
    def local(self) -> list[int]:
        """The positions of this process's devices."""
        return [i for i, device in enumerate(self.devices) if device.process_index == jax.process_index()]

    def pmap(self, function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
        return jax.pmap(function, axis_name=AXIS, devices=self.devices, **options)

    def replicate(self, tree: Any) -> Any:
        """Stacks a copy of each host array for each local device."""
        return jax.tree.map(lambda x: self._stack([np.asarray(x)] * len(self.local)), tree)

    def shard(self, table: Float[np.ndarray, "rows width"]) -> Array:
        """Stacks this process's blocks of a host table. Missing rows are zero."""
        rows = self.shard_size
        blocks = [table[index * rows : (index + 1) * rows] for index in self.local]
        return self._stack([b if len(b) == rows else np.pad(b, ((0, rows - len(b)), (0, 0))) for b in blocks])

    def sharding(self, *, by_entity: bool) -> NamedSharding:
        """The sharding of an array over all processes' devices."""
        return NamedSharding(
            Mesh(np.array(self.devices), (AXIS,)), PartitionSpec(AXIS if by_entity else None)
        )

    def to_global(self, stacked: Array, *, by_entity: bool) -> Array:
        """A copy of a stacked array as one array over all processes."""
        pieces = [shard.data[0] for shard in stacked.addressable_shards]
        shape = (len(pieces[0]) * (len(self.devices) if by_entity else 1), *pieces[0].shape[1:])
        return jax.make_array_from_single_device_arrays(shape, self.sharding(by_entity=by_entity), pieces)

    def from_global(self, array: Array) -> Array:
        """The inverse of `to_global`."""
        pieces = {shard.device: shard.data for shard in array.addressable_shards}
        return self._stack([pieces[self.devices[index]] for index in self.local])

    def _stack(self, pieces: list[Any]) -> Array:
        devices = [self.devices[index] for index in self.local]
        sharding = NamedSharding(Mesh(np.array(devices), (AXIS,)), PartitionSpec(AXIS))
        placed = [jax.device_put(piece[None], device) for piece, device in zip(pieces, devices, strict=True)]
        return jax.make_array_from_single_device_arrays((len(pieces), *pieces[0].shape), sharding, placed)


def announce_backend(layout: Layout) -> None:
    """Logs what the work runs on, and warns if that is the CPU of a machine with an accelerator."""
    first, count, hosts = layout.devices[0], len(layout.devices), jax.process_count()
    kind = "" if first.platform == "cpu" else f" ({first.device_kind})"
    spread = f" in {hosts} processes" if hosts > 1 else ""
    _LOG.info("backend: %s, %d device%s%s%s", first.platform, count, "s" * (count > 1), kind, spread)
    if first.platform == "cpu" and (found := hardware.accelerator()):
        name, extra = found
        remedy = f'install JAX\'s support for it with `pip install "jax[{extra}]=={jax.__version__}"`'
        if jax.config.values["jax_platforms"] == "cpu":
            remedy = "unset JAX_PLATFORMS to use it"
        _LOG.warning("this machine has %s, but JAX runs on the CPU; %s", name, remedy)


def stack_work(items: Sequence[Work], length: int) -> tuple[Work, int]:
    """Up to `length` inputs as one of a fixed shape, and their count, for a loop inside one dispatch."""
    padded = [*items, *[items[-1]] * (length - len(items))]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *padded), len(items)


def first_copy(stacked: Array) -> np.ndarray:
    """One copy of a replicated array, on the host. Waits for it."""
    return np.array(stacked.addressable_shards[0].data)[0]


# The functions below run inside `Layout.pmap`.


def total(x: Any) -> Any:
    """The sum over devices. XLA would copy the array even on a single device."""
    return jax.lax.psum(x, AXIS) if jax.lax.axis_size(AXIS) > 1 else x


def peak(x: Array) -> Array:
    """The maximum over devices."""
    return jax.lax.pmax(x, AXIS)


def shard_ids(rows: int) -> Int[Array, "rows"]:
    """The entity id of each row of this device's shard."""
    return jax.lax.axis_index(AXIS) * rows + jnp.arange(rows)


def local_index(ids: Int[Array, "..."], rows: int) -> Int[Array, "..."]:
    """Where each id lies in this device's shard; out of range, at `rows`, if another device owns it."""
    index = ids - jax.lax.axis_index(AXIS) * rows
    return jnp.where((index >= 0) & (index < rows), index, rows)


def fetch_entities(shard: Float[Array, "rows width"], ids: Int[Array, "n"]) -> Float[Array, "n width"]:
    """Rows of the whole table, on every device."""
    if jax.lax.axis_size(AXIS) == 1:  # XLA would repeat the masking below in every use of the rows.
        return shard.at[ids].get(mode="clip")
    return total(shard.at[local_index(ids, len(shard))].get(mode="fill", fill_value=0))


@jax.custom_vjp
def fan_out(x: Array) -> Array:
    """Marks where a replicated value enters per-device work: its gradient is the sum over devices."""
    return x


@jax.custom_vjp
def fan_in(x: Array) -> Array:
    """Sums per-device parts into a replicated value. A bare `psum` would multiply the gradient."""
    return total(x)


fan_out.defvjp(lambda x: (x, None), lambda _, gradient: (total(gradient),))
fan_in.defvjp(lambda x: (total(x), None), lambda _, gradient: (gradient,))
