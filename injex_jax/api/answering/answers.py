"""Answers, as labels."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from injex_jax.api.answering.evidence import Evidence
from injex_jax.base.errors import printable
from injex_jax.base.tables import Cell, Table
from injex_jax.graph.graph import Graph
from injex_jax.graph.lookup import with_name
from injex_jax.run.probabilities import Chances
from injex_jax.scoring.probability.feedback import Adjustment

COLUMNS = ("head", "relation", "tail", "score", "evidence")
NAME_COLUMNS = ("head_name", "relation_name", "tail_name")
_NO_RULE = "no rule fires"

_UNLIKELY = 0.05
"""A list whose best answer is below this says that nothing is likely."""


def _in_a_line(reason: tuple[str, str]) -> str:
    return ": ".join(filter(None, reason))


@dataclasses.dataclass(frozen=True)
class Answer:
    """A scored fact. Its evidence supports it, and does not explain the embedding's score.

    Attributes:
      head, relation, tail: The fact, as labels.
      score: The scorer's, which orders the answers of one query.
      evidence: The strongest rules that derive it, and text that speaks for it.
      known: Whether the graph holds the fact, in any split.
      names, short: Readable names, and prefixed names of IRIs, for the labels in it and its evidence.
      probability, no_probability: How likely the fact is; or None, and why.
      rejected: Whether the fact was rejected in a review, or given as false.
      weight: A stated fact's weight, if the data gave it one.
      why, instead: In an audit, what speaks against the fact, and likelier facts to put in its place.
    """

    head: str
    relation: str
    tail: str
    score: float
    evidence: tuple[Evidence, ...]
    known: bool = False
    names: dict[str, str] = dataclasses.field(default_factory=dict, compare=False)
    _: dataclasses.KW_ONLY
    probability: float | None = None
    no_probability: str | None = None
    rejected: bool = False
    weight: float | None = None
    why: str | None = None
    instead: "tuple[Answer, ...] | None" = None
    short: dict[str, str] = dataclasses.field(default_factory=dict, compare=False)
    _unadjusted: tuple[float, float] = dataclasses.field(default=(np.nan, np.nan), compare=False, repr=False)
    """The `said` and `ceiling` of its `Chances`, from which later decisions adjust its probability."""

    def to_dict(self) -> dict[str, Any]:
        result = {name: getattr(self, name) for name in ("head", "relation", "tail", "probability", "score")}
        result.update(evidence=[each.to_dict() for each in self.evidence], known=self.known)
        result.update(
            {
                name: value
                for name in ("names", "no_probability", "rejected", "why")
                if (value := getattr(self, name))
            }
        )
        if self.weight is not None:
            result["weight"] = self.weight
        if self.instead is not None:
            result["instead"] = [answer.to_dict() for answer in self.instead]
        return result

    def shown(self, label: str) -> str:
        return with_name(self.short.get(label, label), self.names.get(label))

    def fact(self) -> str:
        return " ".join(map(self.shown, (self.head, self.relation, self.tail)))

    def reasons(self) -> list[tuple[str, str]]:
        """Each rule with its confidence, and its facts, as text."""
        return [(rule, "; ".join(facts)) for rule, *facts in map(self._lines, self.evidence)]

    def _lines(self, evidence: Evidence) -> list[str]:
        rule, *facts = evidence.lines(self.shown)
        for iri in sorted(self.short, key=len, reverse=True):
            rule = rule.replace(iri, printable(self.short[iri]))
        return [rule, *facts]

    def cells(self, *, named: bool, separator: str = " | ") -> list[Cell]:
        fact = self.head, self.relation, self.tail
        evidence = separator.join(map(_in_a_line, self.reasons())) or _NO_RULE
        names = (self.names.get(label, "") for label in fact if named)
        cells: list[Cell] = [
            *fact,
            self.score,
            evidence,
            *names,
            "" if self.probability is None else self.probability,
        ]
        if self.instead is not None:
            cells += [
                separator.join(f"{each.chance()} {each.fact()}" for each in self.instead),
                self.why or "",
            ]
        return cells

    def chance(self) -> str:
        return "    ?" if self.probability is None else f"{self.probability:.3f}"

    def __str__(self) -> str:
        weight = "" if self.weight is None else f", weight {self.weight:g}"
        marks = "  [known]" * (self.known and self.instead is None) + "  [rejected as false]" * self.rejected
        marks += f"  (score {self.score:z.3f}{weight})"
        lines = [f"{self.chance()}  {self.fact()}{marks}", *[f"{'':9}suspect: {self.why}"] * bool(self.why)]
        for rule, *facts in map(self._lines, self.evidence) if self.evidence else [[_NO_RULE]]:
            lines += [f"{'':9}{rule}", *(f"{'':14}{line}" for line in facts)]
        for answer in self.instead or ():
            lines.append(f"{'':9}instead: {answer.chance()}  {answer.fact()}")
            lines += [f"{'':14}{_in_a_line(reason)}" for reason in answer.reasons()[:1]]
        return "\n".join(map(printable, lines))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Coverage:
    """How much of the possible facts a search for missing ones looked at."""

    budget: int
    candidates: int
    """Facts that were scored in full."""
    rules_walked: int
    """Rules that were grounded completely."""
    rules: int
    pairs_scored: int
    """Pairs of a query and an answer that the embedding scored."""
    pairs: int

    def __str__(self) -> str:
        return (
            f"judged {self.candidates:,} candidates (--budget={self.budget}), proposed by "
            f"{self.rules_walked:,} of {self.rules:,} rules, by the embedding among the likeliest "
            f"{self.pairs_scored:,} of {self.pairs:,} pairs of a query and an answer, and by any text"
        )


class Answers(list[Answer]):
    """A list of `Answer`s, best first, with `notes` on the whole list and, from `missing`, its `coverage`."""

    def __init__(
        self, answers: Iterable[Answer] = (), *, coverage: Coverage | None = None, remarks: Iterable[str] = ()
    ) -> None:
        super().__init__(answers)
        self.coverage, self._remarks = coverage, list(filter(None, remarks))

    def likeliest(self, top: int) -> "Answers":
        chances, scores = np.array([(a.probability, a.score) for a in self], float).reshape(-1, 2).T
        return self._with(self[index] for index in likeliest_first(chances, scores)[:top])

    def _with(self, answers: Iterable[Answer]) -> "Answers":
        return Answers(answers, coverage=self.coverage, remarks=self._remarks)

    def at_least(self, probability: float) -> "Answers":
        """The answers that are known to be this likely."""
        kept = self._with(a for a in self if a.probability is not None and a.probability >= probability)
        if self and not kept:
            best = max(self, key=lambda answer: answer.probability or 0)
            remark = (
                f"nothing is likely: no answer reaches a probability of {probability:g}; the likeliest is "
                f"{best.fact()}, at {best.chance()}"
            )
            if best.no_probability:
                remark = f"no answer has a probability to cut by: {best.no_probability}"
            kept._remarks.insert(0, remark)
        return kept

    @property
    def notes(self) -> list[str]:
        """What a reader should know of the list as a whole."""
        notes = [f"no probability: {why}" for why in dict.fromkeys(a.no_probability for a in self) if why]
        suggested = len(self) > 1 and self[0].instead is None
        if suggested and not notes and all((answer.probability or 0) < _UNLIKELY for answer in self):
            notes.append(f"nothing is likely: every answer has a probability under {_UNLIKELY}")
        return [*notes, *self._remarks]

    def to_dict(self) -> dict[str, Any]:
        """What the commands print with `--json`."""
        coverage = self.coverage and dataclasses.asdict(self.coverage)
        more = {name: value for name, value in (("notes", self.notes), ("coverage", coverage)) if value}
        return {"answers": [answer.to_dict() for answer in self], **more}

    def table(self, separator: str = " | ") -> Table:
        """For files, whose readers may count on the places of the older columns."""
        named, audited = any(answer.names for answer in self), any(a.instead is not None for a in self)
        header = (*COLUMNS, *NAME_COLUMNS * named, "probability", *("instead", "why") * audited)
        return Table(header, [answer.cells(named=named, separator=separator) for answer in self])

    def __repr__(self) -> str:
        return "\n".join([*map(str, self), *map(printable, self.notes)]) or "no answers"

    def _repr_html_(self) -> str:
        table = self.table("\n")
        first = table.header.index("probability")
        header, *rows = ([row[first], *row[:first], *row[first + 1 :]] for row in (table.header, *table.rows))
        return Table(list(map(str, header)), rows, "; ".join(self.notes)).html()


def adjusted(answers: Answers, adjustment: Adjustment | None, graph: Graph) -> Answers:
    """The answers, in the same order, as they would be under other decisions than their run's."""
    if adjustment is None or not answers:
        return answers
    chances = Chances(*np.array([(a.probability, *a._unadjusted) for a in answers], float).T)
    values = chances.adjusted(adjustment, np.array([graph.relation_ids[a.relation] for a in answers])).value
    return answers._with(
        answer if answer.probability is None else dataclasses.replace(answer, probability=value)
        for answer, value in zip(answers, values.tolist(), strict=True)
    )


def likeliest_first(chances: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """By probability, and by score where that is equal. A fact without one comes just before those of 0."""
    return np.lexsort((-scores, -np.nan_to_num(chances, nan=np.finfo(float).tiny)))
