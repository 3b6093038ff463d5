"""`help()` and docs/python.md against the signatures of the public calls."""

import dataclasses
import inspect
import re

import pytest

import injex_jax as injex
from tests.conftest import ROOT

MANUAL = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
METHODS = {f"model.{name}": each for name, each in vars(injex.Model).items() if name[0] != "_"}
CALLS = {
    name: getattr(injex, name) for name in injex.__all__ if name not in ("Model", "InjexError", "Answers")
}
CALLS |= {name: each for name, each in METHODS.items() if inspect.isfunction(each)}


def parameters(call):
    if dataclasses.is_dataclass(call):  # Flax adds the last two to every module.
        return [
            field.name
            for field in dataclasses.fields(call)
            if not re.fullmatch("parent|name|_.*", field.name)
        ]
    return [name for name in inspect.signature(call).parameters if name != "self"]


@pytest.mark.parametrize("name", CALLS)
def test_help_explains_each_argument(name):
    entries = re.findall(r"(?m)^ +\**([\w, ]+): \S", inspect.getdoc(CALLS[name]))
    explained = {word for entry in entries for word in entry.split(", ")}
    assert sorted(explained & set(parameters(CALLS[name]))) == sorted(parameters(CALLS[name]))


@pytest.mark.parametrize("name", [name for name, call in CALLS.items() if inspect.isfunction(call)])
def test_the_manual_gives_each_signature(name):
    rows = "\n".join(line.split(" | ")[0] for line in MANUAL.splitlines() if line.startswith("| `"))
    (listed,) = re.findall(rf"`{re.escape(name)}\((.*?)\)`", rows)
    assert re.findall(r"\w+", listed) == parameters(CALLS[name])
