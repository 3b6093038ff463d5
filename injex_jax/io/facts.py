"""Extracts the true facts from rows, and collects the rest in `Findings`."""

import itertools
import logging
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from injex_jax.base.errors import InjexError, shown
from injex_jax.graph.annotations import MERGES
from injex_jax.graph.columns import Coded, Columns, Key
from injex_jax.io.findings import Findings, nodes_of, type_names
from injex_jax.io.rdf.statements import Statements
from injex_jax.io.tables.columns import PARTS, RELATION
from injex_jax.io.tables.conventions import DIRECTIONS, PLAIN_TRUTH_WORDS, TRUTH_WORDS
from injex_jax.io.tables.plans import ONLY_RELATION
from injex_jax.io.tables.rows import Chunk, Column, ReadOptions, Rows, warn_of_skipped
from injex_jax.io.tables.sample import truth_word
from injex_jax.io.values import is_measure, is_missing, parse_numbers, split_list

_LOG = logging.getLogger(__name__)

NO_WEIGHTS = "none"
"""As `--weight_column`, leaves all weights out."""

_OPPOSITE = {"head": "tail", "tail": "head"}


class FactBatch(NamedTuple):
    """Some facts, and their weights if they have any. A missing weight is NaN."""

    columns: Columns
    weights: np.ndarray | None = None


class FactReader:
    """Iterates once over the true facts of one source. Its fields are complete after that."""

    def __init__(
        self, rows: Rows, findings: Findings, options: ReadOptions, only_relation: str = ONLY_RELATION
    ) -> None:
        self.rows, self._findings, self._options, self._only_relation = rows, findings, options, only_relation
        self.count = 0
        """The rows of every kind."""
        self.has_truth_column = False
        """Whether a column says which facts are true."""
        self.fallback: Columns = [[], [], []]
        """Statements that can stand in for facts, where there are no others."""

    def __iter__(self) -> Iterator[FactBatch]:
        rows, findings = self.rows, self._findings
        findings.id_spaces.update(rows.plan.spaces.values())
        if rows.nodes:
            yield from (nodes := FactReader(rows.nodes, findings, self._options))
            self.count += nodes.count
        statements = Statements(rows.name) if rows.plan.rdf else None
        for chunk in self._with_directions(self._true_rows()):
            if statements:
                statements.add(chunk)
                self._note_names(chunk, list(map(chunk.column, PARTS)))
            elif len(chunk.lines):
                yield self._batch(chunk)
        if statements and self.count:
            denied = len(findings.false_facts)
            facts, self.fallback = statements.finish(findings)
            self.has_truth_column |= len(findings.false_facts) > denied
            findings.prefixes = rows.prefixes | findings.prefixes
            yield FactBatch(facts)

    def _fact_rows(self) -> Iterator[Chunk]:
        separator = self._options.list_separator
        for chunk in self.rows.chunks:
            self.count += len(chunk.lines)
            if "id" in chunk.cells:
                self._findings.nodes += nodes_of(self.rows, chunk)
                chunk = (
                    chunk.where(list(chunk.cells["head"])) if "head" in chunk.cells else self._melted(chunk)
                )
            elif separator and not self.rows.plan.rdf:
                chunk = _exploded(_exploded(chunk, "head", separator), "tail", separator)
            yield chunk

    def _melted(self, chunk: Chunk) -> Chunk:
        """The facts in those columns of a table of entities that are relations."""
        space = self.rows.plan.spaces.get("id")
        facts = [
            (line, f"{space}:{head}" if space else head, role.removeprefix(RELATION), tail)
            for role in chunk.cells
            if role.startswith(RELATION)
            for line, head, cell in zip(chunk.lines, chunk.cells["id"], chunk.cells[role], strict=True)
            for tail in split_list(cell, self._options.list_separator)
        ]
        lines, *columns = zip(*facts, strict=True) if facts else [()] * 4
        return Chunk(lines, dict(zip(PARTS, columns, strict=True)))

    def _with_directions(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """A relation is undirected if all its rows are. Else each undirected row is given both ways."""
        if "direction" not in self.rows.plan.columns:
            yield from chunks
            return
        held = [(chunk, list(self._relations(chunk)), _are_undirected(chunk)) for chunk in chunks]
        kinds = {kind for _, relations, both in held for kind in zip(relations, both, strict=True)}
        mixed = {relation for relation, both in kinds if (relation, not both) in kinds}
        self._findings.undirected |= {relation for relation, both in kinds if both} - mixed
        if mixed:
            _LOG.info(
                "%s: %s has directed edges too, so each undirected one is read as two facts",
                *(self.rows.name, shown(min(mixed))),
            )
        for chunk, relations, both in held:
            yield chunk
            lines, cells = chunk.where([b and r in mixed for r, b in zip(relations, both, strict=True)])
            yield Chunk(lines, {_OPPOSITE.get(role[:4], role[:4]) + role[4:]: c for role, c in cells.items()})

    def _batch(self, chunk: Chunk) -> FactBatch:
        if self.rows.plan.undirected:
            self._findings.undirected.update(getattr(found := self._relations(chunk), "labels", found))
        if "weight" not in chunk.cells or self._options.weight_column == NO_WEIGHTS:
            return FactBatch(self._keys(chunk))
        cells = Coded.of(chunk.cells["weight"])
        numbers = parse_numbers(cells.labels, f"{self.rows.name}, weights")
        values = np.array([numbers.get(text, np.nan) for text in cells.labels])
        values[np.abs(values) > np.finfo(np.float32).max] = np.nan
        odd = [
            index
            for index in np.flatnonzero(np.isnan(values)).tolist()
            if not is_missing(cells.labels[index])
        ]
        weights, bad = values.astype(np.float32)[cells.indices], np.isin(cells.indices, odd)
        if odd:
            first = int(bad.argmax())
            place = f"{self.rows.name}, {self.rows.unit} {chunk.lines[first]}"
            if not self._options.skip_bad_rows:
                text = cells.labels[cells.indices[first]]
                raise InjexError(
                    f"{place}: the weight {shown(text)} is not a finite number; "
                    f"correct it, or give --skip_bad_rows or --weight_column={NO_WEIGHTS}"
                )
            warn_of_skipped(place, int(bad.sum()))
            chunk, weights = chunk.where((~bad).tolist()), weights[~bad]
        return FactBatch(self._keys(chunk), weights)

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
            if "decision" in self.rows.plan.header:
                chunk, verdicts = self._decided(chunk, verdicts)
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

    def _decided(self, chunk: Chunk, verdicts: list[bool | None]) -> tuple[Chunk, list[bool | None]]:
        """Notes a review's decisions, and gives its rows that are about facts."""
        of_facts = [relation not in MERGES for relation in self._relations(chunk)]
        if not all(of_facts):
            _LOG.warning("%s: only `injex update` applies its decisions on merges", self.rows.name)
        chunk, verdicts = chunk.where(of_facts), list(itertools.compress(verdicts, of_facts))
        facts = zip(*self._keys(chunk), strict=True)
        self._findings.decisions |= {f: v for f, v in zip(facts, verdicts, strict=True) if v is not None}
        return chunk, verdicts

    def _keys(self, chunk: Chunk) -> Columns:
        columns = [self._entities(chunk, "head"), self._relations(chunk), self._entities(chunk, "tail")]
        self._note_names(chunk, columns)
        return columns

    def _relations(self, chunk: Chunk) -> Collection[str]:
        if "relation" in chunk.cells or not len(chunk.lines):
            return chunk.column("relation")
        return Coded([self._only_relation], np.zeros(len(chunk.lines), np.int32))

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


def _exploded(chunk: Chunk, role: str, separator: str) -> Chunk:
    """The rows, with one for each item of a cell that holds a list."""
    items = [split_list(cell, separator) for cell in chunk.cells[role]]

    def repeated(cells: Collection[Any]) -> list[Any]:
        return [cell for cell, each in zip(cells, items, strict=True) for _ in each]

    cells: dict[str, Column] = {other: repeated(column) for other, column in chunk.cells.items()}
    return Chunk(repeated(chunk.lines), cells | {role: [item for each in items for item in each]})


def _are_undirected(chunk: Chunk) -> list[bool]:
    return [DIRECTIONS.get(cell.casefold(), False) for cell in chunk.cells["direction"]]


def _verdicts(cells: Collection[str]) -> list[bool | None]:
    meanings = {cell: TRUTH_WORDS[truth_word(cell)] for cell in set(cells)}
    return list(map(meanings.__getitem__, cells))
