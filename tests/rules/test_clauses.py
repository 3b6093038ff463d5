"""Rules of any shape, and constraints: their text, and what they derive against SQLite."""

import json
import sqlite3

import numpy as np
import pytest

from injex_jax import Graph, InjexError
from injex_jax.graph.adjacency import Adjacency
from injex_jax.graph.annotations import Annotations, Attribute
from injex_jax.io.rules.files import read_rules
from injex_jax.rules.clause import Clause, Literal, Variable
from injex_jax.rules.constant_rule import ConstantRule
from injex_jax.rules.grounding import joins
from injex_jax.rules.grounding.constraints import Constraints
from injex_jax.rules.grounding.derivation import Derivations
from injex_jax.rules.grounding.joins import Clauses
from injex_jax.rules.grounding.program import Program
from injex_jax.rules.layers import all_clauses, path_of
from injex_jax.rules.mining.constraints import mine_constraints
from injex_jax.rules.rule import Rule
from injex_jax.rules.syntax import format_rule
from injex_jax.run.stages.given_rules import RuleSources, read_given


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("mother(X,Y) <= parent(X,Y), gender(X,female)", None),
        ("false <= born_in(X,A), born_in(X,B)", None),
        ("false <= r(X,X)", None),
        ('old(X) <= Person(X), born(X) <= 1950, land(X) != "NO"', None),
        ("older(X,Y) <= knows(X,Y), born(X) < born(Y)", None),
        ('h(X,Y) <= a(X,Y), b(X,"Rome"), b(Y,"Rome")', None),
        (
            "mother(Mum,Child) :- parent(Mum,Child), gender(Mum,female).",
            "mother(X,Y) <= parent(X,Y), gender(X,female)",
        ),
        ("h(X,Y) <= a(X,Y), b(X,Q30), b(Y,Q30)", 'h(X,Y) <= a(X,Y), b(X,"Q30"), b(Y,"Q30")'),
        ("h(X,Y) <= a(X,Y), b(X,_), b(Y,_)", "h(X,Y) <= a(X,Y), b(X,A), b(Y,B)"),
        (":- r(X,Y), r(Y,X).", "false <= r(X,Y), r(Y,X)"),
        ("r(X,Y) and age(X)>=age(Y) -> false", "false <= r(X,Y), age(X) >= age(Y)"),
        ("false <= Person(X), born(X) > 2030-01-01", 'false <= Person(X), born(X) > "2030-01-01"'),
        (
            "?a  parent  ?b  ?a  gender  <female>   => ?a  mother  ?b",
            "mother(X,Y) <= parent(X,Y), gender(X,<female>)",
        ),
    ],
)
def test_a_clause_is_read_written_and_stored(text, meaning):
    (clause,) = read_rules([text]).clauses
    assert format_rule(clause) == (meaning or text)
    assert read_rules([format_rule(clause)]).clauses == [clause]
    assert Clause.from_json(json.loads(json.dumps(clause.to_json()))) == clause


@pytest.mark.parametrize("text", ["h(X,Y) <= a(X,A), T(A)", "h(X,Y) <= a(X,Y), age(Z) > 3"])
def test_an_unbound_variable_is_a_reason_to_skip(text):
    (reason,) = read_rules([text]).skipped
    assert "no atom of its body binds" in reason


ENTITIES, RELATIONS = tuple(f"e{number:02}" for number in range(9)), ("p", "q", "r", "s")


def random_graph(random):
    facts = np.unique(random.integers([9, 3, 9], size=(34, 3)), axis=0).astype(np.int32)
    facts = np.vstack([facts[facts[:, 0] != facts[:, 2]], [[0, 3, 1]]]).astype(np.int32)
    types = {label: (f"T{index % 2}",) for index, label in enumerate(ENTITIES[:7])}
    ages = Attribute("number", {label: float(random.integers(5)) for label in ENTITIES[1:]})
    notes = Annotations(types=types, attributes={"age": ages})
    return Graph(ENTITIES, RELATIONS, facts, facts[:0], facts[:0], annotations=notes)


def random_rule(random, constraint):
    def term():
        return random.choice(["X", "Y", "X", "Y", "A", "A", "B", f'"{random.choice(ENTITIES)}"'])

    pairs = [("X", "Y")] if random.random() < 0.4 else [("X", "A"), ("A", "Y")]
    pairs += [(term(), term()) for _ in range(random.integers(3) * (random.random() < 0.7))]
    atoms = [f"{random.choice(RELATIONS)}({','.join(random.permutation(pair))})" for pair in pairs]
    atoms += [f"T{random.integers(2)}({random.choice(['X', 'Y'])})"] * (random.random() < 0.25)
    atoms += [f"age(X) {random.choice(['<', '>=', '!='])} {random.choice(['age(Y)', '2'])}"] * (
        random.random() < 0.25
    )
    if constraint:
        return f"false <= {', '.join(atoms)}"
    head = random.choice(["{}(X,Y)"] * 6 + ['{}(X,"e03")', "T1(Y)"]).format(random.choice(RELATIONS[1:]))
    return f"{random.choice([1, 1, 0.5, 0.75])} {head} <= {', '.join(atoms)}"


class Oracle:
    """The closure by SQL, from the rules' text alone."""

    def __init__(self, graph, texts):
        self.db, notes, read = sqlite3.connect(":memory:"), graph.annotations, read_rules(texts)
        self.clauses = [
            Clause.of(r) if isinstance(r, Rule | ConstantRule) else r
            for r in (*read.rules, *read.constants, *read.clauses)
        ]
        self.db.executescript("create table f(h, r, t, c, primary key (h, r, t)); create table age(e, v)")
        typed = [(label, names[0], "") for label, names in notes.types.items()]
        self.db.executemany("insert into f values (?, ?, ?, 1)", [*graph.triples(graph.train), *typed])
        self.db.executemany("insert into age values (?, ?)", notes.attributes["age"].values.items())
        before = None
        while before != (before := self.facts()):
            for clause in (each for each in self.clauses if each.head):
                for binding, confidence, _ in self.groundings(clause):
                    head, *tail = (binding.get(term, term) for term in clause.head.terms)
                    fact = head, clause.head.name, *(tail or [""]), confidence * clause.confidence
                    self.db.execute(
                        "insert into f values (?, ?, ?, ?) on conflict do update set c = max(c, excluded.c)",
                        fact,
                    )

    def facts(self):
        return {(h, r, t): c for h, r, t, c in self.db.execute("select * from f where t != ''")}

    def groundings(self, clause):
        place, where = {term: f"'{term}'" for term in clause.terms() if isinstance(term, str)}, []
        for index, atom in enumerate(clause.body):
            where.append(f"a{index}.r = '{atom.name}'")
            for column, term in zip("ht", atom.terms, strict=False):
                where.append(f"a{index}.{column} = {place.setdefault(term, f'a{index}.{column}')}")
        where += [f"{place[a]} != {place[b]}" for a in place for b in place if a != b]

        def side(each):
            return (
                f"(select v from age where e = {place[each.terms[0]]})" if isinstance(each, Literal) else each
            )

        where += [f"{side(left)} {operator} {side(right)}" for left, operator, right in clause.tests]
        atoms = [f"a{index}" for index in range(len(clause.body))]
        product = " * ".join(f"{atom}.c" for atom in atoms)
        query = f"select {product}, {', '.join(place.values())} from f {', f '.join(atoms)}"
        for confidence, *values in self.db.execute(f"{query} where {' and '.join(where)}").fetchall():
            binding = dict(zip(place, values, strict=True))
            used = {
                (binding[a.terms[0]], a.name, binding[a.terms[1]]) for a in clause.body if len(a.terms) == 2
            }
            yield binding, confidence, used

    def violations(self):
        constraints = [each for each in self.clauses if not each.head]
        return [
            used for each in constraints for _, confidence, used in self.groundings(each) if confidence == 1
        ]


def program_of(graph, texts):
    given = read_given(graph, RuleSources(text=tuple(texts)), graph.annotations, "all", 0)
    adjacency = Adjacency.of(graph.train, len(graph.entities))
    clauses = Clauses(
        all_clauses(given.clauses, given.table, given.constants, given.graph), given.graph, graph.annotations
    )
    return Program(adjacency, clauses, Derivations(adjacency, given.table))


def random_program(seed):
    """Each head has a clause that never fires, so that the program answers for all."""
    random = np.random.default_rng(seed)
    graph, texts = random_graph(random), [random_rule(random, index >= 5) for index in range(7)]
    texts += [f"{name}(X,Y) <= p(X,Y), age(X) > 9" for name in RELATIONS]
    texts = [text for text in texts if not read_rules([text]).constants] + ['q(X,"e03") <= r(X,"e01")']
    return graph, program_of(graph, texts), Oracle(graph, texts)


@pytest.mark.parametrize("seed", range(12))
def test_derived_facts_and_their_derivations_equal_sqlites(seed):
    graph, program, oracle = random_program(seed)
    stated = set(graph.triples(graph.train))
    expected = {fact: confidence for fact, confidence in oracle.facts().items() if fact not in stated}
    facts, confidence = program.facts(range(4), 1000)
    assert dict(zip(graph.triples(facts), confidence, strict=True)) == pytest.approx(expected)

    tails, rows = np.divmod(np.arange(36), 4)
    query, heads, confidence = program.answers(tails, 2 * rows + 1)
    found = graph.triples(np.column_stack([heads, rows[query], tails[query]]))
    assert dict(zip(found, confidence, strict=True)) == pytest.approx(expected)

    for head, relation, tail in facts[::7].tolist():
        for steps in program.derivations(head, 2 * relation, tail):
            known = set(map(tuple, graph.train.tolist()))
            for step in steps:
                assert known.issuperset(step.body)
                known.add(step.fact)
            assert steps[-1].fact == (head, relation, tail)


@pytest.mark.parametrize("seed", range(12))
def test_violations_equal_sqlites(seed):
    graph, program, oracle = random_program(seed)
    constraints, stated = Constraints(program), set(graph.triples(graph.train))
    found = {frozenset(graph.triples(np.array(each.facts))) for each in constraints.violations(10**6)}
    expected = oracle.violations()
    assert bool(found) == bool(expected)
    assert all(facts <= stated for facts in found)
    assert all(any(used <= facts for facts in found) for used in expected if used <= stated)

    candidates, broken = np.random.default_rng(seed).integers([9, 4, 9], size=(20, 3)).astype(np.int32), []
    for fact in graph.triples(candidates):
        oracle.db.execute("savepoint s")
        oracle.db.execute("insert or replace into f values (?, ?, ?, 1)", fact)
        broken.append(any(fact in used for used in oracle.violations()))
        oracle.db.execute("rollback to s")
    assert constraints.broken_by(candidates).tolist() == broken


def test_a_join_that_explodes_is_cut_with_a_warning_that_names_it(monkeypatch, caplog):
    graph, text = random_graph(np.random.default_rng(0)), "s(X,Y) <= p(X,A), q(B,Y)"
    whole = program_of(graph, [text]).facts([3], 1000)[0]
    monkeypatch.setattr(joins, "MOST_BINDINGS", 60)
    assert len(program_of(graph, [text]).facts([3], 1000)[0]) == len(whole) and not caplog.text
    monkeypatch.setattr(joins, "MOST_BINDINGS", 4)
    assert 0 < len(program_of(graph, [text]).facts([3], 1000)[0]) < len(whole)
    assert caplog.text.count(f"the rule {text} was cut") == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s(X,Y) <= p(X,Y), T7(X)", "no 'T7' .nearest: 'T"),
        ("s(X,Y) <= p(X,Y), aeg(X) > 1", "no 'aeg' .nearest: 'age'"),
        ('s(X,Y) <= p(X,Y), age(X) > "old"', "'old' is no number"),
        ("s(X,Y) <= p(X,Y), X < Y", "compare attributes"),
    ],
)
def test_a_clause_that_cannot_apply_says_why(text, message):
    with pytest.raises(InjexError, match=message):
        program_of(random_graph(np.random.default_rng(0)), [text])


def test_dates_compare_with_dates_and_years_and_a_category_may_be_written_as_an_atom():
    facts = np.array([(0, 0, 1), (1, 0, 2), (2, 0, 0)], np.int32)
    born = Attribute("date", {"a": "1949-12-31", "b": "1950-01-01", "c": "1950-06-01T12:00:00"})
    notes = Annotations(attributes={"born": born, "sex": Attribute("category", {"a": "m", "b": "f"})})
    graph = Graph(tuple("abc"), ("p",), facts, facts[:0], facts[:0], annotations=notes)

    def heads(test):
        return sorted(program_of(graph, [f"h(X,Y) <= p(X,Y), {test}"]).facts([1], 9)[0][:, 0].tolist())

    assert heads("born(X) < born(Y)") == [0, 1]
    assert heads("born(X) >= 1950") == [1, 2]
    assert heads("born(X) > 1950-03-01") == [2]
    assert heads('sex(X,"f")') == heads('sex(X) != "m"') == [1]


def test_the_path_of_a_clause_is_its_shortest():
    (clause,) = read_rules(
        ["0.5 h(X,Y) <= a(X,A), T(A), b(B,A), c(B,Y), d(Y,A), e(X,rome), e(Y,rome)"]
    ).clauses
    assert path_of(clause) == Rule("h", (("a", False), ("d", True)), 0.5)
    assert path_of(Clause(Literal("h", (Variable("X"), "c")), clause.body)) is None


def test_constraints_are_found_with_their_counts():
    people = range(100)
    facts = [(p, 0, 100 + p % 5) for p in people] + [(0, 0, 101)]
    facts += [(p, 1 + p * q % 2, q) for p in people[:30] for q in people[:30] if p < q]
    facts = np.array(facts, np.int32)
    graph = Graph(tuple(map(str, range(105))), ("born", "likes", "hates"), facts, facts[:0], facts[:0])
    found = {format_rule(each): (each.support, each.body_count) for each in mine_constraints(graph)}
    assert found.pop("false <= born(X,Y), born(X,A), Y != A") == (99, 100)
    assert set(found) == {
        "false <= likes(X,Y), likes(Y,X)",
        "false <= hates(X,Y), hates(Y,X)",
        "false <= hates(X,Y), likes(X,Y)",
    }
