"""One progress display on standard error: a bar on a terminal, and a line now and then in a log.

A command opens it with `one_job`, and may say with `expect` how long its stages should take. Loops report to it through
`with_progress`. The time left is that of the loop in hand and the stages to come, at the pace so far. Short jobs show
nothing.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

Item = TypeVar("Item")

_BAR_AFTER = 1.0
_BAR_EVERY = 0.2
_LINE_EVERY = 5.0
_BETWEEN_LOOPS = ("Working", None)
_PRIOR_SECONDS = 10.0  # so that one quick stage does not set the pace of the whole run


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"


class _Display:
    def __init__(self) -> None:
        self.started = self.shown = self.stage_started = time.monotonic()
        self.process, self.bar = os.getpid(), list[Any]()
        self.to_come: dict[Hashable, float] = {}  # the seconds that each stage is expected to take
        self.doing: tuple[str, float | None] = _BETWEEN_LOOPS
        self.in_hand = 0.0  # likewise, of the present stage
        self.expected = self.taken = _PRIOR_SECONDS  # by the stages that are done

    def seconds_left(self, in_loop: float | None) -> float | None:
        if in_loop is None and not (self.to_come or self.in_hand):
            return None
        pace = self.taken / self.expected
        in_stage = pace * self.in_hand - (time.monotonic() - self.stage_started)
        return max(in_loop or 0.0, in_stage) + pace * sum(self.to_come.values())

    def show(self, doing: str, seconds_in_loop: float | None) -> None:
        self.doing = doing, seconds_in_loop
        if sys.stderr is None:
            return
        now, on_terminal = time.monotonic(), sys.stderr.isatty()
        interval = _LINE_EVERY if not on_terminal else _BAR_EVERY if self.bar else _BAR_AFTER
        if now - self.shown < interval or os.getpid() != self.process:
            return
        self.shown, gone, left = now, now - self.started, self.seconds_left(seconds_in_loop)
        text = f"{doing}; {_clock(gone)} gone" + ("" if left is None else f", about {_clock(max(left, 1))} left")
        if on_terminal:
            self._draw_bar(text, 0.0 if left is None else gone / (gone + left))
        else:
            print(text, file=sys.stderr, flush=True)

    def _draw_bar(self, text: str, share: float) -> None:
        if not self.bar:
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # no monitor thread, so that forking stays safe
            self.bar.append(tqdm(total=1.0, bar_format="|{bar:20}| {desc}", leave=False, dynamic_ncols=True))
        self.bar[0].n = share
        self.bar[0].set_description_str(text)

    def clear(self) -> None:
        while self.bar:
            self.bar.pop().close()


_display: _Display | None = None


@contextmanager
def one_job() -> Iterator[_Display]:
    """Show all the loops inside as one job. Inside another job, it is part of that."""
    global _display
    if _display:
        yield _display
        return
    _display = display = _Display()
    try:
        yield display
    finally:
        display.clear()
        _display = None


@contextmanager
def heartbeat() -> Iterator[None]:
    """Keep the job's display alive through a step that takes long by itself. It uses the process's alarm clock, as a
    thread would make forking unsafe, so it is for the command line alone.
    """

    def beat(*_: object) -> None:
        if _display and time.monotonic() - _display.shown >= _LINE_EVERY:
            with suppress(RuntimeError):  # the alarm came in the middle of a write
                _display.show(*_display.doing)

    usable = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
    if not usable or signal.getsignal(signal.SIGALRM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGALRM, beat)
    signal.setitimer(signal.ITIMER_REAL, _LINE_EVERY, _BAR_AFTER)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


def clear_progress() -> None:
    """Take the bar off the terminal, before a result is printed there."""
    if _display:
        _display.clear()
        _display.shown = time.monotonic()


def expect(stages: Mapping[Hashable, float]) -> None:
    """Announce the stages to come, with a rough number of seconds for each."""
    if _display:
        _display.to_come |= stages


@contextmanager
def stage(name: Hashable) -> Iterator[None]:
    """Time a stage against what `expect` was told of it."""
    with one_job() as display:
        display.in_hand, display.stage_started = display.to_come.pop(name, 0.0), time.monotonic()
        yield
        if display.in_hand:
            display.expected += display.in_hand
            display.taken += time.monotonic() - display.stage_started
        display.in_hand = 0.0


def with_progress(items: Iterable[Item], label: str | None, total: int | None, done: int = 0) -> Iterator[Item]:
    """`total` is the number of items, or None if it is not known; `done` were dealt with in an earlier run."""
    if label is None:
        yield from items
        return
    # A loop outside any job has a display of its own, which is not shared: it may be left unfinished.
    display, started = _display or _Display(), time.monotonic()
    outer, display.doing = display.doing, (label, None)
    try:
        for count, item in enumerate(items, 1):
            yield item
            if total is None or total + done == 1:
                display.show(label, None)
            else:
                display.show(
                    f"{label}: {count + done}/{total + done}", (time.monotonic() - started) * (total / count - 1)
                )
    finally:
        display.doing = outer
        if display is not _display:
            display.clear()
