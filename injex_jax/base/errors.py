"""The error raised for a user's mistake, and helpers that word it."""

import contextlib
import difflib
import math
import numbers
import re
import threading
import unicodedata
from collections.abc import Iterable, Iterator

_MOST_COMPARED = 2_000

_QUOTED_OR_FLAG = re.compile(
    r"""`[^`]*`|(?<!\w)(?:'[^']*'|"[^"]*")|(?<![^\s(])--(?P<off>no(?!des))?(?P<name>[a-z][a-z0-9_]+)"""
    r"(?![\w/\\-]|\.\w)(?P<value>=[^\s`]*[^\s`,;.:)])?"
)
_COMMAND_LINE = threading.Event()


@contextlib.contextmanager
def command_line() -> Iterator[None]:
    """Within it, messages name flags."""
    _COMMAND_LINE.set()
    try:
        yield
    finally:
        _COMMAND_LINE.clear()


def for_caller(message: str) -> str:
    """Messages are written with flags. For a Python caller, each becomes the argument of the same name."""

    def argument(found: re.Match[str]) -> str:
        value = "=False" if found["off"] else found["value"] or ""
        return f"`{found['name']}{value}`" if found["name"] else found[0]

    return message if _COMMAND_LINE.is_set() else _QUOTED_OR_FLAG.sub(argument, message)


class InjexError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""

    def __str__(self) -> str:
        return for_caller(super().__str__())


class Stopped(KeyboardInterrupt):
    """The program was asked to stop by a signal."""

    def __init__(self, signal_number: int, message: str = "") -> None:
        super().__init__(message)
        self.signal_number = signal_number


def check_whole(name: str, value: object, least: int, most: int | None = None) -> None:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= (
        math.inf if most is None else most
    ):
        bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InjexError(f"{name} must be a whole number {bounds}, not {value!r}")


def printable(text: str) -> str:
    """Escapes control characters, so that a label cannot steer a terminal."""
    return "".join(
        repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") or "\u202a" <= c <= "\u202e" else c
        for c in text
    )


def shown(found: object, most: int = 80) -> str:
    """A user's text or value as a message quotes it."""
    text = repr(found[: most + 1] if isinstance(found, str) else found)
    return text if len(text) <= most else text[:most] + "..."


def nearest(label: str, known: Iterable[str], count: int = 3) -> list[str]:
    """The known labels that look most like `label`, best first."""
    wanted = label.casefold()[:200]
    pairs = {wanted[i : i + 2] for i in range(len(wanted) - 1)}
    pool = list(known)
    if len(pool) > _MOST_COMPARED:  # difflib is slow, so shared letter pairs pick its candidates.
        pool.sort(key=lambda other: abs(len(other) - len(wanted)) - 4 * _shared(pairs, other.casefold()))
        del pool[_MOST_COMPARED:]
    ratio = {other: difflib.SequenceMatcher(None, wanted, other.casefold()[:200]).ratio() for other in pool}
    return sorted(ratio, key=lambda other: -ratio[other])[:count]


def _shared(pairs: set[str], text: str) -> int:
    return sum(pair in text for pair in pairs)


def unknown_label(kind: str, label: str, known: Iterable[str]) -> InjexError:
    """The error for a label that is not among `known`."""
    close = ", ".join(repr(other) for other in nearest(label, known))
    return InjexError(f"unknown {kind} {label!r}" + (f"; the nearest are {close}" if close else ""))
