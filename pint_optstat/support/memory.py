"""How much memory a matrix may take, so that what will not fit is refused before it is begun; and when to
collect garbage.
"""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import require


def _memory_available() -> float:
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8e9
    container = Path("/sys/fs/cgroup/memory.max")
    limit = container.read_text().strip() if container.is_file() else ""
    if sys.platform != "win32":
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            physical = min(physical, address_space)
    return min(physical, int(limit)) if limit.isdigit() else physical


def check_memory(what: str, needed: float, remedy: str, limit: float | None = None) -> None:
    """Bytes. The limit is by default half of what the machine, its container or `ulimit -v` allows."""
    limit = limit or _memory_available() / 2
    require(needed <= limit, f"{what} needs {needed / 1e9:.3g} GB of memory and may use {limit / 1e9:.3g} GB; {remedy}")


@contextmanager
def without_collections() -> Iterator[None]:
    """For work that makes many small objects, which the garbage collector would search again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
