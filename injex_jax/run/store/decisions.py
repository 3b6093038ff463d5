"""The table of decisions: one row for each fact, on disk before a decision is acknowledged."""

import contextlib
import csv
import datetime
import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import filelock

from injex_jax.base.errors import InjexError
from injex_jax.base.files import write_file
from injex_jax.base.tables import delimited
from injex_jax.graph.annotations import Triple

DECISIONS = "decisions.tsv"
"""In a run folder."""

ACCEPTED, REJECTED = "accepted", "rejected"

_COLUMNS = ("head", "relation", "tail", "decision")
_TIME = "decided_at"

_LOCK_SECONDS = 30
"""A writer holds the lock for milliseconds, so one that takes this long is stuck."""

Rows = dict[Triple, dict[str, str]]


class TableError(InjexError):
    """The table cannot be read or written. No request is at fault."""


class StaleDecision(InjexError):
    """Somebody else has changed the fact's decision."""

    def __init__(self, current: str | None) -> None:
        super().__init__(f"this fact is now {current or 'undecided'}; give that as `previous` to change it")
        self.current = current


class DecisionTable:
    """The file is the only state, so tabs, servers and a person with an editor can share it."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> dict[Triple, str]:
        """Each decided fact, the oldest first."""
        return {fact: row["decision"] for fact, row in self._load()[1].items() if row["decision"]}

    def verdicts(self) -> dict[Triple, bool]:
        """Whether each decided fact was accepted."""
        return {fact: decision == ACCEPTED for fact, decision in self.read().items()}

    def start_from(self, other: Path | None, applied: Mapping[Triple, bool]) -> None:
        """Writes a new run's table: another's rows, and one for each decision that the run has applied."""
        header, rows = DecisionTable(other or self.path)._load()
        for fact, verdict in applied.items():
            if not rows.get(fact, {}).get("decision"):
                row = dict(zip(_COLUMNS, (*fact, ACCEPTED if verdict else REJECTED), strict=True))
                rows[fact] = rows.get(fact, {}) | row
        if rows:
            self._store(header, rows)

    def decide(self, fact: Triple, decision: str | None, previous: str | None) -> None:
        """Changes a fact's decision from `previous`. None stands for undecided."""
        with self._locked():
            header, rows = self._load()
            row = rows.pop(fact, dict(zip(_COLUMNS, (*fact, ""), strict=True)))
            current = row["decision"] or None
            if current == decision:
                return
            if current != previous:
                raise StaleDecision(current)
            now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
            noted = any(cell for column, cell in row.items() if column not in (*_COLUMNS, _TIME))
            if decision or noted:  # What a person wrote in a column of their own outlives an undo.
                rows[fact] = {**row, "decision": decision or "", _TIME: now}
            self._store(header, rows)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """The system's lock, which ends with the process however that ends."""
        path = self.path.resolve()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with filelock.FileLock(path.with_name(f".{path.name}.lock"), timeout=_LOCK_SECONDS):
                yield
        except filelock.Timeout:
            raise TableError(f"another process has held {self.path} for {_LOCK_SECONDS} seconds") from None
        except OSError as error:
            raise TableError(
                f"cannot write {self.path}: {error.strerror or error}; name another place with --decisions"
            ) from error

    def _load(self) -> tuple[list[str], Rows]:
        try:
            text = self.path.read_bytes().decode("utf-8-sig")
        except FileNotFoundError:
            text = ""
        except (OSError, UnicodeError) as error:
            raise TableError(
                f"cannot read {self.path}: {error}; mend it, or name another --decisions"
            ) from None
        reader = csv.reader(io.StringIO(text, newline=""), delimiter="\t", strict=True)
        try:
            header = next(reader, [*_COLUMNS, _TIME])
            return header, _rows(header, reader)
        except (csv.Error, ValueError) as error:
            raise TableError(
                f"{self.path}, line {reader.line_num}: {error}; mend it, or name another --decisions"
            ) from None

    def _store(self, header: list[str], rows: Rows) -> None:
        data = delimited(
            [header, *([row.get(column, "") for column in header] for row in rows.values())], "\t"
        )
        try:
            write_file(self.path, lambda file: file.write(data))
        except InjexError as error:
            raise TableError(str(error)) from error
        _sync_folder(self.path.resolve().parent)


def _rows(header: list[str], lines: Iterator[list[str]]) -> Rows:
    """Anything that writing the rows back would lose is an error."""
    if not set(_COLUMNS) <= set(header) or len(set(header)) < len(header):
        raise ValueError(f"expected a tab-separated header with {', '.join(_COLUMNS)}, and no column twice")
    rows: Rows = {}
    for cells in filter(any, lines):
        if len(cells) > len(header):
            raise ValueError(f"the row has {len(cells)} cells, and the header {len(header)}")
        row = dict.fromkeys(header, "") | dict(zip(header, cells, strict=False))
        if row["decision"] not in (ACCEPTED, REJECTED, ""):
            raise ValueError(f"the decision must be {ACCEPTED} or {REJECTED}, not {row['decision']!r}")
        if rows.setdefault((row["head"], row["relation"], row["tail"]), row) != row:
            raise ValueError("an earlier row holds the same fact")
    return rows


def _sync_folder(folder: Path) -> None:
    """Makes the file's new name outlast a power cut, on the systems that can."""
    with contextlib.suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
