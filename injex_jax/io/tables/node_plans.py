"""Decides the roles of the columns in a table that describes entities."""

import dataclasses
import re
from collections.abc import Sequence

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.tables import conventions as known
from injex_jax.io.tables.columns import ATTRIBUTE, NODES, RELATION, TRIPLES, Plan, header_key, split_title
from injex_jax.io.tables.rows import ReadOptions
from injex_jax.io.tables.sample import Cells, TableSample
from injex_jax.io.values import is_measure

_OPAQUE_ID = re.compile(r"[a-z]?\d+|[0-9a-f\-]{16,}")
_LONGEST_NAME = 60  # Characters, on average. Longer texts are descriptions.


def plan_of_nodes(table: TableSample, options: ReadOptions, first: bool) -> Plan | None:
    """The plan for a table that is known to describe entities, if this is its header."""
    plan = table.export(known.NODE_EXPORTS) if first else None
    titled = NODES.match([split_title(cell)[0] for cell in table.header])
    chosen = [*options.relation_columns, *options.attribute_columns, *filter(None, [options.id_column])]
    if plan is None:
        wide = all(len(row) <= len(table.header) for row in table.rows)
        above_numbers = wide and any(map(table.holds_measures, range(len(table.header))))
        evidence = table.find(map(header_key, chosen)) or ((titled or above_numbers) and table.has_titles())
        if not (first and (evidence or "id" in titled)) and not ("id" in titled and len(titled) > 1):
            return None
        plan = Plan({"id": _id_column(table, titled, options)})
    if options.id_column:
        [column] = _columns(table, [options.id_column], "id_column")
        plan = Plan({"id": column} | {r: c for r, c in plan.columns.items() if r != "id" and c != column})
    return with_node_columns(plan, table, options)


def plan_of_nodes_among_facts(table: TableSample, options: ReadOptions) -> Plan | None:
    """The plan, if a table that was given as facts has a row for each entity instead."""
    plan = table.export((*known.NODE_EXPORTS, known.NODE_TABLE))
    # Three columns such as `id, label, parent` are likelier facts than nodes.
    plain = plan and table.header[plan.columns["id"]].casefold() == "id" and "type" not in plan.columns
    if plan and not (plain and len(table.header) == 3):
        return plan_of_nodes(table, options, first=True)
    keys = table.values(0)
    keyed = table.keys[0] in ("id", "name") and len(set(keys)) == len(keys) > 1 and len(table.header) > 2
    if keyed and not TRIPLES.match(table.header) and table.has_titles():
        return plan_of_nodes(table, options, first=True)
    return None


def plan_of_untitled_nodes(rows: Cells) -> Plan | None:
    """Without a header, rows are an id; an id and a text; or an id, an attribute and its value."""
    table, width = TableSample((), rows), max(map(len, rows))
    if width == 3 and 2 * len(set(table.values(1))) <= len(rows):
        return Plan({"id": 0, "attribute": 1, "value": 2})
    if width == 2:
        return Plan({"id": 0, "name" if _is_short(table.values(1)) else "description": 1})
    return Plan({"id": 0}) if width == 1 else None


def with_node_columns(plan: Plan, table: TableSample, options: ReadOptions) -> Plan:
    """The plan with a role for each further column. One that has no other is an attribute."""
    columns = dict(plan.columns)
    layouts = (each for each in known.NODE_EXPORTS if table.export([each]))
    ignored = next((each.ignored for each in layouts), "(?!)")
    taken = {*columns.values()} | {
        column
        for column, title in enumerate(table.header)
        if table.keys[column] in known.ROW_NUMBERS or re.fullmatch(ignored, title, re.IGNORECASE)
    }

    def assign(role: str, found: Sequence[int]) -> None:
        if found and role not in columns:
            columns[role] = found[0]
            taken.add(found[0])

    if has_relation_columns(table, options):
        for column in _columns(table, options.relation_columns, "relation_columns"):
            assign(RELATION + split_title(table.header[column])[0], [column])
    for column in table.find(map(header_key, options.attribute_columns), taken):
        assign(ATTRIBUTE + table.header[column], [column])
    long = {role: table.find(titles, taken) for role, titles in known.LONG_NODE_TABLE.items()}
    for role, titles in (long if all(long.values()) else {}).items():
        assign(role, titles)
    for role, wanted in {"name": NODES.roles["name"], **NODES.extras}.items():
        found = table.find(wanted, taken)
        assign(role, [c for c in found if role != "name" or table.keys[c] != "label" or _is_varied(table, c)])
    free = [column for column in range(len(table.header)) if column not in taken]
    if "value" not in columns and all(map(_OPAQUE_ID.fullmatch, table.values(columns["id"]))):
        assign("name", [column for column in free if _could_be_names(table, column)])
    for column in () if options.attribute_columns or "value" in columns else sorted(set(free) - taken):
        if ATTRIBUTE + table.header[column] in columns:
            raise InjexError(f"two columns are named {shown(table.header[column])}; rename one")
        assign(ATTRIBUTE + table.header[column], [column])
    return dataclasses.replace(plan, columns=columns)


def has_relation_columns(table: TableSample, options: ReadOptions) -> bool:
    return bool(table.find(map(header_key, options.relation_columns)))


def _columns(table: TableSample, titles: Sequence[str], flag: str) -> list[int]:
    for title in titles:
        if header_key(title) not in table.keys:
            raise InjexError(f"--{flag} names {shown(title)}, but the header is {shown(table.header, 200)}")
    return table.find(map(header_key, titles))


def _id_column(table: TableSample, titled: dict[str, int], options: ReadOptions) -> int:
    """The column that is called an id; else the first, unless it has another role or repeats itself."""
    first = next(column for column, key in enumerate([*table.keys, "id"]) if key not in ("", "unnamed0"))
    if "id" in titled and (titled["id"] == first or table.keys[titled["id"]] != "key"):
        return titled["id"]
    other = first in titled.values() or table.keys[first] in map(header_key, options.relation_columns)
    return titled["name"] if "name" in titled and (other or not _is_varied(table, first)) else first


def _is_varied(table: TableSample, column: int) -> bool:
    values = table.values(column)
    return 2 * len(set(values)) > len(values)


def _is_short(values: Sequence[str]) -> bool:
    return sum(map(len, values)) <= _LONGEST_NAME * len(values)


def _could_be_names(table: TableSample, column: int) -> bool:
    """Whether nearly every row has a short text of its own there, such as an airport's code."""
    texts = {value for value in table.values(column) if not is_measure(value) and value[0] != "["}
    separate = not any(mark in text for text in texts for mark in "|;")
    return len(texts) >= max(0.9 * len(table.rows), 5) and separate and _is_short(list(texts))
