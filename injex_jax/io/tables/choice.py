"""The user's choice of columns."""

import dataclasses
import re

from injex_jax.base.errors import InjexError, shown
from injex_jax.io.tables.columns import COLUMNS_HELP, PARTS, header_key
from injex_jax.io.tables.conventions import is_weight_title

_ROLE_OF = {
    word: words.split()[0]
    for words in ("head h subject s", "relation r predicate p", "tail t object o", "weight w")
    for word in words.split()
}
_IGNORED = ("_", "-", "", "time")


@dataclasses.dataclass(frozen=True)
class Choice:
    """The `--columns` option: header names, or positions, or neither when it is not given."""

    roles: tuple[str, ...] = PARTS
    """What the names or positions stand for."""
    names: tuple[str, ...] = ()
    positions: tuple[int, ...] = ()
    width: int = 0
    """How many columns an order such as `_,head,tail,relation` lists. A header overrides an order."""
    words: tuple[str, ...] = ()
    """What an order calls its roles, which may be the very names in a header."""

    @property
    def columns(self) -> dict[str, int]:
        return dict(zip(self.roles, self.positions, strict=True))

    @classmethod
    def parse(cls, columns: str | None) -> "Choice":
        if columns is None:
            return cls()
        if not isinstance(columns, str):
            raise InjexError(f"columns must be one string, not {shown(columns)}; {COLUMNS_HELP}")
        words = [word.strip() for word in columns.split(",")] if "," in columns else columns.split()
        if len(words) == 1 and sorted(words[0].lower()) in (["h", "r", "t"], ["o", "p", "s"]):
            words = list(words[0])
        order = {_ROLE_OF[word.lower()]: c for c, word in enumerate(words) if word.lower() in _ROLE_OF}
        ignored = sum(word in _IGNORED for word in words)
        if len(order) + ignored == len(words) and order.keys() >= {"head", "tail"}:
            roles = tuple(role for role in (*PARTS, "weight") if role in order)
            positions = tuple(order[role] for role in roles)
            return cls(roles, (), positions, len(words), tuple(words[p] for p in positions))
        only_roles = len(order) == len(words) == 2
        if len(words) == len(set(words)) in (2, 3) and not only_roles and set(words).isdisjoint(_IGNORED[:3]):
            roles = PARTS if len(words) == 3 else ("head", "tail")
            if not all(re.fullmatch(r"[0-9]{1,4}", word) for word in words):
                weighted = len(words) == 3 and is_weight_title(header_key(words[2]))
                return cls(("head", "tail", "weight") if weighted else roles, tuple(words))
            if min(numbers := [int(word) for word in words]) >= 1:
                return cls(roles, positions=tuple(number - 1 for number in numbers))
        raise InjexError(f"cannot use --columns={shown(columns)}; {COLUMNS_HELP}, counted from 1")
