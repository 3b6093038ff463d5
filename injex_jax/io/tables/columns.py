"""The roles that columns play, their usual names, and the `--columns` option."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

from injex_jax.base.errors import shown

_MOST_LISTED = 30  # Columns that a message names; a table of features may have thousands.

COLUMNS_HELP = (
    "--columns takes the order of the columns (head,tail,relation, with _ for one to ignore), "
    "or the header names or numbers of the head, relation and tail columns (2,3,4); "
    "for pairs, leave the relation out (head,tail)"
)


WIDE_HELP = (
    "in a table with a row for each entity, --relation_columns names the columns that become relations; "
    "the others, or those in --attribute_columns, become attributes"
)

ATTRIBUTE, RELATION = "attribute:", "relation:"
"""Before a column's title, these make the role of an entity's attribute, or of its facts of one relation."""

_TYPED_TITLE = re.compile(
    r"(?i)(.+?):(int|long|short|byte|float|double|bool|boolean|char|string|(?:local)?(?:date|time|datetime))"
    r"(?:\(\w+\))?(\[\])?"
)


def split_title(title: str) -> tuple[str, str]:
    """A title such as `age:int` or `tags:string[]` as its name, and its declared type or `list`."""
    found = _TYPED_TITLE.fullmatch(title[:300])
    return (found[1], "list" if found[3] else found[2].lower()) if found else (title, "")


def header_key(cell: str) -> str:
    """A header cell without its case, spacing and decoration."""
    return re.sub(r"[\s_\-.:#?*]", "", cell[:100]).casefold()


@dataclasses.dataclass(frozen=True)
class Plan:
    """How to read a table.

    Beside the roles of its schema, a table may have `truth`, `negated`, `weight` and `direction`; and
    `head_type`, `head_name` and their like. Rows that describe an entity have `id`, and any of `name`,
    `type`, `aliases`, `description`, `typed_id`, `attribute` with `value`, and `ATTRIBUTE` or `RELATION`.
    """

    columns: Mapping[str, int]
    header: tuple[str, ...] = ()
    spaces: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The id space that the header gives to a role."""
    ids_by_type: bool = False
    """Whether each type is known to number its entities anew."""
    undirected: bool = False
    """Whether all edges hold both ways."""
    exported: bool = False
    """Whether the header is one that a known tool writes."""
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

        def listed(columns: Sequence[int]) -> str:
            more = f" and {len(columns) - _MOST_LISTED:,} more" if len(columns) > _MOST_LISTED else ""
            return ", ".join(map(title, columns[:_MOST_LISTED])) + more

        roles: dict[str, list[int]] = {}
        for role, column in self.columns.items():
            roles.setdefault(re.sub("(?s):.*", "s", role).replace("_", " "), []).append(column)
        chosen = ", ".join(f"{listed(columns)} as {role}" for role, columns in roles.items())
        others = sorted(set(range(width)).difference(self.columns.values()))
        return f"{chosen}; left out: {listed(others) or 'nothing'}"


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
        if row.get("id") == "" and not self.complete:
            return ["id"]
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
    remedy=f"quote a label that holds the separator, or choose columns: {COLUMNS_HELP}; {WIDE_HELP}",
)
PARTS = tuple(TRIPLES.roles)

NODES = Schema(
    roles={
        "id": names("id nodeid entityid vertexid identifier qid mid uri iri key node entity vertex index"),
        "name": names("name nodename entityname displayname fullname preflabel label title"),
    },
    fewest=1,
    remedy="quote a value that holds the separator, and give the table a header with a column named id",
    extras={
        "type": names("type types nodetype entitytype labelv labels kind class category"),
        "aliases": names("aliases alias synonyms synonym altlabel altlabels altnames alternatenames aka"),
        "description": names("description desc definition summary abstract comment bio text"),
    },
)
