"""A real pulsar's observations, carried on into the future."""

from dataclasses import replace

import numpy as np

from ..data.flags import FlagColumn, Flags
from ..data.pulsar import Pulsar
from ..data.sky import directions
from ..data.units import DAY, DEFAULT_RED_MODES, YEAR
from ..engine.design import least_squares
from ..noise.bases import FourierBasis
from ..noise.model import PulsarNoise
from ..noise.process import Process
from ..noise.selection import Selection
from ..support.errors import require
from ..support.memory import check_memory
from ..support.types import Array
from .plans import NewPulsar, Observing

PLANNED = Selection("flag", ("planned", "yes"))
_SMOOTH = 0.02  # the share of a column that a smooth model may leave over
_BAND_GAP = 600.0  # seconds, so that a new band shares no ECORR epoch
_COPIES_HELD = 4  # of a design matrix, while it is built and reduced
_NEWCOMERS_TERMS = [0, 1, 2, 4, 5, 6, 7, 8, 9]


def _smooth_terms(times: Array, frequencies: Array, origin: float) -> Array:
    """Spin, position, proper motion, parallax and a DM polynomial, as functions of time."""
    years = (times - origin) / YEAR
    waves = [wave(2 * np.pi * harmonic * years) for harmonic in (1, 2) for wave in (np.sin, np.cos)]
    polynomials = np.vander(years, 4, increasing=True)
    return np.column_stack(
        [polynomials, *waves, years * waves[0], years * waves[1], polynomials[:, :3] / frequencies[:, None] ** 2]
    )


def _last_year(pulsar: Pulsar, end: float) -> tuple[Array, float]:
    """The rows of the year before `end`, and `end`. If that year has under half of the days of the pulsar's own last
    year, its observing has merely stopped early, so then the same of that one.
    """
    years = [(np.flatnonzero(pulsar.times > last - YEAR), last) for last in (end, pulsar.times.max() + 1)]
    arrays, own = (len(np.unique(pulsar.times[rows] // DAY)) for rows, _ in years)
    return years[arrays < own / 2]


def is_carried_on(pulsar: Pulsar, end: float, observing: Observing) -> bool:
    return bool(pulsar.times.max() > end - YEAR) if observing.carried_on is None else observing.carried_on


def recent_cadence(pulsar: Pulsar, end: float) -> int:
    """The epochs of its last year: TOAs within half a day of each other are one."""
    return 1 + int(np.sum(np.diff(np.sort(pulsar.times[_last_year(pulsar, end)[0]])) > DAY / 2))


def _future_rows(pulsar: Pulsar, end: float, years: int, observing: Observing) -> tuple[Array, Array, Array, Array]:
    """For each future TOA: the row that it copies, its round through the last year's rows, its time, and its new
    band, or -1. At a higher cadence a round takes less than a year.
    """
    recent, last = _last_year(pulsar, end)
    recent = recent[np.argsort(pulsar.times[recent], kind="stable")]
    starts = np.append(True, np.diff(pulsar.times[recent]) > DAY / 2)
    epoch_times = pulsar.times[recent[starts]][np.cumsum(starts) - 1]
    pace = observing.cadence / starts.sum() if observing.cadence else 1.0
    bands = np.repeat(np.arange(-1, len(observing.bands)), [len(recent), *[starts.sum()] * len(observing.bands)])
    places = np.concatenate([np.arange(len(recent)), *[np.flatnonzero(starts)] * len(observing.bands)])
    rounds = np.arange(1, 1 + int(np.ceil(years * pace)))
    future_toas, columns = len(rounds) * len(places), pulsar.design_matrix.shape[1]
    check_memory(
        f"a future of {future_toas:,} TOAs for {pulsar.name}",
        _COPIES_HELD * 8.0 * future_toas * (columns * (1 + len(rounds) * YEAR / max(pulsar.span, YEAR)) + 500),
        "plan fewer `years` or a lower `cadence`",
    )
    epochs = end + (epoch_times[places] - last + rounds[:, None] * YEAR) / pace
    times = epochs + (pulsar.times[recent] - epoch_times)[places] + _BAND_GAP * (bands + 1)
    round_of, column = np.nonzero(epochs <= end + years * YEAR + 1)
    return recent[places][column], rounds[round_of], times[round_of, column], bands[column]


def extended(pulsar: Pulsar, end: float, years: int, observing: Observing | None = None) -> Pulsar:
    """Repeat the pulsar's last year of TOAs for `years` after `end`, with their errors, flags and frequencies.

    Design columns that are smooth in time are extrapolated. Those that live within one year, as DMX does, get
    new copies. The rest, such as jumps and orbital terms, repeat their values. Residuals are zero.
    """
    count, observing = len(pulsar.times), observing or Observing()
    if not years or not is_carried_on(pulsar, end, observing):
        return replace(pulsar, residuals=np.zeros(count))
    copied_rows, rounds, new_times, new_bands = _future_rows(pulsar, end, years, observing)
    rows, repeat = np.append(np.arange(count), copied_rows), np.append(np.zeros(count, int), rounds)
    longer, times, bands = (
        pulsar.take(rows),
        np.append(pulsar.times, new_times),
        np.append(np.full(count, -1), new_bands),
    )
    errors, frequencies, recent = longer.errors.copy(), longer.frequencies.copy(), _last_year(pulsar, end)[0]
    errors[count:] *= observing.error / np.median(pulsar.errors[recent]) if observing.error else 1
    for index, band in enumerate(observing.bands):
        frequencies[bands == index], errors[bands == index] = band

    past = _smooth_terms(pulsar.times, pulsar.frequencies, end)
    coefficients = least_squares(past, pulsar.design_matrix)
    misfit = np.linalg.norm(pulsar.design_matrix - past @ coefficients, axis=0)
    lifetimes = np.array(
        [np.ptp(pulsar.times[column != 0]) if column.any() else 0 for column in pulsar.design_matrix.T]
    )
    local = lifetimes < min(YEAR, pulsar.span) / 2
    smooth = ~local & (misfit < _SMOOTH * np.linalg.norm(pulsar.design_matrix, axis=0))
    drift = (_smooth_terms(times, frequencies, end) - past[rows]) @ (coefficients * smooth)
    copied = local & pulsar.design_matrix[recent].any(axis=0)
    design = longer.design_matrix + drift
    design[:, local] *= (longer.frequencies / frequencies)[:, None] ** 2 if observing.bands else 1  # as DMX does

    def with_copies(design: Array, repeat: Array, jumps: Array) -> Array:
        copies = [design[:, copied] * (repeat == each)[:, None] for each in np.unique(rounds)]
        return np.hstack([design * ~np.outer(repeat > 0, local), *copies, jumps])

    dm, jumps, seen = longer.dm, 1.0 * (bands[:, None] == np.arange(len(observing.bands))), longer.observations
    return replace(
        longer,
        times=times,
        residuals=np.zeros(len(times)),
        errors=errors,
        frequencies=frequencies,
        design_matrix=with_copies(design, repeat, jumps),
        flags=_flags(longer.flags, repeat > 0, bands >= 0),
        observations=seen and seen._replace(frequencies=np.where(bands < 0, seen.frequencies, frequencies)),
        parameters=(),
        dm=dm and dm._replace(design_matrix=with_copies(dm.design_matrix, repeat[dm.rows], 0 * jumps[dm.rows])),
    )


def _flags(flags: Flags, planned: Array, in_new_band: Array) -> Flags:
    """A new band is no old backend's, so none of their noise terms applies to it."""
    columns = [
        column._replace(
            values=np.append(column.values, "new_band"), codes=np.where(in_new_band, len(column.values), column.codes)
        )
        if in_new_band.any() and column.name != "tobs"
        else column
        for column in flags.columns
    ]
    return Flags([*columns, FlagColumn(PLANNED.values[0], np.array(["", PLANNED.values[1]]), planned.astype(np.int32))])


def newcomer(new: NewPulsar, end: float, years: int) -> tuple[Pulsar, PulsarNoise]:
    """A pulsar that joins the array at `end`, with a fit of spin, position, proper motion and parallax."""
    times = end + np.arange(1, max(round(years * new.cadence), 1) + 1) * YEAR / new.cadence
    design = _smooth_terms(times, np.ones(len(times)), end)[:, _NEWCOMERS_TERMS]
    require(
        len(times) > design.shape[1],
        f"{new.name} would have {len(times)} TOAs, too few for its timing model; plan more years or a higher cadence",
    )
    pulsar = Pulsar(
        name=new.name,
        position=directions(np.array(new.ra), np.array(new.dec)),
        times=times,
        residuals=0 * times,
        errors=new.error + 0 * times,
        design_matrix=design,
        flags=_flags(Flags(), times > end, times < end),
    )
    basis = FourierBasis(pulsar.span, DEFAULT_RED_MODES)
    red = Process.power_law("red_noise", basis, new.red_amplitude, new.red_gamma, intrinsic=True)
    return pulsar, PulsarNoise((red,) if new.red_amplitude else (), complete=True)


def with_more_time(pulsar: Pulsar, noise: PulsarNoise, factor: float) -> tuple[Pulsar, PulsarNoise]:
    """As though each planned epoch were observed `factor` times over, which divides all its white variance by that."""
    planned, shrinking, white = PLANNED.mask(pulsar), factor**-0.5, []
    for term in noise.white:
        past = replace(term, selection=term.selection & Selection("not", (PLANNED,)))
        future = replace(term, selection=term.selection & PLANNED, value=term.value * shrinking)
        white += [term] if term.is_factor else [past, future]
    scales = np.where(planned, shrinking, 1)
    dm = pulsar.dm and pulsar.dm._replace(errors=pulsar.dm.errors * scales[pulsar.dm.rows])
    return replace(pulsar, errors=pulsar.errors * scales, dm=dm), noise.with_white(white)
