"""Decides which column plays which role, from a table's header and its first rows."""

import dataclasses
import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.tables import conventions as known
from injex_jax.io.tables.columns import (
    ENTITY_ENDINGS,
    PARTS,
    RELATION_ENDINGS,
    TRIPLES,
    Choice,
    Plan,
    Schema,
    header_key,
    names,
)

_LOG = logging.getLogger(__name__)

ONLY_RELATION = "linked_to"
"""The relation of a table that has no column for one."""

Cells = Sequence[Sequence[str]]

_NUMBER = re.compile(r"[-+]?(?:\d++(?:[.,]\d*+)?|\.\d++)(?:[eE][-+]?\d++)?%?")
_DATE = re.compile(r"-?[\d#]{1,4}(?:[-/.][\d#]{1,4}){1,2}(?:[T ][\d:.+\-]+Z?)?")
_FRACTION = re.compile(r"[-+]?\d*+[.,]\d++(?:[eE][-+]?\d++)?")
_LONE_HEADS = ("head", "subject", "entity1", "node1")


def plan_by_header(
    header: Sequence[str], rows: Cells, schema: Schema, choice: Choice, *, first: bool
) -> Plan | None:
    """The plan, if `header` is one. Only a `first` row may leave a role without a name."""
    table = _Table(header, rows)
    wanted = [header_key(name) for name in choice.names or choice.words]
    if wanted and set(wanted) <= set(table.keys):
        plan: Plan | None = Plan(dict(zip(schema.roles, map(table.keys.index, wanted), strict=True)))
        export = table.export(known.EDGE_EXPORTS)
        if export and plan and plan.columns.items() <= export.columns.items():
            plan = export
    elif choice.names:
        return None
    elif choice.positions and not choice.width:
        if not table.named(schema, first) and not table.export(known.EDGE_EXPORTS):
            return None
        return Plan(dict(zip(schema.roles, choice.positions, strict=True)), tuple(header))
    elif "head" in schema.roles:
        plan = _plan_of_facts(table, schema, choice, first)
    else:
        plan = (table.export(known.NODE_EXPORTS) if first else None) or table.named(schema, first)
        plan = plan if plan and "id" in plan.columns else None
    if plan and schema.complete and "head" in plan.columns and max(plan.columns.values()) < len(header):
        plan = _with_side_columns(plan, table)
    return plan and dataclasses.replace(plan, header=tuple(header))


def plan_by_values(rows: Cells, margin: int = 0) -> tuple[Plan, int]:
    """The plan for facts without a header, and how many cells their rows may have."""
    table = _Table((), [row[margin:] for row in rows])
    columns = dict(zip(PARTS, range(3), strict=True))
    width = max(map(len, table.rows), default=0)
    longer = sum(len(row) > 3 for row in table.rows)
    further = [set(table.values(column)) - {"."} for column in range(3, width)]
    truth = bool(further and further[0]) and set(map(truth_word, further[0])) <= known.TRUTH_WORDS.keys()
    measures = all(is_measure(value) for values in further[truth:] for value in values)
    if 2 * longer > len(rows) and measures and not _is_row_index(table.values(0)):
        columns |= {"truth": 3} if truth else {}
    elif width == 3 and _is_weighted_edge_list(table):
        columns = {"head": 0, "tail": 1}
    else:
        width = 3
    return Plan({role: column + margin for role, column in columns.items()}), margin + width


def announce(name: str, plan: Plan, width: int, schema: Schema) -> None:
    """Reports the columns that were chosen; as a warning where the user may have meant others."""
    reviewed = "decision" in plan.header  # The other columns of a review's table are our own notes.
    left_out = not reviewed and width > len(plan.columns) and (plan.header or min(plan.columns.values()) == 0)
    if schema.complete and "head" in plan.columns and "relation" not in plan.columns:
        note = "no column holds a relation, so all facts have the same one, and weights are not used"
        _LOG.warning("%s: reading %s; %s", name, plan.describe(width), note)
    elif left_out and schema.complete:
        _LOG.warning("%s: reading %s. --columns chooses others", name, plan.describe(width))
    elif left_out or (schema.complete and (plan.header or "truth" in plan.columns)):
        _LOG.info("%s: reading %s", name, plan.describe(width))


class _Table:
    """A would-be header, with the rows under it."""

    def __init__(self, header: Sequence[str], rows: Cells) -> None:
        self.header, self.rows = header, rows
        self.keys = [header_key(cell) for cell in header]

    def find(self, wanted: Iterable[str], taken: Iterable[int] = ()) -> list[int]:
        """The free columns that have these names, in the names' order."""
        columns = (self.keys.index(name) for name in wanted if name in self.keys)
        return [column for column in columns if column not in taken]

    def values(self, column: int) -> list[str]:
        return [row[column].casefold() for row in self.rows if column < len(row) and row[column]]

    def named(self, schema: Schema, first: bool) -> Plan | None:
        """The columns with a role's name, if they make this a header. Single letters are weak evidence."""
        found = schema.match(self.header)
        words = [column for column in found.values() if len(self.header[column]) > 1]
        whole = found.keys() >= schema.roles.keys()
        return Plan(found) if whole or (first and len(words) >= 2 and "?" not in self.header) else None

    def export(self, exports: Iterable[known.Export]) -> Plan | None:
        for export in exports:
            columns: dict[str, int] = {}
            spaces: dict[str, str] = {}
            variables: set[str] = set()
            for role, pattern in export.columns.items():
                for column, cell in enumerate(self.header):
                    found = re.fullmatch(pattern, cell[:200], re.IGNORECASE)
                    groups = found.groupdict() if found else {}
                    if found and column not in columns.values() and groups.get("variable") not in variables:
                        columns[role] = column
                        spaces.update({role: groups["space"]} if groups.get("space") else {})
                        variables.update(filter(None, [groups.get("variable")]))
                        break
            if columns.keys() >= set(export.needs):
                return Plan(columns, spaces=spaces, ids_by_type=export.ids_by_type)
        return None


def _plan_of_facts(table: _Table, schema: Schema, choice: Choice, first: bool) -> Plan | None:
    plan = table.export(known.EDGE_EXPORTS) or _paired(table, first) or table.named(schema, first)
    if first and not (plan and plan.columns.keys() >= {"head", "tail"}):
        plan = table.export(known.LOOSE_EXPORTS) or plan
    if plan is None:
        return _plan_of_nodes(table) if first and schema.complete and not choice.positions else None
    missing = [role for role in PARTS if role not in plan.columns]
    if not missing:
        return plan
    if not first:
        return None
    if choice.positions:
        return Plan(dict(zip(PARTS, choice.positions, strict=True)))
    if not schema.complete:
        return plan
    sides = _with_side_columns(plan, table).columns.values() if missing == ["relation"] else ()
    others = [c for c, cell in enumerate(table.header) if cell and c not in (*plan.columns.values(), *sides)]
    if missing == ["relation"]:
        others = [column for column in others if _may_be_relation(table, column)]
        if not others:
            return plan
    elif len(others) > 1:
        others = [column for column in others if table.keys[column] not in known.ROW_NUMBERS]
    if len(others) != 1:
        return None
    return dataclasses.replace(plan, columns={**plan.columns, missing[0]: others[0]}, guessed=True)


def _plan_of_nodes(table: _Table) -> Plan | None:
    """Three columns such as `id, label, parent` are likelier facts than nodes."""
    plan = table.export((*known.NODE_EXPORTS, known.NODE_TABLE))
    plain = plan and table.header[plan.columns["id"]].casefold() == "id" and "type" not in plan.columns
    return None if plain and len(table.header) == 3 else plan


def _paired(table: _Table, first: bool) -> Plan | None:
    """The reading whose head and tail have names that belong together. Two such readings are an error."""
    readings = _readings(table)
    if not readings:
        return None
    if len(readings) > 1:
        one, other, *_ = (f"{shown(table.header[h])} to {shown(table.header[t])}" for h, t in readings)
        raise InjexError(
            f"the facts could lead from {one} or from {other}; name head, relation and tail in --columns"
        )
    [((head, tail), word)] = readings.items()
    own = names(word, RELATION_ENDINGS if len(word) > 1 else ("",))
    relations = table.find([*own, *TRIPLES.roles["relation"], *known.RARE_RELATIONS], (head, tail))
    usable = [column for column in relations if not _holds_no_relation(table, column, max(head, tail))]
    if usable:
        return Plan({"head": head, "relation": usable[0], "tail": tail})
    worded = min(len(table.header[head]), len(table.header[tail])) > 1 and "?" not in table.header
    return Plan({"head": head, "tail": tail}) if first and worded else None


def _holds_no_relation(table: _Table, column: int, last_end: int) -> bool:
    """Whether a `type` or `label` column holds no relation, but nothing, a direction, or a pair's truth."""
    if table.keys[column] not in ("type", "label") or not table.rows:
        return False
    words = set(map(truth_word, table.values(column)))
    judges = column > last_end and (words == {"0", "1"} or words <= known.PLAIN_TRUTH_WORDS)
    return not words or _holds_directions(table, column) or (table.keys[column] == "label" and judges)


def _readings(table: _Table) -> dict[tuple[int, int], str]:
    """Each likely pair of head and tail columns, with the word for the relation that goes with it."""
    readings: dict[tuple[int, int], str] = {}
    spans: dict[tuple[int, int], str] = {}
    for pair in known.PAIRS:
        heads, tails = (table.find(names(word, ENTITY_ENDINGS)) for word in (pair.head, pair.tail))
        if heads and tails:
            ends = heads[0], tails[0]
            (spans if pair.weak and _holds_digits(table, ends) else readings).setdefault(ends, pair.relation)
    if len(spans) == 1 and not readings:  # These numbers are ids, unless other columns can be head and tail.
        [ends] = spans
        described = [
            c for c, key in enumerate(table.keys) if key.startswith(tuple(table.keys[e] for e in ends))
        ]
        taken = [*ends, *(column for column in described if not table.keys[column].endswith("id"))]
        heads, tails = (table.find(TRIPLES.roles[role], taken) for role in ("head", "tail"))
        return {(heads[0], tails[0]): ""} if heads and tails else spans
    for head, tail in list(
        readings
    ):  # In `subject, relation, target, source`, the last is likely provenance.
        readings |= {(lone, tail): "" for lone in table.find(_LONE_HEADS) if lone < tail < head}
    return readings or spans


def _with_side_columns(plan: Plan, table: _Table) -> Plan:
    """The plan with the columns of types, names and truth that stand beside its facts."""
    columns = dict(plan.columns)

    def beside(role: str, endings: Sequence[str]) -> list[int]:
        stem = re.sub("(?<=.)(?:entity|node|label|name|id|uri|index)$", "", table.keys[columns[role]])
        return table.find(names(f"{table.keys[columns[role]]} {stem}", endings), columns.values())

    heads, tails = beside("head", known.TYPE_ENDINGS), beside("tail", known.TYPE_ENDINGS)
    if heads and tails:
        columns |= {"head_type": heads[0], "tail_type": tails[0]}
    for role in PARTS:
        if role in columns and (found := beside(role, known.NAME_ENDINGS)):
            columns[f"{role}_name"] = found[0]
    for role, wanted in known.TRUTH_COLUMNS.items():
        for column in table.find(wanted, columns.values()):
            if _is_truth_column(table, column):
                columns.setdefault(role, column)
    return dataclasses.replace(plan, columns=columns)


def _is_truth_column(table: _Table, column: int) -> bool:
    """Whether a column mostly says yes or no. A stray word in it is an error later; a number is a measure."""
    values = list(map(truth_word, table.values(column)))
    if not values:
        return table.keys[column] in known.SPARSE_TRUTH_COLUMNS
    odd = [value for value in values if value not in known.TRUTH_WORDS]
    mostly = 2 * len(odd) < len(values) and not any(map(is_measure, odd))
    return mostly or not known.PLAIN_TRUTH_WORDS.isdisjoint(values)


def _may_be_relation(table: _Table, column: int) -> bool:
    values = table.values(column)
    numbers = all(map(is_measure, values))
    measured = numbers and (table.keys[column] == "value" or not all(map(str.isdigit, values)))
    measured |= table.keys[column] in known.MEASURES | known.ROW_NUMBERS and _holds_digits(table, [column])
    return not (measured or _holds_directions(table, column) or bool(table.rows and not values))


def _holds_directions(table: _Table, column: int) -> bool:
    return bool(values := set(table.values(column))) and values <= known.DIRECTIONS


def _holds_digits(table: _Table, columns: Iterable[int]) -> bool:
    """Whether digits are the rule in these columns, allowing for words such as `present`."""
    values = [value for column in columns for value in table.values(column)]
    return 2 * sum(any(map(str.isdigit, value)) for value in values) >= len(values)


def truth_word(cell: str) -> str:
    """A cell as `TRUTH_WORDS` would spell it: `+1`, `1.0` and `1E+00` are all `1`."""
    word = unicodedata.normalize("NFKC", cell).casefold().replace("\u2212", "-")
    number = float(word.replace(",", ".")) if _NUMBER.fullmatch(word) and word[-1] != "%" else None
    return str(int(number)) if number is not None and number in (1, 0, -1) else word


def is_measure(value: str) -> bool:
    return bool(_NUMBER.fullmatch(value) or _DATE.fullmatch(value))


def _is_row_index(values: Sequence[str]) -> bool:
    """Whether a column looks like a data frame's index: whole numbers that only rise."""
    numbers = [int(value) for value in values if value.isdecimal() and len(value) < 19]
    return len(numbers) == len(values) and all(a < b for a, b in zip(numbers, numbers[1:], strict=False))


def _is_weighted_edge_list(table: _Table) -> bool:
    """Whether the last column holds weights, and the middle one mostly the labels of the first."""
    firsts, middles, lasts = (set(table.values(column)) for column in range(3))
    if not all(map(_NUMBER.fullmatch, lasts)) or 2 * len(middles & firsts) <= len(middles):
        return False
    return any(map(_FRACTION.fullmatch, lasts)) or not any(map(_NUMBER.fullmatch, firsts))
