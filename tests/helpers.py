"""Ways to drive the product that several test files share."""

import json
import os
import subprocess
import sys
import time

import numpy as np

from injex_jax.cli.main import main
from injex_jax.io.read import read_false_facts
from tests.conftest import ROOT

PLAIN = {"recipe": "complex-n3", "rank": 8, "devices": 1, "progress": False}


def cli(capsys, *arguments):
    """Runs a command in this process: exit code, stdout, stderr."""
    capsys.readouterr()
    code = main([str(argument) for argument in arguments])
    return code, *capsys.readouterr()


def cli_json(capsys, *arguments):
    code, out, err = cli(capsys, *arguments, "--json")
    assert code == 0, err
    return json.loads(out)


def start(*arguments, **environment):
    """Runs a command in a process of its own, with one device."""
    return subprocess.Popen(
        [sys.executable, "-m", "injex_jax", *map(str, arguments)],
        env={**os.environ, "JAX_NUM_CPU_DEVICES": "1", **environment},
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    )


def wait_for(condition, process):
    deadline = time.monotonic() + 180
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def checkpoints(run, kind="latest"):
    return sorted(
        (path for path in (run / "checkpoints" / kind).glob("*") if path.name.isdigit()),
        key=lambda p: int(p.name),
    )


def final_state(run):
    """The arrays of a run's newest checkpoint."""
    from injex_jax.run.store.saved import read_whole

    entities = len(json.loads((run / "entities.json").read_bytes()))
    return read_whole(checkpoints(run)[-1], entities).arrays


def assert_same_state(first, second, atol=0.0):
    first, second = final_state(first), final_state(second)
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_allclose(first[name], second[name], atol=atol, rtol=atol, err_msg=name)


def snapshot(folder):
    return {
        path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".injex.lock"
    }


def false_facts(source):
    return list(read_false_facts(source).false_facts)
