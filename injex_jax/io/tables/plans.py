"""Decides which column plays which role, from a table's header and its first rows."""

import dataclasses
import logging
import re
from collections.abc import Iterable, Sequence

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.tables import conventions as known
from injex_jax.io.tables.columns import (
    ENTITY_ENDINGS,
    NODES,
    PARTS,
    RELATION_ENDINGS,
    TRIPLES,
    Plan,
    header_key,
    names,
    split_title,
)
from injex_jax.io.tables.node_plans import (
    has_relation_columns,
    plan_of_nodes,
    plan_of_nodes_among_facts,
    with_node_columns,
)
from injex_jax.io.tables.pair_plans import plan_of_pairs
from injex_jax.io.tables.rows import ReadOptions
from injex_jax.io.tables.sample import Cells, TableSample, truth_word
from injex_jax.io.values import is_measure, is_missing

_LOG = logging.getLogger(__name__)

ONLY_RELATION = "linked_to"
"""The relation of a table that has no column for one."""

_RELATION_WORD = re.compile("rel|type|pred|kind|label|class")
_LONGEST_RELATION = 5  # Words, on average. Longer texts are sentences about an edge.
_LONE_HEADS = ("head", "subject", "entity1", "node1")


def plan_by_header(header: Sequence[str], rows: Cells, options: ReadOptions, *, first: bool) -> Plan | None:
    """The plan, if `header` is one. Only a `first` row may leave a role without a name."""
    table, schema, choice = TableSample(header, rows), options.schema, options.choice
    wanted = [header_key(split_title(name)[0]) for name in choice.names or choice.words]
    if not header:
        return None
    if schema is NODES or (first and has_relation_columns(table, options)):
        plan = plan_of_nodes(table, options, first)
    elif wanted and set(wanted) <= set(table.keys):
        plan = Plan(dict(zip(choice.roles, map(table.keys.index, wanted), strict=True)))
        export = table.export(known.EDGE_EXPORTS)
        if export and plan.columns.items() <= export.columns.items():
            plan = export
    elif choice.names:
        return None
    elif choice.positions and not choice.width:
        if not (
            table.named(schema, first) or table.export(known.EDGE_EXPORTS) or (first and plan_of_pairs(table))
        ):
            return None
        return Plan(choice.columns, tuple(header))
    elif "head" in schema.roles:
        plan = _plan_of_facts(table, options, first)
    else:
        plan = (table.export(known.NODE_EXPORTS) if first else None) or table.named(schema, first)
        plan = plan if plan and "id" in plan.columns else None
    if plan and schema.complete and "head" in plan.columns and max(plan.columns.values()) < len(header):
        plan = _with_weight(_with_side_columns(plan, table), table, options.weight_column)
        plan = with_node_columns(plan, table, options) if "id" in plan.columns else plan
    return plan and dataclasses.replace(plan, header=tuple(header))


def announce(name: str, plan: Plan, width: int, options: ReadOptions) -> None:
    """Reports the columns that were chosen; as a warning where the user may have meant others."""
    schema = options.schema
    reviewed = "decision" in plan.header or plan.spelling == "escaped"  # The other columns are our own.
    left_out = not reviewed and width > len(plan.columns) and (plan.header or min(plan.columns.values()) == 0)
    reading, facts = plan.describe(width), schema.complete and "head" in plan.columns
    pairs = facts and "relation" not in plan.columns
    if pairs or (facts and left_out):
        unsure = (left_out and not plan.exported) or (width > 2 and not plan.header)
        notes = [f"{name}: reading {'pairs of one relation: ' * pairs}{reading}"]
        if pairs and not plan.header:
            notes.append("There is no header")
        if unsure:
            example = ", as in --columns=head,tail,relation" * (pairs and not plan.header)
            notes.append(f"--columns chooses others{example}")
        if "weight" not in plan.columns and (others := _other_measures(plan)):
            notes.append(f"{shown(others[0])} says neither strength nor confidence, so it is no weight")
        if pairs and not plan.undirected and "direction" not in plan.columns and not options.edge_properties:
            notes.append("If the pairs have no direction, give --undirected")
        _LOG.log(logging.WARNING if unsure else logging.INFO, "%s", ". ".join(notes))
    elif left_out or schema is NODES or (schema.complete and (plan.header or len(plan.columns) > 3)):
        _LOG.info("%s: reading %s", name, reading)


def _other_measures(plan: Plan) -> list[str]:
    unread = (title for column, title in enumerate(plan.header) if column not in plan.columns.values())
    return [title for title in unread if header_key(split_title(title)[0]) in known.OTHER_MEASURES]


def _plan_of_facts(table: TableSample, options: ReadOptions, first: bool) -> Plan | None:
    schema, choice = options.schema, options.choice
    export = table.export(known.EDGE_EXPORTS)
    plan = export or _paired(table, first) or table.named(schema, first)
    if first and not (plan and plan.columns.keys() >= {"head", "tail"}):
        plan = table.export(known.LOOSE_EXPORTS) or plan
    if plan is None and first and schema.complete and not choice.positions:
        plan = plan_of_nodes_among_facts(table, options)
        if plan:
            return plan
    if first and not (plan and plan.columns.keys() & {"head", "tail"}) and (pairs := plan_of_pairs(table)):
        plan = _with_relation(table, pairs.columns["head"], pairs.columns["tail"], "") or pairs
    if plan is None:
        return None
    missing = [role for role in PARTS if role not in plan.columns]
    if not missing and "relation" in choice.roles:
        return plan
    # Above `node2, node3`, the line `node1, node2` is a pair like the others.
    if missing and (not first or (table.header[0][-1:].isdigit() and not table.has_titles())):
        return None
    if "relation" not in choice.roles and set(missing) <= {"relation"}:
        return dataclasses.replace(plan, columns={r: c for r, c in plan.columns.items() if r != "relation"})
    if choice.positions:
        return Plan(choice.columns)
    if not schema.complete or (missing == ["relation"] and (export or options.edge_properties)):
        return plan
    return _with_guessed_role(plan, table, missing)


def _with_guessed_role(plan: Plan, table: TableSample, missing: list[str]) -> Plan | None:
    """The plan with its missing role in the only column that could hold it. Pairs need no relation."""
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


def _paired(table: TableSample, first: bool) -> Plan | None:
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
    worded = min(len(table.header[head]), len(table.header[tail])) > 1 and "?" not in table.header
    pairs = Plan({"head": head, "tail": tail}) if first and worded else None
    return _with_relation(table, head, tail, word) or pairs


def _with_relation(table: TableSample, head: int, tail: int, word: str) -> Plan | None:
    """The plan for these ends, if another column is called `word` or has a usual title for the relation."""
    own = names(word, RELATION_ENDINGS if len(word) > 1 else ("",))
    relations = table.find([*own, *TRIPLES.roles["relation"], *known.RARE_RELATIONS], (head, tail))
    usable = [column for column in relations if not _holds_no_relation(table, column, max(head, tail))]
    return Plan({"head": head, "relation": usable[0], "tail": tail}) if usable else None


def _holds_no_relation(table: TableSample, column: int, last_end: int) -> bool:
    """Whether a `type` or `label` column holds no relation, but nothing, a direction, or a pair's truth."""
    if table.keys[column] not in ("type", "label") or not table.rows:
        return False
    words = set(map(truth_word, table.values(column)))
    judges = column > last_end and (words == {"0", "1"} or words <= known.PLAIN_TRUTH_WORDS)
    return not words or _holds_directions(table, column) or (table.keys[column] == "label" and judges)


def _readings(table: TableSample) -> dict[tuple[int, int], str]:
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


def _with_side_columns(plan: Plan, table: TableSample) -> Plan:
    """The plan with the columns of types, names, truth and direction that stand beside its facts."""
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
    for column in table.find(("type", "direction"), columns.values()):
        if _holds_directions(table, column):
            columns.setdefault("direction", column)
    return dataclasses.replace(plan, columns=columns)


def _with_weight(plan: Plan, table: TableSample, title: str | None) -> Plan:
    """The plan with the column that the user names as weights, or else one whose title says so."""
    if title is not None:
        found = table.find([header_key(title)], [c for r, c in plan.columns.items() if r != "weight"])
    elif "weight" in plan.columns or "decision" in table.keys:  # A review's probabilities are our own.
        return plan
    else:
        titles = [*known.WEIGHTS, *filter(known.is_weight_title, table.keys)]
        found = [c for c in table.find(titles, plan.columns.values()) if _may_be_weights(table, c)]
    return dataclasses.replace(plan, columns={**plan.columns, "weight": found[0]}) if found else plan


def _may_be_weights(table: TableSample, column: int) -> bool:
    """Whether numbers are the rule there. A stray word among them is an error later."""
    values = [value for value in table.values(column) if not is_missing(value)]
    return not values or 2 * sum(not re.search(r"[^\W\de]", value) for value in values) >= len(values)


def _is_truth_column(table: TableSample, column: int) -> bool:
    """Whether a column mostly says yes or no. A stray word in it is an error later; a number is a measure."""
    values = list(map(truth_word, table.values(column)))
    if not values:
        return table.keys[column] in known.SPARSE_TRUTH_COLUMNS
    odd = [value for value in values if value not in known.TRUTH_WORDS]
    mostly = 2 * len(odd) < len(values) and not any(map(is_measure, odd))
    return mostly or not known.PLAIN_TRUTH_WORDS.isdisjoint(values)


def _may_be_relation(table: TableSample, column: int) -> bool:
    """Whether a column holds neither measures, ids of rows, directions nor prose."""
    key, values = table.keys[column], table.values(column)
    measure = key in known.MEASURES | known.ROW_NUMBERS or known.is_weight_title(key)
    if key in known.EDGE_NOTES or (measure and _holds_digits(table, [column])) or (table.rows and not values):
        return False
    if table.holds_measures(column):
        return bool(_RELATION_WORD.search(key)) and all(map(str.isdigit, values))
    prose = sum(len(value.split()) for value in values) > _LONGEST_RELATION * len(values)
    return not (prose or _holds_directions(table, column))


def _holds_directions(table: TableSample, column: int) -> bool:
    return bool(values := set(table.values(column))) and values <= known.DIRECTIONS.keys()


def _holds_digits(table: TableSample, columns: Iterable[int]) -> bool:
    """Whether digits are the rule in these columns, allowing for words such as `present`."""
    values = [value for column in columns for value in table.values(column)]
    return 2 * sum(any(map(str.isdigit, value)) for value in values) >= len(values)
