"""Progress on standard error: a bar on a terminal, and a line now and then in a log. Short jobs show nothing."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

_BAR_AFTER = 1.0
_LINE_EVERY = 5.0
_quiet_since: float | None = None


@contextmanager
def one_job() -> Iterator[None]:
    """Time the stages inside as one, so that a long row of short stages shows progress too."""
    global _quiet_since
    _quiet_since = time.monotonic()
    try:
        yield
    finally:
        _quiet_since = None


def with_progress(items: Iterable[Item], label: str | None, total: int, done: int = 0) -> Iterable[Item]:
    if label is None:
        return items
    if not sys.stderr.isatty():
        return _with_lines(items, label, total + done, done)
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # no monitor thread, so that forking stays safe
    delay = max(_BAR_AFTER - (time.monotonic() - _quiet_since if _quiet_since else 0), 0)
    return tqdm(items, label, total + done, initial=done, leave=False, delay=delay, mininterval=0.2)


def _with_lines(items: Iterable[Item], label: str, total: int, done: int) -> Iterator[Item]:
    global _quiet_since
    shown = time.monotonic()
    for count, item in enumerate(items, done + 1):
        if time.monotonic() - (_quiet_since or shown) > _LINE_EVERY:
            print(f"{label}: {count}/{total}", file=sys.stderr, flush=True)
            shown = time.monotonic()
            _quiet_since = _quiet_since and shown
        yield item
