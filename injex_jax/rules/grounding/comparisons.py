"""A comparison in a rule's body, as two columns of numbers."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from injex_jax.graph.annotations import Attribute
from injex_jax.rules.clause import Comparison, Literal, Variable

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "!=": operator.ne,
}


def compared(
    test: Comparison, entity_ids: Mapping[str, int], attributes: Mapping[str, Attribute]
) -> list[Any]:
    """For each side a number, or one for each entity, with NaN where it has none.

    A date counts in years, so that it compares with a year. Raises ValueError if the sides do not compare.
    """
    sides = test.left, test.right
    if any(isinstance(side, Variable) for side in sides):
        if not all(isinstance(side, Variable) for side in sides) or test.operator != "!=":
            raise ValueError(
                "variables compare only with each other, by !=; compare attributes, as in born(X)"
            )
        return [np.arange(len(entity_ids), dtype=float)] * 2
    read = [attributes[side.name] for side in sides if isinstance(side, Literal)]
    kinds = {each.kind for each in read}
    if not kinds or "list" in kinds or not (kinds <= {"number", "date"} or kinds <= {"category", "text"}):
        raise ValueError(f"a comparison needs attributes of one kind, and no list; it has {sorted(kinds)}")
    order: dict[str, int] = {}
    if kinds.isdisjoint(("number", "date")):  # Texts compare by their places in sorted order.
        texts = {_text(side) for side in sides if not isinstance(side, Literal)}
        texts.update(value for each in read for value in each.values.values())
        order = {text: place for place, text in enumerate(sorted(texts))}

    def number(value: Any) -> float:
        if order:
            return order[_text(value)]
        try:
            return float(value)
        except ValueError:
            if "date" not in kinds:
                raise ValueError(f"{value!r} is no number") from None
            return _years(value)

    def column(attribute: Attribute) -> np.ndarray:
        result = np.full(len(entity_ids), np.nan)
        for label in attribute.values.keys() & entity_ids.keys():
            result[entity_ids[label]] = number(attribute.values[label])
        return result

    return [column(attributes[side.name]) if isinstance(side, Literal) else number(side) for side in sides]


def _text(value: Any) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else value


def _years(text: str) -> float:
    try:
        moment = np.datetime64(text[:19], "s")
    except ValueError:
        raise ValueError(f"{text!r} is no date such as 2020-01-31") from None
    year = moment.astype("datetime64[Y]")
    return 1970 + int(year.astype(int)) + float((moment - year) / np.timedelta64(366, "D"))
