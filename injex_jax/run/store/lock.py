"""One writer for each run folder."""

import contextlib
import errno
import logging
from collections.abc import Iterator
from pathlib import Path

import filelock

from injex_jax.base.errors import InjexError

LOCK = ".injex.lock"

_LOG = logging.getLogger(__name__)
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS)


@contextlib.contextmanager
def hold(folder: Path) -> Iterator[None]:
    """Makes the folder and holds it. The system's lock ends with the process, however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquired(folder)
    except filelock.Timeout as error:
        soft = error.lock_file != str(folder / LOCK)
        stale = f". If none is, delete {error.lock_file}" if soft else ""
        raise InjexError(
            f"another process is writing to {folder}; wait for it, or name another --out{stale}"
        ) from None
    except OSError as error:
        raise InjexError(f"cannot write to --out={folder}: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()


def _acquired(folder: Path) -> filelock.BaseFileLock:
    lock: filelock.BaseFileLock = filelock.FileLock(folder / LOCK)
    if not _has_locks(folder):
        lock = filelock.SoftFileLock(folder / f"{LOCK}.soft")
        _LOG.warning(
            "the file system of %s has no locks, so %s stands in for one; after a kill, delete that file",
            *(folder, lock.lock_file),
        )
    lock.acquire(blocking=False)
    return lock


def _has_locks(folder: Path) -> bool:
    """Releases of filelock differ in what they make of a refusal, so this asks the system itself."""
    try:
        import fcntl
    except ImportError:  # Windows always has them.
        return True
    with (folder / LOCK).open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True
