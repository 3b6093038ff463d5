"""Finds accelerators by their device files, whether or not JAX can drive them."""

import contextlib
from pathlib import Path

_ROOT = Path("/")
_GOOGLE = "0x1ae0"
_TPU_CHIPS = frozenset({"0x0027", "0x0056", "0x005e", "0x0062", "0x0063", "0x006f", "0x0076"})
"""PCI ids. Google's virtual disks and network cards have the same vendor."""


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
