"""Ephemerides in JPL's own binary layout, as tempo2 has them, restated as the SPK kernels that PINT reads.

Both hold the same Chebyshev series, so nothing is fitted or interpolated.
"""

import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..data.units import DAY
from ..support.types import Array

_HEADER_START = 2652  # after three lines of title and the names of 400 constants
_HEADER = "3di2d36ii3i"
_J2000 = 2451545.0
_EARTH_AND_MOON, _MOON, _SUN = 2, 9, 10  # places in the file, which has the planets from Mercury on


class _Layout(NamedTuple):
    order: str
    first_day: float
    days_a_record: float
    records: int
    record_length: int
    earth_over_moon: float
    series: Array  # for each body: where its coefficients start, how many a piece has, and the pieces in a record


def _layout(path: Path) -> _Layout | None:
    with path.open("rb") as stream:
        stream.seek(_HEADER_START)
        header = stream.read(struct.calcsize("<" + _HEADER))
    for order in "<>" if len(header) == struct.calcsize("<" + _HEADER) else "":
        first, last, step, _, _, ratio, *numbers = struct.unpack(order + _HEADER, header)
        series = np.array([*numbers[:36], *numbers[37:]]).reshape(13, 3)
        if 0 < step < 1000 and step <= last - first < 1e8 and 80 < ratio < 83 and series[0, 0] == 3:
            length = int(np.max(series[:, 0] - 1 + series[:, 1] * series[:, 2] * np.array([3] * 11 + [2, 3])))
            return _Layout(order, first, step, round((last - first) / step), length, ratio, series)
    return None


def is_jpl_binary(path: Path) -> bool:
    """Whether it starts as such a file does, and has its first and last records where its header says."""
    layout = _layout(path)
    if layout is None or path.stat().st_size < 8 * layout.record_length * (layout.records + 2):
        return False
    starts = _records(path, layout)[[0, -1], 0]
    return bool(np.all(starts == layout.first_day + layout.days_a_record * np.array([0, layout.records - 1])))


def _records(path: Path, layout: _Layout) -> Array:
    return np.memmap(path, layout.order + "f8", "r", shape=(layout.records + 2, layout.record_length))[2:]


@contextmanager
def as_spk_kernel(path: Path) -> Iterator[Path]:
    """The path itself if it is a kernel, and else one that lasts as long as the block."""
    if not is_jpl_binary(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="optstat-") as scratch:
        with Path(scratch, "ephemeris.bsp").open("w+b") as stream:
            _write_kernel(path, stream)
        yield Path(scratch, "ephemeris.bsp")


def _write_kernel(path: Path, stream: BinaryIO) -> None:
    from jplephem.daf import DAF, FTPSTR

    layout = _layout(path)
    assert layout is not None
    records, start = _records(path, layout), (layout.first_day - _J2000) * DAY
    span = layout.records * layout.days_a_record * DAY

    def coefficients(body: int) -> Array:
        first, count, pieces = layout.series[body]
        return np.array(records[:, first - 1 : first - 1 + 3 * count * pieces], dtype=float).reshape(-1, 3 * count)

    # The file has the Moon from the Earth. Mercury and Venus are at their own barycentres.
    moon, moon_share = coefficients(_MOON), 1 / (1 + layout.earth_over_moon)
    segments = {(0, body + 1): coefficients(body) for body in range(9)} | {(0, 10): coefficients(_SUN)}
    segments |= {(_EARTH_AND_MOON + 1, 399): -moon_share * moon, (_EARTH_AND_MOON + 1, 301): (1 - moon_share) * moon}
    segments |= {(1, 199): np.zeros((1, 6)), (2, 299): np.zeros((1, 6))}
    # An empty kernel: its file record, a record of no summaries, and one of their names.
    opening = struct.pack("<8s2i60s3i8s603s28s297s", b"DAF/SPK ", 2, 6, b"", 2, 2, 385, b"LTL-IEEE", b"", FTPSTR, b"")
    stream.write(opening + bytes(1024) + b" " * 1024)
    kernel = DAF(stream)
    for (centre, target), series in segments.items():
        length = span / len(series)
        middles = start + length * (np.arange(len(series)) + 0.5)
        table = np.column_stack([middles, np.full(len(series), length / 2), series])
        values = np.append(table, [start, length, *table.shape[::-1]])
        kernel.add_array(b"", (start, start + span, target, centre, 1, 2), values)
