"""The roles that columns play, their usual names, and the `--columns` option."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

from injex_jax.base.errors import InjexError, shown

_MOST_LISTED = 30  # Columns that a message names; a table of features may have thousands.

COLUMNS_HELP = (
    "--columns takes the order of the columns (head,tail,relation, with _ for one to ignore), "
    "or the header names or numbers of the head, relation and tail columns (2,3,4)"
)


def header_key(cell: str) -> str:
    """A header cell without its case, spacing and decoration."""
    return re.sub(r"[\s_\-.:#?*]", "", cell[:100]).casefold()


@dataclasses.dataclass(frozen=True)
class Plan:
    """How to read a table.

    Beside the roles of its schema, a table may have `truth` or `negated`; `head_type`, `head_name` and their
    like; and `id`, `name`, `type` and `alias`, for rows that describe an entity.
    """

    columns: Mapping[str, int]
    header: tuple[str, ...] = ()
    spaces: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The id space that the header gives to a role."""
    ids_by_type: bool = False
    """Whether each type is known to number its entities anew."""
    guessed: bool = False
    """Whether a role went to the only column that was left for it."""
    spelling: str = ""
    """How cells spell their labels, if not plainly: a key of `spellings.SPELLINGS`."""
    rdf: bool = False
    """Whether the rows are RDF statements. Their role `literal` is then `@` and a language, or empty."""

    def describe(self, width: int) -> str:
        """Which columns are read as what, and which are left out."""

        def title(column: int) -> str:
            named = column < len(self.header) and self.header[column]
            return shown(self.header[column]) if named else f"column {column + 1}"

        chosen = ", ".join(f"{title(c)} as {role.replace('_', ' ')}" for role, c in self.columns.items())
        others = [title(column) for column in range(width) if column not in self.columns.values()]
        more = f" and {len(others) - _MOST_LISTED:,} more" if len(others) > _MOST_LISTED else ""
        return f"{chosen}; left out: {', '.join(others[:_MOST_LISTED]) or 'nothing'}{more}"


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
    extras: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)
    """Further roles, which only a header can give."""
    ragged: bool = False
    """Whether a tab-separated row may run on past its roles, as a list of aliases does."""

    @property
    def complete(self) -> bool:
        """Whether the rows are whole facts."""
        return self.fewest == 3

    def match(self, cells: Sequence[str]) -> dict[str, int]:
        """The column whose name means each role, for the roles that have one."""
        keys = [header_key(cell) for cell in cells]
        found: dict[str, int] = {}
        for role, names in {**self.roles, **self.extras}.items():
            columns = [keys.index(name) for name in names if name in keys]
            if free := [column for column in columns if column not in found.values()]:
                found[role] = free[0]
        return found

    def lacks(self, row: Mapping[str, str]) -> list[str]:
        """The roles that a row leaves empty, if it leaves too many."""
        wanted = [role for role in self.roles if role in row]
        filled = sum(bool(row[role]) for role in wanted)
        if self.complete and not filled and "id" in row:  # A row about an entity, among those of facts.
            return [] if row["id"] else wanted or ["id"]
        return [] if filled >= min(self.fewest, len(wanted)) else [role for role in wanted if not row[role]]


ENTITY_ENDINGS = ("", "entity", "node", "label", "name", "id", "uri")
RELATION_ENDINGS = ("", "type", "label", "name", "id", "uri")


def names(words: str, endings: Sequence[str] = ("",), rest: str = "") -> list[str]:
    """Each word with each ending, and then the rest."""
    return [word + ending for word in words.split() for ending in endings] + rest.split()


TRIPLES = Schema(
    roles={
        "head": names(
            "head subject source start from", ENTITY_ENDINGS, "subj sub src entity1 node1 e1 lhs h s"
        ),
        "relation": names(
            "relation predicate relationship rel pred property edge", RELATION_ENDINGS, "type label r p"
        ),
        "tail": names(
            "tail object target end to destination", ENTITY_ENDINGS, "obj dst dest entity2 node2 e2 rhs t o"
        ),
    },
    fewest=3,
    remedy=f"quote a label that holds the separator, or choose columns: {COLUMNS_HELP}",
)
PARTS = tuple(TRIPLES.roles)

_ROLE_OF = {
    word: role
    for role, words in enumerate(("head h subject s", "relation r predicate p", "tail t object o"))
    for word in words.split()
}


@dataclasses.dataclass(frozen=True)
class Choice:
    """The `--columns` option: header names, or positions, or neither when it is not given."""

    names: tuple[str, ...] = ()
    positions: tuple[int, ...] = ()
    width: int = 0
    """How many columns an order such as `_,head,tail,relation` lists. A header overrides an order."""
    words: tuple[str, ...] = ()
    """What an order calls head, relation and tail, which may be the very names in a header."""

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
            positions = tuple(roles.index(role) for role in range(3))
            return cls(positions=positions, width=len(words), words=tuple(words[p] for p in positions))
        if len(words) == len(set(words)) == 3 and not ignored:
            if not all(re.fullmatch(r"[0-9]{1,4}", word) for word in words):
                return cls(names=tuple(words))
            if min(numbers := [int(word) for word in words]) >= 1:
                return cls(positions=tuple(number - 1 for number in numbers))
        raise InjexError(f"cannot use --columns={shown(columns)}; {COLUMNS_HELP}, counted from 1")
