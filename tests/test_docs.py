"""Runs the examples of the README, the docs and the notebook."""

import re
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest

import injex_jax as injex
from tests.conftest import ROOT
from tests.helpers import cli

PAGES = [ROOT / "README.md", ROOT / "BUILD_NOTES.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def follow(capsys, *pages):
    """Runs the pages' commands, and gives each one's verb and output."""
    lines = [line for page in pages for block in blocks(page, "sh") for line in block.splitlines()]
    for command in (part.strip().removeprefix(".venv/bin/") for line in lines for part in line.split("&&")):
        words = shlex.split(command, comments=True)
        if words[:1] == ["printf"]:
            Path(words[-1]).write_text(words[1].encode().decode("unicode_escape"))
        elif words[:1] == ["injex"]:
            code, out, err = cli(capsys, *words[1:], *["--devices=1"] * (words[1] == "train"))
            assert code == 0 and out, (command, err)
            yield words[1], out


@pytest.mark.slow
@pytest.mark.long
def test_the_guide_finds_and_mends_what_it_says(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("injex_jax.run.stages.audit._FOLDS", (2, 2))  # Ten would take a minute more.
    _, _, resides, based, _, audit, duplicates, *_ = (out for _, out in follow(capsys, "docs/guide.md"))
    assert "Italy" in resides.splitlines()[0] and based.splitlines()[0].count("Lyon") == 2
    assert "Ann" in audit.splitlines()[0] and "breaks false <= born_in" in audit
    assert "Milan City" in "".join(duplicates.splitlines()[:2])
    changes = (tmp_path / "people-changes.csv").read_text()
    assert "ann,nationality,italy,added" in changes and "ann,born_in,paris,removed" in changes
    assert "milan_city" not in (tmp_path / "people-curated.csv").read_text()
    assert "is left as it is" in cli(capsys, "example", "--out=people")[2]


@pytest.mark.slow
@pytest.mark.long
def test_the_commands_run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    verbs = {verb for verb, _ in follow(capsys, "README.md", "docs/commands.md", "docs/review.md")}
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
    assert shown.count("text/html") == 7 and shown.count("image/png") == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
