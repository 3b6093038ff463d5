"""Refuses a model that cannot fit before any of it is allocated."""

import contextlib
from pathlib import Path

import psutil

from injex_jax.base.errors import InjexError
from injex_jax.distributed import devices
from injex_jax.training.config import Config

_TABLE_COPIES = 6
"""Parameters and accumulators, a copy of each while saving, the best parameters, and a gradient or buffer."""


def bytes_per_device(config: Config, layout: devices.Layout, relations: int, queries: int) -> int:
    """An estimate of the peak: the tables, the batch's rows, and three arrays of scores."""
    batch, row = min(config.batch_size, queries), 8 * config.rank
    candidates = -(-config.negatives // len(layout.devices)) or layout.shard_rows
    tables = (_TABLE_COPIES + 2 * config.averaging) * (layout.shard_rows + 2 * relations) * row
    return tables + 8 * (2 * batch + config.negatives) * row + 3 * 4 * batch * candidates


def _host_bytes() -> int:
    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(OSError, ValueError):  # A container's limit; "max" where there is none.
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_memory(config: Config, layout: devices.Layout, relations: int, queries: int) -> None:
    needed = bytes_per_device(config, layout, relations, queries)
    stats = layout.devices[layout.local[0]].memory_stats() or {}
    available = stats.get("bytes_limit") or _host_bytes() // len(layout.local)
    if needed > available:
        raise InjexError(
            f"this model needs about {needed / 1e9:,.1f} GB of memory on each device, which has "
            f"{available / 1e9:,.1f} GB. Lower --rank (now {config.rank}) or --batch_size (now "
            f"{config.batch_size}), sample with --negatives=1024, or spread it over more --devices or hosts"
        )
