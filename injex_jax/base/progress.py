"""One display for a whole run: its stage, and the time that is left.

A terminal or a notebook gets a bar. Anything else gets a line for each stage, and a few within a long one.
"""

import contextlib
import contextvars
import logging
import sys
import threading
import time
from collections.abc import Iterator, Mapping

from tqdm import tqdm

from injex_jax.base.errors import printable

_LOG = logging.getLogger(__name__)

_REDRAW_SECONDS, _LINE_SECONDS = 0.5, 30
_LINE_SHARE = 0.2
"""Lines within a stage also wait for this share of the time so far, so that a long run's log stays short."""

_TRUSTED_SECONDS = 10
"""The estimates count as right for this long, so one slow start does not scale all that follows."""


class Forecast:
    """The time that is left: the stages' estimates, scaled by how long the work so far really took."""

    def __init__(self) -> None:
        self.planned: dict[str, float] = {}
        """Estimated seconds of the stages that are to come, in order."""
        self.share = 0.0
        """Of the stage under way, if it reports any."""
        self._current = self._began = self._estimated = self._taken = 0.0

    def begin(self, stage: str, now: float) -> None:
        """Any planned stage before this one was not needed."""
        if self._current:
            self._estimated += self._current * (self.share or 1)  # It may have stopped early.
            self._taken += now - self._began
        names = list(self.planned)
        passed = [self.planned.pop(name) for name in names[: names.index(stage) + 1 if stage in names else 0]]
        self._current, self._began, self.share = passed[-1] if passed else 0, now, 0

    def left(self, now: float) -> float:
        spent, done = now - self._began, self._current * self.share
        if self.share and not self._current:  # A stage without an estimate goes on as it began.
            return spent * (1 - self.share) / self.share
        pace = (self._taken + spent * bool(done) + _TRUSTED_SECONDS) / (
            self._estimated + done + _TRUSTED_SECONDS
        )
        here = (self._current - done) * pace if done else max(self._current * pace - spent, 0)
        return here + sum(self.planned.values()) * pace


class _Display:
    def __init__(self, watched: bool) -> None:
        self.forecast, self.text, self.note = Forecast(), "starting", ""
        self.start = self._written = time.monotonic()
        self.lock, self.closed = threading.Lock(), threading.Event()
        layout = "{percentage:3.0f}%|{bar:20}| {desc}"
        self._bar = tqdm(total=1, bar_format=layout, leave=False, dynamic_ncols=True) if watched else None

    def show(self, *, new_stage: bool = False) -> None:
        now = time.monotonic()
        with self.lock:
            elapsed, left = now - self.start, self.forecast.left(now)
        line = clock(elapsed) + (f", about {clock(left)} left" if left >= 1 else "")
        line = f"[{line}] {self.text}" + (f": {self.note}" if self.note else "")
        if self._bar is not None:
            self._bar.n = elapsed / (elapsed + left) if left else self._bar.n
            self._bar.set_description_str(line)
        elif new_stage or now - self._written >= max(_LINE_SECONDS, _LINE_SHARE * elapsed):
            self._written = now
            _LOG.info("%s", line)

    def keep_showing(self) -> None:
        while not self.closed.wait(_REDRAW_SECONDS):
            self.show()
        if self._bar is not None:
            self._bar.close()


_DISPLAY = contextvars.ContextVar[_Display | None]("display", default=None)


@contextlib.contextmanager
def whole_run() -> Iterator[None]:
    """Shows the stages that are reported within it. An outer one goes on."""
    if _DISPLAY.get():
        yield
        return
    watched = (sys.stderr.isatty() or "ipykernel" in sys.modules) and _LOG.isEnabledFor(logging.INFO)
    display = _Display(watched)
    token, thread = _DISPLAY.set(display), threading.Thread(target=display.keep_showing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        display.closed.set()
        thread.join()
        _DISPLAY.reset(token)


def plan(seconds: Mapping[str, float]) -> None:
    """Sets the estimates of the stages that are to come, in order."""
    if display := _DISPLAY.get():
        with display.lock:
            display.forecast.planned = dict(seconds)


def stage(name: str, text: str) -> None:
    """Begins a stage. Outside `whole_run`, its text is logged."""
    if not (display := _DISPLAY.get()):
        _LOG.info("%s", text)
        return
    with display.lock:
        display.forecast.begin(name, time.monotonic())
        display.text, display.note = printable(text), ""
    display.show(new_stage=True)


def advance(share: float, note: str = "") -> None:
    """Says how much of the stage is done."""
    if display := _DISPLAY.get():
        display.forecast.share, display.note = share, note


def step(share: float, text: str) -> None:
    """As `advance`; but outside `whole_run`, its text is logged."""
    if not _DISPLAY.get():
        _LOG.info("%s", text)
    advance(share, text)


def elapsed() -> float:
    """Seconds since the run began."""
    display = _DISPLAY.get()
    return time.monotonic() - display.start if display else 0


def clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"
