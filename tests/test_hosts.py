"""Two real processes on loopback."""

import json
import socket

import pytest

import injex_jax as injex
from tests.helpers import assert_same_state, checkpoints, start, wait_for

SETTINGS = {"rank": 8, "negatives": 31, "max_length": 2, "batch_size": 512, "blend_members": 1}


@pytest.fixture
def pair():
    processes = []

    def launch(run, *flags):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            cluster = [f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", "--num_processes=2"]
        flags = [f"--out={run}", "--json", *flags, *(f"--{name}={value}" for name, value in SETTINGS.items())]
        processes.extend(start("train", *flags, *cluster, f"--process_index={index}") for index in (0, 1))
        return processes[-2:]

    yield launch
    for process in processes:
        process.kill()
        process.communicate()


def test_two_processes_match_one_and_resume_on_three_devices(graph, pair, tmp_path):
    leader, other = pair(tmp_path / "two", "--epochs=2")
    (out, err), (other_out, other_err) = (process.communicate(timeout=240) for process in (leader, other))
    assert (leader.returncode, other.returncode) == (0, 0), err + other_err
    assert "epoch 2/2" in err and "epoch" not in other_err and other_out == ""
    assert json.loads(out)["scorer"] == "blend"
    for name, epochs, devices in (("one", 2, 1), ("one", 3, 1), ("two", 3, 3)):
        injex.train(graph, out=tmp_path / name, epochs=epochs, devices=devices, blend=False, **SETTINGS)
        if epochs == 2 or name == "two":
            assert_same_state(tmp_path / "one", tmp_path / "two", atol=2e-3)


def test_when_one_is_killed_the_other_fails_and_the_run_resumes(graph, pair, tmp_path):
    leader, other = pair(tmp_path, "--epochs=100000", "--noblend")
    wait_for(lambda: checkpoints(tmp_path), leader)
    other.kill()
    leader.communicate(timeout=120)
    assert leader.returncode != 0
    epochs = len(injex.load(tmp_path).history) + 1
    assert [e["epoch"] for e in injex.train(graph, out=tmp_path, epochs=epochs, devices=1).history] == list(
        range(1, epochs + 1)
    )
