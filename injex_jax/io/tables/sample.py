"""The top of a table, from which the roles of its columns are judged."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from injex_jax.io.tables import conventions as known
from injex_jax.io.tables.columns import Plan, Schema, header_key, split_title
from injex_jax.io.values import NUMBER, is_measure, is_missing

Cells = Sequence[Sequence[str]]


class TableSample:
    """A would-be header, with the rows under it."""

    def __init__(self, header: Sequence[str], rows: Cells) -> None:
        self.header, self.rows = header, rows
        self.keys = [header_key(split_title(cell)[0]) for cell in header]

    def find(self, wanted: Iterable[str], taken: Iterable[int] = ()) -> list[int]:
        """The free columns that have these names, in the names' order."""
        columns = (self.keys.index(name) for name in wanted if name in self.keys)
        return [column for column in columns if column not in taken]

    def values(self, column: int) -> list[str]:
        return [row[column].casefold() for row in self.rows if column < len(row) and row[column]]

    def holds_measures(self, column: int) -> bool:
        """Whether a column holds numbers or dates, and nothing else but marks of missing ones."""
        values = [value for value in self.values(column) if not is_missing(value)]
        return bool(values) and all(map(is_measure, values))

    def has_titles(self) -> bool:
        """Whether the header could be one: its cells are words, and none is a value of the rows."""
        titles = {cell.casefold() for cell in self.header}
        cells = (cell.casefold() for row in self.rows for cell in row[:2] if cell)
        return not any(map(is_measure, titles)) and titles.isdisjoint(cells)

    def named(self, schema: Schema, first: bool) -> Plan | None:
        """The columns with a role's name, if they make this a header. Single letters are weak evidence."""
        found = schema.match(self.header)
        words = [column for column in found.values() if len(self.header[column]) > 1]
        whole = found.keys() >= schema.roles.keys()
        return Plan(found) if whole or (first and len(words) >= 2 and "?" not in self.header) else None

    def export(self, exports: Iterable[known.Export]) -> Plan | None:
        for export in exports:
            columns: dict[str, int] = {}
            spaces: dict[str, str] = {}
            variables: set[str] = set()
            for role, pattern in export.columns.items():
                for column, cell in enumerate(self.header):
                    found = re.fullmatch(pattern, cell[:200], re.IGNORECASE)
                    groups = found.groupdict() if found else {}
                    if found and column not in columns.values() and groups.get("variable") not in variables:
                        columns[role] = column
                        spaces.update({role: groups["space"]} if groups.get("space") else {})
                        variables.update(filter(None, [groups.get("variable")]))
                        break
            if columns.keys() >= set(export.needs) and set(export.marks) <= set(self.keys):
                return Plan(
                    columns,
                    spaces=spaces,
                    ids_by_type=export.ids_by_type,
                    undirected=export.undirected,
                    exported=True,
                )
        return None


def truth_word(cell: str) -> str:
    """A cell as `TRUTH_WORDS` would spell it: `+1`, `1.0` and `1E+00` are all `1`."""
    word = unicodedata.normalize("NFKC", cell).casefold().replace("\u2212", "-")
    number = float(word.replace(",", ".")) if NUMBER.fullmatch(word) and word[-1] != "%" else None
    return str(int(number)) if number is not None and number in (1, 0, -1) else word
