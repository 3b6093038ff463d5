"""Joins the processes of a run that spans several hosts."""

import atexit
import os
import signal

import jax

from injex_jax.base import console
from injex_jax.base.errors import InjexError
from injex_jax.embedding.distributed import coordination, devices

_HEARTBEAT_SECONDS = 30
"""How long a killed process goes unnoticed. Less would mistake a busy host for a dead one."""


def join(coordinator: str | None, processes: int | None, index: int | None, *, automatic: bool) -> None:
    """JAX's own detection of a cluster probes the network, so it runs only with `automatic`."""
    if not automatic and None in (coordinator, processes, index):
        raise InjexError("give all of --coordinator, --num_processes and --process_index, or --auto_cluster")
    if processes is not None and index is not None and not 0 <= index < processes:
        raise InjexError(f"--process_index must be from 0 to {processes - 1}, not {index}")
    host, _, port = (coordinator or "").rpartition(":")
    if coordinator is not None and not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise InjexError(f"--coordinator must be HOST:PORT, not {coordinator!r}")
    try:
        coordination.interruptibly(
            lambda: jax.distributed.initialize(
                coordinator,
                processes,
                index,
                local_device_ids=[] if automatic and _alone_on_slurm_node() else None,
                cluster_detection_method=None if automatic else "deactivate",
                # JAX would listen on every interface; this listens only where the others were told to call.
                coordinator_bind_address=None if automatic else coordinator,
                heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
            )
        )
    except (ValueError, RuntimeError) as error:
        raise InjexError(
            f"cannot join the other processes ({str(error).splitlines()[0]}); check --coordinator, "
            "--num_processes and --process_index"
        ) from error
    # JAX's pre-emption service has taken SIGTERM for itself, and would only note it.
    signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM))
    atexit.register(coordination.watch_for_failure())
    if not devices.is_leader():
        console.silence()


def _alone_on_slurm_node() -> bool:
    """JAX gives each Slurm task one GPU, unless its list of devices is empty, which leaves it all of them."""
    tasks, nodes = (os.environ.get(name) for name in ("SLURM_NTASKS", "SLURM_STEP_NUM_NODES"))
    return tasks is not None and tasks == nodes and "JAX_LOCAL_DEVICE_IDS" not in os.environ
