"""Expected S/N against time, for the paper's ideal array or for a real one carried on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.patterns import cross_pattern
from ..data.pulsar import Pulsar, time_range
from ..data.units import DAY, YEAR
from ..engine.array import resolve_array
from ..engine.plan import ArrayPlan, KernelSizer, plan_array, prepare
from ..engine.resolution import red_spectrum, white_level
from ..noise.model import NoiseModel, Term, common_power_law
from ..noise.process import Process
from ..noise.spectra.power_law import check_amplitude, power_law
from ..noise.time_bases.base import TimeBasis
from ..statistics.pairs.correlations import Pairs
from ..statistics.rivals.growth import growth_at
from ..support.errors import Note, require
from ..support.types import Array
from .arrays import Schedule, simulate_array
from .future import extended
from .scaling import ScalingLaws, kappa, kappa_prime

LAWS = ("frequency_integral", "closed_form", "weak", "intermediate", "late_time")


def _crossing(years: Array, snr: Array, target: float) -> float | None:
    """When the S/N first reaches the target: the first date if it already has, None if it never does."""
    require(target > 0, f"the target S/N is {target:g}; give a positive one")
    reached = np.flatnonzero(snr >= target)
    if not len(reached) or reached[0] == 0:
        return float(years[0]) if len(reached) else None
    around = slice(reached[0] - 1, reached[0] + 1)
    return float(np.exp(np.interp(np.log(target), np.log(snr[around]), np.log(years[around]))))


def ideal_forecast(
    count: int, schedule: Schedule, amplitude: float, gamma: float, *, target: float, steps: int, seed: int
) -> dict[str, Any]:
    """Identical, evenly sampled pulsars on a random sky, with a quadratic fitted out of each."""
    require(schedule.most_error is None, "the scaling laws hold for one TOA error; give a single `error`")
    check_amplitude(amplitude)
    epochs = np.unique(np.round(np.linspace(0, schedule.years, steps + 1)[1:] * schedule.cadence).clip(5))
    years, snr, notes = epochs / schedule.cadence, [], list[Note]()
    for span in years:
        pulsars = simulate_array(count, replace(schedule, years=span), seed=seed)
        model = resolve_array(plan_array(pulsars, NoiseModel(), gamma=gamma), amplitude)
        snr.append(amplitude**2 / Pairs.of(model.filtered()).estimate().sigma)
        notes += model.notes
    chi_squared = float(np.sum(cross_pattern("hd", model.positions) ** 2) / 2)
    laws = ScalingLaws(
        amplitude=amplitude, gamma=gamma, error=schedule.error, cadence=schedule.cadence / YEAR, chi_squared=chi_squared
    )
    return {
        "array": "ideal",
        "years": years,
        "time_domain": np.array(snr),
        **{name: np.array([getattr(laws, name)(span * YEAR) for span in years]) for name in LAWS},
        "rms_threshold": np.array([laws.rms_threshold(span * YEAR) for span in years]),
        "regime": [laws.regime(span * YEAR) for span in years],
        "kappa": kappa(gamma),
        "kappa_prime": kappa_prime(gamma),
        "chi_squared": chi_squared,
        "target_snr": target,
        "years_to_target": _crossing(years, np.array(snr), target),
        "notes": list(dict.fromkeys(notes)),
    }


def real_forecast(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    amplitude: float,
    gamma: float,
    *,
    years: float,
    target: float,
    steps: int,
    jobs: int | None,
) -> dict[str, Any]:
    """`years` more of the last year's observing. The result's `years` count from the array's first TOA."""
    require(amplitude > 0, "a forecast needs an amplitude above zero")
    require(0 <= years <= 100, f"{years:g} more years; give from 0 to 100")
    pulsars = prepare(pulsars, exact=True)
    start, span = time_range(pulsars)
    notes = [
        Note("warning", pulsar.name, "not observed in the array's last year, so not carried into the future")
        for pulsar in pulsars
        if pulsar.times.max() <= start + span - YEAR
    ]
    futures = [extended(pulsar, start + span, int(np.ceil(years))) for pulsar in pulsars]
    ends = np.unique(start + span + 1 + np.linspace(0, years, steps + 1) * YEAR)
    if years and any(noise[pulsar.name].processes for pulsar in pulsars):
        noise = _over_longer_span(noise, time_range(futures)[1] / span)
        notes.append(Note("info", "", "red noise is carried on as a power law, on Fourier modes of the extended span"))
    check_amplitude(amplitude)
    plan = KernelSizer(plan_array(futures, noise, gamma=gamma, jobs=jobs)).on_eigenfunctions(amplitude)
    snr = amplitude**2 / growth_at(plan, common_power_law(plan.basis, amplitude, gamma), ends).sigma
    spectral = [_spectral_estimate(plan, amplitude, end) for end in ends]
    reached = _crossing((ends - start) / YEAR, snr, target)
    return {
        "array": "real",
        "pulsars": [pulsar.name for pulsar in pulsars],
        "years": (ends - start) / YEAR,
        "end_mjd": ends / DAY,
        "time_domain": snr,
        "frequency_integral": np.array([value for value, _ in spectral]),
        "signal_dominated_pulsars": [count for _, count in spectral],
        "regime": ["intermediate" if count > 1 else "weak" for _, count in spectral],
        "kappa": kappa(gamma),
        "kappa_prime": kappa_prime(gamma),
        "target_snr": target,
        "years_to_target": reached,
        "more_years_to_target": reached and max(reached - (ends[0] - start) / YEAR, 0.0),
        "notes": [*notes, *plan.notes],
    }


def _over_longer_span(noise: NoiseModel, ratio: float) -> NoiseModel:
    """Left on its own basis, red noise would repeat itself after one span, and so be known in advance."""

    def stretched(term: Term) -> Term:
        if not isinstance(term, Process) or term.basis is None:
            return term
        if isinstance(term.basis, TimeBasis):
            if term.basis.size == 1:
                return term
            first, last = term.basis.dates[0], term.basis.dates[-1]
            dates = np.arange(first, first + (last - first) * ratio + 2 * term.basis.spacing, term.basis.spacing)
            return replace(term, basis=term.basis.covering(dates, term.basis.spacing))
        basis = term.fourier
        require(
            not term.spectrum.is_free,
            "a free spectrum cannot be carried into the future; give power laws",
        )
        if basis.cycles:  # keep the highest frequency, and reach down to the new span
            return replace(
                term,
                basis=replace(
                    basis,
                    span=basis.span * ratio,
                    cycles=tuple(np.array(basis.cycles) * np.geomspace(1, ratio, basis.modes)),
                ),
            )
        return replace(term, basis=replace(basis, span=basis.span * ratio, modes=round(basis.modes * ratio)))

    return noise.with_pulsars(
        {name: replace(own, terms=tuple(map(stretched, own.terms))) for name, own in noise.pulsars.items()}
    )


def _spectral_estimate(model: ArrayPlan, amplitude: float, end: float) -> tuple[float, int]:
    """The paper's frequency integral over each pair's shared span, and how many pulsars the signal outweighs at 1/T."""
    # The integral knows no timing fit, and the design matrices would be costly to copy.
    bare = (replace(pulsar, design_matrix=pulsar.design_matrix[:, :0], dm=None) for pulsar in model.pulsars)
    pulsars = [pulsar.take(np.flatnonzero(pulsar.times <= end)) for pulsar in bare]
    firsts, lasts = (np.array([edge(pulsar.times) for pulsar in pulsars]) for edge in (np.min, np.max))
    shared = (np.minimum.outer(lasts, lasts) - np.maximum.outer(firsts, firsts)).clip(DAY)
    logarithms = np.linspace(-np.log(shared.max()), -np.log(2 * DAY), 1500)
    frequencies = np.exp(logarithms)
    signal = power_law(frequencies, amplitude, model.gamma)
    shares = np.zeros((len(pulsars), len(frequencies)))
    for share, pulsar in zip(shares, pulsars, strict=True):
        own = model.noise[pulsar.name]
        nyquist = len(np.unique(pulsar.times // DAY)) / (2 * max(pulsar.span, DAY))
        share[:] = (
            signal / (signal + white_level(pulsar, own) + red_spectrum(frequencies, own)) * (frequencies < nyquist)
        )
    integrals = np.array(
        [
            np.trapezoid(share * shares * frequencies * (frequencies * spans[:, None] >= 1), logarithms)
            for share, spans in zip(shares, shared, strict=True)
        ]
    )
    lowest = np.searchsorted(frequencies, 1 / shared.diagonal()).clip(max=len(frequencies) - 1)
    dominated = int(np.sum(shares[np.arange(len(pulsars)), lowest] > 0.5))
    return float(np.sqrt(np.sum(shared * cross_pattern("hd", model.positions) ** 2 * integrals))), dominated
