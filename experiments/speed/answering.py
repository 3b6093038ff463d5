"""Ranking, answering, extending and mining."""

from collections.abc import Callable

import numpy as np

import injex_jax as injex
from experiments.speed.bench import Bench, Figures, command, in_turns, seconds
from injex_jax.rules.rule import RuleTable
from injex_jax.run.run import Run, Vectors
from injex_jax.run.stages.given_rules import RuleSources, read_given
from injex_jax.run.stages.rules import NO_RULES, with_given


def ranking(bench: Bench) -> Figures:
    """FB15k-237's test split at rank 100, filter building included. The vectors' values do not matter."""
    graph, random = bench.graph, np.random.default_rng(0)
    shapes = (len(graph.entities), 200), (len(graph.relations), 2, 200)
    run = Run(config=injex.Config(rank=100), graph=graph, rules=RuleTable.empty(), rule_summary={})
    model = injex.Model(run, Vectors(*(random.standard_normal(shape, np.float32) for shape in shapes)))
    first = seconds(model.evaluate)
    jobs = {"torch": {"task": "rank", "rank": 100}}
    taken = bench.beside_peers({"ours": lambda: seconds(model.evaluate)}, jobs)
    figures = {"seconds": taken["ours"], "compile s": first - taken["ours"]}
    if "torch" in taken:
        figures.update({"torch seconds": taken["torch"], "times torch": taken["torch"] / taken["ours"]})
    return figures


def commands(bench: Bench) -> Figures:
    """Whole commands on an FB15k-237 run."""
    run, (head, relation, _) = f"--run={bench.trained}", bench.graph.triples(bench.graph.test[:1])[0]
    ask = "predict", run, f"--head={head}", f"--relation={relation}"
    timers = {"--help s": lambda: command("--help").seconds, "cold predict s": lambda: command(*ask).seconds}
    return {**in_turns(timers, rounds=3), "blended evaluation s": command("evaluate", run).seconds}


def extending(bench: Bench) -> Figures:
    """One relation with five facts, and ten entities with three facts each."""
    graph = bench.graph
    triples = graph.triples(np.random.default_rng(0).permutation(graph.train)[:35])
    new = [(h, "new relation", t) for h, _, t in triples[:5]]
    new += [(f"new entity {index // 3}", r, t) for index, (_, r, t) in enumerate(triples[5:])]
    path = bench.scratch / "new.tsv"
    path.write_text("".join("\t".join(triple) + "\n" for triple in new), encoding="utf-8")
    done = command(
        "extend", f"--run={bench.trained}", f"--triples={path}", f"--out={bench.scratch / 'extended'}"
    )
    return {"seconds": done.seconds}


def mining(bench: Bench) -> Figures:
    """Whole `injex mine` commands, after one that lets Numba compile."""
    out, figures = f"--out={bench.scratch / 'rules.txt'}", {}
    command("mine", out, "--max_length=3")
    for name, length in (("fb15k-237", 2), ("wn18rr", 3)):
        done = command("mine", f"--data={bench.source(name)}", out, f"--max_length={length}")
        figures.update(
            {f"{name} to length {length}: s": done.seconds, f"{name} to length {length}: GB": done.gigabytes}
        )
    return figures


def branching(_: Bench) -> Figures:
    """Queries of a relation that one given rule of three atoms defines, over a million random facts."""
    random, entities = np.random.default_rng(0), 100_000
    facts = np.unique(random.integers([entities, 3, entities], size=(1_000_000, 3)), axis=0).astype(np.int32)
    facts[facts[:, 1] == 2, 2] %= 8
    graph = injex.Graph(
        tuple(f"e{index}" for index in range(entities)),
        tuple("pqr"),
        np.unique(facts, axis=0),
        facts[:0],
        facts[:0],
    )
    vectors = Vectors(np.zeros((entities, 2), np.float32), np.zeros((4, 2, 2), np.float32))

    def timer(rule: str) -> Callable[[], float]:
        given = read_given(graph, RuleSources(text=(rule,)), graph.annotations, "all", 0)
        run = Run(
            config=injex.Config(rank=1), graph=given.graph, rules=RuleTable.empty(), rule_summary=NO_RULES
        )
        model = injex.Model(with_given(run, given), vectors)
        return lambda: (
            seconds(lambda: [model.predict(head, "h", scorer="rules") for head in graph.entities[100:200]])
            / 100
        )

    rules = {"chain": "h(X,Y) <= p(X,A), q(A,B), p(B,Y)", "branching": 'h(X,Y) <= p(X,A), q(A,Y), r(A,"e1")'}
    taken = in_turns({name: timer(rule) for name, rule in rules.items()}, rounds=3)
    return {"ms": 1000 * taken["branching"], "over a chain rule": taken["branching"] / taken["chain"]}
