"""The display of a whole run."""

import io
import re
import sys
import time

import pytest

from injex_jax.base import console, progress
from injex_jax.base.errors import InjexError, command_line
from injex_jax.base.parallel import in_threads


def test_the_time_left_covers_all_stages_at_the_pace_so_far():
    forecast = progress.Forecast()
    forecast.planned = {"skipped": 500, "first": 90, "second": 40, "third": 20}
    forecast.begin("first", 0)
    assert forecast.left(0) == 150 and forecast.left(30) == 120
    forecast.share = 1 / 3  # 30 of its seconds took 70, and 10 are trusted.
    assert forecast.left(70) == pytest.approx(2 * 120)
    forecast.begin("second", 70)  # It stopped early.
    assert forecast.left(70) == pytest.approx(2 * 60) and forecast.left(1000) == pytest.approx(2 * 20)


def test_a_stage_without_an_estimate_goes_on_at_its_own_pace():
    forecast = progress.Forecast()
    forecast.begin("unplanned", 10)
    assert forecast.left(20) == 0
    forecast.share = 0.25
    assert forecast.left(20) == 30


def test_a_log_gets_a_line_for_each_stage_and_none_for_its_steps(capsys):
    with console.reporting(), progress.whole_run():
        progress.plan({"a": 100, "b": 25})
        progress.stage("a", "first\x1b[2J")
        in_threads(lambda index: progress.step(index / 9, "a step"), range(9))
        progress.stage("c", "unplanned")
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 2 and re.fullmatch(r"\[0:0\d, about 2:0\d left\] first\\x1b\[2J", lines[0])


def test_a_terminal_gets_one_bar_that_moves_by_itself(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    with console.reporting(), progress.whole_run():
        progress.plan({"a": 100})
        progress.stage("a", "first")
        progress.advance(0.5, "halfway")
        deadline = time.monotonic() + 30
        while "left] first: halfway" not in terminal.getvalue():
            assert time.monotonic() < deadline
            time.sleep(0.05)
    assert "\n" not in terminal.getvalue()


@pytest.mark.parametrize(
    ("message", "in_python"),
    [
        ("--top must be 1, not '--top'", "`top` must be 1, not '--top'"),
        (
            "the run's --rank=8, or --nodes; try --noblend.",
            "the run's `rank=8`, or `nodes`; try `blend=False`.",
        ),
        ("run `injex train --out=a` on a--bc (--seed)", "run `injex train --out=a` on a--bc (`seed`)"),
        ("cannot read old --run/a.csv or my --top.tsv", "cannot read old --run/a.csv or my --top.tsv"),
    ],
)
def test_a_message_names_flags_on_the_command_line_and_arguments_in_python(message, in_python):
    assert str(InjexError(message)) == in_python
    with command_line():
        assert str(InjexError(message)) == message
