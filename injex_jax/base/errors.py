"""The error raised for a user's mistake, and helpers that word it."""

import difflib
import math
import numbers
import unicodedata
from collections.abc import Iterable

_MOST_COMPARED = 2_000


class InjexError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""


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
