"""One table as terminal text, HTML, CSV or TSV. In each, a user's text stays text."""

import csv
import dataclasses
import html
import io
from collections.abc import Iterable, Sequence
from typing import Any

from injex_jax.base.errors import printable

Cell = str | int | float
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _shown(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:,}" if isinstance(cell, int) else f"{cell:.3f}"


@dataclasses.dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""

    def _numeric(self) -> list[bool]:
        """Which columns hold numbers. Those are aligned to the right, with their headers."""
        return [
            any(not isinstance(c, str) for c in column)
            for column in zip(self.header, *self.rows, strict=True)
        ]

    def text(self) -> str:
        lines = [[printable(_shown(cell)) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligns = [str.rjust if numeric else str.ljust for numeric in self._numeric()]
        body = [
            "  ".join(a(c, w) for a, c, w in zip(aligns, line, widths, strict=True)).rstrip()
            for line in lines
        ]
        return "\n".join([printable(self.caption), *body] if self.caption else body)

    def html(self) -> str:
        numeric = self._numeric()

        def row(tag: str, cells: Sequence[Cell]) -> str:
            return (
                "<tr>" + "".join(_element(tag, *each) for each in zip(cells, numeric, strict=True)) + "</tr>"
            )

        caption = f"<caption>{html.escape(self.caption)}</caption>" if self.caption else ""
        body = "".join(row("td", cells) for cells in self.rows)
        # The two classes keep a notebook from typesetting a label that holds dollar signs.
        opening = '<table class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}{caption}<thead>{row('th', self.header)}</thead><tbody>{body}</tbody></table>"

    def csv(self) -> str:
        """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
        out = io.StringIO()
        csv.writer(out).writerows(map(_not_a_formula, row) for row in (self.header, *self.rows))
        return out.getvalue()

    def tsv(self) -> str:
        """For programs: labels are as they were read, but for escaped tabs and line ends."""
        escapes = str.maketrans({"\t": "\\t", "\n": "\\n", "\r": "\\r"})
        return "".join(
            "\t".join(str(c).translate(escapes) for c in row) + "\n" for row in (self.header, *self.rows)
        )


def delimited(rows: Iterable[Sequence[Any]], delimiter: str = ",") -> bytes:
    """Rows that read back exactly. One that would look like a comment is quoted."""
    out = io.StringIO()
    plain, quoted = (
        csv.writer(out, delimiter=delimiter, quoting=q) for q in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    )
    for row in rows:
        (quoted if row[0].startswith(("#", "%")) else plain).writerow(row)
    return out.getvalue().encode()


def _element(tag: str, cell: Cell, numeric: bool) -> str:
    style = "text-align:right" if numeric else "text-align:left;white-space:pre-line"
    return f'<{tag} style="{style}">{html.escape(_shown(cell))}</{tag}>'


def _not_a_formula(cell: Cell) -> Cell:
    return "'" + cell if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


class Tabular:
    """A result that shows as its table, in a terminal and in a notebook."""

    def table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.table().text()

    def _repr_html_(self) -> str:
        return self.table().html()
