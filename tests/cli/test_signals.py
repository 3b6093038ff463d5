"""Real processes, stopped by real signals."""

import json
import signal

import pytest

import injex_jax as injex
from tests.helpers import assert_same_state, checkpoints, start, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.long]

SETTINGS = {"recipe": "complex-n3", "rank": 8, "epochs": 8, "batch_size": 4, "negatives": 16}
FLAGS = [f"--{name}={value}" for name, value in SETTINGS.items()]
MOMENTS = {
    "set-up": lambda run: (run / "facts.npz").exists(),
    "a later save": lambda run: checkpoints(run) and any((run / "checkpoints").glob("*/*.draft*")),
    "an epoch": lambda run: checkpoints(run),
}


@pytest.fixture(scope="module")
def uninterrupted(graph, tmp_path_factory):
    run = tmp_path_factory.mktemp("whole")
    injex.train(graph, out=run, devices=1, **SETTINGS)
    return run


@pytest.mark.parametrize(
    ("number", "moment"),
    [
        (signal.SIGKILL, "set-up"),
        (signal.SIGKILL, "a later save"),
        (signal.SIGTERM, "an epoch"),
        (signal.SIGINT, "an epoch"),
    ],
)
def test_a_stopped_run_resumes_to_the_same_parameters(graph, uninterrupted, tmp_path, number, moment):
    process = start("train", f"--out={tmp_path}", *FLAGS)
    wait_for(lambda: MOMENTS[moment](tmp_path), process)
    process.send_signal(number)
    _, err = process.communicate(timeout=60)
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number and "Traceback" not in err
        assert (
            f"stopped at step {checkpoints(tmp_path)[-1].name} and saved; give the same command again" in err
        )
    injex.train(graph, out=tmp_path, devices=1, **SETTINGS)
    assert_same_state(tmp_path, uninterrupted)
    logs = [
        [json.loads(line)["loss"] for line in (run / "metrics.jsonl").open()]
        for run in (tmp_path, uninterrupted)
    ]
    assert logs[0] == logs[1]
