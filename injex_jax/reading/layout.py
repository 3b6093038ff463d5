"""How a table is laid out, judged from its first lines: separator, header and columns."""

import dataclasses
import logging
import re
from pathlib import Path

from injex_jax.base.errors import InjexError
from injex_jax.reading.cells import GAPS, PUNCTUATION, SPACES, declared_separator, is_blank, split_cells
from injex_jax.reading.columns import Choice, Positions, Schema, header_key
from injex_jax.reading.text import line_error, shown

_LOG = logging.getLogger(__name__)

_HEADER_WITHIN = 20
_MOST_TITLES = 5
_SEPARATORS = ("\t", *PUNCTUATION, GAPS, SPACES)
_OTHER_FORMATS = (
    (re.compile(r"""\[\s*(["'\[{]|$)|\{\s*(["']|$)"""), "JSON"),
    (re.compile(r"(?i)<\?xml|<!doctype|<html[ >]|<rdf:RDF"), "XML or HTML"),
    (re.compile(r"@prefix |@base |PREFIX \w*: *<"), "Turtle"),
)

Sample = list[tuple[int, str]]
"""The first lines that are not blank, with their numbers."""


@dataclasses.dataclass(frozen=True)
class Layout:
    separator: str
    positions: Positions
    width: int
    """The most cells that a row may have."""
    start: int
    """The number of the first line that may hold data."""
    header: tuple[str, ...] = ()


def find_layout(path: Path, sample: Sample, schema: Schema, choice: Choice) -> Layout:
    """Decides how to read a table, and announces any line that it passes over."""
    separator = declared_separator(sample[0][1])
    if separator:
        sample = sample[1:]
    # A line such as `#tag,r,b` may be data or a header. One such as `# text` has no say in the layout.
    comments = {number: line for number, line in sample if re.match(r'\s*"?#+(\s|$)', line)}
    sample = [(number, line) for number, line in sample if number not in comments]
    content = [(number, line) for number, line in sample if not line.lstrip().startswith("#")] or sample
    if not content:
        raise InjexError(f"{path} is empty apart from comments")
    for pattern, name in _OTHER_FORMATS:
        if pattern.match(content[0][1].strip()):
            problem = f"{shown(content[0][1])} looks like {name}; convert the file to TSV, CSV or N-Triples"
            raise line_error(path, content[0][0], problem)
    for candidate in (separator,) if separator else _SEPARATORS:
        if layout := _with_header(path, sample, candidate, schema, choice):
            return layout
    if choice.names:
        problem = f"--columns names {shown(choice.names)}, but the header is {shown(content[0][1])}"
        raise line_error(path, content[0][0], problem)
    layout = _without_header(
        path, content, separator or _find_separator(path, content, schema), schema, choice
    )
    for number, line in comments.items():  # NumPy and others write their header as a comment.
        words = re.findall(r"[^\s,;|#]+", line)
        positions = schema.match(words)
        if number < content[0][0] and len(words) == len(positions) == layout.width and None not in positions:
            return dataclasses.replace(layout, positions=choice.positions or positions, start=number + 1)
    return layout


def _with_header(path: Path, sample: Sample, separator: str, schema: Schema, choice: Choice) -> Layout | None:
    above: list[tuple[int, list[str]]] = []
    for number, line in sample[:_HEADER_WITHIN]:
        cells = split_cells(line, separator)
        data_above = [row for row in above if len(row[1]) >= max(schema.fewest, len(cells))]
        # Prose split at its spaces can hold any word, so there every role must be named.
        first = not data_above and (separator != SPACES or (not schema.complete and len(cells) == 2))
        positions = choice.header(cells, schema, first=first)
        if positions is None or (separator == SPACES and not _spaces_fit(sample, number, len(cells))):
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
        _announce_header(path, number, cells, positions, schema, named=bool(choice.names))
        return Layout(separator, positions, len(cells), number + 1, tuple(cells))
    return None


def _spaces_fit(sample: Sample, number: int, width: int) -> bool:
    """Whether the line under a would-be header is separated by spaces too."""
    below = next((line for other, line in sample if other > number), None)
    return below is None or ("\t" not in below and 2 <= len(split_cells(below, SPACES)) <= width + 1)


def _announce_header(
    path: Path, number: int, cells: list[str], positions: Positions, schema: Schema, named: bool
) -> None:
    used = {role: column for role, column in zip(schema.roles, positions, strict=True) if column is not None}
    if max(used.values()) >= len(cells):
        raise line_error(path, number, f"--columns asks for more columns than the header {shown(cells)} has")
    keys = [header_key(cell) for cell in cells]
    for column in used.values():
        if keys.count(keys[column]) > 1 and positions == schema.match(cells):
            raise line_error(path, number, f"two columns are named {shown(cells[column])}; rename one")
    meaning = ", ".join(f"{shown(cells[column])} as {role}" for role, column in used.items())
    if None in schema.match(cells) and schema.complete and not named:
        _LOG.warning(
            "%s, line %d: taken as a header, with %s; if it is a fact, add a header", path, number, meaning
        )
    elif len(cells) > len(used):
        _LOG.info("%s: reading %s; the other columns are ignored", path, meaning)


def _without_header(path: Path, content: Sample, separator: str, schema: Schema, choice: Choice) -> Layout:
    rows = [(number, split_cells(line, separator)) for number, line in content]
    titles = next((index for index, (_, cells) in enumerate(rows) if sum(map(bool, cells)) > 1), 0)
    titles = titles if titles <= _MOST_TITLES else 0
    for number, line in content[:titles]:
        _LOG.warning("%s, line %d: skipped as a title: %s", path, number, shown(line))
    start = content[titles - 1][0] + 1 if titles else 1
    if choice.positions:
        width = choice.width or max(len(cells) for _, cells in rows)
        needed = max(column or 0 for column in choice.positions) + 1
        if needed > width and schema.complete:
            problem = f"--columns asks for column {needed}, but {shown(content[titles][1])} has fewer"
            raise line_error(path, content[titles][0], problem)
        return Layout(separator, choice.positions, max(width, needed), start)
    margin = 0
    if schema.complete:  # A sheet whose table starts in its second column, or `| a | r | b |`.
        margin = min(next((c for c, cell in enumerate(cells) if cell), 0) for _, cells in rows[titles:])
        margin = margin if all(len(cells) >= margin + schema.fewest for _, cells in rows[titles:]) else 0
    count = len(schema.roles)
    return Layout(separator, tuple(range(margin, margin + count)), margin + count, start)


def _find_separator(path: Path, content: Sample, schema: Schema) -> str:
    """Tabs if most lines have them, else the punctuation or spacing that gives the most full rows."""
    lines = [line for _, line in content if not is_blank(line)]
    rows = {separator: [split_cells(line, separator) for line in lines] for separator in _SEPARATORS}

    def split(separator: str) -> int:
        return sum(len(cells) > 1 for cells in rows[separator])

    def score(separator: str) -> tuple[int, int]:
        widths = [len(cells) for cells in rows[separator] if len(cells) >= schema.fewest]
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
