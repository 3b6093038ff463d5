"""What each verb does. A command returns its result as JSON and as text."""

import dataclasses
import json
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import injex_jax as injex
from injex_jax.base import console
from injex_jax.base.errors import printable
from injex_jax.cli import answers
from injex_jax.graph.read import read_triples
from injex_jax.training.config import Config, check_settings

Options = dict[str, Any]
Result = tuple[dict[str, Any], str] | None

_LOG = logging.getLogger(__name__)


def run(verb: str, options: Options) -> None:
    with console.reporting():
        result = _COMMANDS[verb](options)
    if result is not None:
        print(json.dumps(result[0], ensure_ascii=False) if options["json"] else result[1])


def _join_hosts(options: Options) -> bool:
    """Whether this is the process that prints."""
    from injex_jax.distributed import devices

    if options["devices"]:
        devices.simulate(options["devices"])
    cluster = [options[name] for name in ("coordinator", "num_processes", "process_index")]
    if options["auto_cluster"] or any(value is not None for value in cluster):
        from injex_jax.distributed import hosts

        # The collectives library greets on the process's stdout, which must hold results alone.
        results = os.fdopen(os.dup(1), "w", encoding="utf-8", errors="backslashreplace")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.stdout = results
        hosts.join(*cluster, automatic=options["auto_cluster"])
    return devices.is_leader()


def _graph(options: Options) -> Any:
    if options["data"] is None:
        return injex.example_graph()
    reading = {"columns": options["columns"], "encoding": options["encoding"], "seed": options["seed"] or 0}
    return injex.read_graph(options["data"], **reading)


def _triples(options: Options) -> Any:
    if options["triples"] is None:
        return None
    return read_triples(options["triples"], columns=options["columns"], encoding=options["encoding"])


def _load(options: Options, name: str = "run") -> Any:
    return injex.load(options[name], labels=options.get("labels"), devices=options.get("devices"))


def _train(options: Options) -> Result:
    settings = check_settings({field.name: options[field.name] for field in dataclasses.fields(Config)})
    leader = _join_hosts(options)
    arguments = {name: options[name] for name in ("rules", "out", "labels", "devices")}
    model = injex.train(_graph(options), **arguments, **settings)
    _LOG.info("the model is saved in %s", options["out"])
    if model.config.blend and not leader:
        return None
    if not len(model.graph.test):
        text = "There are no test facts, so the model's accuracy cannot be measured."
        return {"run": options["out"], "queries": 0}, text
    metrics = model.evaluate("test")
    text = f"Test facts, {metrics!r}"
    if options["data"] is None and leader:
        text += "\n\nThe likeliest missing facts\n" + repr(model.missing(top=3))
    return ({**metrics.to_dict(), "run": options["out"]}, text) if leader else None


def _evaluate(options: Options) -> Result:
    from injex_jax.inference.metrics import summary_table

    leader = _join_hosts(options)
    model = _load(options)
    metrics = model.evaluate(
        options["split"], triples=_triples(options), scorer=options["scorer"], side=options["side"]
    )
    text = repr(metrics)
    if options["by_relation"]:
        names = model._run.names
        named = {
            f"{names[r]} ({r})" if r in names else r: summary for r, summary in metrics.relations.items()
        }
        text += "\n\n" + summary_table("relation", named).text()
    return (metrics.to_dict(), text) if leader else None


def _predict(options: Options) -> Result:
    answers.check_options(options)
    return answers.predict(_load(options), options)


def _missing(options: Options) -> Result:
    answers.check_options(options)
    found = _load(options).missing(options["relation"], top=options["top"], scorer=options["scorer"])
    return answers.listed(found, options["out"])


def _mine(options: Options) -> Result:
    out = Path(options["out"])
    if out.exists() and options["data"] and Path(options["data"]).exists() and out.samefile(options["data"]):
        raise injex.InjexError(f"--out={out} is the data file; name another")
    limits = {name: options[name] for name in ("max_length", "min_confidence", "min_support", "budget")}
    rules = injex.mine(_graph(options), **limits)
    injex.write_rules(rules, out)
    result = {"rules": len(rules), "out": str(out), "exhaustive": not rules.notes, "notes": rules.notes}
    extent = "the search was not exhaustive" if rules.notes else "the search was exhaustive"
    return result, printable(f"wrote {len(rules):,} rules to {out}; {extent}")


def _extend(options: Options) -> Result:
    old = _load(options)
    new = old.extend(
        _triples(options), **{name: options[name] for name in ("rules", "out", "fine_tune", "epochs")}
    )
    added = {
        "facts": len(new.graph.train) - len(old.graph.train),
        "entities": len(new.graph.entities) - len(old.graph.entities),
        "relations": len(new.graph.relations) - len(old.graph.relations),
        "rules": len(new._run.rules) - len(old._run.rules),
    }
    text = ", ".join(f"{name}: {count:,}" for name, count in added.items())
    return {"run": options["out"], "added": added}, printable(f"wrote {options['out']}, with new {text}")


def _export(options: Options) -> Result:
    _load(options).export(options["out"])
    return {"out": options["out"]}, printable(f"wrote vectors and labels to {options['out']}")


def _report(options: Options) -> Result:
    compare = None if options["compare"] is None else _load(options, "compare")
    injex.write_report(_load(options), options["out"], compare=compare)
    return {"out": options["out"]}, printable(f"wrote {options['out']}")


_COMMANDS: dict[str, Callable[[Options], Result]] = {
    "train": _train,
    "evaluate": _evaluate,
    "predict": _predict,
    "missing": _missing,
    "mine": _mine,
    "extend": _extend,
    "export": _export,
    "report": _report,
}
