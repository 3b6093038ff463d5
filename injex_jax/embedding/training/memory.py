"""Refuses a model that cannot fit before any of it is allocated."""

from injex_jax.base.errors import InjexError
from injex_jax.base.parallel import cores
from injex_jax.embedding.distributed import devices, hardware
from injex_jax.embedding.training.config import Config

_TABLE_COPIES = 6
"""Parameters and accumulators, a copy of each while saving, the best parameters, and a gradient or buffer."""
_SAVED_COPIES = 2
"""Parameters and accumulators, which pass through the host on their way to the disk."""
_WHOLE_COPIES = 2
"""The table that answers queries on the host, and the buffer that it is read through."""
_BYTES_PER_QUERY, _BYTES_PER_LABEL = 22, 200
"""The graph on each host: ids, their indexes and a shuffled order; a string and its entry in a dict."""


def bytes_per_device(config: Config, layout: devices.Layout, relations: int, queries: int) -> int:
    """An estimate of the peak: the tables, and the larger of what a step and the blend's batches need."""
    batch, row = min(config.batch_size, queries), 8 * config.rank
    candidates = -(-config.negatives // len(layout.devices)) or layout.shard_size
    tables = (_TABLE_COPIES + 2 * config.averaging) * (layout.shard_size + 2 * relations) * row
    step = 8 * (2 * batch + config.negatives) * row + 3 * 4 * batch * candidates
    batches = config.blend * min(hardware.batches_at_once(layout.entities), cores())
    return tables + max(step, batches * 2 * 4 * hardware.BATCH_QUERIES * layout.shard_size)


def bytes_per_host(config: Config, layout: devices.Layout, relations: int, queries: int) -> int:
    """An estimate of the peak: the graph, and the larger of what training and answering need."""
    row, local = 8 * config.rank, len(layout.local)
    if layout.devices[0].platform == "cpu":
        training = local * bytes_per_device(config, layout, relations, queries)
    else:
        training = (_SAVED_COPIES + config.averaging) * (local * layout.shard_size + 2 * relations) * row
    holds_whole = local == len(layout.devices) or (config.blend and devices.is_leader())
    answering = holds_whole * _WHOLE_COPIES * (layout.entities + 2 * relations) * row
    return _BYTES_PER_QUERY * queries + _BYTES_PER_LABEL * layout.entities + max(training, answering)


def check_memory(config: Config, layout: devices.Layout, relations: int, queries: int) -> None:
    device = (layout.devices[layout.local[0]].memory_stats() or {}).get("bytes_limit")
    spread = "more hosts with --noblend" if config.blend else "more hosts"
    for place, estimate, available, more in (
        ("each device", bytes_per_device, device, "more --devices or hosts"),
        ("this host", bytes_per_host, hardware.host_bytes(), spread),
    ):
        needed = estimate(config, layout, relations, queries)
        if available and needed > available:
            raise InjexError(
                f"this model needs about {needed / 1e9:,.1f} GB of memory on {place}, which has "
                f"{available / 1e9:,.1f} GB. Lower --rank (now {config.rank}) or --batch_size (now "
                f"{config.batch_size}), sample with --negatives=1024, or spread it over {more}"
            )
