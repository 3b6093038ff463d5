"""One fault at each file operation of a restore and a save, on the smallest state that has them all."""

import collections
import errno
import functools
import gc
import itertools
import os
import re
import shutil
import sys

import jax
import numpy as np
import pytest
import tensorstore

from injex_jax.base.errors import InjexError
from injex_jax.embedding.distributed.devices import Layout, first_copy
from injex_jax.embedding.training.loop import Progress
from injex_jax.embedding.training.objective import Tables
from injex_jax.embedding.training.step import State
from injex_jax.run.store import checkpoints as storage
from injex_jax.run.store import saved
from injex_jax.run.store.retention import RunCheckpoints
from injex_jax.run.store.saver import FolderSaver
from tests.helpers import checkpoints, snapshot

ROWS, WIDTH = 40, 8
FAULTS = {
    "failing disk": lambda: OSError(errno.EIO, os.strerror(errno.EIO)),
    "full disk": lambda: OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)),
    "out of memory": MemoryError,
}
FILE_EVENTS = {"open", "os.mkdir", "os.rename", "os.remove", "os.listdir", "os.scandir", "shutil.rmtree"}


def train(out, steps):
    """Resumes, and saves after each step. A step doubles every number, so the end depends on each restore."""
    layout = Layout.of(ROWS, 1)
    saver = FolderSaver(out, RunCheckpoints(out, ROWS, WIDTH), layout)
    state, _, progress = saver.resume() or (None, None, Progress())
    table = first_copy(state.params.entities) if state else expected(0)
    for step in range(progress.step + 1, steps + 1):
        table = 2 * table
        params = Tables(layout.shard(table), layout.replicate(table[:2, None]))
        saver.keep_best(params)
        if not saver.save(State(params, params), None, Progress(step, best_step=step, best_mrr=1.0)):
            return


def expected(step):
    return np.arange(ROWS * WIDTH, dtype=np.float32).reshape(ROWS, WIDTH) * 2**step


def assert_ends_at(out, step):
    for kind in ("best", "latest"):
        arrays = saved.read_whole(checkpoints(out, kind)[-1], ROWS).arrays
        np.testing.assert_array_equal(arrays["entities"], expected(step))


def plain(name):
    return re.sub("draft-[0-9a-f]+", "draft", name)


def contents(run, step):
    folders = (run / "checkpoints" / kind / str(step) for kind in ("best", "latest"))
    return {path.relative_to(run): data for folder in folders for path, data in snapshot(folder).items()}


@pytest.fixture(scope="module")
def two_steps(tmp_path_factory):
    out = tmp_path_factory.mktemp("two")
    train(out, 2)
    return out


@pytest.fixture
def out(two_steps, tmp_path):
    return shutil.copytree(two_steps, tmp_path / "run")


class Watch:
    """Calls `action` before each of Python's file operations under a folder, and each array's opening."""

    def __init__(self):
        self.folder = self.action = None
        sys.addaudithook(self.hear)  # A hook cannot be removed, so one serves the module.

    def hear(self, event, arguments):
        if self.action and event in FILE_EVENTS and str(arguments[0]).startswith(self.folder):
            self.operation(event, str(arguments[0]).removeprefix(self.folder))

    def operation(self, *name):
        action, self.action = self.action, None  # The action's own operations do not count.
        try:
            if action:
                action(name)
        finally:
            self.action = action or self.action

    def train(self, out, action):
        def opened(*arguments, real=tensorstore.open, **options):
            self.operation("tensorstore.open", "")
            return real(*arguments, **options)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(tensorstore, "open", opened)
            self.folder, self.action = str(out), action
            try:
                train(out, 3)
            finally:
                self.action = None


@pytest.fixture(scope="module")
def watch():
    return Watch()


@pytest.fixture
def check_recovery(two_steps):
    """Checks that the last good checkpoint is untouched, and trains on from each state that is new."""
    good, seen = contents(two_steps, 2), set()

    def check(out, label):
        assert contents(out, 2) == good and not (out / "checkpoints" / "set_aside").exists(), label
        state = frozenset(plain(str(path.relative_to(out))) for path in out.glob("checkpoints/*/*"))
        if state not in seen:
            seen.add(state)
            train(out, 3)
            assert_ends_at(out, 3)

    return check


def test_a_kill_at_each_operation_loses_nothing(watch, out, tmp_path, check_recovery):
    """A kill leaves the folder as it is at that moment, so a copy made then stands for one."""
    left = {}

    def copy(name):
        state = frozenset(out.glob("checkpoints/*/*"))
        if state not in left:
            left[state] = shutil.copytree(out, tmp_path / str(len(left))), name

    watch.train(out, copy)
    assert len(left) >= 9  # Three names for each of two saves, two for each removal.
    for folder, name in left.values():
        check_recovery(folder, name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")
def test_a_fault_at_each_operation_loses_nothing(watch, two_steps, out, check_recovery):
    """The faults take turns at the distinct operations. Set ALL_FAULTS for each fault at every repeat too."""
    operations = []
    watch.train(out, operations.append)
    assert {"open", "os.rename", "shutil.rmtree", "tensorstore.open"} <= {event for event, _ in operations}
    cases = itertools.product(range(len(operations)), FAULTS)
    if not os.environ.get("ALL_FAULTS"):
        distinct = {
            (event, plain(name).rpartition("draft")[2]): i for i, (event, name) in enumerate(operations)
        }
        cases = zip(distinct.values(), itertools.cycle(FAULTS))

    def fail(count, index, fault, _):
        if next(count) == index:
            raise FAULTS[fault]()

    outcomes = collections.Counter()
    for index, fault in cases:  # Each in its own folder, as TensorStore writes on after a failure.
        out = shutil.copytree(two_steps, out.with_name(f"{index} {fault}"))
        try:
            watch.train(out, functools.partial(fail, itertools.count(), index, fault))
            outcomes[checkpoints(out)[-1].name] += 1
        except InjexError:
            outcomes["stopped"] += 1
        check_recovery(out, (operations[index], fault))
    gc.collect()  # Orbax abandons its reads on a failure, and they complain when they are collected.
    assert outcomes.keys() == {"stopped", "2", "3"}


@pytest.mark.parametrize(
    ("owner", "name", "error"),
    [
        (
            storage.ocp.Checkpointer,
            "restore",
            jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory"),
        ),
        (Layout, "from_global", jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")),
        (
            tensorstore,
            "open",
            ValueError("NOT_FOUND: No such device [OS error 19: ENODEV] [source locations='']"),
        ),
    ],
)
def test_a_failure_to_restore_is_not_damage(out, monkeypatch, owner, name, error):
    def fail(*_, **__):
        raise error

    before = snapshot(out)
    monkeypatch.setattr(owner, name, fail)
    with pytest.raises(InjexError, match=f"{str(error)[:20]}.*Every checkpoint is kept"):
        train(out, 3)
    assert snapshot(out) == before


@pytest.mark.parametrize("name", ["record.json", "_METADATA", "array_metadatas/process_0", "manifest.ocdbt"])
def test_a_missing_or_changed_file_is_damage(out, name):
    path = checkpoints(out)[-1] / name
    data = path.read_bytes()
    for changed in (data[:10], data.replace(b"entities", b"entitiez") if b"entities" in data else b"", None):
        path.unlink() if changed is None else path.write_bytes(changed)
        with pytest.raises(saved.Damaged):
            storage.restore(checkpoints(out)[-1], WIDTH, Layout.of(ROWS, 1))


def test_damage_is_set_aside_with_the_good_checkpoints_that_training_falls_behind(out):
    for checkpoint in checkpoints(out):
        (checkpoint / "manifest.ocdbt").unlink()
    before = set(contents(out, 2).values())
    for steps in (1, 3):
        train(out, steps)
    assert_ends_at(out, 3)
    aside = out / "checkpoints" / "set_aside"
    assert sorted(path.name for path in aside.iterdir()) == ["best-2", "latest-1", "latest-2"]
    assert before <= set(snapshot(aside).values())


@pytest.mark.parametrize("name", ["runs [old]/a", "a%20b/#1?x=**"])
def test_a_run_saves_and_resumes_under_any_name(tmp_path, name):
    for steps in (1, 2):
        train(tmp_path / name, steps)
    assert_ends_at(tmp_path / name, 2)


def test_a_backslash_is_refused_before_orbax_takes_it_for_a_folder(tmp_path):
    with pytest.raises(InjexError, match="backslash"):
        train(tmp_path / "runs\\a", 1)
    assert not list(tmp_path.iterdir())


def test_a_first_save_that_cannot_be_read_back_stops_training(out, monkeypatch):
    (out / "blend.npz").write_bytes(b"fitted to the best")
    before = snapshot(out)
    monkeypatch.setattr(storage._LiteralPath, "glob", lambda *_: iter(()))  # What brackets once did.
    with pytest.raises(InjexError, match="cannot be read back"):
        train(out, 3)
    assert snapshot(out) == before
