"""The rules that a user brings: files, text and ontologies, matched to the graph."""

import collections
import dataclasses
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from injex_jax.base.errors import InjexError
from injex_jax.base.paths import local_path
from injex_jax.graph.annotations import Annotations
from injex_jax.graph.graph import Graph
from injex_jax.io.rdf.ontology import is_rdf, read_axioms
from injex_jax.io.rules.binding import BoundRules, bind_axioms, bind_exclusions, bind_rules
from injex_jax.io.rules.files import RuleFile, read_rules
from injex_jax.rules.clause import Clause
from injex_jax.rules.constant_rule import ConstantTable
from injex_jax.rules.rule import Rule, RuleTable

RuleSource = str | os.PathLike[str] | Iterable[str | os.PathLike[str] | Rule]

_WORDS = ("mine", "none")


class RuleSources(NamedTuple):
    """What `--rules` asks for."""

    mine: bool = False
    files: tuple[Path, ...] = ()
    text: tuple[Any, ...] | None = None
    """Lines and `Rule`s."""
    none: bool = False

    @classmethod
    def of(cls, rules: RuleSource) -> "RuleSources":
        """In a list, a string is a file if there is one of that name, and otherwise a rule."""
        if isinstance(rules, str) and rules not in _WORDS and not _is_file(rules):
            read_rules(rules)  # It says what is wrong: a missing file, or a rule outside a list.
        alone = isinstance(rules, str | os.PathLike)
        if not alone and not isinstance(rules, Iterable):
            raise InjexError(f"cannot read rules from {rules!r}; give a path or a list of rules")
        words, files, text = set(), [], []
        for item in [rules] if alone else rules:  # type: ignore[union-attr]
            if isinstance(item, str) and item in _WORDS:
                words.add(item)
            elif isinstance(item, os.PathLike) or (isinstance(item, str) and _is_file(item)):
                files.append(local_path(item, "rules"))
            else:
                text.append(item)
        if "none" in words and (len(words) > 1 or files or text):
            raise InjexError("--rules=none cannot stand beside other --rules; leave one out")
        lines = tuple(text) if text or not (words or files) else None
        return cls("mine" in words, tuple(files), lines, "none" in words)

    @property
    def given(self) -> bool:
        return bool(self.files) or self.text is not None


def _is_file(text: str) -> bool:
    path = os.path.expanduser(text)  # noqa: PTH111  (pathlib raises on an unknown user, and on long text)
    return os.path.exists(path) and not os.path.isdir(path)  # noqa: PTH110, PTH112


@dataclasses.dataclass(frozen=True)
class Given:
    graph: Graph
    """With the relations that only the rules define."""
    table: RuleTable
    constants: ConstantTable
    clauses: tuple[Clause, ...]
    read: int
    skipped: dict[str, int]

    def __len__(self) -> int:
        return len(self.table) + len(self.constants) + len(self.clauses)

    @property
    def heads(self) -> list[int]:
        """The relations that the rules derive."""
        stacked = np.concatenate([self.table.heads, self.constants.heads]) >> 1
        return [
            *stacked.tolist(),
            *(self.graph.relation_ids[each.relation] for each in self.clauses if each.relation),
        ]


def read_given(
    graph: Graph, sources: RuleSources, notes: Annotations, rule_types: str, min_confidence: float
) -> Given:
    """The rules of all sources, and the axioms in `notes`. Each may build on the others' heads."""
    ontologies = {str(path): read_axioms(path) for path in sources.files if is_rdf(path)}
    files = [read_rules(path) for path in sources.files if str(path) not in ontologies]
    files += [] if sources.text is None else [read_rules(sources.text)]
    stated = [
        *(() if sources.none else notes.axioms),
        *(a for each in ontologies.values() for a in each.axioms),
    ]
    parts: list[BoundRules] = []
    if stated or ontologies:
        name = ", ".join(ontologies) or "the data"
        unexpressed = _added(o.skipped for o in ontologies.values())
        parts.append(bind_axioms(stated, graph.relations, name, unexpressed))
        graph = dataclasses.replace(graph, relations=graph.relations + parts[-1].new_relations)
    if files:
        parts.append(bind_rules(_joined(files), graph.relations, graph.entities, notes))
        graph = dataclasses.replace(graph, relations=graph.relations + parts[-1].new_relations)
    table = RuleTable.join(RuleTable.empty(), *(part.table for part in parts))
    constants = ConstantTable.join(ConstantTable.empty(), *(part.constants for part in parts))
    (table, dropped), (constants, also) = (
        admitted(t, rule_types, min_confidence) for t in (table, constants)
    )
    exclusions = [
        *(() if sources.none else notes.exclusions),
        *(e for o in ontologies.values() for e in o.exclusions),
    ]
    of_ontologies = bind_exclusions(exclusions, graph.relations, notes)
    clauses = [clause for part in parts for clause in part.clauses]
    kept = [clause for clause in clauses if clause.applied_confidence >= min_confidence]
    unwanted = {f"below --min_confidence={min_confidence:g}": len(clauses) - len(kept)}
    skipped = _added([*(part.skipped for part in parts), dropped, also, unwanted])
    read = sum(part.read for part in parts) + len(of_ontologies)
    tables = _both_ways(table, constants, graph.undirected_ids)
    given = Given(graph, *tables, (*of_ontologies, *kept), read, skipped)
    if sources.given and not given:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in skipped.items()) or "none was found"
        raise InjexError(
            f"no rule is left: {given.read:,} read, {sum(skipped.values()):,} skipped ({reasons})"
        )
    return given


def _both_ways(
    table: RuleTable, constants: ConstantTable, undirected: list[int]
) -> tuple[RuleTable, ConstantTable]:
    """What a rule derives for an undirected relation holds from Y to X as well."""
    chains = table[np.isin(table.heads >> 1, undirected)]
    named = constants[np.isin(constants.heads >> 1, undirected)]
    chains = dataclasses.replace(chains.mirrored(), heads=chains.heads)
    named = dataclasses.replace(named, heads=named.heads ^ 1)
    return RuleTable.join(table, chains), ConstantTable.join(constants, named)


def admitted(table: Any, rule_types: str, min_confidence: float) -> tuple[Any, dict[str, int]]:
    """The rules of a table of either kind that the settings admit, and why the others are not."""
    wrong_type = {"all": table.lengths < 0, "hierarchy": table.lengths > 1, "composition": table.lengths == 1}
    unwanted = wrong_type[rule_types]
    weak = (table.applied_confidence < min_confidence) & ~unwanted
    reasons = {f"not --rule_types={rule_types}": unwanted, f"below --min_confidence={min_confidence:g}": weak}
    return table[~(unwanted | weak)], {r: int(np.sum(mask)) for r, mask in reasons.items() if np.any(mask)}


def _joined(files: Sequence[RuleFile]) -> RuleFile:
    return RuleFile(
        [rule for file in files for rule in file.rules],
        _added(file.skipped for file in files),
        " and ".join(file.name for file in files),
        constants=[rule for file in files for rule in file.constants],
        clauses=[rule for file in files for rule in file.clauses],
    )


def _added(counts: Iterable[dict[str, int]]) -> dict[str, int]:
    return dict(sum(map(collections.Counter, counts), collections.Counter[str]()))
