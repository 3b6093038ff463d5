"""Lines to cells, for a known separator."""

import functools
import re
from collections.abc import Iterator

SPACES = " "
"""The separator that stands for any run of spaces."""

GAPS = "  "
"""The separator that stands for two or more spaces, between labels that may hold single ones."""

PUNCTUATION = (",", ";", "|")
COMMENT = re.compile(r"#+(?:\s|$)")

_MOST_JOINED = 100
_INSIDE_QUOTES = r'(?:[^"]|"")*+'
_QUOTED = re.compile(f'"({_INSIDE_QUOTES})"')
_STILL_OPEN = re.compile(_INSIDE_QUOTES)
_DECLARATION = re.compile(r'(?i)"?sep=(\\t|[^\w"])"?[\s,;|]*')
_BLANK = re.compile(r'(?:[\s,;|]|"")*+|```\w*\s*')


def declared_separator(line: str) -> str | None:
    """The separator that a line such as `sep=;` names."""
    found = _DECLARATION.fullmatch(line)
    return found[1].replace("\\t", "\t") if found else None


def is_blank(line: str) -> bool:
    """Whether a line holds nothing but spaces, separators and empty cells, or is a Markdown fence."""
    return _BLANK.fullmatch(line) is not None


def unquote(cell: str) -> str:
    """A cell without the quotes that enclose all of it. Any other quote is part of the text."""
    found = _QUOTED.fullmatch(cell)
    return found[1].replace('""', '"').strip() if found else cell


def split_cells(line: str, separator: str) -> list[str]:
    """The trimmed cells of a line, without the empty ones at its end."""
    cells = [unquote(cell) if cell.startswith('"') else cell for cell in _raw_cells(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def join_quoted(lines: list[str], following: list[str], separator: str, width: int) -> Iterator[str]:
    """The lines, with a quoted cell that runs over several of them joined onto the first.

    The lines that were taken, from `following` too, are blanked in place so that numbering holds.
    """
    for index, line in enumerate(lines):
        if separator not in (SPACES, GAPS) and line.count('"') % 2 and not line.startswith("#"):
            ahead = lines[index + 1 : index + 1 + _MOST_JOINED]
            ahead += following[: _MOST_JOINED - len(ahead)]
            taken = _continuation(line, ahead, separator)
            if separator == "\t" and _are_rows([line, *ahead[:taken]], width):
                taken = 0  # Rows whose labels hold a lone quote.
            line = "\n".join([line, *ahead[:taken]])
            for position in range(index + 1, index + 1 + taken):
                if position < len(lines):
                    lines[position] = ""
                else:
                    following[position - len(lines)] = ""
        yield line


def _are_rows(lines: list[str], width: int) -> bool:
    """Whether tab-separated lines are likelier several rows than the parts of one."""
    tabs = [line.count("\t") for line in lines]
    return min(tabs) > 0 and (min(tabs) >= width - 1 or len(_raw_cells("\n".join(lines), "\t")) != width)


def _continuation(line: str, ahead: list[str], separator: str) -> int:
    """How many lines ahead belong to a quote that `line` leaves open: none if it is never properly closed."""
    if not any(
        cell.startswith('"') and _STILL_OPEN.fullmatch(cell, 1) for cell in _raw_cells(line, separator)
    ):
        return 0
    closing = re.compile(rf'{_INSIDE_QUOTES}"\s*(?:{re.escape(separator)}|$)')
    for count, other in enumerate(ahead, 1):
        if not _STILL_OPEN.fullmatch(other):
            if not closing.match(other):
                return 0
            if other.count('"') % 2:  # With an even count, the line opens another cell.
                return count
    return 0


def _with_doubled_quotes(line: str, separator: str) -> str:
    r"""Spark and others write a quote inside a quoted cell as `\"`. This gives the usual `""`."""

    def doubled(cell: re.Match[str]) -> str:
        if '\\"' not in cell[0] or _QUOTED.fullmatch(cell[0]):
            return cell[0]
        return re.sub(r'\\(["\\])', lambda found: found[1].replace('"', '""'), cell[0])

    mark = re.escape(separator[0])
    return re.sub(rf'(?<![^{mark}])"(?:[^"\\]|\\.)*+"(?![^{mark}])', doubled, line)


def _raw_cells(line: str, separator: str) -> list[str]:
    cells = _plainly_split(line, separator)
    if '\\"' in line and any('"' in cell and not _QUOTED.fullmatch(cell) for cell in cells):
        return _plainly_split(_with_doubled_quotes(line, separator), separator)
    return cells


def _plainly_split(line: str, separator: str) -> list[str]:
    if separator in (SPACES, GAPS):
        return _cell_pattern(separator).findall(line.strip())
    cells = line.split(separator)
    if '"' in line:
        quoted = _cell_pattern(separator).findall(line + separator)
        # Most TSV quotes nothing, so there a pair of quotes may not swallow the cells of a triple.
        if separator != "\t" or len(quoted) >= 3:
            cells = quoted
    return [cell.strip() for cell in cells]


@functools.cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    quoted = f'"{_INSIDE_QUOTES}"'
    if separator == SPACES:
        return re.compile(rf"{quoted}(?=[ \t]|$)|[^ \t]+")
    if separator == GAPS:
        return re.compile(r"[^ \t]+(?: [^ \t]+)*")
    mark = re.escape(separator)
    return re.compile(rf"([^\S{mark}]*+{quoted}[^\S{mark}]*+|[^{mark}]*+){mark}")
