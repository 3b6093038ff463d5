"""The declaration of one flag."""

from typing import Any, NamedTuple


class Flag(NamedTuple):
    name: str
    kind: Any
    """str, int, float, bool, or list for a flag that may be repeated."""
    value: str
    """How the help shows the value."""
    text: str
    default: Any = None
    required: bool = False
