"""Runs the examples of the README, the docs and the notebook."""

import re
import shlex

import nbclient
import nbformat
import pytest

import injex_jax as injex
from tests.conftest import ROOT
from tests.helpers import cli

PAGES = [ROOT / "README.md", ROOT / "BUILD_NOTES.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.long
def test_the_commands_run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [
        line
        for page in ("README.md", "docs/commands.md", "docs/review.md")
        for block in blocks(page, "sh")
        for line in block.splitlines()
    ]
    commands = [part.strip().removeprefix(".venv/bin/") for line in lines for part in line.split("&&")]
    verbs = set()
    for command in commands:
        words = shlex.split(command, comments=True)
        if words[:1] == ["printf"]:
            (tmp_path / words[-1]).write_text(words[1].encode().decode("unicode_escape"))
        elif words[:1] == ["injex"]:
            code, out, err = cli(capsys, *words[1:], *["--devices=1"] * (words[1] == "train"))
            assert code == 0 and out, (command, err)
            verbs.add(words[1])
    assert verbs == {
        "train",
        "evaluate",
        "predict",
        "missing",
        "similar",
        "mine",
        "extend",
        "update",
        "duplicates",
        "export",
        "report",
    }


@pytest.mark.slow
@pytest.mark.long
def test_the_python_examples_run_and_name_the_whole_public_surface(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec("\n".join(blocks("docs/python.md", "python")), namespace)
    assert namespace["answers"][0].tail == "italy"
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in injex.__all__ if name not in text or getattr(injex, name) is None] == []


@pytest.mark.slow
@pytest.mark.long
def test_the_notebook_runs_and_shows_tables_and_figures(monkeypatch):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "1")
    notebook = nbformat.read(ROOT / "experiments" / "tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": ROOT}}).execute()
    shown = [
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        for kind in output.get("data", ())
    ]
    assert shown.count("text/html") == 6 and shown.count("image/png") == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
