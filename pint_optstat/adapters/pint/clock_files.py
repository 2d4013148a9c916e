"""Clock files as arrays, read by PINT."""

from functools import lru_cache
from pathlib import Path

from ...support.errors import InputError, one_line
from ...support.types import Array


@lru_cache(maxsize=64)
def read_clock(path: Path, content_hash: str, layout: str) -> tuple[Array, Array]:
    """Every row's MJD and correction in seconds. The hash keeps a file that has changed from being remembered."""
    from pint.observatory.clock_file import ClockFile

    try:
        clock = ClockFile.read(path, format=layout, bogus_last_correction=False)
        if len(clock.time):
            return clock.time.mjd, clock.clock.to_value("s")
        reason = "it holds no corrections"
    except (OSError, ValueError, IndexError) as error:
        reason = one_line(error)
    raise InputError(f"clock file {path} cannot be used ({reason}); restore it")
