"""What the system says of this machine: its accelerators, whether or not JAX drives them, and its memory."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_ROOT = Path("/")
_GOOGLE = "0x1ae0"
_TPU_CHIPS = frozenset({"0x0027", "0x0056", "0x005e", "0x0062", "0x0063", "0x006f", "0x0076"})
"""PCI ids. Google's virtual disks and network cards have the same vendor."""

BATCH_QUERIES, _MOST_SCORES = 64, 1 << 28
"""The queries in a batch on a large graph, with their padding; and a gigabyte of scores."""


def accelerator() -> tuple[str, str] | None:
    """What this machine has, and the extra of JAX that drives it."""
    if any((_ROOT / name).exists() for name in ("dev/nvidiactl", "usr/lib/wsl/lib/nvidia-smi")):
        return "an NVIDIA GPU", "cuda12"
    for device in _ROOT.glob("sys/bus/pci/devices/*"):
        with contextlib.suppress(OSError):
            vendor, chip = ((device / name).read_text().strip() for name in ("vendor", "device"))
            if vendor == _GOOGLE and chip in _TPU_CHIPS:
                return "a TPU", "tpu"
    return None


def batches_at_once(entities: int) -> int:
    """How many threads may each hold a batch of queries' scores for all entities, on the host or a device."""
    return max(_MOST_SCORES // (BATCH_QUERIES * entities), 2)


def host_bytes() -> int:
    """The memory that this process may use, under the limits of a container or a batch job too."""
    limits = [psutil.virtual_memory().total]
    for path in _cgroup_limits():
        with contextlib.suppress(OSError, ValueError):  # It reads "max" where there is none.
            limits.append(int(path.read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def _cgroup_limits() -> Iterator[Path]:
    """The files of cgroup v2 and v1 for this process's groups and each group above them."""
    groups = {PurePosixPath("/")}
    with contextlib.suppress(OSError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups |= {PurePosixPath(name), *PurePosixPath(name).parents}
    for group in groups:
        yield _ROOT / f"sys/fs/cgroup{group}/memory.max"
        yield _ROOT / f"sys/fs/cgroup/memory{group}/memory.limit_in_bytes"
