"""Writes files such that a kill or a full disk never leaves half of one."""

import contextlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from injex_jax.errors import InjexError

DRAFT = ".injex-draft"


def write_file(path: Path, write: Callable[[BinaryIO], Any]) -> None:
    """Replaces a file whole or not at all."""
    draft = path.with_name(path.name + DRAFT)
    try:
        with draft.open("wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise InjexError(f"cannot write {path}: {error.strerror or error}") from error


def write_json(path: Path, value: Any) -> None:
    write_file(path, lambda file: file.write(json.dumps(value, ensure_ascii=False, indent=1).encode()))
