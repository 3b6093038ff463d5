"""Joins the processes of a run that spans several hosts."""

import jax

from injex_jax.base import console
from injex_jax.base.errors import InjexError
from injex_jax.distributed import devices

_HEARTBEAT_SECONDS = 30
_LEADER_SECONDS = 24 * 3600
"""How long the others wait at exit for the leader, which fits the blend alone."""


def join(coordinator: str | None, processes: int | None, index: int | None, *, automatic: bool) -> None:
    """JAX's own detection of a cluster probes the network, so it runs only with `automatic`."""
    if not automatic and None in (coordinator, processes, index):
        raise InjexError("give all of --coordinator, --num_processes and --process_index, or --auto_cluster")
    if processes is not None and index is not None and not 0 <= index < processes:
        raise InjexError(f"--process_index must be from 0 to {processes - 1}, not {index}")
    host, _, port = (coordinator or "").rpartition(":")
    if coordinator is not None and not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise InjexError(f"--coordinator must be HOST:PORT, not {coordinator!r}")
    jax.distributed.initialize(
        coordinator,
        processes,
        index,
        cluster_detection_method=None if automatic else "deactivate",
        # JAX would listen on every interface; this listens only where the others were told to call.
        coordinator_bind_address=None if automatic else coordinator,
        heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
        shutdown_timeout_seconds=_LEADER_SECONDS,
    )
    if not devices.is_leader():
        console.silence()
