"""Two real processes on loopback."""

import contextlib
import json
import os
import re
import signal
import socket
import time
import types

import numpy as np
import psutil
import pytest

import injex_jax as injex
from injex_jax.embedding.distributed import coordination, devices, hosts
from tests.helpers import assert_same_state, checkpoints, start, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.long]

SETTINGS = {
    "rank": 8,
    "negatives": 31,
    "max_length": 2,
    "batch_size": 512,
    "blend_members": 1,
    "shortlist": 16,
}


@pytest.fixture
def pair():
    processes = []

    def launch(run, *flags, indices=(0, 1)):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            cluster = [f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", "--num_processes=2"]
        flags = [f"--out={run}", "--json", *flags, *(f"--{name}={value}" for name, value in SETTINGS.items())]
        processes.extend(start("train", *flags, *cluster, f"--process_index={index}") for index in indices)
        return processes[-len(indices) :]

    yield launch
    for process in processes:
        process.kill()
        process.communicate()


def test_two_processes_match_one_and_resume_on_three_devices(graph, pair, tmp_path):
    leader, other = pair(tmp_path / "two [2]", "--epochs=2")
    (out, err), (other_out, other_err) = (process.communicate(timeout=240) for process in (leader, other))
    assert (leader.returncode, other.returncode) == (0, 0), err + other_err
    assert "epoch 2/2" in err and "epoch" not in other_err and other_out == ""
    assert json.loads(out)["scorer"] == "blend"
    (tmp_path / "two [2]").rename(tmp_path / "two")
    for name, epochs, count in (("one", 2, 1), ("one", 3, 1), ("two", 3, 3)):
        injex.train(graph, out=tmp_path / name, epochs=epochs, devices=count, blend=False, **SETTINGS)
        if epochs == 2 or name == "two":
            assert_same_state(tmp_path / "one", tmp_path / "two", atol=2e-3)


def test_when_one_is_killed_the_other_fails_and_the_run_resumes(graph, pair, tmp_path):
    leader, other = pair(tmp_path, "--epochs=100000", "--noblend", "--rules=none")
    wait_for(lambda: checkpoints(tmp_path), leader)
    other.kill()
    leader.communicate(timeout=120)
    assert leader.returncode != 0
    epochs = len(injex.load(tmp_path).history) + 1
    assert [e["epoch"] for e in injex.train(graph, out=tmp_path, epochs=epochs, devices=1).history] == list(
        range(1, epochs + 1)
    )


def opened_by(leader, pipe):
    """The writing end of a pipe, once the leader is reading from it."""
    ends = []

    def has_reader():
        with contextlib.suppress(OSError):
            ends.append(os.open(pipe, os.O_WRONLY | os.O_NONBLOCK))
        return ends

    wait_for(has_reader, leader)
    return os.fdopen(ends[0], "w")


@pytest.mark.parametrize(
    ("event", "code", "message"),
    [("bad rules", 2, "process 0 ended the run: error: "), ("SIGTERM", 143, "process 1 ended the run: stop")],
)
def test_what_ends_one_process_in_set_up_ends_the_other(pair, tmp_path, event, code, message):
    os.mkfifo(tmp_path / "rules")
    leader, other = pair(tmp_path / "run", f"--rules={tmp_path / 'rules'}")
    with opened_by(leader, tmp_path / "rules") as rules:
        if event == "SIGTERM":
            other.send_signal(signal.SIGTERM)
        else:
            rules.write("not a rule\n")
            rules.close()
        errors = "".join(process.communicate(timeout=60)[1] for process in (leader, other))
    assert (leader.returncode, other.returncode) == (code, code), errors
    assert message in errors and "Traceback" not in errors


def test_sigterm_ends_a_process_that_waits_for_the_others_to_start(pair, tmp_path):
    (leader,) = pair(tmp_path, indices=[0])
    wait_for(lambda: psutil.Process(leader.pid).net_connections(), leader)
    leader.send_signal(signal.SIGTERM)
    leader.communicate(timeout=60)
    assert leader.returncode == 143


def test_no_collective_starts_before_every_process_is_there(monkeypatch):
    """Gloo's deadline of 30 seconds cannot be shortened, so the test below costs a minute."""
    calls = []
    monkeypatch.setattr(devices.jax, "process_count", lambda: 2)
    monkeypatch.setattr(devices.multihost_utils, "process_allgather", lambda _: calls.append("collective"))
    client = types.SimpleNamespace(wait_at_barrier=lambda _, milliseconds: calls.append(milliseconds > 3.6e6))
    monkeypatch.setattr(coordination, "_client", lambda: client)
    devices.gather_from_hosts(np.zeros(1))
    assert calls == [True, "collective"]


@pytest.mark.skipif("LATE_SECONDS" not in os.environ, reason="set LATE_SECONDS=60 to wait that long")
def test_the_others_wait_for_a_late_leader(pair, tmp_path):
    os.mkfifo(tmp_path / "rules")
    processes = pair(tmp_path / "run", f"--rules={tmp_path / 'rules'}", "--epochs=1", "--noblend")
    with opened_by(processes[0], tmp_path / "rules") as rules:
        time.sleep(float(os.environ["LATE_SECONDS"]))
        rules.write("0.9 nationality(X,Y) <= born_in(X,A), city_of(A,Y)\n")
    errors = "".join(process.communicate(timeout=120)[1] for process in processes)
    assert [process.returncode for process in processes] == [0, 0], errors


@pytest.mark.parametrize(("tasks", "wanted"), [("2", []), ("8", None)])
def test_a_slurm_task_that_has_its_node_to_itself_gets_every_gpu(monkeypatch, tasks, wanted):
    def initialize(*_, local_device_ids, **__):
        raise ValueError(f"devices {local_device_ids}")

    monkeypatch.setattr(hosts.jax.distributed, "initialize", initialize)
    monkeypatch.setenv("SLURM_NTASKS", tasks)
    monkeypatch.setenv("SLURM_STEP_NUM_NODES", "2")
    with pytest.raises(
        injex.InjexError, match=re.escape(f"cannot join the other processes (devices {wanted})")
    ):
        hosts.join(None, None, None, automatic=True)
