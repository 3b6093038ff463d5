"""A saved checkpoint's record, and its arrays read whole.

Importing JAX and Orbax would be half of a cold `predict`, so this reads through TensorStore, which Orbax
writes with.
"""

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tensorstore

RECORD = "record.json"


class Damaged(Exception):
    """A checkpoint cannot be read, or is not what was saved."""


class Saved(NamedTuple):
    arrays: dict[str, Any]
    record: dict[str, Any]


def by_row(name: str) -> bool:
    """Whether the array of this name has a row for each entity."""
    return name.startswith("entit")


def checksum(array: Any) -> Any:
    """The sum of a NumPy or JAX array's bit patterns, which zero padding and sharding leave unchanged."""
    return array.view(np.uint32).sum(dtype=np.uint32)


def read_record(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / RECORD).read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise Damaged(f"{RECORD} cannot be read") from error


def read_checked(
    path: Path, read: Callable[[list[str]], dict[str, Any]], summed: Callable[[Any], Any] = checksum
) -> Saved:
    """The arrays that `read` gives for the record's names, if their checksums match."""
    record = read_record(path)
    try:
        arrays = read(list(record["checksums"]))
        intact = all(int(summed(arrays[name])) == value for name, value in record["checksums"].items())
    except MemoryError:
        raise
    except Exception as error:  # Orbax raises many types, plain Exception among them.
        raise Damaged("its arrays cannot be read") from error
    if not intact:
        raise Damaged("its checksum does not match")
    return Saved(arrays, record)


def read_whole(path: Path, entities: int) -> Saved:
    """NumPy arrays on this host, without the zero rows at the end of the entity table."""
    database = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{path.resolve()}/"}}

    def read(name: str) -> np.ndarray:
        stored = tensorstore.open(
            {"driver": "zarr", "kvstore": {**database, "path": name}}, read=True
        ).result()
        return (stored[:entities] if by_row(name) else stored).read().result()

    return read_checked(path, lambda names: {name: read(name) for name in names})


def remove(path: Path) -> None:
    """Deletes a checkpoint such that a kill never leaves half of it under its name."""
    if path.exists():
        doomed = path.with_name(path.name + ".removed")
        shutil.rmtree(doomed, ignore_errors=True)
        shutil.rmtree(path.rename(doomed), ignore_errors=True)
