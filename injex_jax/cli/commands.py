"""What each verb does. A command returns its result as JSON and as text."""

import dataclasses
import json
import logging
import operator
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import injex_jax as injex
from injex_jax.api.answering.duplicates import Duplicates
from injex_jax.api.answering.metrics import summary_table
from injex_jax.api.inputs import Reading
from injex_jax.api.model import Model, contents, labels_of
from injex_jax.base import console, progress
from injex_jax.base.errors import InjexError, printable
from injex_jax.base.files import write_file
from injex_jax.base.tables import delimited
from injex_jax.cli import answers, reading_flags
from injex_jax.cli.flag import Flag
from injex_jax.cli.verdict import closing_test
from injex_jax.embedding.training.config import Config, check_settings
from injex_jax.graph.curation import Difference
from injex_jax.io.read import read_triples
from injex_jax.io.write import write_answers
from injex_jax.io.write_graph import check_table_format
from injex_jax.run import precompile
from injex_jax.run.store.retention import has_checkpoint

Options = dict[str, Any]
Result = tuple[dict[str, Any], str] | None

_LOG = logging.getLogger(__name__)

_LEAST_FOR_RELATIONS = 0.1
"""Most graphs have few relations and no duplicate among them, so unlikely pairs are not listed."""


def run(verb: str, options: Options) -> None:
    with console.reporting():
        result = _COMMANDS[verb](options)
    if result is not None:
        print(json.dumps(result[0], ensure_ascii=False) if options["json"] else result[1])


def _join_hosts(options: Options) -> bool:
    """Whether this is the process that prints."""
    from injex_jax.embedding.distributed import devices

    if options["devices"]:
        devices.simulate(options["devices"])
    cluster = [options[name] for name in ("coordinator", "num_processes", "process_index")]
    if options["auto_cluster"] or any(value is not None for value in cluster):
        from injex_jax.embedding.distributed import hosts

        # The collectives library greets on the process's stdout, which must hold results alone.
        results = os.fdopen(os.dup(1), "w", encoding="utf-8", errors="backslashreplace")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.stdout = results
        hosts.join(*cluster, automatic=options["auto_cluster"])
    return devices.is_leader()


def _given(options: Options, *names: str) -> Options:
    return {name: options[name] for name in names}


def _reading(options: Options, flags: Sequence[Flag] = reading_flags.FACTS) -> Options:
    return _given(options, *(flag.name for flag in flags))


def _graph(options: Options, seed: int) -> Any:
    data = options["data"]
    source = data[0] if len(data) == 1 else list(map(Path, data))
    return injex.read_graph(source, seed=seed, **_reading(options, reading_flags.GRAPH))


def _rules(options: Options) -> list[str | Path] | None:
    return options["rules"] and [
        text if text in ("mine", "none") else Path(text) for text in options["rules"]
    ]


def _false_facts(options: Options) -> list[Reading]:
    return [Reading(path, _given(options, "encoding")) for path in options["false_facts"] or ()]


def _load(options: Options, name: str = "run") -> Any:
    return injex.load(options[name], labels=options.get("labels"), devices=options.get("devices"))


def _train(options: Options) -> Result:
    precompile.start()
    try:
        with progress.whole_run():
            return _trained(options)
    except KeyboardInterrupt:
        if has_checkpoint(Path(options["out"])):
            _LOG.info("%s answers already, with what was finished", options["out"])
        raise


def _trained(options: Options) -> Result:
    from injex_jax.run.stages import costs
    from injex_jax.run.stages.setup import stored_run

    settings = check_settings({field.name: options[field.name] for field in dataclasses.fields(Config)})
    leader = _join_hosts(options)
    stored = stored_run(Path(options["out"]))
    graph = options["data"] and _graph(options, settings.get("seed", stored.config.seed if stored else 0))
    amendments = {} if graph else _given(options, "nodes", "undirected", "min_weight")
    model = injex.train(
        graph,
        rules=_rules(options),
        false_facts=_false_facts(options),
        **_given(options, "out", "labels", "types", "vectors", "target", "devices", "tensorboard"),
        **amendments,
        **settings,
    )
    if model.config.blend and not leader:
        return None
    progress.stage(costs.TEST, f"testing the model, which is saved in {options['out']}")
    result = closing_test(model, options["out"])
    return result if leader else None


def _evaluate(options: Options) -> Result:
    leader = _join_hosts(options)
    model, path = _load(options), options["triples"]
    triples = path and read_triples(path, known=model.graph.entity_ids, **_reading(options))
    metrics = model.evaluate(
        options["split"], triples=triples, **_given(options, "scorer", "side"), **answers.limits(options)
    )
    text = repr(metrics)
    if options["by_relation"]:
        named = {labels_of(model).shown(label): summary for label, summary in metrics.relations.items()}
        text += "\n\n" + summary_table("relation", named).text()
    return (metrics.to_dict(), text) if leader else None


def _predict(options: Options) -> Result:
    answers.check_options(options)
    return answers.predict(_load(options), options)


def _missing(options: Options) -> Result:
    answers.check_options(options)
    model, asking = _load(options), _given(options, "top", "scorer", "min_probability", "budget")
    found = model.missing(options["relation"], **asking, **answers.limits(options))
    _LOG.info("%s", found.coverage)
    return answers.listed(model, found, options["out"])


def _audit(options: Options) -> Result:
    answers.check_options(options)
    model = _load(options)
    return answers.listed(model, model.audit(options["relation"], top=options["top"]), options["out"])


def _similar(options: Options) -> Result:
    found = _load(options).similar(options["entity"], **_given(options, "top", "type"))
    return {"similar": [each.to_dict() for each in found]}, repr(found)


def _serve(options: Options) -> Result:
    injex.serve(_load(options), **_given(options, "decisions", "host", "port", "token", "public_url"))
    return None


def _mine(options: Options) -> Result:
    graph = _graph(options, options["seed"]) if options["data"] else injex.example_graph()
    out = options["out"]
    rules = injex.mine(
        graph,
        **_given(
            options, "max_length", "min_confidence", "min_support", "budget", "constants", "constraints"
        ),
    )
    injex.write_rules(rules, out)
    result = {"rules": len(rules), "out": str(Path(out)), "exhaustive": not rules.notes, "notes": rules.notes}
    extent = "the search was not exhaustive" if rules.notes else "the search was exhaustive"
    return result, printable(f"wrote {len(rules):,} rules to {out}; {extent}")


def _extend(options: Options) -> Result:
    old, path = injex.load(options["run"]), options["triples"]
    new = old.extend(
        path and Reading(path, _reading(options)),
        rules=_rules(options),
        false_facts=_false_facts(options),
        **_given(options, "out", "fine_tune", "epochs", "nodes", "labels", "types", "remove"),
    )
    return _compared(old, new, options["out"])


def _update(options: Options) -> Result:
    old = injex.load(options["run"])
    data = options["data"] and _graph(options, old.config.seed)
    new = old.update(
        data, nodes=None if data else options["nodes"], **_given(options, "out", "merge", "decisions")
    )
    result, text = _compared(old, new, options["out"])
    if len(new.graph.test):
        metrics = new.evaluate()
        result["test"], text = metrics.to_dict(), f"{text}\nTest facts, {metrics!r}"
    return result, text


def _compared(old: Model, new: Model, out: str) -> tuple[dict[str, Any], str]:
    facts, counts = Difference.between(old.graph, new.graph), dict[str, dict[str, int]]()
    for name, (first, second) in {"added": (new, old), "removed": (old, new)}.items():
        counts[name] = {
            "facts": len(getattr(facts, name)),
            **{
                kind: len(set(getattr(first.graph, kind)).difference(getattr(second.graph, kind)))
                for kind in ("entities", "relations")
            },
        }
    rules = counts["added"]["rules"] = contents(new).run.rule_count - contents(old).run.rule_count
    parts = [
        f"{kind}: added {counts['added'][kind]:,}, removed {removed:,}"
        for kind, removed in counts["removed"].items()
        if kind == "facts" or removed or counts["added"][kind]
    ]
    return {"run": out, **counts}, printable(
        "; ".join([f"wrote {out}", *parts, *[f"rules: {rules:+,}"] * bool(rules)])
    )


def _duplicates(options: Options) -> Result:
    if out := options["out"]:
        check_table_format(out, "out")
    model = _load(options)
    entities, relations = (model.duplicates(top=options["top"], relations=kind) for kind in (False, True))
    relations = Duplicates(pair for pair in relations if pair.score >= _LEAST_FOR_RELATIONS)
    result = {"duplicates": [d.to_dict() for d in entities], "relations": [d.to_dict() for d in relations]}
    if out:
        write_answers(out, entities.table(), result["duplicates"], {})
    text = printable(f"wrote {len(entities):,} rows to {out}") if out else repr(entities)
    return result, text + f"\n\nRelations\n{relations!r}" * bool(relations)


def _export(options: Options) -> Result:
    written = {name: options[name] for name in ("out", "facts", "changes") if options[name]}
    _load(options).export(**written)
    what = {"out": "vectors and labels", "facts": "the graph", "changes": "its changes"}
    return written, printable(
        "wrote " + ", and ".join(f"{what[name]} to {path}" for name, path in written.items())
    )


def _report(options: Options) -> Result:
    compare = None if options["compare"] is None else _load(options, "compare")
    injex.write_report(_load(options), options["out"], compare=compare)
    return {"out": options["out"]}, printable(f"wrote {options['out']}")


def _example(options: Options) -> Result:
    paths = {name: Path(options["out"]) / f"{name}.csv" for name in ("nodes", "edges")}
    for path in filter(Path.exists, paths.values()):
        raise InjexError(f"{path} exists, and is left as it is; name another --out")
    for path, rows in zip(paths.values(), injex.example_tables(), strict=True):
        data = delimited([list(rows[0]), *(list(row.values()) for row in rows)])
        write_file(path, operator.methodcaller("write", data))
    written = {name: str(path) for name, path in paths.items()}
    return written, printable(f"wrote {' and '.join(written.values())}")


_COMMANDS: dict[str, Callable[[Options], Result]] = {
    "train": _train,
    "evaluate": _evaluate,
    "predict": _predict,
    "missing": _missing,
    "audit": _audit,
    "similar": _similar,
    "serve": _serve,
    "mine": _mine,
    "extend": _extend,
    "update": _update,
    "duplicates": _duplicates,
    "export": _export,
    "example": _example,
    "report": _report,
}
