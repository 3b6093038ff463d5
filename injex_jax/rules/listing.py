"""A list of rules for people to look at."""

from collections.abc import Iterable

from injex_jax.base.tables import Table
from injex_jax.rules.rule import Rule
from injex_jax.rules.syntax import format_rule

_SHOWN = 20


class Rules(list[Rule]):
    """Shows its best-supported rules as a table. `notes` says where the search for them was cut short."""

    def __init__(self, rules: Iterable[Rule], notes: Iterable[str] = ()) -> None:
        super().__init__(rules)
        self.notes = tuple(notes)

    def _table(self) -> Table:
        shown = sorted(self, key=lambda rule: -(rule.confidence**2) * (rule.support or 1))[:_SHOWN]
        rows = [(format_rule(r), r.confidence, "" if r.support is None else r.support) for r in shown]
        return Table(("rule", "confidence", "support"), rows, f"{len(shown)} of {len(self):,} rules")

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
