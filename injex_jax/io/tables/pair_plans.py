"""Plans that rest on a table's values: for facts without a header, and for pairs under unknown titles."""

import re
from collections.abc import Sequence

from injex_jax.io.tables import conventions as known
from injex_jax.io.tables.columns import PARTS, TRIPLES, Plan
from injex_jax.io.tables.sample import Cells, TableSample, truth_word
from injex_jax.io.values import NUMBER, is_measure, is_missing

_FRACTION = re.compile(r"[-+]?\d*+[.,]\d++(?:[eE][-+]?\d++)?|\d[eE]-\d++|.*%")
_PROBABILITY = re.compile(r"0?[.,]\d++|0|1(?:[.,]0*+)?|\d(?:\.\d++)?e-\d++")
_UNIX_TIME = re.compile(r"\d{9,}(?:\.\d+)?")
_TIME = re.compile(_UNIX_TIME.pattern + r"|(?:19|20)\d\d|\d+[-/.]\d+[-/.]\d.*|\d{4}-\d\d")
_FEWEST_TAILS = 4  # With fewer distinct values, a middle column is likelier one of relations.


def plan_by_values(rows: Cells, margin: int = 0, *, likely_pairs: bool = False) -> tuple[Plan, int]:
    """The plan for facts without a header, and how many cells their rows may have."""
    table = TableSample((), [row[margin:] for row in rows])
    columns = dict(zip(PARTS, range(3), strict=True))
    width = max(map(len, table.rows), default=0)
    longer = sum(len(row) > 3 for row in table.rows)
    further = [set(table.values(column)) - {"."} for column in range(3, width)]
    truth = bool(further and further[0]) and set(map(truth_word, further[0])) <= known.TRUTH_WORDS.keys()
    measures = all(is_measure(value) for values in further[truth:] for value in values)
    if measures and not truth and table.holds_measures(2) and (likely_pairs or _is_edge_list(table)):
        columns = {"head": 0, "tail": 1} | ({} if _holds_times(table, 2) else {"weight": 2})
    elif 2 * sum(len(row) == 2 for row in table.rows) > len(rows):
        columns, width = {"head": 0, "tail": 1}, 2
    elif 2 * longer > len(rows) and measures and not _is_row_index(table.values(0)):
        if truth:
            columns["truth"] = 3
        elif further[0] and all(map(_PROBABILITY.fullmatch, further[0])):
            columns["weight"] = 3
    else:
        width = 3
    return Plan({role: column + margin for role, column in columns.items()}), margin + width


def plan_of_pairs(table: TableSample) -> Plan | None:
    """Head and tail under twin titles, or under any two titles above a table that is otherwise numbers."""
    keys = table.keys
    if not table.rows or not table.has_titles():
        return None
    for column in range(len(keys) - 1):
        stem = _shared_stem(*keys[column : column + 2])
        if stem and not any(
            re.fullmatch(rf"{re.escape(stem)}[\W_]*\w{{1,3}}", v) for v in table.values(column)
        ):
            return Plan({"head": column, "tail": column + 1})
    if len(keys) < 2 or not all(keys[:2]) or table.find(TRIPLES.roles["relation"]):
        return None
    measures = [key in known.MEASURES or known.is_weight_title(key) for key in keys]
    if any(measures[:2]) or not all(measures[2:]):
        return None
    # Titles without a digit stand out above ids that all have one.
    coded = any(all(_has_digit([value]) for value in table.values(column)) for column in (0, 1))
    stand_out = coded and len(table.rows) >= _FEWEST_TAILS and not _has_digit(keys)
    above_numbers = any(map(table.holds_measures, range(2, len(keys))))
    return (
        Plan({"head": 0, "tail": 1})
        if stand_out or above_numbers or all(k.endswith("id") for k in keys)
        else None
    )


def _has_digit(keys: Sequence[str]) -> bool:
    return any(map(str.isdigit, "".join(keys)))


def _shared_stem(first: str, second: str) -> str:
    for one, other in known.TWINS:
        for stem in first.removesuffix(one), first.removeprefix(one):
            twins = (stem + one, stem + other), (one + stem, other + stem)
            if len(stem) > 1 and not _has_digit([stem]) and (first, second) in twins:
                return stem
    return ""


def _holds_times(table: TableSample, column: int) -> bool:
    return all(map(_TIME.fullmatch, table.values(column)))


def _is_row_index(values: Sequence[str]) -> bool:
    """Whether a column looks like a data frame's index: whole numbers that only rise."""
    numbers = [int(value) for value in values if value.isdecimal() and len(value) < 19]
    return len(numbers) == len(values) and all(a < b for a, b in zip(numbers, numbers[1:], strict=False))


def _is_edge_list(table: TableSample) -> bool:
    """Whether the second column holds entities rather than relations, and the third weights or times."""
    firsts, seconds = set(table.values(0)), set(table.values(1))
    thirds = {value for value in table.values(2) if not is_missing(value)}
    if any(map(NUMBER.fullmatch, firsts)):  # Whole numbers may then be the ids of tails.
        if not all(map(NUMBER.fullmatch, seconds)):
            return False
        if not all(map(str.isdecimal, thirds)) or min(map(len, thirds)) >= 9 > max(map(len, firsts)):
            return True
        if any(map(_UNIX_TIME.fullmatch, table.values(3))):
            return len(seconds) >= len(thirds)
        # The order may also be head, tail, relation; but ids of relations start at 0, and weights do not.
        return len(seconds) > 2 * max(len(thirds), _FEWEST_TAILS) and "0" not in thirds
    varied = len(seconds) >= max(_FEWEST_TAILS, min(len(thirds), len(table.rows) / 4))
    return varied or 2 * len(seconds & firsts) > len(seconds)
