"""A saved checkpoint's record, and its arrays read whole.

Importing JAX and Orbax would be half of a cold `predict`, so this reads through TensorStore, which Orbax
writes with.
"""

import contextlib
import json
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tensorstore

from injex_jax.base.errors import InjexError

RECORD = "record.json"

_BAD_BYTES = re.compile(r"(DATA_LOSS|NOT_FOUND|OUT_OF_RANGE|INVALID_ARGUMENT|FAILED_PRECONDITION): ")
"""How TensorStore's errors begin when a file is corrupt, absent or short, unless they quote the system."""
_SYSTEM_ERROR = re.compile(r"OS error|os_error_code")


class Damaged(Exception):
    """A file of a checkpoint is proven to be missing, or to differ from what was saved."""


class Saved(NamedTuple):
    arrays: dict[str, Any]
    record: dict[str, Any]


def by_entity(name: str) -> bool:
    """Whether the array of this name has a row for each entity."""
    return name.startswith("entit")


def checksum(array: Any) -> Any:
    """The sum of a NumPy or JAX array's bit patterns, which zero padding and sharding leave unchanged."""
    return array.view(np.uint32).sum(dtype=np.uint32)


def cause(error: BaseException) -> str:
    """What lies at the root of an error, in one line and without TensorStore's source locations."""
    while error.__cause__:
        error = error.__cause__
    if isinstance(error, MemoryError):
        return "out of memory"
    if code := re.search(r"os_error_code='(\d+)'", str(error)):
        return os.strerror(int(code[1]))
    return re.split(r" \[(?!OS error)[a-z_ ]+(?:\[\d+\])?='|\n", str(error))[0] or type(error).__name__


def unreadable(path: Path, error: BaseException) -> InjexError:
    """The error for a failure that says nothing against the checkpoint."""
    return InjexError(
        f"cannot read the checkpoint {path}: {cause(error)}. Every checkpoint is kept; mend the cause, such "
        "as a lack of memory or a failing disk, and give the same command again"
    )


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Sorts failures into `Damaged` and the rest."""
    try:
        yield
    except (OSError, ValueError, MemoryError) as error:
        if _BAD_BYTES.match(str(error)) and not _SYSTEM_ERROR.search(str(error)):
            raise Damaged("a file of its arrays is missing or corrupt") from error
        raise unreadable(path, error) from error


def _read_json(path: Path, name: str) -> dict[str, Any]:
    with _reading(path):
        try:
            return dict(json.loads((path / name).read_bytes()))
        except (FileNotFoundError, NotADirectoryError) as error:
            raise Damaged(f"{name} is missing") from error
        except (ValueError, TypeError) as error:
            raise Damaged(f"{name} is corrupt") from error


def read_record(path: Path) -> dict[str, Any]:
    record = _read_json(path, RECORD)
    if not isinstance(record.get("checksums"), dict):
        raise Damaged(f"{RECORD} is corrupt")
    return record


def metadata_checksums(path: Path) -> dict[str, int]:
    """Of the JSON files that Orbax restores by, which have none of their own."""
    files = [path / "_METADATA", *path.glob("array_metadatas/*")]
    return {file.relative_to(path).as_posix(): zlib.crc32(file.read_bytes()) for file in files}


def _open_array(path: Path, name: str) -> Any:
    database = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{path.resolve()}/"}, "path": name}
    return tensorstore.open({"driver": "zarr", "kvstore": database}, read=True).result()


def _compare(found: Any, recorded: int) -> None:
    if int(found) % 2**32 != recorded:
        raise Damaged("its checksum does not match")


def verify(path: Path) -> None:
    """Raises `Damaged` if the files prove it. It holds one device's shard of one array at a time."""
    record = read_record(path)
    for name in record.get("metadata", ["_METADATA"]):  # Release 0.1 recorded none.
        _read_json(path, name)
    for name, recorded in record.get("metadata", {}).items():
        with _reading(path):
            _compare(zlib.crc32((path / name).read_bytes()), recorded)
    for name, recorded in record["checksums"].items():
        with _reading(path):
            stored = _open_array(path, name)
            rows, step = stored.shape[0], stored.chunk_layout.read_chunk.shape[0]
            shards = (stored[row : min(row + step, rows)].read().result() for row in range(0, rows, step))
            _compare(sum(int(checksum(shard)) for shard in shards), recorded)


def read_whole(path: Path, entities: int) -> Saved:
    """NumPy arrays on this host, without the zero rows at the end of the entity table."""
    record, arrays = read_record(path), {}
    for name, recorded in record["checksums"].items():
        with _reading(path):
            stored = _open_array(path, name)
            whole = stored.read().result()
        _compare(checksum(whole), recorded)
        arrays[name] = whole[:entities] if by_entity(name) else whole
    return Saved(arrays, record)


def remove(path: Path) -> None:
    """Deletes a checkpoint such that a kill never leaves half of it under its name."""
    if path.exists():
        doomed = path.with_name(path.name + ".removed")
        shutil.rmtree(doomed, ignore_errors=True)
        shutil.rmtree(path.rename(doomed), ignore_errors=True)


def clear_leftovers(folder: Path) -> None:
    """Frees the space that a failed or killed save or removal has left in use, as far as it can."""
    with contextlib.suppress(OSError):
        for path in list(folder.iterdir()):
            if re.fullmatch(r"\d+\.(draft.*|removed)", path.name):
                shutil.rmtree(path, ignore_errors=True)
