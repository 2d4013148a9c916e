"""A real pulsar's observations, carried on into the future."""

from dataclasses import replace

import numpy as np

from ..data.pulsar import Pulsar
from ..data.units import YEAR
from ..engine.design import least_squares
from ..support.types import Array

_SMOOTH = 0.02  # the share of a column that a smooth model may leave over


def _smooth_terms(times: Array, frequencies: Array, origin: float) -> Array:
    """Spin, position, proper motion, parallax and a DM polynomial, as functions of time."""
    years = (times - origin) / YEAR
    waves = [wave(2 * np.pi * harmonic * years) for harmonic in (1, 2) for wave in (np.sin, np.cos)]
    polynomials = np.vander(years, 4, increasing=True)
    return np.column_stack(
        [polynomials, *waves, years * waves[0], years * waves[1], polynomials[:, :3] / frequencies[:, None] ** 2]
    )


def extended(pulsar: Pulsar, end: float, years: int) -> Pulsar:
    """Repeat the pulsar's TOAs of the year before `end` for `years` more, with their errors, flags and frequencies.

    Design columns that are smooth in time are extrapolated. Those that live within one year, as DMX does, get
    new copies. The rest, such as jumps and orbital terms, repeat their values. Residuals are zero.
    """
    recent = np.flatnonzero(pulsar.times > end - YEAR)
    count = len(pulsar.times)
    if not len(recent) or not years:
        return replace(pulsar, residuals=np.zeros(count))
    rows = np.concatenate([np.arange(count), np.tile(recent, years)])
    repeat = np.concatenate([np.zeros(count, dtype=int), np.repeat(np.arange(1, years + 1), len(recent))])
    longer = pulsar.take(rows)
    times = longer.times + repeat * YEAR

    past = _smooth_terms(pulsar.times, pulsar.frequencies, end)
    coefficients = least_squares(past, pulsar.design_matrix)
    misfit = np.linalg.norm(pulsar.design_matrix - past @ coefficients, axis=0)
    lifetimes = np.array(
        [np.ptp(pulsar.times[column != 0]) if column.any() else 0 for column in pulsar.design_matrix.T]
    )
    local = lifetimes < min(YEAR, pulsar.span) / 2
    smooth = ~local & (misfit < _SMOOTH * np.linalg.norm(pulsar.design_matrix, axis=0))
    drift = (_smooth_terms(times, longer.frequencies, end) - past[rows]) @ (coefficients * smooth)
    copied = local & pulsar.design_matrix[recent].any(axis=0)

    def with_copies(design: Array, repeat: Array) -> Array:
        copies = [design[:, copied] * (repeat == year)[:, None] for year in range(1, years + 1)]
        return np.hstack([design * ~np.outer(repeat > 0, local), *copies])

    dm = longer.dm
    return replace(
        longer,
        times=times,
        residuals=np.zeros(len(times)),
        design_matrix=with_copies(longer.design_matrix + drift, repeat),
        parameters=(),
        dm=dm and dm._replace(design_matrix=with_copies(dm.design_matrix, repeat[dm.rows])),
    )
