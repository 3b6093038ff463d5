"""The machine: its accelerators, its memory and the cache of compiled programs."""

import dataclasses
import logging
import os
import time
import types

import jax
import pytest

import injex_jax as injex
from injex_jax.cli import commands
from injex_jax.embedding.distributed import compilation, hardware
from injex_jax.embedding.distributed.devices import Layout, announce_backend
from injex_jax.embedding.training.memory import check_memory
from tests.helpers import cli

PCI = "sys/bus/pci/devices/0"


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes files of a system that stands in for this one."""
    monkeypatch.setattr(hardware, "_ROOT", tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("files", "unused"),
    [
        ({"dev/nvidiactl": ""}, ["an NVIDIA GPU"]),
        ({f"{PCI}/vendor": "0x1ae0", f"{PCI}/device": "0x0063"}, ["a TPU"]),
        ({f"{PCI}/vendor": "0x1ae0", f"{PCI}/device": "0x0042"}, []),
    ],
)
def test_the_backend_is_named_with_any_accelerator_that_is_unused(system, caplog, files, unused):
    system(files)
    with caplog.at_level(logging.INFO, "injex_jax"):
        announce_backend(Layout.of(9, 2))
    assert [message.split(",")[0] for message in caplog.messages[1:]] == [
        f"this machine has {a}" for a in unused
    ]
    assert caplog.messages[0] == "backend: cpu, 2 devices"


@pytest.mark.parametrize(
    "files",
    [
        {"sys/fs/cgroup/memory.max": 10**8},
        {"sys/fs/cgroup/memory/memory.limit_in_bytes": 10**8},
        {"proc/self/cgroup": "4:memory:/job/step", "sys/fs/cgroup/memory/job/memory.limit_in_bytes": 10**8},
        {
            "proc/self/cgroup": "0::/job",
            "sys/fs/cgroup/memory.max": "max",
            "sys/fs/cgroup/job/memory.max": 10**8,
        },
    ],
)
def test_the_limit_of_a_container_or_a_job_counts(system, files):
    model = injex.Config(rank=64), Layout.of(100_000, 1), 1, 1
    check_memory(*model)
    system(files)
    with pytest.raises(injex.InjexError, match="on this host, which has 0.1 GB"):
        check_memory(*model)


def test_a_model_must_fit_both_its_accelerators_and_their_host(system):
    def gpus(gigabytes):
        stats = {"bytes_limit": gigabytes * 10**9}
        gpu = types.SimpleNamespace(platform="gpu", process_index=0, memory_stats=lambda: stats)
        return Layout(10**6, (gpu,) * 8)

    config = dataclasses.replace(injex.Config(), rank=128, negatives=64)
    check_memory(config, gpus(16), 1, 1)
    with pytest.raises(injex.InjexError, match="on each device"):
        check_memory(config, gpus(0.5), 1, 1)
    system({"sys/fs/cgroup/memory.max": 10**9})
    with pytest.raises(injex.InjexError, match="on this host"):
        check_memory(config, gpus(16), 1, 1)


def test_a_device_that_runs_out_of_memory_gives_a_message(capsys, monkeypatch):
    def run(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 8 bytes")

    monkeypatch.setattr(commands, "run", run)
    code, _, err = cli(capsys, "train", "--out=unused")
    assert code == 2 and "out of memory; lower --rank" in err


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The folder that the next layout will cache in, as if it were a process's first."""
    before = jax.config.values["jax_compilation_cache_dir"]
    monkeypatch.setenv("INJEX_CACHE", str(tmp_path / "cache"))
    jax.config.update("jax_compilation_cache_dir", None)
    compilation.enable_cache.cache_clear()
    yield tmp_path / "cache" / "compiled"
    jax.config.update("jax_compilation_cache_dir", before)
    compilation.enable_cache.cache_clear()
    compilation.compilation_cache.reset_cache()


def compile_anew():
    return int(jax.jit(lambda x: 17 * x)(2))


def test_short_programs_are_cached_and_a_broken_entry_is_harmless(cache, recwarn):
    Layout.of(9)
    assert compile_anew() == 34
    (entry,) = cache.iterdir()
    entry.write_bytes(entry.read_bytes()[:20])
    assert compile_anew() == 34 and not recwarn


def test_a_cache_that_cannot_be_made_is_left_off(cache):
    cache.parent.write_text("a file in its place")
    Layout.of(9)
    assert jax.config.values["jax_compilation_cache_dir"] is None


def test_the_users_own_cache_is_left_as_it_is(cache, tmp_path):
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "own"))
    Layout.of(9)
    assert jax.config.values["jax_compilation_cache_dir"] == str(tmp_path / "own") and not cache.exists()


@pytest.mark.parametrize(("most", "kept"), [(25, {0, 1}), (100, {0, 1, 2})])
def test_the_cache_is_bounded_in_size_and_age(cache, monkeypatch, most, kept):
    monkeypatch.setattr(compilation, "_MOST_BYTES", most)
    cache.mkdir(parents=True)
    for days in (0, 1, 2, 40):
        (cache / f"{days}-cache").write_bytes(bytes(10))
        os.utime(cache / f"{days}-cache", (time.time() - days * 86400,) * 2)
    Layout.of(9)
    assert {path.name for path in cache.iterdir()} == {f"{days}-cache" for days in kept}
