"""The paths and flag files that commands take."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import injex_jax as injex
from injex_jax.base.paths import check_output, local_path
from injex_jax.cli.main import parse
from injex_jax.cli.verbs import VERBS
from tests.conftest import ROOT
from tests.helpers import cli, snapshot

PATH_FLAGS = [
    (verb, flag.name)
    for verb in VERBS
    for flag in VERBS[verb].flags
    if flag.name in ("run", "out", "data", "rules", "labels", "triples", "queries", "compare", "tensorboard")
]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", tmp_path / "run")


def test_every_path_flag_expands_home_and_refuses_an_address(home):
    for verb, name in PATH_FLAGS:
        required = [f"--{flag.name}=x" for flag in VERBS[verb].flags if flag.required and flag.name != name]
        assert parse(verb, [*required, f"--{name}=~/a"])[name] in (str(home / "a"), [str(home / "a")])
        with pytest.raises(injex.InjexError, match=f"`{name}=gs://b/run` is an address.*copy"):
            parse(verb, [*required, f"--{name}=gs://b/run"])


def test_an_address_is_known_as_a_path_object_too_and_a_drive_is_none():
    with pytest.raises(injex.InjexError, match="`out=s3:/b/run` is an address"):
        local_path(Path("s3://b/run"), "--out")
    assert [local_path(text, "out") for text in ("C://a", "12:30/a")] == [Path("C:/a"), Path("12:30/a")]
    assert parse("mine", ["--out=./mine"])["out"] == "./mine"


@pytest.mark.parametrize(
    "name", ["run.json", "blend.npz", "metrics.jsonl", "checkpoints/best/254/a.html", "folds/a", "../link"]
)
def test_no_command_writes_over_a_file_of_a_run(capsys, stored, name):
    Path("link").symlink_to(stored / "names.json")
    before = snapshot(stored)
    for command in (["report", f"--run={stored}"], ["mine"]):
        code, _, err = cli(capsys, *command, f"--out={stored / name}")
        assert code == 2 and "belongs to the run" in err
    assert snapshot(stored) == before


def test_other_files_in_a_run_or_beside_data_may_be_written_again(stored):
    Path("data").mkdir()
    for path in (stored / "report.html", stored / "test.tsv", Path("data/rules.txt"), Path("data/run.json")):
        path.write_text("{}")
        assert parse("mine", ["--data=data", f"--out={path}"])["out"] == str(path)
        check_output(path, [stored])


@pytest.mark.parametrize(
    "command",
    [
        "mine --data=data --out=data/train.tsv",
        "predict --run=r --queries=data/train.tsv --out=./data/../data/train.tsv",
        "missing --run=r --labels=a.tsv --labels=data/train.tsv --out=data/train.tsv",
        "mine --flagfile=data/train.tsv --out=data/train.tsv",
    ],
)
def test_no_command_writes_over_its_input(capsys, command):
    Path("data").mkdir()
    Path("data/train.tsv").write_text("# a\tr\tb\n")
    code, _, err = cli(capsys, *command.split())
    assert code == 2 and "is an input" in err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_flag_file_is_read_as_editors_save_it(encoding):
    text = '--rank 8 --noblend\r\n# --rank=9\r\n\r\n--out "Łódź 2"\r\n--columns=a b,c\r\n--flagfile more\r\n'
    Path("flags").write_bytes(text.encode(encoding))
    Path("more").write_text("--epochs=3\n--seed\n5\n--flagfile=flags\n")
    options = parse("train", ["--epochs=1", "--flagfile", "flags", "--seed=7"])
    wanted = {"rank": 8, "blend": False, "out": "Łódź 2", "columns": "a b,c", "epochs": 3, "seed": 7}
    assert {name: options[name] for name in wanted} == wanted


def test_a_flag_file_in_another_encoding_is_named(capsys):
    Path("flags").write_bytes("--out=café\n".encode("latin-1"))
    code, _, err = cli(capsys, "train", "--flagfile=flags")
    assert code == 2 and "--flagfile=flags is neither UTF-8" in err


def test_a_reader_that_has_left_ends_the_command_quietly(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "injex_jax", "--version"]
    done = subprocess.run(command, cwd=ROOT, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


def test_the_version_is_printed(capsys):
    assert cli(capsys, "--version") == (0, f"{injex.__version__}\n", "")
