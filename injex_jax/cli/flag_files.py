"""Reads `--flagfile` as editors and shells save it, which absl's own reader does not."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from injex_jax.base.errors import InjexError
from injex_jax.base.paths import local_path

_SPACED = re.compile(r"(--?\w+)(?:\s+=\s*|\s+)(.*)")
_NEXT_FLAG = re.compile(r"\s+(?=--\w)")


def expand(arguments: Sequence[str], within: tuple[Path, ...] = ()) -> tuple[list[str], list[Path]]:
    """The arguments with each flag file replaced by its flags, and the files that were read."""
    expanded, files, rest = [], [], iter(arguments)
    for argument in rest:
        name, equals, value = argument.partition("=")
        if name not in ("--flagfile", "-flagfile"):
            expanded.append(argument)
            continue
        path = local_path(value if equals else next(rest, ""), "flagfile")
        if not any(path.exists() and path.samefile(outer) for outer in within):  # absl skips a circle too.
            flags, nested = expand(_read(path), (*within, path))
            expanded += flags
            files += [path, *nested]
    return expanded, files


def _read(path: Path) -> list[str]:
    try:
        data = path.read_bytes()
        text = data.decode(json.detect_encoding(data))  # UTF-8, -16 or -32, with or without a mark.
    except OSError as error:
        raise InjexError(f"cannot read --flagfile={path}: {error.strerror}") from None
    except UnicodeError:
        raise InjexError(f"--flagfile={path} is neither UTF-8 nor UTF-16; save it as UTF-8") from None
    lines = (line.strip() for line in re.split(r"[\r\n]", text))
    return [flag for line in lines if line and not line.startswith(("#", "//")) for flag in _flags(line)]


def _flags(line: str) -> list[str]:
    """`--name=value` is taken as it stands. `--name value` may be quoted, and followed by more flags."""
    if not _SPACED.fullmatch(line):
        return [line]
    flags = []
    for part in _NEXT_FLAG.split(line):
        if spaced := _SPACED.fullmatch(part):
            name, value = spaced.groups()
            quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
            part = f"{name}={value[1:-1] if quoted else value}"
        flags.append(part)
    return flags
