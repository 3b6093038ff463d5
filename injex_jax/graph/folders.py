"""Finds the files that a path or a benchmark's name stands for."""

import os
import re
from pathlib import Path

from injex_jax.base.errors import InjexError, nearest
from injex_jax.graph import datasets
from injex_jax.reading.text import shown

SPLIT_NAMES = {
    "train": "train",
    "training": "train",
    "valid": "valid",
    "validation": "valid",
    "val": "valid",
    "dev": "valid",
    "test": "test",
    "testing": "test",
}
"""What people call the splits."""

_SPLIT_FILE = re.compile(r"([a-z]+)(?:\.(?:txt|tsv|csv|tab|nt|nq|triples))?(?:\.(?:gz|bz2|xz))?")


def locate(source: str | os.PathLike[str]) -> Path:
    """An existing path as it is, or else the folder of the benchmark of that name."""
    text = os.fspath(source)
    if not text.strip() or "\0" in text:
        raise InjexError(f"{shown(text)} is not a path; give a file, a folder or a benchmark's name")
    path = Path(os.path.expanduser(text))  # noqa: PTH111  (pathlib's raises on an unknown user)
    try:
        if path.exists():
            return path
        if name := datasets.benchmark_name(text):
            return datasets.fetch(name)
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InjexError(f"cannot read {shown(text, 200)}: {error.strerror}") from None
    if "://" in text:
        raise InjexError(f"{shown(text, 200)} is an address; download the file and give its path")
    close = "".join(
        f"; the nearest name is {other!r}" for other in nearest(path.name, [*beside, *datasets.NAMES], 1)
    )
    raise InjexError(f"{text} does not exist and is not a benchmark ({', '.join(datasets.NAMES)}){close}")


def split_files(folder: Path) -> dict[str, Path]:
    """The file of each split that a folder has. It must have `train`."""
    try:
        files = sorted(path for path in folder.iterdir() if not path.is_dir())
    except OSError as error:
        raise InjexError(f"cannot read {folder}: {error.strerror}") from None
    found: dict[str, Path] = {}
    for path in files:
        name = _SPLIT_FILE.fullmatch(path.name.lower())
        split = SPLIT_NAMES.get(name[1]) if name else None
        if split in found:
            raise InjexError(
                f"{folder} has both {found[split].name} and {path.name} as its {split} split; keep one"
            )
        if split:
            found[split] = path
    if "train" not in found:
        held = shown([path.name for path in files], 200) if files else "no files"
        raise InjexError(
            f"{folder} has no train.txt, train.tsv or train.csv; it holds {held}. Give one file of facts, "
            "or name the files train, valid and test"
        )
    return found
