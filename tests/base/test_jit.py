"""Kernels that are cached on disk."""

import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT

KERNEL = "from injex_jax.base.jit import kernel\n{imports}\n@kernel()\ndef {name}():\n    return {value}\n"


@pytest.mark.slow
def test_a_kernel_is_reused_until_a_kernel_or_constant_that_it_reaches_changes(tmp_path):
    def write(name, value, imports=""):
        (tmp_path / f"{name}.py").write_text(KERNEL.format(name=name, value=value, imports=imports))

    def result():
        code = "from top import top; print(top(), len(top.stats.cache_hits))"
        environment = {**os.environ, "PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(
            [sys.executable, "-B", "-c", code], cwd=tmp_path, env=environment
        ).split()

    (tmp_path / "sizes.py").write_text("SIZE = 10")
    write("bottom", 1)
    write("middle", "bottom() + SIZE", "from bottom import bottom\nfrom sizes import SIZE")
    write("top", "middle()", "from middle import middle")
    assert [result(), result()] == [[b"11", b"0"], [b"11", b"1"]]
    write("bottom", 2)
    assert result() == [b"12", b"0"]
    (tmp_path / "sizes.py").write_text("SIZE = 20")
    assert result() == [b"22", b"0"]


@pytest.mark.slow
def test_of_two_processes_that_need_a_kernel_at_once_only_one_compiles_it(tmp_path):
    (tmp_path / "slow.py").write_text(KERNEL.format(name="slow", value=1, imports=""))
    code = (
        "import pathlib, sys, time; from slow import slow; pathlib.Path(sys.argv[1]).touch()\n"
        "while not pathlib.Path(sys.argv[2]).exists(): time.sleep(0.001)\n"
        "slow(); print(len(slow.stats.cache_hits))"
    )
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    both = [
        subprocess.Popen(
            [sys.executable, "-c", code, *names], cwd=tmp_path, env=environment, stdout=subprocess.PIPE
        )
        for names in ("ab", "ba")
    ]
    assert sorted(int(process.communicate(timeout=120)[0]) for process in both) == [0, 1]
