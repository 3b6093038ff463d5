"""Matches rules' names to a graph's labels, and says what was left out."""

import collections
import dataclasses
import logging
from collections.abc import Container, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TypeVar

from injex_jax.base.errors import InjexError, nearest, shown
from injex_jax.graph.annotations import Axiom
from injex_jax.io.rules.files import RuleFile
from injex_jax.io.rules.spelling import Speller, iri_labels
from injex_jax.rules.constant_rule import AnyRule, ConstantRule, ConstantTable
from injex_jax.rules.rule import Atom, Rule, RuleTable

_LOG = logging.getLogger(__name__)

_MOST_NAMED = 10

REPEAT = "repeats another rule"
TAUTOLOGY = "body is its own head"
UNKNOWN_BODY = "body has an unknown relation"
UNKNOWN_ENTITY = "names an unknown entity"
UNREACHED = "axiom reaches none of the graph's relations"

_Kind = TypeVar("_Kind", Rule, ConstantRule)
_Names = collections.Counter[str]


@dataclasses.dataclass(frozen=True, eq=False)
class BoundRules:
    table: RuleTable
    new_relations: tuple[str, ...]
    """Heads that the graph lacks, sorted. Their ids follow those of the graph's relations."""
    read: int
    """Rules in the source, skipped ones included."""
    skipped: dict[str, int]
    constants: ConstantTable = dataclasses.field(default_factory=ConstantTable.empty)


def bind_rules(file: RuleFile, relations: Sequence[str], entities: Sequence[str] = ()) -> BoundRules:
    """The usable rules over ids. Of rules that repeat each other, the most confident stays."""
    skipped, relation = collections.Counter(file.skipped), Speller(relations)
    entity_ids = {label: index for index, label in enumerate(entities if file.constants else ())}
    entity = Speller(entity_ids)
    chains = _distinct((_respelled(rule, relation) for rule in file.rules), skipped)
    constants = _distinct((_respelled_constants(rule, relation, entity) for rule in file.constants), skipped)
    defined, unknown, strangers = _defined(chains, relations), _Names(), _Names()
    chains = [rule for rule in chains if _all_in(defined, dict(rule.body), unknown, skipped, UNKNOWN_BODY)]
    stated = set(relations)  # Rules with constants read stated facts only.
    constants = [
        rule
        for rule in constants
        if _all_in(stated, dict(rule.body), unknown, skipped, UNKNOWN_BODY)
        and _all_in(entity_ids, [rule.constant, rule.end], strangers, skipped, UNKNOWN_ENTITY)
    ]
    if not chains and not constants:
        reasons = [f"{count:,} skipped: {reason}" for reason, count in skipped.items()] or ["it holds none"]
        for names, labels in (unknown, relations), (strangers, entities):
            reasons += [f"the graph has no {_with_nearest(name, labels)}" for name, _ in names.most_common(3)]
        raise InjexError(f"no usable rule in {file.name}; {'; '.join(reasons)}")
    new = tuple(sorted(defined.union(rule.head.relation for rule in constants) - stated))
    _announce_unknown(file.name, unknown, relations, "relations that bodies use")
    _announce_unknown(file.name, strangers, entities, "entities that rules name")
    _announce_new(file.name, new, relations)
    ids = {name: index for index, name in enumerate([*relations, *new])}
    read = len(file.rules) + len(file.constants) + sum(file.skipped.values())
    table = RuleTable.from_rules(chains, ids)
    return BoundRules(table, new, read, dict(skipped), ConstantTable.from_rules(constants, ids, entity_ids))


def bind_axioms(
    axioms: Iterable[Axiom],
    relations: Sequence[str],
    name: str,
    skipped: Mapping[str, int] = MappingProxyType({}),
) -> BoundRules:
    """The axioms that can derive something from the graph's relations, as rules with OWL's meaning.

    `skipped` counts the axioms of the source `name` that were left out before. The table may be empty.
    """
    axioms, left_out = list(axioms), collections.Counter(skipped)
    label = iri_labels({iri for head, body in axioms for iri in (head, *dict(body))}, relations)
    rules = _distinct(
        (Rule(label[head], tuple(Atom(label[iri], back) for iri, back in body)) for head, body in axioms),
        left_out,
    )
    defined = _defined(rules, relations)
    rules = [rule for rule in rules if _all_in(defined, dict(rule.body), _Names(), left_out, UNREACHED)]
    if new := tuple(sorted(defined.difference(relations))):
        named = ", ".join(shown(each, 200) for each in new[:_MOST_NAMED]) + ", ..." * (len(new) > _MOST_NAMED)
        _LOG.info("%s: the axioms define relations without facts (%d): %s", name, len(new), named)
    ids = {relation: index for index, relation in enumerate([*relations, *new])}
    table = RuleTable.from_rules(rules, ids, may_repeat=True)
    return BoundRules(table, new, len(axioms) + sum(skipped.values()), dict(left_out))


def _respelled(rule: Rule, relation: Speller) -> Rule:
    if not relation(rule.head):
        raise InjexError(f"the head of {shown(rule)} has no name")
    if relation(rule.head) == rule.head and all(relation(name) == name for name, _ in rule.body):
        return rule
    return dataclasses.replace(rule, head=relation(rule.head), body=tuple(map(relation.atom, rule.body)))


def _respelled_constants(rule: ConstantRule, relation: Speller, entity: Speller) -> ConstantRule:
    head, *body = map(relation.atom, (rule.head, *rule.body))
    if not head.relation:
        raise InjexError(f"the head of {shown(rule)} has no name")
    end = None if rule.end is None else entity(rule.end)
    return dataclasses.replace(rule, head=head, constant=entity(rule.constant), body=tuple(body), end=end)


def _distinct(rules: Iterable[_Kind], skipped: _Names) -> list[_Kind]:
    """The rules less tautologies and repeats, which are counted in `skipped`."""
    best: dict[tuple[object, ...], _Kind] = {}
    for rule in rules:
        head, body = _sides(rule)
        if head == body:
            skipped[TAUTOLOGY] += 1
            continue
        if (head, body) in best:
            skipped[REPEAT] += 1
        if (head, body) not in best or rule.confidence > best[head, body].confidence:
            best[head, body] = rule
    return list(best.values())


def _sides(rule: AnyRule) -> tuple[tuple[object, ...], tuple[object, ...]]:
    """The head and the body, each as its atoms and the constant that it ends in."""
    if isinstance(rule, Rule):
        return (Atom(rule.head), None), (*rule.body, None)
    return (rule.head, rule.constant), (*rule.body, rule.end)


def _all_in(
    known: Container[str], names: Iterable[str | None], unknown: _Names, skipped: _Names, reason: str
) -> bool:
    """Whether a rule's names are known. If not, counts it in `skipped`, and in `unknown` under each."""
    if missing := [name for name in names if name is not None and name not in known]:
        unknown.update(dict.fromkeys(missing, 1))
        skipped[reason] += 1
    return not missing


def _defined(rules: Iterable[Rule], relations: Sequence[str]) -> set[str]:
    """The graph's relations, and every head that rules lead to from them in any number of steps."""
    defined = set(relations)
    waiting: dict[str, list[Rule]] = collections.defaultdict(list)
    ready = [rule for rule in rules if rule.head not in defined]
    while ready:
        rule = ready.pop()
        missing = next((name for name, _ in rule.body if name not in defined), None)
        if missing is None:
            defined.add(rule.head)
            ready += waiting.pop(rule.head, [])
        else:
            waiting[missing].append(rule)
    return defined


def _with_nearest(name: str, labels: Sequence[str]) -> str:
    return shown(name, 200) + "".join(
        f" (nearest: {shown(other, 200)})" for other in nearest(name, labels, 1)
    )


def _announce_unknown(source: str, unknown: _Names, labels: Sequence[str], kind: str) -> None:
    for name, count in unknown.most_common(_MOST_NAMED):
        rules = "1 rule that uses" if count == 1 else f"{count:,} rules that use"
        _LOG.warning("%s: skipped %s %s, which the graph lacks", source, rules, _with_nearest(name, labels))
    if len(unknown) > _MOST_NAMED:
        _LOG.warning("%s: the graph lacks %d more %s", source, len(unknown) - _MOST_NAMED, kind)


def _announce_new(source: str, new: Sequence[str], relations: Sequence[str]) -> None:
    for name in new[:_MOST_NAMED]:
        _LOG.warning("%s: the head %s is a new, zero-shot relation", source, _with_nearest(name, relations))
    if len(new) > _MOST_NAMED:
        _LOG.warning("%s: %d more heads are new, zero-shot relations", source, len(new) - _MOST_NAMED)
