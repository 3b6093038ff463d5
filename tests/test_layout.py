"""The layout that BUILD_NOTES.md draws is the one that the source has."""

import ast
import re

from tests.conftest import ROOT

SOURCE = ROOT / "injex_jax"
NOTES = (ROOT / "BUILD_NOTES.md").read_text(encoding="utf-8")
PACKAGES = re.findall(r"(?m)^\| `(\w+)` \|", NOTES.partition("## Layout")[2].partition("\n## ")[0])


def imports(folder):
    """Each file in a folder, with each name that it imports from the package."""
    for path in (SOURCE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("injex_jax."):
                yield from ((path.name, f"{node.module[10:]}.{alias.name}") for alias in node.names)


def test_the_notes_list_every_package_and_each_has_tests():
    assert sorted(PACKAGES) == sorted(path.parent.name for path in SOURCE.glob("*/__init__.py"))
    assert [name for name in PACKAGES if not list((ROOT / "tests" / name).glob("test_*.py"))] == []


def test_imports_point_down_the_list():
    for place, package in enumerate(PACKAGES):
        assert [each for each in imports(package) if each[1].split(".")[0] in PACKAGES[:place]] == []


def test_answering_imports_nothing_that_makes_a_run():
    assert [each for each in imports("api/answering") if each[1].startswith("run.stages")] == []
    assert [each for each in imports("run/store") if each[1].startswith("run.stages")] == []
