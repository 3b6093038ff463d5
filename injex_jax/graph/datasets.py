"""Public benchmarks by name: downloaded once, checked, and kept in a cache."""

import dataclasses
import hashlib
import logging
import shutil
import sys
import tarfile
import tempfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from injex_jax.base.errors import InjexError, shown
from injex_jax.base.paths import cache_folder

_LOG = logging.getLogger(__name__)

_MOST_UNPACKED = 8 * 2**30
_SPLITS = ("train.txt", "valid.txt", "test.txt")


@dataclasses.dataclass(frozen=True)
class _Benchmark:
    downloads: Mapping[str, str | None]
    """Addresses of `.tar.gz` archives or plain files, with their checksums where known."""
    files: Mapping[str, str | None]
    """The files to keep, with checksums where the download has none."""
    withdrawn: str = ""
    """What is known of an address that has stopped working."""


_CONVE = "https://github.com/TimDettmers/ConvE/raw/master/"
_CODEX = "https://raw.githubusercontent.com/tsafavi/codex/master/data/triples/codex-s/"
_BENCHMARKS = {
    "fb15k-237": _Benchmark(
        {
            _CONVE
            + "FB15k-237.tar.gz": "sha256:311df7930f842a02979eaa7a802484a6afe62303c07f915f1e6edbc30cbe05e8"
        },
        dict.fromkeys(_SPLITS),
    ),
    "wn18rr": _Benchmark(
        {_CONVE + "WN18RR.tar.gz": "sha256:1eb9152f804c140d163462c0d49f65e5a0b30ab5fbb375c5e3353c11a6249060"},
        dict.fromkeys(_SPLITS),
    ),
    "yago3-10": _Benchmark(
        {_CONVE + "YAGO3-10.tar.gz": None},
        {
            "train.txt": "md5:a9da8f583ec3920570eeccf07199229a",
            "valid.txt": "md5:2d679a906f2b1ac29d74d5c948c1ad09",
            "test.txt": "md5:14bf97890b2fee774dbce5f326acd189",
        },
    ),
    "codex-s": _Benchmark(
        {
            _CODEX + "train.txt": "sha256:64f93b7f314f3936a6f65739721429db3f6a7c8f5a1e1104ec3bb544f7434f59",
            _CODEX + "valid.txt": "sha256:3831c0e57daef03c3a18cdd1a72e370b496f696c5218883d35c7d2ab8a6a772c",
            _CODEX + "test.txt": "sha256:27127fcb34688c4778e88a39ef3c9b540807da846021e9d9685660ac1838aca1",
        },
        dict.fromkeys(_SPLITS),
    ),
    "nell-one": _Benchmark(
        {"https://sites.cs.ucsb.edu/~xwhan/datasets/nell.tar.gz": None},
        dict.fromkeys(
            [
                *("path_graph", "train_tasks.json", "dev_tasks.json", "test_tasks.json"),
                *("rel2candidates.json", "e1rel_e2.json", "ent2ids", "relation2ids"),
            ]
        ),
        withdrawn="Its address has answered 403 Forbidden since May 2024",
    ),
}

NAMES = tuple(name for name, benchmark in _BENCHMARKS.items() if "train.txt" in benchmark.files)
"""The benchmarks that are a graph with three splits."""


def benchmark_name(text: str) -> str | None:
    """The one of `NAMES` that `text` spells, in any case and with or without its hyphen."""
    plain = text.lower().replace("-", "").replace("_", "")
    return next((name for name in NAMES if name.replace("-", "") == plain), None)


def fetch(name: str) -> Path:
    """The folder that holds a benchmark's files, which are downloaded unless the cache has them."""
    name = benchmark_name(name) or name.lower()
    if name not in _BENCHMARKS:
        raise InjexError(f"unknown benchmark {shown(name)}; choose from {', '.join(_BENCHMARKS)}")
    benchmark, folder = _BENCHMARKS[name], cache_folder() / name
    try:
        if not all((folder / file).is_file() for file in benchmark.files):
            folder.mkdir(parents=True, exist_ok=True)
            for url, checksum in benchmark.downloads.items():
                try:
                    path = _download(url, checksum, folder)
                except InjexError:
                    if not benchmark.withdrawn:
                        raise
                    raise InjexError(
                        f"could not download {name} from {url}. {benchmark.withdrawn}. Get a copy elsewhere, "
                        f"and put the archive, or its files {', '.join(benchmark.files)}, in {folder}"
                    ) from None
                if path.name.endswith(".tar.gz"):
                    _unpack(path, benchmark.files)
    except OSError as error:
        problem = f"cannot keep {name} in {folder}: {error.strerror}; set INJEX_CACHE to another folder"
        raise InjexError(problem) from None
    return folder


def _download(url: str, checksum: str | None, folder: Path) -> Path:
    import pooch
    import requests

    path = folder / url.rpartition("/")[2]
    if path.exists() and _matches(path, checksum):
        return path
    _LOG.info("downloading %s to %s", url, folder)
    remedy = f"Try again, or download it yourself and save it as {path}"
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    downloader = pooch.HTTPDownloader(
        progressbar=watched and _LOG.isEnabledFor(logging.INFO), chunk_size=2**16
    )
    pooch_log = pooch.get_logger()  # It has its own handler, and would repeat the notice above.
    was_disabled, pooch_log.disabled = pooch_log.disabled, True
    try:
        # pooch writes to a temporary file, and moves it into place only if its checksum is right.
        pooch.retrieve(url, checksum, fname=path.name, path=folder, downloader=downloader)
    except requests.HTTPError as error:
        raise InjexError(f"could not download {url}: {error}. {remedy}") from None
    except requests.RequestException as error:
        cause = f"the connection failed or was cut ({type(error).__name__})"
        raise InjexError(f"could not download {url}: {cause}. {remedy}") from None
    except ValueError:
        raise InjexError(f"the download of {url} does not have the checksum {checksum}. {remedy}") from None
    finally:
        pooch_log.disabled = was_disabled
    return path


def _matches(path: Path, checksum: str | None) -> bool:
    if checksum is None:
        return True
    algorithm, _, digest = checksum.partition(":")
    with path.open("rb") as file:
        return (
            hashlib.file_digest(file, lambda: hashlib.new(algorithm, usedforsecurity=False)).hexdigest()
            == digest
        )


def _unpack(archive: Path, files: Mapping[str, str | None]) -> None:
    """Puts the wanted files beside the archive, once all of them are whole and checked."""
    with tempfile.TemporaryDirectory(dir=archive.parent) as temporary:
        staging = Path(temporary)
        try:
            _copy_members(archive, files, staging)
            for name, checksum in files.items():
                if not (staging / name).exists():
                    raise tarfile.TarError(f"it has no {name}")
                if not _matches(staging / name, checksum):
                    raise tarfile.TarError(f"its {name} does not have the checksum {checksum}")
        except (tarfile.TarError, EOFError, zlib.error) as error:
            raise InjexError(
                f"cannot use {archive}: {error}. Delete it to download it again, or put "
                f"{', '.join(files)} in {archive.parent} yourself"
            ) from None
        for name in files:
            (staging / name).replace(archive.parent / name)


def _copy_members(archive: Path, files: Mapping[str, str | None], staging: Path) -> None:
    """Copies content only, under names of our own, so no path or link in the archive is ever followed."""
    total = 0
    with tarfile.open(archive, "r|*") as members:
        for member in members:
            path = PurePosixPath(member.name)
            if path.is_absolute() or ".." in path.parts:
                raise tarfile.TarError(f"its member {shown(member.name)} points outside the folder")
            total += member.size
            if total > _MOST_UNPACKED:
                raise tarfile.TarError(f"it unpacks past the limit of {_MOST_UNPACKED >> 30} GiB")
            if path.name in files and member.isfile() and (content := members.extractfile(member)):
                with (staging / path.name).open("wb") as copy:
                    shutil.copyfileobj(content, copy)
