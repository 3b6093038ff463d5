"""Writes files such that a kill or a full disk never leaves half of one."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from injex_jax.base.errors import InjexError

DRAFT = ".injex-draft"


def write_file(path: Path, write: Callable[[BinaryIO], Any]) -> None:
    """Replaces a file whole or not at all."""
    try:
        if path.exists() and not path.is_file():  # A pipe or a device is written to, not replaced.
            with path.open("wb") as file:
                write(file)
        else:
            _replace(path.resolve(), write)
    except OSError as error:
        raise InjexError(f"cannot write {path}: {error.strerror or error}") from error


def _replace(path: Path, write: Callable[[BinaryIO], Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(path.name + DRAFT)
    draft.unlink(missing_ok=True)
    try:
        with draft.open("xb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    write_file(path, lambda file: file.write(json.dumps(value, ensure_ascii=False, indent=1).encode()))
