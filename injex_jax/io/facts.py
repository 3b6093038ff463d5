"""Extracts the true facts from rows, and collects the rest in `Findings`."""

import logging
from collections.abc import Collection, Iterator

from injex_jax.base.errors import InjexError, shown
from injex_jax.graph.columns import Columns, Key
from injex_jax.io.findings import Findings, nodes_of, type_names
from injex_jax.io.rdf.statements import Statements
from injex_jax.io.tables.columns import PARTS
from injex_jax.io.tables.conventions import PLAIN_TRUTH_WORDS, TRUTH_WORDS
from injex_jax.io.tables.plans import ONLY_RELATION, is_measure, truth_word
from injex_jax.io.tables.rows import Chunk, Rows

_LOG = logging.getLogger(__name__)


class FactReader:
    """Iterates once over the true facts of one source. Its fields are complete after that."""

    def __init__(self, rows: Rows, findings: Findings, only_relation: str = ONLY_RELATION) -> None:
        self.rows, self._findings, self._only_relation = rows, findings, only_relation
        self.count = 0
        """The rows of every kind."""
        self.has_truth_column = False
        """Whether a column says which facts are true."""
        self.fallback: Columns = [[], [], []]
        """Statements that can stand in for facts, where there are no others."""

    def __iter__(self) -> Iterator[Columns]:
        rows, findings = self.rows, self._findings
        statements = Statements(rows.name) if rows.plan.rdf else None
        for chunk in self._true_rows():
            if statements:
                statements.add(chunk)
                self._note_names(chunk, list(map(chunk.column, PARTS)))
            else:
                yield self._keys(chunk)
        if statements and self.count:
            denied = len(findings.false_facts)
            facts, self.fallback = statements.finish(findings)
            self.has_truth_column |= len(findings.false_facts) > denied
            findings.prefixes = rows.prefixes | findings.prefixes
            yield facts

    def _fact_rows(self) -> Iterator[Chunk]:
        for chunk in self.rows.chunks:
            self.count += len(chunk.lines)
            if "id" in chunk.cells:
                self._findings.nodes += nodes_of(self.rows, chunk)
                chunk = chunk.where(list(chunk.column("head")))
            yield chunk

    def _true_rows(self) -> Iterator[Chunk]:
        roles = [role for role in ("truth", "negated") if role in self.rows.plan.columns]
        chunks = self._fact_rows()
        held: list[Chunk] = []
        # A column that starts with 0s and 1s may go on to hold times or weights, so all of it is seen first.
        for chunk in chunks if roles else ():
            held.append(chunk)
            if not (roles := [role for role in roles if self._is_truth_column(role, held)]):
                break
        self.has_truth_column = bool(roles)
        yield from self._set_false_rows_apart(held, roles) if roles else held
        yield from chunks

    def _is_truth_column(self, role: str, held: list[Chunk]) -> bool:
        """Whether the column still looks like one of truth, now that the last chunk has been added."""
        chunk, rows = held[-1], self.rows
        odd = {cell for cell in set(chunk.cells[role]) if truth_word(cell) not in TRUTH_WORDS}
        if not odd:
            return True
        line, cell = next(each for each in zip(chunk.lines, chunk.cells[role], strict=True) if each[1] in odd)
        place = f"{rows.name}, {rows.unit} {line}"
        worded = any(c.casefold() in PLAIN_TRUTH_WORDS for each in held for c in each.cells[role])
        if worded or "relation" not in chunk.cells or (rows.plan.header and not is_measure(cell)):
            raise InjexError(
                f"{place}: {shown(cell)} does not say whether the fact is true; write true or false, "
                "or give the numbers of the three columns in --columns to read every row as true"
            )
        column = rows.plan.columns[role] + 1
        _LOG.warning(
            "%s: column %d holds %s, so it is no column of truth, and is left out", place, column, shown(cell)
        )
        return False

    def _set_false_rows_apart(self, chunks: list[Chunk], roles: list[str]) -> Iterator[Chunk]:
        false = undecided = 0
        for chunk in chunks:
            verdicts: list[bool | None] = [True] * len(chunk.lines)
            if "truth" in roles:
                verdicts = _verdicts(chunk.cells["truth"])
            if "negated" in roles:
                denied = _verdicts(chunk.cells["negated"])
                verdicts = [False if no else verdict for verdict, no in zip(verdicts, denied, strict=True)]
            heads, relations, tails = self._keys(chunk.where([verdict is False for verdict in verdicts]))
            self._findings.false_facts += zip(heads, relations, tails, strict=True)
            false, undecided = false + len(heads), undecided + verdicts.count(None)
            yield chunk.where(verdicts)
        if false:
            _LOG.warning(
                "%s: %s rows are marked as false, and are kept as false facts", self.rows.name, f"{false:,}"
            )
        if undecided:
            _LOG.warning(
                "%s: skipped %s rows marked neither true nor false", self.rows.name, f"{undecided:,}"
            )

    def _keys(self, chunk: Chunk) -> Columns:
        relations = chunk.cells.get("relation") or [self._only_relation] * len(chunk.lines)
        columns = [self._entities(chunk, "head"), relations, self._entities(chunk, "tail")]
        self._note_names(chunk, columns)
        return columns

    def _entities(self, chunk: Chunk, role: str) -> Collection[Key]:
        plan, ids = self.rows.plan, chunk.column(role)
        space = plan.spaces.get(role)
        if not space and f"{role}_type" not in chunk.cells:
            return ids
        kinds = [space] * len(ids) if space else chunk.cells[f"{role}_type"]
        typed = list(zip(kinds, ids, strict=True))
        keys: dict[tuple[str, str], Key] = {}
        for kind, label in dict.fromkeys(typed):
            key: Key = (
                label if not kind else f"{kind}:{label}" if space or plan.ids_by_type else (kind, label)
            )
            keys[kind, label] = key
            self._findings.types.setdefault(key, set()).update(type_names(kind))
        return list(map(keys.__getitem__, typed))

    def _note_names(self, chunk: Chunk, columns: Columns) -> None:
        names = self._findings.names
        for role, keys in zip(PARTS, columns, strict=True):
            for key, name in (
                zip(keys, chunk.cells[f"{role}_name"], strict=True) if f"{role}_name" in chunk.cells else ()
            ):
                if name and name != key:
                    names.setdefault(key, name)


def _verdicts(cells: Collection[str]) -> list[bool | None]:
    meanings = {cell: TRUTH_WORDS[truth_word(cell)] for cell in set(cells)}
    return list(map(meanings.__getitem__, cells))
