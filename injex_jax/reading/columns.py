"""Which column holds what: header names and the `--columns` option."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

from injex_jax.base.errors import InjexError
from injex_jax.reading.text import shown

Positions = tuple[int | None, ...]
"""The column of each role, or None for a role that the table leaves out."""

COLUMNS_HELP = (
    "--columns takes the order of the columns (head,tail,relation, with _ for one to ignore), "
    "or the header names or numbers of the head, relation and tail columns (2,3,4)"
)


def header_key(cell: str) -> str:
    """A header cell without its case, spacing and decoration."""
    return re.sub(r"[\s_\-.:#?*]", "", cell[:100]).casefold()


@dataclasses.dataclass(frozen=True)
class Schema:
    """What a kind of table holds."""

    roles: Mapping[str, Sequence[str]]
    """Each role, in the usual order, with the header names that mean it, the likeliest first."""
    fewest: int
    """How many cells a row has at least."""
    remedy: str
    """What to do about columns that cannot be told apart."""
    optional: str = ""
    """A last role whose cell may be left empty, as long as the separator before it is there."""

    @property
    def complete(self) -> bool:
        """Whether every row fills every role."""
        return self.fewest == len(self.roles)

    def match(self, cells: Sequence[str]) -> Positions:
        """The column whose name means each role."""
        keys = [header_key(cell) for cell in cells]
        return tuple(
            next((keys.index(name) for name in names if name in keys), None) for names in self.roles.values()
        )


def _entity_names(words: str, rest: str) -> list[str]:
    endings = ("", "entity", "node", "label", "name", "id", "uri")
    return [word + ending for word in words.split() for ending in endings] + rest.split()


_RELATION = "relation predicate relationship rel pred property edge"
TRIPLES = Schema(
    roles={
        "head": _entity_names("head subject source start from", "subj sub src entity1 node1 e1 lhs h s"),
        "relation": [
            *(
                word + ending
                for word in _RELATION.split()
                for ending in ("", "type", "label", "name", "id", "uri")
            ),
            *("type", "label", "r", "p"),
        ],
        "tail": _entity_names(
            "tail object target end to destination", "obj dst dest entity2 node2 e2 rhs t o"
        ),
    },
    fewest=3,
    remedy=f"quote a label that holds the separator, or choose columns: {COLUMNS_HELP}",
)

_ROLE_OF = {
    word: role
    for role, words in enumerate(("head h subject s", "relation r predicate p", "tail t object o"))
    for word in words.split()
}


@dataclasses.dataclass(frozen=True)
class Choice:
    """The `--columns` option: header names, or positions, or neither when it is not given."""

    names: tuple[str, ...] = ()
    positions: Positions = ()
    width: int = 0
    """How many columns an order such as `_,head,tail,relation` lists. A header overrides an order."""

    @classmethod
    def parse(cls, columns: str | None) -> "Choice":
        if columns is None:
            return cls()
        if not isinstance(columns, str):
            raise InjexError(f"columns must be one string, not {shown(columns)}; {COLUMNS_HELP}")
        words = [word.strip() for word in columns.split(",")] if "," in columns else columns.split()
        if len(words) == 1 and sorted(words[0].lower()) in (["h", "r", "t"], ["o", "p", "s"]):
            words = list(words[0])
        roles = [_ROLE_OF.get(word.lower(), -1) for word in words]
        ignored = sum(word in ("_", "-", "") for word in words)
        if sorted(roles) == [-1] * ignored + [0, 1, 2]:
            return cls(positions=tuple(roles.index(role) for role in range(3)), width=len(words))
        if len(words) == len(set(words)) == 3 and not ignored:
            if not all(re.fullmatch(r"[0-9]{1,4}", word) for word in words):
                return cls(names=tuple(words))
            if min(numbers := [int(word) for word in words]) >= 1:
                return cls(positions=tuple(number - 1 for number in numbers))
        raise InjexError(f"cannot use --columns={shown(columns)}; {COLUMNS_HELP}, counted from 1")

    def header(self, cells: Sequence[str], schema: Schema, *, first: bool) -> Positions | None:
        """The columns to read if `cells` is a header. Only a `first` row may name just two of three."""
        if self.names:
            keys = [header_key(cell) for cell in cells]
            wanted = [header_key(name) for name in self.names]
            return tuple(map(keys.index, wanted)) if set(wanted) <= set(keys) else None
        found = schema.match(cells)
        if None in found:
            named = [column for column in found if column is not None and len(cells[column]) > 1]
            if not first or len(named) < 2 or "?" in cells:
                return None
            if schema.complete and not self.positions:
                others = [column for column, cell in enumerate(cells) if cell and column not in named]
                if len(others) != 1:
                    return None
                found = tuple(others[0] if column is None else column for column in found)
        return self.positions if self.positions and (not self.width or None in found) else found
