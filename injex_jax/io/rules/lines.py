"""One line of a rule file: the rule's text with its confidence and counts."""

import dataclasses
import re

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.rules.parsing import parse_rule
from injex_jax.io.rules.tokens import ARROW
from injex_jax.io.tables.cells import PUNCTUATION, split_cells, unquote
from injex_jax.io.tables.columns import header_key
from injex_jax.rules.clause import Clause
from injex_jax.rules.constant_rule import AnyRule
from injex_jax.rules.rule import Rule

Stated = AnyRule | Clause

NO_CONFIDENCE = "has no confidence"

_NUMBER = r"[+\-\u2212]?(?:[0-9]++(?:[.,][0-9]++|\.)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?(?: ?%)?"
_COUNT = r"[0-9]{1,18}(?:\.0)?"  # Not `2.000`, which may be two thousand.
_COUNTED = re.compile(
    rf'"?({_COUNT})"? {{0,80}}([\t,;| ])\s*+"?({_COUNT})"? {{0,80}}\2\s*+"?({_NUMBER})"? {{0,80}}\2\s*+'
)
_LEADING = re.compile(rf'("?)({_NUMBER})\1(?:\s*+[,;|]|::?\s|\s)\s*+')
_TRAILING = re.compile(rf'(?<=[)"])(?:\s*+[,;|]|\s)\s*+("?)({_NUMBER})\1$')
_EMPTY_CELLS = re.compile(r'(?:""[\s,;|]++)++')
_GLUED_LOG = re.compile(r"^[^\t]+(?=Rule\tHead Coverage\t)")
"""AMIE's threads print at once, so its header often starts in the middle of a line of the log."""

_HEADINGS = {
    "rule": ("rule", "rules"),
    "confidence": ("stdconfidence", "standardconfidence", "confidence", "conf", "weight"),
    "pca": ("pcaconfidence",),
    "body_count": ("bodysize", "bodycount", "predictions", "predicted"),
    "support": ("positiveexamples", "support", "correct"),
}


@dataclasses.dataclass(frozen=True)
class Header:
    """The columns of a table of rules, such as AMIE prints."""

    separator: str
    columns: dict[str, int]
    width: int

    @classmethod
    def parse(cls, line: str) -> "Header | None":
        line = _GLUED_LOG.sub("", line)
        for separator in ("\t", *PUNCTUATION):
            keys = [header_key(cell) for cell in split_cells(line, separator)]
            columns = {
                field: keys.index(name)
                for field, names in _HEADINGS.items()
                for name in reversed(names)
                if name in keys
            }
            if "rule" in columns and ("confidence" in columns or "pca" in columns or len(keys) == 1):
                return cls(separator, columns, len(keys))
        return None


_AMIE_ORDER = Header("\t", {"rule": 0, "confidence": 2, "pca": 3, "support": 4, "body_count": 5}, 11)


def parse_line(line: str, header: Header | None) -> Stated | str:
    """The rule on a line, or the reason why it is skipped."""
    if header is None and line.startswith("?") and line.count("\t") >= 6:
        header = _AMIE_ORDER
    if header and header.width > 1:
        cells = split_cells(line, header.separator)
        fields = {field: cells[c] if c < len(cells) else "" for field, c in header.columns.items()}
        if "pca" in fields and line.startswith("?") and len(cells) <= header.columns["pca"]:
            raise InjexError(f"{shown(line)} lacks columns that the header names; was the file cut short?")
        if len(cells) > 1 and ARROW.search(fields["rule"]):
            if len(cells) > header.width:
                raise InjexError(
                    f"expected {header.width} columns, found {len(cells)} in {shown(line)}; quote the rule"
                )
            return _from_fields(fields)
    line = line.strip().strip(",;|\t ")
    if line.endswith('""') and (empty := _EMPTY_CELLS.match(line[::-1])):
        line = line[: -empty.end()]
    if found := _COUNTED.match(line):
        counts = int(found[1].partition(".")[0]), int(found[3].partition(".")[0])
        return _rule(unquote(line[found.end() :]), _number(found[4]), *counts)
    if found := _LEADING.match(line):
        return _rule(unquote(line[found.end() :]), _number(found[2]))
    if "#" not in line.rpartition(")")[2] and (found := _TRAILING.search(line, max(len(line) - 60, 0))):
        return _rule(unquote(line[: found.start()]), _number(found[2]))
    return _rule(unquote(line), 1.0)


def check_numbers(confidence: float, body_count: int | None, support: int | None) -> None:
    if not 0 <= confidence <= 1:
        raise InjexError(f"the confidence {confidence:g} is outside [0, 1]; write 80% as 0.8")
    if body_count is not None and support is not None and not 0 <= support <= body_count:
        raise InjexError(
            f"the support {support} is not between 0 and the body count {body_count}; "
            "the columns are body count, support, confidence, rule"
        )


def _rule(
    text: str, confidence: float, body_count: int | None = None, support: int | None = None
) -> Stated | str:
    parsed = parse_rule(text, anyburl=body_count is not None)
    check_numbers(confidence, body_count, support)
    if isinstance(parsed, str):
        return parsed
    if isinstance(parsed, tuple):
        return Rule(*parsed, confidence, body_count, support)
    return dataclasses.replace(parsed, confidence=confidence, body_count=body_count, support=support)


def _from_fields(fields: dict[str, str]) -> Stated | str:
    text = fields.pop("rule")
    values = {field: _number(cell) for field, cell in fields.items() if cell and cell.lower() != "nan"}
    if "?" in text or "pca" in fields:  # AMIE writes a negative number for what it did not compute.
        values = {field: value for field, value in values.items() if value >= 0}
    confidence = values.get("confidence", values.get("pca"))
    if confidence is None:
        return NO_CONFIDENCE
    if "confidence" not in values or not values.get("body_count") or "support" not in values:
        return _rule(text, confidence)
    for field in ("body_count", "support"):
        if not re.fullmatch(_COUNT, fields[field]):
            raise InjexError(f"expected a count in plain digits, found {shown(fields[field])}")
    return _rule(text, confidence, int(values["body_count"]), int(values["support"]))


def _number(text: str) -> float:
    try:
        value = float(text.replace(",", ".").replace("\u2212", "-").removesuffix("%"))
    except ValueError:
        raise InjexError(f"expected a number such as 0.8, found {shown(text)}") from None
    return value / 100 if text.endswith("%") else value
