"""Clock files as arrays, read by PINT."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...support.errors import InputError, one_line
from ...support.types import Array

_FIRST_ROW = re.compile(r"^\s*(\d+\.?\d*)\s+([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)", re.MULTILINE)


@lru_cache(maxsize=64)
def read_clock(path: Path, content_hash: str, layout: str) -> tuple[Array, Array]:
    """Every row's MJD and correction in seconds. The hash keeps a file that has changed from being remembered."""
    from pint.observatory.clock_file import ClockFile

    try:
        clock = ClockFile.read(path, format=layout, bogus_last_correction=False)
        if len(clock.time):
            epochs, offsets = clock.time.mjd, clock.clock.to_value("s")
            # PINT drops a first row at MJD 0, by which a file of steps says that its first value holds from the start.
            first = _FIRST_ROW.search(path.read_text(errors="replace")) if layout == "tempo2" else None
            if first and float(first[1]) == 0 and float(first[2]) == offsets[0]:
                return np.append(0.0, epochs), np.append(offsets[0], offsets)
            return epochs, offsets
        reason = "it holds no corrections"
    except UnboundLocalError:  # PINT's, for a file without a first line
        reason = "it is empty"
    except (OSError, ValueError, IndexError) as error:
        reason = one_line(error)
    raise InputError(f"clock file {path} cannot be used ({reason}); restore it")
