"""Orbax checkpoints: one folder of arrays with a record and checksums beside them.

Tables are saved as the devices hold them, so no host gathers one. A restore onto another device count trims
or extends the zero rows at the end of the entity table.
"""

import contextlib
import functools
import json
import logging
import os
import secrets
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
from etils import epath
from jaxtyping import Array

from injex_jax.base.errors import InjexError
from injex_jax.embedding.distributed import devices
from injex_jax.run.store import saved
from injex_jax.run.store.saved import RECORD, Damaged, Saved, by_entity, checksum

_device_checksum = jax.jit(checksum)


class _LiteralPath(type(epath.Path())):  # type: ignore[misc]
    """Orbax finds its files with `glob`, and its own paths take brackets in a folder's name for a pattern."""

    def glob(self, pattern: str) -> Iterator["_LiteralPath"]:
        return map(_LiteralPath, Path(os.fspath(self)).glob(pattern))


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


def check_place(run: Path) -> None:
    """Orbax takes a backslash for a separator on every system, and would write the arrays elsewhere."""
    if "\\" in run.absolute().as_posix():
        raise InjexError(
            f"checkpoints cannot be saved in {run.absolute()}; name an --out without a backslash"
        )


def to_global(layout: devices.Layout, stacked: dict[str, Array]) -> dict[str, Array]:
    """Copies of stacked arrays, ready for `save`."""
    return {name: layout.to_global(array, by_entity=by_entity(name)) for name, array in stacked.items()}


def save(
    path: Path,
    arrays: dict[str, Any],
    record: dict[str, Any],
    *,
    read_back: bool = False,
    before_naming: Callable[[], None] = lambda: None,
) -> None:
    """Writes a checkpoint that gets its name once it is whole.

    Raises OSError if the disk or the memory refuses it, and InjexError if it cannot be read back.
    """
    # TensorStore writes on after a failure, so a second try goes elsewhere. Several hosts make none.
    attempt = secrets.token_hex(4) if jax.process_count() == 1 else "shared"
    draft = path.absolute().with_name(f"{path.name}.draft-{attempt}")
    alone = all(isinstance(array, np.ndarray) for array in arrays.values())
    summed, writer = checksum if alone else _device_checksum, alone or devices.is_leader()
    try:
        if writer:
            saved.clear_leftovers(path.parent)
        record = {**record, "checksums": {name: int(summed(array)) for name, array in arrays.items()}}
        with _quiet_orbax(), _checkpointer(alone=alone) as checkpointer:
            checkpointer.save(_LiteralPath(draft), args=ocp.args.PyTreeSave(arrays), force=True)
        if writer:
            _write_record(draft, {**record, "metadata": saved.metadata_checksums(draft)})
            if read_back:
                _read_back(draft)
            before_naming()
            saved.remove(path)
            draft.rename(path)
    except Exception as error:  # Orbax raises many types, and TensorStore a ValueError for a full disk.
        if writer:
            saved.clear_leftovers(path.parent)
        if isinstance(error, InjexError):
            raise
        raise OSError(saved.cause(error)) from error


def _write_record(draft: Path, record: dict[str, Any]) -> None:
    with (draft / RECORD).open("w", encoding="utf-8") as file:
        json.dump(record, file)
        file.flush()
        os.fsync(file.fileno())


def _read_back(draft: Path) -> None:
    try:
        saved.verify(draft)
    except (Damaged, InjexError) as error:
        reason = error if isinstance(error, Damaged) else saved.cause(error)
        raise InjexError(
            f"a checkpoint written to {draft.parent} cannot be read back ({reason}). Earlier ones are kept; "
            "try again, or name an --out on another disk"
        ) from error


def restore(path: Path, width: int, layout: devices.Layout) -> Saved:
    """Arrays stacked over `layout`. Each host reads its own shards, and all come to the same verdict.

    Raises `Damaged` only if a second reading of the files proves it, and InjexError for any other failure.
    """
    if (
        jax.process_count() == 1
    ):  # On damage Orbax prints tracebacks. Several hosts cannot afford to look first.
        saved.verify(path)
    record = saved.read_record(path)
    arrays, failure = {}, None
    try:
        arrays = _read_shards(path, list(record["checksums"]), width, layout)
    except Exception as error:  # Orbax raises many types, plain Exception among them.
        failure = error
    if not devices.gather_from_hosts(np.array([failure is not None])).any():
        try:
            if all(int(_device_checksum(arrays[name])) == sum_ for name, sum_ in record["checksums"].items()):
                return Saved({name: layout.from_global(arrays.pop(name)) for name in list(arrays)}, record)
            failure = OSError("the devices received other numbers than the files hold")
        except (MemoryError, RuntimeError, ValueError) as error:  # JAX has all three for a lack of memory.
            raise saved.unreadable(path, error) from error
    arrays.clear()
    saved.verify(path)
    raise saved.unreadable(path, failure or OSError("another host could not read its part")) from failure


def _read_shards(path: Path, names: list[str], width: int, layout: devices.Layout) -> dict[str, Array]:
    def wanted(name: str) -> ocp.RestoreArgs:
        shape = (layout.shard_size * len(layout.devices), width) if by_entity(name) else None
        return ocp.ArrayRestoreArgs(
            sharding=layout.sharding(by_entity=by_entity(name)), shape=shape, strict=False
        )

    targets = ocp.args.PyTreeRestore(restore_args={name: wanted(name) for name in names})
    # Alone, or the others would wait at Orbax's barrier for a host that has met damage.
    with _quiet_orbax(), _checkpointer(alone=True) as checkpointer:
        return checkpointer.restore(_LiteralPath(path.absolute()), args=targets)


@contextlib.contextmanager
def _quiet_orbax() -> Iterator[None]:
    """Keeps Orbax from printing pages of tracebacks for what our errors say in a line."""
    chatter = logging.getLogger("absl")
    disabled, chatter.disabled = chatter.disabled, True
    try:
        yield
    except Exception:
        _drop_late_complaints()
        raise
    finally:
        chatter.disabled = disabled


@functools.cache
def _drop_late_complaints() -> None:
    """At a failure Orbax abandons its other reads and writes, and each complains whenever it ends."""
    report = sys.unraisablehook

    def report_others(event: Any) -> None:
        frames = traceback.walk_tb(event.exc_traceback)
        abandoned = any(frame.f_globals.get("__name__", "").startswith("orbax.") for frame, _ in frames)
        if not abandoned and str(event.exc_value) != "Event loop is closed":
            report(event)

    sys.unraisablehook = report_others
    logging.getLogger("asyncio").addFilter(lambda record: "orbax" not in record.getMessage())
