"""Orbax checkpoints: one folder of arrays with a record and checksums beside them.

Tables are saved as the devices hold them, so no host gathers one. A restore onto another device count trims
or extends the zero rows at the end of the entity table.
"""

import json
import logging
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import orbax.checkpoint as ocp
from jaxtyping import Array

from injex_jax import devices

_RECORD = "record.json"


class Damaged(Exception):
    """A checkpoint cannot be read, or is not what was saved."""


class Saved(NamedTuple):
    arrays: dict[str, Any]
    record: dict[str, Any]


def _by_row(name: str) -> bool:
    return name.startswith("entit")


def _checkpointer(*, alone: bool) -> ocp.Checkpointer:
    """With `alone`, this process waits for no other."""
    options = ocp.options.MultiprocessingOptions()
    if alone and jax.process_count() > 1:
        me = jax.process_index()
        options = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    handler = ocp.PyTreeCheckpointHandler(use_compression=False, multiprocessing_options=options)
    return ocp.Checkpointer(handler, multiprocessing_options=options)


@jax.jit
def _device_checksum(array: Array) -> Array:
    return jnp.sum(jax.lax.bitcast_convert_type(array, jnp.uint32), dtype=jnp.uint32)


def _checksum(array: Any) -> int:
    """The sum of the bit patterns, which zero padding and sharding leave unchanged."""
    if isinstance(array, np.ndarray):
        return int(array.view(np.uint32).sum(dtype=np.uint32))
    return int(_device_checksum(array))


def to_global(layout: devices.Layout, stacked: dict[str, Array]) -> dict[str, Array]:
    """Copies of stacked arrays, ready for `save`."""
    return {name: layout.to_global(array, by_row=_by_row(name)) for name, array in stacked.items()}


def save(path: Path, arrays: dict[str, Any], record: dict[str, Any]) -> None:
    """Writes a checkpoint that appears whole or not at all. Raises OSError if the disk refuses it."""
    path = path.absolute()
    draft = path.with_name(path.name + ".draft")
    record = {**record, "checksums": {name: _checksum(array) for name, array in arrays.items()}}
    alone = all(isinstance(array, np.ndarray) for array in arrays.values())
    writer = alone or devices.is_leader()
    try:
        with _checkpointer(alone=alone) as checkpointer:
            checkpointer.save(draft, args=ocp.args.PyTreeSave(arrays), force=True)
        if writer:
            (draft / _RECORD).write_text(json.dumps(record), encoding="utf-8")
            remove(path)
            draft.rename(path)
    except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError.
        for partial in path.parent.glob(draft.name + "*") if writer else ():
            shutil.rmtree(partial, ignore_errors=True)
        raise OSError(str(error).split(" [")[0]) from error


def remove(path: Path) -> None:
    """Deletes a checkpoint such that a kill never leaves half of it under its name."""
    if path.exists():
        doomed = path.with_name(path.name + ".removed")
        shutil.rmtree(doomed, ignore_errors=True)
        shutil.rmtree(path.rename(doomed), ignore_errors=True)


def read_record(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / _RECORD).read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise Damaged(f"{_RECORD} cannot be read") from error


def restore(path: Path, entities: int, width: int, layout: devices.Layout | None = None) -> Saved:
    """Arrays stacked over `layout`, or whole on this host without one."""
    record = read_record(path)

    def wanted(name: str) -> ocp.RestoreArgs:
        if layout is None:
            return ocp.RestoreArgs(restore_type=np.ndarray)
        shape = (layout.shard_rows * len(layout.devices), width) if _by_row(name) else None
        return ocp.ArrayRestoreArgs(sharding=layout.sharding(by_row=_by_row(name)), shape=shape, strict=False)

    chatter = logging.getLogger("absl")  # Orbax logs a traceback for what `Damaged` says in a line.
    disabled, chatter.disabled = chatter.disabled, True
    try:
        targets = {name: wanted(name) for name in record["checksums"]}
        with _checkpointer(alone=layout is None) as checkpointer:
            arrays = checkpointer.restore(path.absolute(), args=ocp.args.PyTreeRestore(restore_args=targets))
        intact = all(_checksum(arrays[name]) == value for name, value in record["checksums"].items())
    except MemoryError:
        raise
    except Exception as error:  # Orbax raises many types, plain Exception among them.
        raise Damaged("its arrays cannot be read") from error
    finally:
        chatter.disabled = disabled
    if not intact:
        raise Damaged("its checksum does not match")
    if layout is None:
        return Saved({name: a[:entities] if _by_row(name) else a for name, a in arrays.items()}, record)
    return Saved({name: layout.from_global(arrays.pop(name)) for name in targets}, record)
