"""Numbers, dates and lists in text cells. A whole column decides its notation."""

import contextlib
import datetime
import json
import logging
import math
import re
import unicodedata
from collections.abc import Collection

from injex_jax.base.errors import shown

_LOG = logging.getLogger(__name__)

NUMBER = re.compile(r"[-+]?(?:\d++(?:[.,]\d*+)?|\.\d++)(?:[eE][-+]?\d++)?%?")
_DATE = re.compile(r"-?[\d#]{1,4}(?:[-/.][\d#]{1,4}){1,2}(?:[T ][\d:.+\-]+Z?)?")
_MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "unknown", "-", "?", "\\n"))
_DECORATION = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))| ?[$\u20ac\u00a3\u00a5%] ?")
_NOTATIONS = {
    (point, comma): re.compile(
        rf"[-+]?(?=\{point}?\d)(?:[1-9]\d{{0,2}}(?:\{comma}\d{{3}})+|\d*)(?:\{point}\d*)?(?:[eE][-+]?\d+)?"
    )
    for point, comma in (".,", ",.")
}
_TIME = re.compile(r"[T ]\d\d?:\d\d.*|(?<=-\d\d-\d\d)(?:Z|[-+]\d\d:\d\d)")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_YEAR = re.compile(r"(?<!\d)\d{4}(?!\d)")
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y"),
)
_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^,\s][^,]*)""")


def is_measure(text: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return bool(NUMBER.fullmatch(text) or _DATE.fullmatch(text))


def is_missing(text: str) -> bool:
    """Whether a cell in a column of numbers or dates says that there is no value."""
    return text.casefold() in _MISSING


def is_bracketed(text: str) -> bool:
    return text.startswith("[") and text.endswith("]")


def parse_numbers(texts: Collection[str], column: str) -> dict[str, float]:
    """The cells that are finite numbers, with a decimal point or a decimal comma, whichever fits more."""
    with contextlib.suppress(ValueError):
        if "_" not in "".join(texts):
            return {text: number for text in texts if math.isfinite(number := float(text))}
    plain = {
        text: _DECORATION.sub("", unicodedata.normalize("NFKC", text).replace("\u2212", "-"))
        for text in texts
        if len(text) < 50
    }
    with_point, with_comma = (
        {
            text: float(digits.replace(comma, "").replace(point, ".")) / (100 if "%" in text else 1)
            for text, digits in plain.items()
            if notation.fullmatch(digits)
        }
        for (point, comma), notation in _NOTATIONS.items()
    )
    unclear = [text for text in with_point if "," in text]
    if unclear and with_point.keys() == with_comma.keys():
        _LOG.warning(
            "%s: the comma in %s is read as a thousands separator; if it is not, write a decimal point",
            *(column, shown(min(unclear))),
        )
    return {text: n for text, n in max(with_point, with_comma, key=len).items() if math.isfinite(n)}


def parse_dates(texts: Collection[str], column: str) -> dict[str, str]:
    """The cells that are dates, in ISO form; none if day and month cannot be told apart."""
    days = {text: _TIME.sub("", text) for text in texts if len(text) < 50 and _YEAR.search(text)}
    probes = sorted(days.values())[:: 1 + len(days) // 20]
    formats = [each for each in _DATE_FORMATS if any(_date(day, each) for day in probes)]
    readings = [{text: iso for text, day in days.items() if (iso := _date(day, each))} for each in formats]
    best = max(readings, key=len, default={})
    if any(each.keys() == best.keys() and each != best for each in readings):
        _LOG.warning(
            "%s: %s may have the day or the month first, so it is not read as a date; write it as 2024-01-31",
            *(column, shown(min(best))),
        )
        return {}
    return best


def _date(text: str, date_format: str) -> str:
    try:
        if _ISO_DATE.fullmatch(text):
            return datetime.date.fromisoformat(text).isoformat()
        return datetime.datetime.strptime(text, date_format).date().isoformat()
    except ValueError:
        return ""


def split_list(text: str, separator: str | None) -> list[str]:
    """The items of a list in brackets, as JSON or Python writes it, or else those between separators."""
    items = text.split(separator) if separator else [text]
    if is_bracketed(text):
        try:
            items = [str(item) for item in json.loads(text) if item is not None]
        except (ValueError, RecursionError):
            items = ["".join(groups) for groups in _ITEM.findall(text[1:-1])]
    return list(filter(None, map(str.strip, items)))
