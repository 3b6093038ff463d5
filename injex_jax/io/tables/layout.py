"""How a table is laid out, judged from its first lines: separator, header and columns."""

import dataclasses
import logging
import re

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.tables.cells import (
    GAPS,
    PUNCTUATION,
    SPACES,
    declared_separator,
    is_blank,
    join_quoted,
    split_cells,
)
from injex_jax.io.tables.choice import Choice
from injex_jax.io.tables.columns import NODES, Plan, Schema, header_key
from injex_jax.io.tables.node_plans import plan_of_untitled_nodes
from injex_jax.io.tables.pair_plans import plan_by_values, plan_of_pairs
from injex_jax.io.tables.plans import announce, plan_by_header
from injex_jax.io.tables.rows import ReadOptions
from injex_jax.io.tables.sample import TableSample
from injex_jax.io.tables.spellings import with_spelling
from injex_jax.io.text import line_error

_LOG = logging.getLogger(__name__)

_HEADER_WITHIN = 20
_MOST_TITLES = 5
_SEPARATORS = ("\t", *PUNCTUATION, GAPS, SPACES)

Sample = list[tuple[int, str]]
"""The first lines that are not blank, with their numbers."""


@dataclasses.dataclass(frozen=True)
class TableLayout:
    separator: str
    plan: Plan
    width: int
    """The most cells that a row may have."""
    start: int
    """The number of the first line that may hold data."""


def find_layout(path: str, sample: Sample, options: ReadOptions, separator: str = "") -> TableLayout:
    """Decides how to read a table, and announces its columns and any line that it passes over."""
    # KONECT and the Network Repository open their edge lists with comments in this style.
    top = next((index for index, (_, line) in enumerate(sample) if not line.startswith("% ")), 0)
    options = dataclasses.replace(options, likely_pairs=True) if top else options
    layout = _find_layout(path, sample[top:], options, separator)
    layout = dataclasses.replace(layout, start=max(layout.start, sample[top][0] if top else 1))
    announce(path, layout.plan, layout.width, options)
    plan = with_spelling(layout.plan, _rows_from(sample, layout.start, layout.separator, layout.width))
    return dataclasses.replace(layout, plan=plan)


def _rows_from(sample: Sample, start: int, separator: str, width: int) -> list[list[str]]:
    lines = [line for number, line in sample if number >= start and not line.lstrip().startswith("#")]
    return [split_cells(line, separator) for line in join_quoted(lines, [], separator, width) if line]


def _find_layout(path: str, sample: Sample, options: ReadOptions, separator: str) -> TableLayout:
    schema, choice = options.schema, options.choice
    if declared := declared_separator(sample[0][1]):
        separator, sample = separator or declared, sample[1:]
    # A line such as `#tag,r,b` may be data or a header. One such as `# text` has no say in the layout.
    comments = {number: line for number, line in sample if re.match(r'\s*"?#+(\s|$)', line)}
    sample = [(number, line) for number, line in sample if number not in comments]
    content = [(number, line) for number, line in sample if not line.lstrip().startswith("#")] or sample
    if not content:
        raise InjexError(f"{path} is empty apart from comments")
    if len(schema.roles) == 1:
        return _list_layout(path, content, separator, schema)
    for candidate in (separator,) if separator else _SEPARATORS:
        if layout := _with_header(path, sample, candidate, options):
            return layout
    if options.header:
        mark = separator or _find_separator(path, content, schema)
        rows = _rows_from(content, 1, mark, len(options.header))
        if plan := plan_by_header(options.header, rows, options, first=True):
            return TableLayout(mark, plan, len(options.header), 1)
    if schema is NODES:
        return _untitled_nodes_layout(path, content, separator)
    if choice.names:
        problem = f"--columns names {shown(choice.names)}, but the header is {shown(content[0][1])}"
        raise line_error(path, content[0][0], problem)
    layout = _without_header(path, content, separator or _find_separator(path, content, schema), options)
    for number, line in comments.items():  # NumPy and others write their header as a comment.
        words = re.findall(r"[^\s,;|#]+", line)
        found = schema.match(words)
        whole = found.keys() == schema.roles.keys()
        pairs = layout.width == 2 and re.match(r"(?i)[\s#]*(?:from|source|src)", line)
        if number < content[0][0] and len(words) == layout.width and (whole or pairs):
            plan = Plan(found) if whole and not choice.positions else layout.plan
            return dataclasses.replace(layout, plan=plan, start=number + 1)
    return layout


def _list_layout(path: str, content: Sample, separator: str, schema: Schema) -> TableLayout:
    """One label a line, which may hold commas and spaces; or a table whose header names their column."""
    titled = len(content) > 1 and content[1][0] > content[0][0] + 1  # A title, and then a blank line.
    for number, line in content[: 1 + titled]:
        for candidate in (separator,) if separator else ("\t", ",", ";"):
            if found := schema.match(cells := split_cells(line, candidate)):
                _LOG.info("%s: %s is taken as the header", path, shown(line))
                mark = candidate if candidate in line else "\t"
                return TableLayout(
                    mark, Plan({"id": min(found.values())}, tuple(cells)), len(cells), number + 1
                )
    # A spreadsheet pads every row with the same empty columns.
    padding = (mark for mark in ",;" if all(line.rstrip().endswith(mark) for _, line in content))
    return TableLayout(next(padding, "\t"), Plan({"id": 0}), 1, 1)


def _untitled_nodes_layout(path: str, content: Sample, separator: str) -> TableLayout:
    separator = separator or _find_separator(path, content, NODES)
    rows = _rows_from(content, 1, separator, 2)
    if separator in (SPACES, GAPS) and not all(row[0].isdecimal() for row in rows):  # `New York` is one id.
        return _list_layout(path, content, "", NODES)
    if not rows or not (plan := plan_of_untitled_nodes(rows)):
        problem = f"{shown(content[0][1])} is no header; name the column of ids id, or give it in --id_column"
        raise line_error(path, content[0][0], problem)
    return TableLayout(separator, plan, len(plan.columns), 1)


def _with_header(path: str, sample: Sample, separator: str, options: ReadOptions) -> TableLayout | None:
    schema, choice = options.schema, options.choice
    above: list[tuple[int, list[str]]] = []
    rows = [split_cells(line, separator) for _, line in sample]
    runs_on = any(line.count('"') % 2 for _, line in sample)
    for index, (number, line) in enumerate(sample[:_HEADER_WITHIN]):
        cells = rows[index]
        data_above = [row for row in above if len(row[1]) >= max(schema.fewest, len(cells))]
        # Prose split at its spaces can hold any word, so there every role must be named.
        first = not data_above and (separator != SPACES or (not schema.complete and len(cells) == 2))
        below = (
            _rows_from(sample, number + 1, separator, len(cells))
            if runs_on and len(cells) > 1
            else rows[index + 1 :]
        )
        below = [row for row in below if len(row) > 1 and row != cells and not row[0].startswith("# ")]
        plan = None
        if len(cells) > 1 and (separator != SPACES or _spaces_fit(sample, number, len(cells))):
            first = first or (not above and _is_bare_edge_list(cells, below))
            try:
                plan = plan_by_header(cells, below, options, first=first)
            except InjexError as error:
                raise line_error(path, number, str(error)) from None
        # A title such as `From, to` has fewer cells than the rows under it.
        if plan is None or (
            len(cells) == 2 and (schema.complete or schema is NODES) and below and len(below[0]) > 2
        ):
            if not line.lstrip().startswith("#"):
                above.append((number, cells))
            continue
        if len(data_above) > 1:
            problem = f"{shown(line)} looks like a header, but rows stand above it; put the header on top"
            raise line_error(path, number, problem)
        if data_above:
            _LOG.warning(
                "%s, line %d: skipped as a title: %s", path, data_above[0][0], shown(data_above[0][1])
            )
        _check_header(path, number, plan, choice)
        return TableLayout(separator, plan, len(cells), number + 1)
    return None


def _is_bare_edge_list(cells: list[str], below: list[list[str]]) -> bool:
    titles = [header_key(cell) for cell in cells[:2]]
    paired = titles in (["source", "target"], ["from", "to"], ["src", "dst"]) or plan_of_pairs(
        TableSample(cells, below)
    )
    return bool(paired) and all(len(row) == len(cells) for row in below)


def _spaces_fit(sample: Sample, number: int, width: int) -> bool:
    """Whether the line under a would-be header is separated by spaces too."""
    below = next((line for other, line in sample if other > number), None)
    return below is None or ("\t" not in below and 2 <= len(split_cells(below, SPACES)) <= width + 1)


def _check_header(path: str, number: int, plan: Plan, choice: Choice) -> None:
    header = list(plan.header)
    if max(plan.columns.values()) >= len(header):
        raise line_error(path, number, f"--columns asks for more columns than the header {shown(header)} has")
    keys = [header_key(cell) for cell in header]
    for role, column in plan.columns.items():
        by_name = not (plan.exported or plan.guessed or choice.names or choice.positions)
        if by_name and role in ("head", "relation", "tail", "id", "name") and keys.count(keys[column]) > 1:
            raise line_error(path, number, f"two columns are named {shown(header[column])}; rename one")
    if plan.guessed:
        _LOG.warning(
            "%s, line %d: taken as a header, with %s. If it is a fact, add a header",
            *(path, number, plan.describe(len(header))),
        )


def _without_header(path: str, content: Sample, separator: str, options: ReadOptions) -> TableLayout:
    schema, choice = options.schema, options.choice
    rows = [(number, split_cells(line, separator)) for number, line in content]
    titles = next((index for index, (_, cells) in enumerate(rows) if sum(map(bool, cells)) > 1), 0)
    titles = titles if titles <= _MOST_TITLES else 0
    for number, line in content[:titles]:
        _LOG.warning("%s, line %d: skipped as a title: %s", path, number, shown(line))
    start = content[titles - 1][0] + 1 if titles else 1
    if choice.positions:
        widest = max(len(cells) for _, cells in rows)
        width = choice.width if choice.width and "relation" in choice.roles else max(choice.width, widest)
        needed = max(choice.positions) + 1
        if needed > width and schema.complete:
            problem = f"--columns asks for column {needed}, but {shown(content[titles][1])} has fewer"
            raise line_error(path, content[titles][0], problem)
        return TableLayout(separator, Plan(choice.columns), max(width, needed), start)
    if not schema.complete:
        plan = Plan({role: column for column, role in enumerate(schema.roles)})
        return TableLayout(separator, plan, len(schema.roles), start)
    # A sheet whose table starts in its second column, or `| a | r | b |`.
    margin = min(next((c for c, cell in enumerate(cells) if cell), 0) for _, cells in rows[titles:])
    margin = margin if all(len(cells) >= margin + 2 for _, cells in rows[titles:]) else 0
    plan, width = plan_by_values(
        [cells for _, cells in rows[titles:]], margin, likely_pairs=options.likely_pairs
    )
    number, top = rows[titles]
    titled = schema.match([cell for cell in top if len(cell) > 2])
    if (
        width == margin + 2
        and titled
        and TableSample(top, [cells for _, cells in rows[titles + 1 :]]).has_titles()
    ):
        problem = f"{shown(top)} looks like a header, but does not name both a head and a tail"
        raise line_error(path, number, f"{problem}; give their names in --columns")
    if separator in (SPACES, GAPS) and width > margin + 3 and not _evenly_wide(rows[titles:]):
        plan, width = Plan({role: margin + c for c, role in enumerate(schema.roles)}), margin + 3
    return TableLayout(separator, plan, width, start)


def _evenly_wide(rows: list[tuple[int, list[str]]]) -> bool:
    """Between spaces, a number in only some rows is more likely part of a label, as in `Apollo 11`."""
    return len({len(cells) for _, cells in rows}) == 1


def _find_separator(path: str, content: Sample, schema: Schema) -> str:
    """Tabs if most lines have them, else the punctuation or spacing that gives the most full rows."""
    lines = [line for _, line in content if not is_blank(line)]
    rows = {separator: [split_cells(line, separator) for line in lines] for separator in _SEPARATORS}

    def split(separator: str) -> int:
        return sum(len(cells) > 1 for cells in rows[separator])

    def score(separator: str) -> tuple[int, int]:
        widths = [len(cells) for cells in rows[separator] if len(cells) >= max(schema.fewest, 2)]
        return len(widths), sum(width <= len(schema.roles) for width in widths)

    def padded_with_tabs(mark: str) -> bool:
        return all(line.count(mark) == line.count(mark + "\t") == line.count("\t") for line in lines)

    if 2 * split("\t") >= len(lines):
        return next(filter(padded_with_tabs, PUNCTUATION), "\t")
    best, second = sorted(PUNCTUATION, key=lambda mark: (score(mark), split(mark)), reverse=True)[:2]
    if score(best) == score(second) and 2 * score(best)[0] > len(lines):
        problem = (
            f"{shown(lines[0])} splits at both {best!r} and {second!r}; add a first line such as sep={second}"
        )
        raise line_error(path, content[0][0], problem)
    # `New York,United States` has three words, but is a row that lacks a cell.
    if split(best) == len(lines) or (score(best)[0] and 2 * score(best)[0] >= len(lines)):
        return best
    if 0 < score(best)[1] >= max(score(SPACES)[1], score(GAPS)[1]):
        return best
    if split("\t") and score("\t")[1] >= max(score(SPACES)[1], score(GAPS)[1]):
        return "\t"
    return max((SPACES, GAPS), key=lambda separator: score(separator)[::-1])
