"""Matches rules' names to a graph's labels, and says what was left out."""

import collections
import dataclasses
import logging
from collections.abc import Container, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TypeVar

from injex_jax.base.errors import InjexError, nearest, shown
from injex_jax.graph.annotations import Annotations, Axiom, Exclusion
from injex_jax.io.rules.clause_binding import Vocabulary, names_in
from injex_jax.io.rules.files import RuleFile
from injex_jax.io.rules.spelling import Speller, iri_labels
from injex_jax.rules.clause import Clause, Literal, Variable, exclusion
from injex_jax.rules.constant_rule import AnyRule, ConstantRule, ConstantTable
from injex_jax.rules.rule import Atom, Rule, RuleTable

_LOG = logging.getLogger(__name__)

_MOST_NAMED = 10

REPEAT = "repeats another rule"
TAUTOLOGY = "body is its own head"
UNKNOWN_BODY = "body has an unknown relation"
UNKNOWN_ENTITY = "names an unknown entity"
UNKNOWN_TYPE, UNKNOWN_ATTRIBUTE = "names an unknown type", "names an unknown attribute"
UNREACHED = "axiom reaches none of the graph's relations"

_Kind = TypeVar("_Kind", Rule, ConstantRule, Clause)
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
    clauses: tuple[Clause, ...] = ()


def bind_rules(
    file: RuleFile, relations: Sequence[str], entities: Sequence[str] = (), notes: Annotations | None = None
) -> BoundRules:
    """The usable rules over ids. Of rules that repeat each other, the most confident stays."""
    skipped, relation, notes = collections.Counter(file.skipped), Speller(relations), notes or Annotations()
    entity_ids = {label: index for index, label in enumerate(entities if file.constants else ())}
    entity, words = (
        Speller(entity_ids),
        Vocabulary(relation, set(relations), entities if file.clauses else (), notes),
    )
    chains = _distinct((_respelled(rule, relation) for rule in file.rules), skipped)
    constants = _distinct((_respelled_constants(rule, relation, entity) for rule in file.constants), skipped)
    clauses = _distinct(map(words.respelled, file.clauses), skipped)
    unknown, strangers, lacking = _Names(), _Names(), _Names()
    constants = [
        r for r in constants if _all_in(entity_ids, [r.constant, r.end], strangers, skipped, UNKNOWN_ENTITY)
    ]
    types = words.types.union(names_in(filter(None, (clause.head for clause in clauses)), 1))
    clauses = [
        clause
        for clause in clauses
        if _all_in(
            words.entities,
            (t for t in clause.terms() if isinstance(t, str)),
            strangers,
            skipped,
            UNKNOWN_ENTITY,
        )
        and _all_in(types, names_in(clause.body, 1), lacking, skipped, UNKNOWN_TYPE)
        and _all_in((), words.unknown_attributes(clause), lacking, skipped, UNKNOWN_ATTRIBUTE)
    ]
    stated, defined = set(relations), _defined([*chains, *constants, *clauses], relations)

    def usable(rule: AnyRule | Clause) -> bool:
        """A rule with counts reads stated facts only, though a chain of them may still be injected."""
        known = stated if rule.support is not None and not isinstance(rule, Rule) else defined
        return _all_in(known, _head_and_body(rule)[1], unknown, skipped, UNKNOWN_BODY)

    chains, constants, clauses = (
        list(filter(usable, chains)),
        list(filter(usable, constants)),
        list(filter(usable, clauses)),
    )
    others = [*types, *notes.attributes]
    if not chains and not constants and not clauses:
        reasons = [f"{count:,} skipped: {reason}" for reason, count in skipped.items()] or ["it holds none"]
        for names, labels in (unknown, relations), (strangers, entities), (lacking, others):
            reasons += [f"the graph has no {_with_nearest(name, labels)}" for name, _ in names.most_common(3)]
        raise InjexError(f"no usable rule in {file.name}; {'; '.join(reasons)}")
    new = tuple(sorted(defined - stated))
    _announce_unknown(file.name, unknown, relations, "relations that bodies use")
    _announce_unknown(file.name, strangers, entities, "entities that rules name")
    _announce_unknown(file.name, lacking, others, "types and attributes that rules use")
    _announce_new(file.name, new, relations)
    ids = {name: index for index, name in enumerate([*relations, *new])}
    read = len(file.rules) + len(file.constants) + len(file.clauses) + sum(file.skipped.values())
    tables = RuleTable.from_rules(chains, ids), ConstantTable.from_rules(constants, ids, entity_ids)
    return BoundRules(tables[0], new, read, dict(skipped), tables[1], tuple(clauses))


def bind_exclusions(
    exclusions: Sequence[Exclusion], relations: Sequence[str], notes: Annotations
) -> tuple[Clause, ...]:
    """The constraints of an ontology that can apply to the graph, and the subclass axioms that they need."""
    of_types = [each for each in exclusions if each[0] in ("disjoint types", "subclass")]
    others = [each for each in exclusions if each[0] not in ("disjoint types", "subclass")]
    relation = iri_labels({name for _, *names in others for name in names}, relations)
    labelled = [(kind, *map(relation.__getitem__, names)) for kind, *names in others]
    clauses = [exclusion(*each) for each in labelled if set(each[1:]) <= set(relations)]
    types = {name for each in notes.types.values() for name in each}
    label = iri_labels({name for _, *names in of_types for name in names}, sorted(types))
    pairs = [(kind, label[first], label[second]) for kind, first, second in of_types]
    while more := {upper for kind, lower, upper in pairs if kind == "subclass" and lower in types} - types:
        types |= more
    disjoint = [each for each in pairs if each[0] != "subclass" and set(each[1:]) <= types]
    needed, x = {name for each in disjoint for name in each[1:]}, (Variable("X"),)
    below = [(lower, upper) for kind, lower, upper in pairs if kind == "subclass" and lower in types]
    while more := {lower for lower, upper in below if upper in needed} - needed:
        needed |= more
    rules = [Clause(Literal(upper, x), (Literal(lower, x),)) for lower, upper in below if upper in needed]
    return (*clauses, *(exclusion(*each) for each in disjoint), *rules)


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


def _sides(rule: AnyRule | Clause) -> tuple[tuple[object, ...], tuple[object, ...]]:
    """The head and the body, each as its atoms and the constant that it ends in."""
    if isinstance(rule, Clause):
        return (rule.head,), (*rule.body, *rule.tests)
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


def _head_and_body(rule: AnyRule | Clause) -> tuple[str | None, list[str]]:
    """As relations."""
    if isinstance(rule, Clause):
        return rule.relation, names_in(rule.body, 2)
    return rule.head if isinstance(rule, Rule) else rule.head.relation, [name for name, _ in rule.body]


def _defined(rules: Iterable[AnyRule | Clause], relations: Sequence[str]) -> set[str]:
    """The graph's relations, and every head that rules lead to from them in any number of steps."""
    defined = set(relations)
    waiting: dict[str, list[tuple[str, list[str]]]] = collections.defaultdict(list)
    ready = [(head, body) for head, body in map(_head_and_body, rules) if head and head not in defined]
    while ready:
        head, body = ready.pop()
        missing = next((name for name in body if name not in defined), None)
        if missing is None:
            defined.add(head)
            ready += waiting.pop(head, [])
        else:
            waiting[missing].append((head, body))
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
