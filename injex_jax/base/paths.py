"""One policy for the paths that users give: which can be used, and which may be written to."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from injex_jax.base.errors import InjexError

_ADDRESS = re.compile(r"([A-Za-z][A-Za-z0-9+.:-]+:)/(/?)")
"""A scheme has two letters or more, unlike a Windows drive. `Path` turns its two slashes into one."""

_RUN_FOLDERS = frozenset({"checkpoints", "all_facts", "folds"})
_RUN_FILE = re.compile(
    r"(run|entities|relations|names|annotations|clauses|shown|finished)\.json|metrics\.jsonl|.*\.npz|\.injex\..*"
)
"""Names that a run reads, whether or not it has written them yet."""
_DATA_FILE = re.compile(
    r"(train(ing)?|val(id(ation)?)?|dev|test(ing)?|entit(y|ies)|relations?)(2[a-z]+)?(\..*)?"
    r"|.*(nodes?|vertices|edges?|edgelist|links|relationships)\b.*"
)
"""The files that are read from a folder of data."""


def local_path(value: str | os.PathLike[str], flag: str) -> Path:
    """The path with `~` expanded. `flag` names it in an error, with or without its dashes."""
    text, flag = os.fspath(value), "--" + flag.lstrip("-")
    if not text or "\0" in text:
        raise InjexError(f"{flag}={text!r} is not a path")
    address = _ADDRESS.match(text)
    if address and (address[2] or not Path(address[1]).is_dir()):
        raise InjexError(
            f"{flag}={text} is an address, and injex reads and writes only local or mounted disks. Give a "
            "path on one: download an input first, and copy a result afterwards, as with "
            "`gcloud storage rsync --recursive`"
        )
    return Path(os.path.expanduser(text))  # noqa: PTH111  (pathlib's raises on an unknown user)


def check_output(path: Path, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Refuses to write over any run's own file, or over one of `inputs`, which may be folders of data."""
    target = _resolved(path)
    for spelling in (target, _resolved(path.parent) / path.name):  # A run's file may itself be a link.
        if run := _owner(spelling):
            raise InjexError(f"{path} belongs to the run in {run}, and is left as it is; name another path")
    if not target.is_file():
        return
    for source in map(_resolved, inputs):
        read = [source]
        if source.is_dir() and not _is_run(source):
            read = [file for file in source.iterdir() if _DATA_FILE.fullmatch(file.name.lower())]
        if any(file.exists() and file.samefile(target) for file in read):
            raise InjexError(f"{path} is an input of this command, and is left as it is; name another file")


def cache_folder() -> Path:
    """Where downloads and compiled programs are kept between commands."""
    if chosen := os.environ.get("INJEX_CACHE"):
        return Path(chosen).expanduser()
    import platformdirs

    return Path(platformdirs.user_cache_dir("injex"))


def _resolved(path: str | os.PathLike[str]) -> Path:
    """Unlike `Path.resolve`, this raises nothing on a circle of links."""
    return Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111


def _is_run(folder: Path) -> bool:
    manifest = folder / "run.json"
    try:
        return manifest.is_file() and b'"injex-jax"' in manifest.read_bytes()
    except OSError:
        return False


def _owner(path: Path) -> Path | None:
    """The run that `path` is a part of. Case is ignored, as macOS and Windows ignore it."""
    for folder in path.parents:
        name = path.relative_to(folder).parts[0].lower()
        stored = name.endswith((".json", ".jsonl")) and (folder / name).is_file()
        if (name in _RUN_FOLDERS or _RUN_FILE.fullmatch(name) or stored) and _is_run(folder):
            return folder
    return None
