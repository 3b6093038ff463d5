"""Orbax checkpoints: one folder of arrays with a record and checksums beside them.

Tables are saved as the devices hold them, so no host gathers one. A restore onto another device count trims
or extends the zero rows at the end of the entity table.
"""

import json
import logging
import shutil
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
from jaxtyping import Array

from injex_jax.distributed import devices
from injex_jax.store.saved import RECORD, Saved, by_row, checksum, read_checked, remove

_device_checksum = jax.jit(checksum)


def _checkpointer(*, alone: bool = False) -> ocp.Checkpointer:
    """With `alone`, this process waits for no other. `read_whole` depends on the storage format."""
    options = ocp.options.MultiprocessingOptions()
    if alone and jax.process_count() > 1:
        me = jax.process_index()
        options = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    handler = ocp.PyTreeCheckpointHandler(
        use_ocdbt=True, use_zarr3=False, use_compression=False, multiprocessing_options=options
    )
    return ocp.Checkpointer(handler, multiprocessing_options=options)


def to_global(layout: devices.Layout, stacked: dict[str, Array]) -> dict[str, Array]:
    """Copies of stacked arrays, ready for `save`."""
    return {name: layout.to_global(array, by_row=by_row(name)) for name, array in stacked.items()}


def save(path: Path, arrays: dict[str, Any], record: dict[str, Any]) -> None:
    """Writes a checkpoint that appears whole or not at all. Raises OSError if the disk refuses it."""
    path = path.absolute()
    draft = path.with_name(path.name + ".draft")
    alone = all(isinstance(array, np.ndarray) for array in arrays.values())
    summed, writer = checksum if alone else _device_checksum, alone or devices.is_leader()
    record = {**record, "checksums": {name: int(summed(array)) for name, array in arrays.items()}}
    try:
        with _checkpointer(alone=alone) as checkpointer:
            checkpointer.save(draft, args=ocp.args.PyTreeSave(arrays), force=True)
        if writer:
            (draft / RECORD).write_text(json.dumps(record), encoding="utf-8")
            remove(path)
            draft.rename(path)
    except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError.
        for partial in path.parent.glob(draft.name + "*") if writer else ():
            shutil.rmtree(partial, ignore_errors=True)
        raise OSError(str(error).split(" [")[0]) from error


def restore(path: Path, width: int, layout: devices.Layout) -> Saved:
    """Arrays stacked over `layout`. Each host reads its own shards."""

    def wanted(name: str) -> ocp.RestoreArgs:
        shape = (layout.shard_rows * len(layout.devices), width) if by_row(name) else None
        return ocp.ArrayRestoreArgs(sharding=layout.sharding(by_row=by_row(name)), shape=shape, strict=False)

    def read(names: list[str]) -> dict[str, Array]:
        targets = ocp.args.PyTreeRestore(restore_args={name: wanted(name) for name in names})
        with _checkpointer() as checkpointer:
            return checkpointer.restore(path.absolute(), args=targets)

    chatter = logging.getLogger("absl")  # Orbax logs a traceback for what `Damaged` says in a line.
    disabled, chatter.disabled = chatter.disabled, True
    try:
        arrays, record = read_checked(path, read, _device_checksum)
    finally:
        chatter.disabled = disabled
    return Saved({name: layout.from_global(arrays.pop(name)) for name in record["checksums"]}, record)
